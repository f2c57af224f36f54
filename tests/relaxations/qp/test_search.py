"""Whole runs on the qp relaxation, and the rule that makes it the default."""

import math

import numpy as np
import pytest

import quadbnb as qb
from bench.qp_models import integer_least_squares, lot_sizing, portfolio, subset_regression
from bench.soundness_models.reference import least_squares, supports
from tests.support import data_file


def wide_regression(seed, scale=1.0):
    """More features than observations, two of them alike: the Hessian is singular."""
    rng, model = np.random.default_rng(seed), qb.Model()
    design, target = rng.normal(size=(5, 8)), rng.normal(size=5)
    design[:, 7] = design[:, 0]
    weights, used = model.continuous("weight", 8, None, None), model.binary("used", 8)
    model.add(weights <= 20 * used)
    model.add(weights >= -20 * used)
    model.add(used.sum() <= 2)
    model.minimise(scale * ((design @ weights - target) ** 2).sum())
    box = np.eye(2), np.full(2, -20), np.full(2, 20)
    pairs = [chosen for chosen in supports(7, 2) if chosen.sum() == 2]
    return model, scale * min(least_squares(design[:, :7][:, c], target, *box) for c in pairs)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize("branching", [None, "reliability", "most-fractional"])
def test_a_singular_regression_agrees_with_enumeration(scale, branching):
    for seed in range(4):
        model, optimum = wide_regression(seed, scale)
        result = qb.solve(model, relaxation="qp", heuristics="none", branching=branching, gap=0)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("integer-least-squares-a", 28.00999), ("integer-least-squares-c", 12.976516)],
)
def test_free_integers_need_no_bounds(name, optimum):
    result = qb.solve(qb.read(data_file(f"as-written/{name}.nl")), heuristics="none")
    assert (result.status, result.options["relaxation"]) == ("optimal", "qp")
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_the_default_follows_the_structure():
    def default(model):
        return qb.solve(model, node_limit=0, heuristics="none").options["relaxation"]

    assert default(integer_least_squares(25, 0)) == "qp"
    assert default(subset_regression(12, 5, 0)) == "qp"
    assert default(portfolio(40, 6, 0, own_risk=0.8)) == "perspective"
    assert default(lot_sizing(20, 0)) == "outer"


def test_descent_gives_a_solution_before_the_search():
    result = qb.solve(subset_regression(12, 3, 0), node_limit=0)
    assert result.options["heuristics"] == ["descent"]
    assert result.found_by == "descent" and result.objective < math.inf


def test_constraints_of_the_user_are_met():
    model = integer_least_squares(4, 0)
    x = model.variables["x"]
    result = qb.solve(model, relaxation="qp", constraints=[x.sum() == 3, (x**2).sum() <= 30])
    points = np.stack(np.meshgrid(*[np.arange(-5.0, 6)] * 4), axis=-1).reshape(-1, 4)
    points = points[(points.sum(axis=1) == 3) & ((points**2).sum(axis=1) <= 30)]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(map(model.program.objective_value, points)))


def test_an_unbounded_model_is_found_out():
    model = qb.Model()
    whole, free = model.integer("whole", upper=3), model.continuous("free")
    model.add(free >= whole)
    model.minimise((whole - 1.3) ** 2 - free)
    assert qb.solve(model, relaxation="qp").status == "unbounded"


def test_models_that_do_not_fit_are_refused_with_the_cause():
    model = qb.Model()
    on = model.binary("on", 2)
    model.minimise(on[0] * on[1] - on.sum())
    with pytest.raises(qb.InputError, match="convex in all its variables"):
        qb.solve(model, relaxation="qp")
    model.minimise(qb.functions.exp(on.sum()))
    with pytest.raises(qb.InputError, match="linear rows and a quadratic objective"):
        qb.solve(model, relaxation="qp")
