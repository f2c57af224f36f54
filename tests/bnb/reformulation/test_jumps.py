"""`floor`, `ceil` and `where`, and angles without bounds."""

import itertools
import math

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.functions import ceil, floor, where


def optimum(model, **options):
    result = qb.solve(model, gap=1e-6, **options)
    assert result.status == "optimal"
    assert qb.check(model, result) == pytest.approx(result.objective)
    return result.objective


@pytest.mark.parametrize("seed", range(8))
def test_jumps_of_integers_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.integers(-4, 5, (4, 3))
    weights, scale = rng.uniform(-3, 3, 4), (1.0, 1e-6, 1e9)[seed % 3]

    def cost(x):
        steps = [
            np.floor((a @ x + 1) / 3),
            np.ceil(b @ x / 7),
            np.where(c @ x >= 1, x[0], 2 - x[1]),
        ]
        steps.append(np.where(d @ x == 0, 3.0, np.floor(x[2] / 2)))
        return scale * sum(weight * step for weight, step in zip(weights, steps, strict=True))

    model = qb.Model()
    x = model.integer("x", 3, lower=-2, upper=3)
    model.add(floor(x.sum() / 2) <= 1)
    model.minimise(cost(x))
    points = map(np.array, itertools.product(range(-2, 4), repeat=3))
    least = min(cost(point) for point in points if point.sum() <= 3)
    assert optimum(model, heuristics="none", seed=seed % 2) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(8))
def test_jumps_of_a_continuous_variable_agree_with_a_fine_grid(seed):
    size, price, centre, edge, jump = np.random.default_rng(seed).uniform(1, 9, 5)

    def cost(x):
        steps = price * (np.ceil if seed % 2 else np.floor)(x / size) * (-1) ** (seed // 2)
        return steps + (x - 2 * centre) ** 2 + np.where(x <= edge + centre, jump * x, 30 - x)

    model = qb.Model()
    model.minimise(cost(model.continuous("x", upper=25)))
    edges = np.r_[size * np.arange(26), edge + centre]
    grid = np.r_[np.linspace(0, 25, 100_001), edges - 1e-9, edges + 1e-9].clip(0, 25)
    grid = grid[(grid > 0) | (seed % 2 == 0)]
    least = min(cost(grid).min(), cost(0.0))
    assert optimum(model, heuristics="none") == pytest.approx(least, abs=1e-3)


def test_an_argument_that_rows_hold_at_a_jump_takes_its_value_there():
    model = qb.Model()
    x = model.continuous("x", 2, upper=9)
    model.add([x.sum() >= 3, x[0] * 25 >= 75 * 0.1])
    model.minimise(floor(x.sum()) + where(x[0] >= 0.3, 10, 0) + ceil(x[0] / 0.1))
    assert optimum(model) == 16


def test_a_branch_need_be_defined_only_where_it_is_taken():
    model = qb.Model()
    x = model.continuous("x", lower=-4, upper=9)
    model.minimise(where(x >= 1, np.log(x) - 1, -np.sqrt(1 - x)))
    assert optimum(model) == pytest.approx(-math.sqrt(5))


def test_one_less_than_a_large_divisor_is_not_rounded_up():
    model = qb.Model()
    n = model.integer("n", upper=5e7)
    model.add(floor(n / 1e7) <= 2)
    model.maximise(n)
    assert qb.solve(model, gap=0).objective == 29_999_999


def test_plugins_starts_and_checkpoints_keep_to_the_users_variables(tmp_path):
    model = qb.Model()
    x, on = model.continuous("x", 3, upper=40), model.binary("on", 3)
    model.add([x.sum() >= 58, x <= 40 * on])
    model.minimise(ceil(x / [7, 11, 13]) @ [8, 12, 14] + where(on, 1.5, 0).sum())

    class AtMostTwo:
        needs = "on"

        def separate(self, point):
            yield point.variables["on"].sum() <= 2

    path, start = tmp_path / "run.npz", {"values": [40, 18, 0, 1, 1, 0]}
    qb.solve(model, start=start, node_limit=1, heuristics="none", cuts="none", checkpoint=path)
    assert optimum(model, resume=path) == optimum(model, cuts=[AtMostTwo()]) == 67


def test_an_nl_file_may_hold_logic(tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x, model.n = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(0, 9), within=pyo.Integers)
    inside = pyo.Expr_if(pyo.inequality(1, model.x, 2), model.x, 4)
    other = pyo.Expr_if(model.n < 4, -model.n, pyo.Expr_if(model.n == 7, -3.5, 0))
    model.cost = pyo.Objective(expr=inside + other + pyo.floor(model.x))
    model.write(str(tmp_path / "logic.nl"))
    assert optimum(qb.read(tmp_path / "logic.nl")) == pytest.approx(-4.5)


@pytest.mark.parametrize("bounds", [(None, None), (100, None), (None, -1e3)])
def test_a_free_angle_is_searched_over_its_whole_period(bounds):
    def height(t):
        return np.sin(t / 2) + 0.7 * np.cos(t / 3 + 1) + 0.2 * np.sin(t)

    model = qb.Model()
    model.minimise(height(model.continuous("t", (), *bounds)))
    least = height(np.linspace(0, 12 * np.pi, 10**6)).min()
    assert optimum(model, heuristics="none") == pytest.approx(least, abs=1e-5)
