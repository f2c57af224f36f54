"""Bounds that stand for none, big Ms by the hundred, and targets far from zero."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import quadbnb as qb


def test_a_wide_bound_on_an_integer_loosens_no_row():
    model = qb.Model()
    x, n = model.continuous("x", 2), model.integer("n", 2, upper=1e12)
    model.add([x >= 2.5 * n, n.sum() >= 3, x[0] == 2 * x[1]])
    model.minimise(x.sum())
    assert model.tolerances.violation(np.array([0.0, 0.0, 2, 1])) is not None
    result = qb.solve(model)
    assert (result.objective, result.bound) == pytest.approx((7.5, 7.5), rel=1e-4)


ARCS = np.array([(i, j) for i, j in itertools.permutations(range(60), 2) if abs(i - j) <= 3]).T
OUTFLOW = (np.eye(60)[ARCS[0]] - np.eye(60)[ARCS[1]]).T


@pytest.mark.parametrize("demand", ["side", "bound"])
@pytest.mark.parametrize("switched", [False, True])
def test_many_huge_capacities_do_not_hide_one_demand(switched, demand):
    cost, lengths = np.random.default_rng(1).integers(1, 20, ARCS.shape[1]), np.zeros((60, 60))
    lengths[*ARCS], model = cost, qb.Model()
    flow = model.continuous("flow", len(cost), upper=None if switched else 1e12)
    if switched:
        model.add(flow <= 1e9 * model.binary("on", len(cost)))
    sent = 2.5 if demand == "side" else model.continuous("sent", lower=2.5)
    model.add([OUTFLOW[1:-1] @ flow == 0, OUTFLOW[0] @ flow == sent])
    model.minimise(cost @ flow)
    result = qb.solve(model)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2.5 * shortest_path(lengths)[0, -1], rel=1e-4)


def test_many_huge_capacities_do_not_hide_a_bottleneck():
    narrow, model = (ARCS[0] < 30) & (ARCS[1] >= 30), qb.Model()
    flow = model.continuous("flow", len(narrow), upper=np.where(narrow, 2.5, 1e12))
    model.add(OUTFLOW[1:-1] @ flow == 0)
    model.maximise(OUTFLOW[0] @ flow)
    result = qb.solve(model)
    assert result.objective == pytest.approx(2.5 * narrow.sum(), rel=1e-4)


def test_a_unit_stays_within_the_bounds_of_a_column_that_the_rows_fix():
    model = qb.Model()
    x, y = model.continuous("x", upper=5), model.continuous("y", upper=1e12)
    model.add([x + 1e-9 * y <= 0, y <= 1e12])
    model.maximise(x)
    assert model.tolerances.units[0] <= 5


@pytest.mark.parametrize("spelling", ["objective", "epigraph", "amounts"])
def test_targets_far_from_zero_are_met_as_closely_as_near_ones(spelling):
    model, misses = qb.Model(), np.array([0.3, 0.4, 0.1])
    x = n = model.integer("n", 3)
    if spelling == "amounts":
        x = model.continuous("x", 3)
        model.add(x == 2 * n)
    squares = ((x - (1e7 + misses)) ** 2).sum()
    if spelling == "epigraph":
        model.add((t := model.continuous("t")) >= squares)
    model.minimise(t if spelling == "epigraph" else squares)
    result = qb.solve(model)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((misses @ misses,) * 2, rel=2e-4)


def singular_fit(limit):
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(9, 3)) @ rng.normal(size=(3, 5)), rng.normal(size=9)
    model = qb.Model()
    x = model.continuous("x", 5, -limit, limit)
    model.minimise(((features @ x - targets) ** 2).sum())
    return model, ((features @ np.linalg.lstsq(features, targets)[0] - targets) ** 2).sum()


@pytest.mark.parametrize("limit", [1e6, 1e9])
def test_singular_least_squares_is_proven_within_huge_bounds(limit):
    model, best = singular_fit(limit)
    result = qb.solve(model, relaxation="qp")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_a_matrix_that_is_singular_only_to_rounding_gets_a_true_bound():
    """At a corner of these bounds, the rounding of the entries lets the value fall to 11.8406."""
    model, best = singular_fit(1e15)
    result = qb.solve(model)
    assert result.bound < 11.841 and result.objective <= best * (1 + 1e-6)


@pytest.mark.parametrize("relaxation", ["qp", "outer"])
@pytest.mark.parametrize("seed", range(4))
def test_moving_a_model_far_from_zero_keeps_its_optimum(seed, relaxation):
    rng = np.random.default_rng(seed)
    features, targets = rng.normal(size=(6, 4)), rng.normal(size=6) * 3
    grid = np.array([*itertools.product(range(-3, 4), repeat=4)])
    best = ((grid[grid.sum(axis=1) >= 2] @ features.T - targets) ** 2).sum(axis=1).min()
    model = qb.Model()
    x = model.integer("x", 4, 1e6 - 3, 1e6 + 3) - 1e6
    model.add(x.sum() >= 2)
    model.minimise(((features @ x - targets) ** 2).sum())
    result = qb.solve(model, relaxation=relaxation, heuristics="none")
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((best, best), rel=2e-4)
