import numpy as np
import pytest

import quadbnb as qb
from cuts.ufl import customer_cost
from tests.support import RandomBranching, random_ufl, ufl_optimum
from tests.support.ufl import SCALES, instance

FAMILIES = ["vub", "customer-cost-single", "customer-cost", "arc-flow", "benders"]


@pytest.mark.parametrize("family", FAMILIES)
def test_family_keeps_every_enumerated_solution(family):
    assert qb.verify_cuts(family, [random_ufl(seed, SCALES[seed % 3]) for seed in range(8)])


@pytest.mark.parametrize("family", ["benders", "customer-cost"])
@pytest.mark.parametrize("costs", [1, 1.05, 3, "matrices", "function"])
def test_family_holds_for_the_other_costs(family, costs):
    seeds = range(1 if costs == "function" else 5)
    assert qb.verify_cuts(family, [instance(costs, seed) for seed in seeds])


@pytest.mark.parametrize(("relaxation", "count"), [("nlp", 4), ("linear", 12)])
def test_search_with_the_papers_cuts_finds_the_optimum(relaxation, count):
    for seed in range(count):
        problem = random_ufl(seed, SCALES[seed % 3])
        result = qb.solve(
            problem,
            relaxation=relaxation,
            cuts="vub,customer-cost,arc-flow",
            heuristics="none",
            branching=RandomBranching(),
            gap=0,
        )
        assert (result.status, result.notes) == ("optimal", ())
        assert result.objective == pytest.approx(ufl_optimum(problem), rel=2e-9, abs=0)


def test_each_family_raises_the_root_bound():
    problem = qb.generate("ufl", sites=6, customers=8, seed=1)
    ladder = ["none", "customer-cost-single", "customer-cost", "customer-cost,vub,arc-flow"]
    options = {"relaxation": "nlp", "node_limit": 1, "branching": "most-fractional"}
    bounds = [qb.solve(problem, cuts=cuts, **options).root_bound for cuts in ladder]
    assert (np.diff(bounds) > 0.01).all()


def test_the_harmonic_functions_derivatives():
    at, step = np.array([1.0, 2.5, 0.7]), 1e-6 * np.eye(3)
    value, gradient = customer_cost._negative_harmonic, customer_cost._negative_harmonic_gradient
    assert gradient(at) == pytest.approx([(value(at + e) - value(at - e)) / 2e-6 for e in step])
    numeric = np.array([(gradient(at + e) - gradient(at - e)) / 2e-6 for e in step])
    assert customer_cost._negative_harmonic_hessian(at) == pytest.approx(numeric, rel=1e-6)


def test_a_constraint_on_flows_switches_optimality_cuts_off():
    # Site 0 may carry a quarter: 1/16 + 9/16, below the 3/4 that the VUB cut would demand.
    problem = qb.UFL([0.01, 0.01], [[1.0], [1.0]])
    limit = problem.variables["flow"][0, 0] <= 0.25
    result = qb.solve(problem, constraints=[limit], cuts="vub,arc-flow,benders")
    assert (result.status, result.options["cuts"]) == ("optimal", ["benders"])
    assert result.objective == pytest.approx(0.645, rel=1e-6)
    assert qb.check(problem, result) == pytest.approx(0.645, rel=1e-6)
    assert "'vub' is off" in result.notes[0]
    with pytest.raises(qb.InputError, match="'linear' cannot apply"):
        qb.solve(problem, constraints=[limit], relaxation="linear")


def test_a_constraint_on_open_leaves_them_on():
    problem = random_ufl(0)
    result = qb.solve(problem, constraints=[problem.variables["open"][0] == 0], cuts="vub")
    assert result.options["cuts"] == ["vub"]
    assert result.objective == pytest.approx(ufl_optimum(problem, lambda s: 0 not in s), rel=1e-4)


def test_capacities_that_cannot_be_met_are_proven_so():
    problem = qb.generate("ufl", sites=3, customers=4)
    capacity = problem.variables["flow"].sum(axis=1) <= 1.2
    assert qb.solve(problem, constraints=[capacity]).status == "infeasible"
