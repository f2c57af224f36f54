"""What cut families are given: rounds, cones, products, and the linear program."""

import itertools
from collections import Counter

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.recipes import recipe_for
from tests.support import hard_ufl, ufl_optimum
from tests.support.research import Asking, Gomory, check_program

norm = qb.functions.norm


@pytest.mark.parametrize("rounds", [0, 1, 3])
def test_cut_rounds_limits_the_rounds_of_each_node(rounds):
    calls = Counter()

    def count(point):
        calls[point.context.nodes] += 1

    problem = qb.generate("ufl", sites=8, customers=12, seed=2)
    options = {"relaxation": "linear", "cuts": ["benders", Asking(count)], "cut_rounds": rounds}
    result = qb.solve(problem, **options)
    assert max(calls.values(), default=0) == rounds
    assert result.objective == pytest.approx(ufl_optimum(problem), rel=1e-4)


@pytest.mark.parametrize("relaxation", ["nlp", "linear", "perspective"])
def test_a_cone_as_a_constraint(relaxation):
    problem = qb.generate("ufl", sites=6, customers=10, seed=1)
    y, weights = problem.variables["open"], np.arange(1.0, 7.0)
    result = qb.solve(problem, relaxation=relaxation, constraints=[norm(weights * y) <= 2 + y[5]])
    best = ufl_optimum(problem, lambda s: np.linalg.norm(weights[list(s)]) <= 2 + (5 in s))
    assert result.objective == pytest.approx(best, rel=1e-4) and best > ufl_optimum(problem)


@pytest.mark.parametrize("relaxation", ["nlp", "linear"])
def test_the_perspective_cone_as_a_cut(relaxation):
    def cones(point):
        """customer_cost[j] · Σ open[i] / q[i, j] >= 1, as a rotated cone."""
        cost = point.variables["customer_cost"]
        reach = point.variables["open"] @ (1 / point.problem.service_cost)
        yield qb.Cut(norm(np.stack([cost - reach, np.full(len(cost), 2)]), axis=0) <= cost + reach)

    problem, family = qb.generate("ufl", sites=6, customers=8, seed=1), Asking(cones)
    plain, cut = (qb.solve(problem, relaxation=relaxation, cuts=c) for c in ("none", [family]))
    assert cut.root_bound > 1.1 * plain.root_bound
    assert cut.objective == pytest.approx(ufl_optimum(problem), rel=1e-4)
    assert qb.verify_cuts(family, problem)


def triangles(point):
    y = point.variables["product"].reshape(point.problem.size**2, -1)
    a, b, c = point.context.rng.integers(len(y), size=(3, 300))
    yield qb.Cut(y[a, b] + y[a, c] - y[b, c] <= y[a, a])


@pytest.mark.parametrize(("layout", "seed"), [("grid", 0), ("uniform", 3)])
def test_cuts_on_the_products_of_qap(layout, seed):
    problem = qb.generate("qap", size=6, layout=layout, seed=seed)
    best = min(map(problem.evaluate, problem.candidates()))
    result = qb.solve(problem, cuts=[Asking(triangles)], heuristics="none", gap=0)
    assert (result.objective, result.options["relaxation"]) == (best, "linear")
    assert next(entry.used for entry in result.statistics if entry.name == "Asking") > 0
    assert qb.solve(problem, relaxation="linear").objective == best


def test_products_of_qap_can_be_verified_and_constrained():
    assert qb.verify_cuts(Asking(triangles), "qap", count=1)
    assert not qb.verify_cuts(Asking(lambda p: p.variables["product"][0, 0, 1, 1] <= 0), "qap")
    problem = qb.generate("qap", size=5)
    first, second, *_ = qb.solve(problem).solution["assignment"]
    orders = (order for order in itertools.permutations(range(5)) if order[:2] != (first, second))
    best = min(problem.evaluate({"assignment": list(order)}) for order in orders)
    apart = [problem.variables["product"][0, first, 1, second] == 0]
    for relaxation in ("rlt1", "linear"):
        assert qb.solve(problem, constraints=apart, relaxation=relaxation).objective == best


def test_rows_duals_and_tableau_fit_together():
    problem, seen = hard_ufl(12, 20), []
    cost = np.r_[problem.opening_cost, np.ones(20)]
    family = Asking(lambda point: check_program(point, cost, seen), "open")
    qb.solve(problem, relaxation="benders", cuts=[family], heuristics="none", node_limit=5)
    assert len(seen) > 10


def test_without_an_lp_the_error_names_a_relaxation_with_one():
    family = Asking(lambda point: point.duals, "open")
    with pytest.raises(
        qb.PluginError, match="'perspective' has no rows.*use 'benders' or 'linear'"
    ):
        qb.solve(hard_ufl(12, 20), relaxation="perspective", cuts=[family], heuristics="none")


def test_the_gomory_example_is_given_an_lp_and_is_valid_on_it():
    assert qb.verify_cuts(Gomory, [hard_ufl(8, 14, seed) for seed in range(2)])
    model = qb.Model()
    x = model.integer("x", 2, upper=5)
    model.minimise(((x - 0.4) ** 2).sum())
    assert qb.solve(model, cuts=[Gomory]).options["relaxation"] == "outer"
    with pytest.raises(qb.InputError, match="'qp' cannot apply: it has no rows.*use 'outer'"):
        qb.solve(model, cuts=[Gomory], relaxation="qp")


@pytest.mark.parametrize(
    "problem",
    [
        qb.generate("qap", size=6, layout="grid", seed=0),
        qb.generate("pmedian", sites=8, p=3),
        qb.generate("cfl", sites=8, customers=10),
    ],
    ids=repr,
)
def test_every_relaxation_that_is_named_as_an_lp_has_one(problem):
    def look(point):
        rows = point.rows
        activity = rows.matrix @ point.x
        held.append(((activity > rows.lower - 1e-5) & (activity < rows.upper + 1e-5)).all())

    family = Asking(look, next(iter(problem.variables)))
    for name, entry in recipe_for(problem.kind).relaxations.items():
        if entry.is_lp:
            held = []
            qb.solve(problem, relaxation=name, cuts=[family], heuristics="none", node_limit=1)
            assert held and all(held)
