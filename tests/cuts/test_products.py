"""Odd-cycle inequalities and multiplied rows, against enumeration."""

import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.reformulation.convexity.lift import lift
from cuts.minlp.products import multiplied_rows, odd_cycles
from cuts.minlp.unit_products import UnitProducts


def random_model(seed):
    """Returns it, and its feasible points with each range at its ends and at one inner value."""
    rng, model = np.random.default_rng(seed), qb.Model()
    b = model.binary("b", 5)
    lower, upper = [(0, 1), (-2, 1), (0.3, 0.7), (40, 43)][seed % 4]
    y = (model.integer if seed % 8 == 1 else model.continuous)("y", 2, lower, upper)
    x = [*b, *y]
    inner = lower + 1 if seed % 8 == 1 else rng.uniform(lower, upper)
    points = np.array([*itertools.product(*[(0, 1)] * 5, *[(lower, inner, upper)] * 2)], float)
    model.add(b[:3].sum() == 1)
    points = points[points[:, :3].sum(axis=1) == 1]
    row = rng.normal(size=7) if seed % 3 else rng.integers(-2, 4, 7)
    side = np.quantile(points @ row, 0.7)
    model.add(sum(a * v for a, v in zip(row, x, strict=True)) <= side)
    pairs = [pair for pair in itertools.combinations(x, 2) if rng.random() < 0.75]
    model.minimise(sum(rng.normal() * u * v for u, v in pairs))
    return model, points[points @ row <= side]


@pytest.mark.parametrize("separate", [odd_cycles, multiplied_rows])
@pytest.mark.parametrize("seed", range(12))
def test_cuts_remove_the_point_and_no_solution(seed, separate):
    model, points = random_model(seed)
    lifted, rng, count = lift(model.program), np.random.default_rng(seed), 0
    products, solutions = UnitProducts(lifted), np.array([*map(lifted.extend, points)])
    for _ in range(3):
        x = solutions[rng.integers(len(solutions), size=4)].mean(axis=0)
        x[products.out] += 0.3 * rng.normal(size=len(products.out))
        rows = products.as_rows(separate(products, products.at(x))[0])
        count += len(rows.upper)
        assert (rows.times(x) > rows.upper).all()
        assert (solutions @ rows.dense(len(x)).T <= rows.upper + 1e-12).all()
    assert count > 0


def cut_of_a_ring(size, scale=1.0):
    model = qb.Model()
    x, following = model.binary("x", size), np.roll(np.arange(size), 1)
    model.maximise(scale * (x + x[following] - 2 * x * x[following]).sum())
    return model


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e9])
@pytest.mark.parametrize("size", [3, 9])
def test_an_odd_ring_is_closed_at_the_root(size, scale):
    options = {"relaxation": "outer", "heuristics": "none", "node_limit": 1}
    result = qb.solve(cut_of_a_ring(size, scale), cuts=["odd-cycle"], **options)
    assert result.bound == pytest.approx((size - 1) * scale)


def test_multiplied_equations_close_a_pair_of_assignments_at_the_root():
    model, cost = qb.Model(), np.random.default_rng(0).integers(5, 50, (4, 4))
    x, y = model.binary("x", 4), model.binary("y", 4)
    model.add([x.sum() == 1, y.sum() == 1])
    model.minimise(x @ cost @ y)
    result = qb.solve(model, relaxation="outer", cuts=["rlt"], heuristics="none", node_limit=1)
    assert result.bound == pytest.approx(cost.min())


@pytest.mark.parametrize(("family", "cause"), [("odd-cycle", "no cycle"), ("rlt", "needs rows")])
def test_a_family_with_nothing_to_work_on_says_so(family, cause):
    model = qb.Model()
    x = model.binary("x", 3)
    model.minimise(x[0] * x[1] - 2 * x[1] * x[2])
    with pytest.raises(qb.InputError, match=cause):
        qb.solve(model, cuts=[family])
