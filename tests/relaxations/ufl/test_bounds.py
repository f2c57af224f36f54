"""Every ufl bound and fixing against enumeration, with heuristics off."""

import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from quadbnb.recipes.ufl import RECIPE
from relaxations.ufl.closed_form import bounds_by_count
from tests.support import RandomBranching, data_file, random_ufl, ufl_optimum, ufl_solutions
from tests.support.ufl import SCALES, instance

CASES = [
    *(("dual", costs, 60) for costs in (1, 0.5)),
    *(("perspective", costs, 60) for costs in (2, 1, 0.5, 1.05, 1.5, 3)),
    *(("benders", costs, 12) for costs in (2, 1, 1.05, 3, "matrices")),
    *(("linear", costs, 12) for costs in (2, 1)),
    *(("nlp", costs, 6) for costs in (2, 1, 1.5, 3, "matrices")),
    ("benders", "function", 3),
    ("nlp", "function", 3),
]


@pytest.mark.parametrize(("relaxation", "costs", "count"), CASES)
def test_search_finds_the_enumerated_optimum(relaxation, costs, count):
    for seed in range(count):
        problem = instance(costs, seed)
        best = min(ufl_solutions(problem), key=problem.evaluate)
        optimum = problem.evaluate(best)
        result = qb.solve(
            problem,
            relaxation=relaxation,
            cuts="none",
            heuristics="none",
            branching=RandomBranching(),
            debug_solution=best,
            gap=0,
            seed=seed,
        )
        assert result.status == "optimal", seed
        assert result.objective == pytest.approx(optimum, rel=2e-9, abs=0), seed
        assert result.initial_bound <= optimum and result.bound <= optimum * (1 + 1e-12), seed
        assert not result.notes, seed


@pytest.mark.parametrize(("relaxation", "costs", "count"), CASES)
def test_bounds_and_reduced_costs_hold_under_random_fixings(relaxation, costs, count):
    for seed in range(count):
        problem, rng = instance(costs, seed), np.random.default_rng(seed)
        bounder = RECIPE.relaxations[relaxation].build(qb.Context(problem))
        solutions = list(ufl_solutions(problem))
        points = np.array([problem.values(solution, "open") for solution in solutions])
        values = np.array([problem.evaluate(solution) for solution in solutions])
        warm = None
        for _ in range(3):
            state = rng.choice(3, problem.sites, p=(0.25, 0.15, 0.6))
            lower, upper = 1.0 * (state == 1), 1.0 * (state > 0)
            inside = ((points >= lower) & (points <= upper)).all(axis=1)
            outcome = bounder.solve(Subproblem(lower, upper, Deadline(), warm_start=warm))
            assert (outcome.verdict is Verdict.INFEASIBLE) == (not inside.any()), seed
            if outcome.verdict is Verdict.BOUNDED:
                warm, rate = outcome.warm_start, outcome.reduced_cost[: problem.sites]
                implied = outcome.bound + (points - np.where(rate > 0, lower, upper)) @ rate
                assert (implied[inside] <= values[inside] + 1e-12 * values.max()).all(), seed


@pytest.mark.parametrize("costs", [2, 1, 1.05, 3, "matrices", "function"])
def test_closed_form_bounds_every_count_of_open_sites(costs):
    for seed in range(4 if costs == "function" else 20):
        problem = instance(costs, seed)
        bounds = bounds_by_count(problem)
        for solution in ufl_solutions(problem):
            assert bounds[len(solution["open"]) - 1] <= problem.evaluate(solution)


@pytest.mark.parametrize("exponent", [1, 1.5, 2, 3])
def test_perspective_reaches_the_bound_of_all_benders_cuts(exponent):
    problem = qb.generate("ufl", sites=12, customers=20, exponent=exponent, seed=3)
    options = {"node_limit": 1, "heuristics": "none", "gap": 0}
    compiled = qb.solve(problem, **options).root_bound
    assert compiled == pytest.approx(
        qb.solve(problem, relaxation="benders", **options).root_bound, rel=1e-5
    )


@pytest.mark.parametrize("relaxation", ["perspective", "benders", "linear", "nlp"])
def test_linear_constraints_on_open_are_met_or_proven_impossible(relaxation):
    for seed in range(60 if relaxation == "perspective" else 8):
        problem, rng = random_ufl(seed, SCALES[seed % 3]), np.random.default_rng(seed)
        matrix, sides = rng.integers(-2, 3, (3, problem.sites)), rng.integers(-1, 3, 3)
        y = problem.variables["open"]
        rows = [matrix[:2] @ y <= sides[:2], matrix[2] @ y == sides[2]][: 1 + seed % 2]

        def allowed(sites, matrix=matrix, sides=sides, equation=seed % 2):
            total = matrix[:, list(sites)].sum(axis=1)
            return (total[:2] <= sides[:2]).all() and (not equation or total[2] == sides[2])

        optimum = ufl_optimum(problem, allowed)
        result = qb.solve(
            problem, relaxation=relaxation, constraints=rows, heuristics="none", gap=0
        )
        assert result.status == ("optimal" if optimum < np.inf else "infeasible"), seed
        if optimum < np.inf:
            assert result.objective == pytest.approx(optimum, rel=2e-9, abs=0), seed


@pytest.mark.parametrize(
    ("cuts", "bound"), [("none", 105.9426), ("customer-cost-single", 170.9465)]
)
def test_nlp_root_bounds_match_a_conic_solver(cuts, bound):
    problem = qb.read(data_file("ufl/squfl010-025.json"))
    result = qb.solve(problem, relaxation="nlp", cuts=cuts, node_limit=1, branching="pseudocost")
    assert result.root_bound == pytest.approx(bound, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "exponent", "optimum"),
    [
        ("squfl030-100.json", 2, 363.0938483),
        ("cap71.txt", 2, 209147.513131),
        ("cap131.txt", 1, 793439.5625),
        ("MO1", 2, 618.042992),
    ],
)
def test_published_optima(name, exponent, optimum):
    result = qb.solve(qb.read(data_file(f"ufl/{name}"), exponent=exponent), gap=1e-6)
    default = "dual" if exponent == 1 else "perspective"
    assert (result.status, result.options["relaxation"]) == ("optimal", default)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
