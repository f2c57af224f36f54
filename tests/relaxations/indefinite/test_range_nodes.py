"""Bounds, fixings and children of the semidefinite bound on ranges, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict, follow
from bnb.search.point import Context
from relaxations.engines.sdp import enumeration, separation
from relaxations.engines.sdp.certificate import certify
from relaxations.indefinite import relaxation as module
from relaxations.indefinite.active_set import ActiveSet
from relaxations.indefinite.dense import DenseProgram
from relaxations.indefinite.dominance import narrow_by_gradient
from relaxations.indefinite.relaxation import RangeSdp
from tests.support.indefinite import dense_model, random_instance


def changed(lower, upper, changes):
    lower, upper = lower.copy(), upper.copy()
    follow((None, *changes), lower, upper)
    return lower, upper


@pytest.mark.parametrize("seed", range(60))
def test_bounds_fixings_and_children_hold_under_random_branching(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(enumeration, "LARGEST", -10)
    monkeypatch.setattr(module, "STRENGTH", replace(module.STRENGTH, steps=(2, 10)[seed % 7 < 4]))
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    relaxation, (lower, upper, integer) = RangeSdp(Context(instance.model)), instance.model.domain()
    slack, warm_start = 1e-10 * instance.scale, None
    for depth in range(1, 6):
        least = instance.least(lower, upper)
        cutoff = least + instance.scale * rng.choice([1e-3, 0.3, 3, np.inf])
        node = Subproblem(lower, upper, Deadline(), cutoff, -np.inf, depth, warm_start)
        outcome = relaxation.solve(node)
        if outcome.verdict is Verdict.INFEASIBLE:
            assert least == np.inf
        if least == np.inf:
            return
        assert outcome.verdict is Verdict.BOUNDED and outcome.bound <= least + slack
        if outcome.fixings is not None:
            node.lower, node.upper = lower, upper = changed(lower, upper, outcome.fixings)
            assert instance.least(lower, upper) <= least + slack
        if children := relaxation.branch(node, outcome):
            values = [instance.least(*changed(lower, upper, child.changes)) for child in children]
            assert min(values) <= least + slack
            assert children[np.argmin(values)].bound <= min(values) + slack
        wide = np.flatnonzero(upper - lower > 1e-6)  # the reference meets rows only within 1e-10
        if not len(wide):
            return
        lower, upper, warm_start = lower.copy(), upper.copy(), outcome.warm_start
        column = rng.choice(wide)
        at = rng.uniform(lower[column], upper[column])
        if rng.random() < 0.5:
            lower[column] = np.ceil(at) if integer[column] else at
        else:
            upper[column] = np.floor(at) if integer[column] else at


def mixed_points(rng, intervals, count=400):
    """Points `(1, x)` with each x on its grid, many of them at an end."""
    x = np.clip(rng.uniform(-0.3, 1.3, (count, len(intervals))), 0, 1)
    steps = np.minimum(intervals, 1e6)
    return np.column_stack([np.ones(count), np.rint(x * steps) / steps])


@pytest.mark.parametrize("seed", range(12))
def test_the_certificate_holds_for_any_split(seed):
    rng, intervals = np.random.default_rng(seed), np.array([1, np.inf, np.inf, 1])
    factor, noise = rng.normal(size=(2, 5, 5))
    curved = factor @ factor.T - seed % 3 * 0.1 * np.eye(5)
    lagrangian = curved + (noise + noise.T) * 10.0 ** -(seed % 4)
    points = mixed_points(rng, intervals, 5000)
    values = ((points @ lagrangian) * points).sum(axis=1)
    cutoff = np.quantile(values, 0.01)
    found = certify(lagrangian, curved, np.eye(5), (0, 4), intervals > 1, cutoff)
    assert found.bound <= values.min()
    for j in (0, 3):
        assert (found.conditional[points[:, 1 + j].astype(int), j] <= values).all()
    good = points[values < cutoff, 1:]
    assert (found.limits[0] <= good).all() and (good <= found.limits[1]).all()


def test_the_certificate_narrows_a_range_to_the_level_set():
    square = np.outer([-0.4, 1.0], [-0.4, 1.0])
    found = certify(square, square, np.eye(2), (0, 1), np.array([True]), 0.01)
    assert found.limits[:, 0] == pytest.approx([0.3, 0.5], abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_inequalities_are_violated_valid_and_keep_their_meaning_in_a_smaller_box(seed):
    rng, intervals = np.random.default_rng(seed), np.array([1, 2, 3, np.inf, np.inf, 1, np.inf, 2])
    ranged, points = np.r_[False, intervals > 1], mixed_points(rng, intervals)
    lifted = rng.random((9, 9)) ** 2
    lifted = (lifted + lifted.T) / 2
    lifted[0, 0] = 1.0
    lifted[~ranged, ~ranged] = lifted[0, ~ranged]
    row = np.array([[-1.0, 1.0, 0.5, -0.3, 0.8, 0.2, 0.4, -1.0, 0.6]])
    offset, width = (
        np.array([0, 0, 0.5, 0, 0.2, 0.7, 1, 0, 0]),
        np.array([1, 1, 0.5, 1, 0.3, 0, 0, 1, 1]),
    )
    for found in (
        separation.triangles(lifted, 30, ranged),
        separation.odd_cliques(lifted, 5, 30, seed, ranged),
        separation.products_below_factors(lifted, 30, ranged),
        separation.splits(lifted, intervals, 30, ranged),
        separation.row_products(lifted, row, 30, ranged),
    ):
        assert len(found) > 0
        for weights in np.eye(len(found)):
            found.multiplier[:] = weights
            form, feasible = found.weighted_sum(9), points[points @ row[0] <= 0]
            assert np.vdot(form, lifted) > 0
            assert ((feasible @ form) * feasible).sum(axis=1).max() <= 1e-12
            moved = found.substituted(offset, width).restricted(
                np.arange(9, dtype="i4"), weights > 0, ranged
            )
            outer = offset + width * points
            before = ((outer @ form) * outer).sum(axis=1)
            if len(moved):
                after = ((points @ moved.weighted_sum(9)) * points).sum(axis=1)
                assert after == pytest.approx(before, abs=1e-9)


def test_dominance_finds_the_best_end_and_the_stationary_point():
    quadratic = np.array([[-1.0, 0.0, 0.0], [0.0, 2.0, 0.5], [0.0, 0.5, 1.0]])
    program = DenseProgram(
        quadratic, np.array([0.9, -2.0, 3.0]), np.zeros((0, 3)), *np.zeros((2, 0)), 0, np.zeros(0)
    )
    lower, upper = np.zeros(3), np.ones(3)
    narrow_by_gradient(program, np.ones(3, bool), np.zeros(3, bool), lower, upper)
    assert lower == pytest.approx([1, 0.5, 0]) and upper == pytest.approx([1, 0.5, 0])


@pytest.mark.parametrize("seed", range(8))
def test_the_active_set_method_ends_at_a_feasible_point_that_no_short_step_improves(seed):
    rng = np.random.default_rng(seed)
    quadratic, matrix = rng.normal(size=(8, 8)), rng.normal(size=(3, 8))
    quadratic, linear = quadratic + quadratic.T + seed * np.eye(8), rng.normal(size=8)
    high = matrix @ rng.random(8)
    low = high - [0, 0.5, np.inf]
    program = DenseProgram(quadratic, linear, matrix, low, high, 0, np.abs(matrix).max(axis=1))
    method = ActiveSet(program, np.ones(8, bool))
    x = method.descend(method.feasible_near(rng.random(8)), Deadline())
    assert (low - 1e-9 <= matrix @ x).all() and (matrix @ x <= high + 1e-9).all()
    for _ in range(20):
        near = method.feasible_near(x + 0.003 * rng.normal(size=8))
        assert near @ quadratic @ near + linear @ near >= x @ quadratic @ x + linear @ x - 1e-9


def test_an_expired_deadline_still_gives_a_bound():
    model = dense_model(12)
    lower, upper, _ = model.domain()
    relaxation = RangeSdp(Context(model))
    early = relaxation.solve(Subproblem(lower, upper, Deadline(0)))
    assert -np.inf < early.bound <= model.evaluate(relaxation.complete(early.x))
