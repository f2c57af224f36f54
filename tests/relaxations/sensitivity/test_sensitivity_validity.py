"""No bound passes the enumerated optimum, whatever the method and however early SCS stops."""

import numpy as np
import pytest

import quadbnb as qb
from relaxations.sensitivity import continuous, products, semidefinite
from relaxations.sensitivity.aiming import split
from tests.support.sensitivity import KNAPSACK_OPTIMA, RandomModel, knapsack

BASELINES = ("shor1", "shor2", "continuous")


def assert_valid(case, function):
    """At the listed points, between them, and far outside the range."""
    rng, listed = np.random.default_rng(0), function.rhs
    some = listed[rng.integers(len(listed), size=8)]
    others = some + rng.uniform(-1, 1, some.shape), some + rng.integers(-15, 16, some.shape)
    points = np.vstack([listed, *others])
    bounds = case.model.program.sign * function(points)
    least = np.array([case.least(point) for point in points])
    assert (bounds <= least).all()
    assert (bounds[: len(listed)] > -np.inf).all()


@pytest.mark.parametrize("seed", range(24))
def test_the_default_is_a_bound(seed):
    case = RandomModel(seed, scale=(1.0, 1.0, 1e-6, 1.0, 1e9)[seed % 5])
    assert_valid(case, qb.sensitivity(case.model, case.vary, parts=3, iterations=600))


@pytest.mark.parametrize("seed", range(24, 54))
def test_scs_stopped_early_still_gives_a_bound(seed):
    case = RandomModel(seed, scale=(1.0, 1e-6, 1.0, 1e9)[seed // 3 % 4])
    stop = {"iterations": (1, 2, 7, 25)[seed % 4]} if seed % 5 else {"tolerance": 0.3}
    assert_valid(case, qb.sensitivity(case.model, case.vary, parts=2, **stop))


@pytest.mark.parametrize("seed", range(54, 62))
def test_any_multipliers_at_all_give_a_bound(seed, monkeypatch):
    solve, rng = semidefinite.solve_conic, np.random.default_rng(seed)

    def spoiled(*arguments, **settings):
        answer = solve(*arguments, **settings)
        noise = rng.normal(size=len(answer.y)) * 10.0 ** rng.integers(-4, 1)
        return answer._replace(y=answer.y + noise, infeasible=rng.random() < 0.3)

    monkeypatch.setattr(semidefinite, "solve_conic", spoiled)
    case = RandomModel(seed)
    assert_valid(case, qb.sensitivity(case.model, case.vary, parts=2, iterations=100))


@pytest.mark.parametrize("seed", range(62, 68))
def test_the_forms_for_large_models_give_a_bound(seed, monkeypatch):
    monkeypatch.setattr(products, "MOST_EQUALITY_ENTRIES", -1)
    monkeypatch.setattr(continuous, "LARGEST_EIGENPROBLEM", 0)
    case = RandomModel(seed)
    assert_valid(case, qb.sensitivity(case.model, case.vary, parts=1, iterations=200))


@pytest.mark.parametrize("seed", range(68, 73))
def test_the_default_is_never_worse_than_another_method(seed):
    case = RandomModel(seed)
    sign = case.model.program.sign
    best = qb.sensitivity(case.model, case.vary, parts=1, iterations=300)
    for method in ("aimed", *BASELINES):
        other = qb.sensitivity(case.model, case.vary, method=method, iterations=300)
        assert_valid(case, other)
        assert (sign * best(best.rhs) >= sign * other(best.rhs)).all()


def test_aiming_at_the_range_beats_the_baselines_on_average():
    model, vary = qb.generate("comb", size=12, cardinality=1), {"cardinality": (2, 8)}
    mean = {
        method: qb.sensitivity(model, vary, method=method)(np.arange(2, 9)).mean()
        for method in ("aimed", *BASELINES)
    }
    assert all(mean["aimed"] > mean[method] + 1 for method in BASELINES)


def test_the_default_finds_a_small_knapsack_curve():
    function = qb.sensitivity(knapsack(), {"capacity": (0, 10)}, parts=11)
    assert function(np.arange(11)).tolist() == KNAPSACK_OPTIMA.tolist()


def test_the_continuous_bound_is_the_tangent_to_the_lp_value():
    model = qb.Model()
    x = model.binary("x", 3)
    model.minimise(np.array([-6, -4, -1]) @ x)
    model.add(2 * x.sum() <= 3, "room")
    function = qb.sensitivity(model, {"room": (0, 6)}, method="continuous")
    assert function([0, 3, 6]) == pytest.approx([-2, -8, -14])


def test_a_variable_far_from_zero_keeps_its_bound_valid_and_close():
    model = qb.Model()
    x, y = model.integer("x", lower=1e8, upper=1e8 + 3), model.binary("y")
    model.minimise(-0.1 * x - 0.3 * y)
    model.add(0.1 * x + 0.2 * y <= 1e7, "room")
    function = qb.sensitivity(model, points={"room": [1e7 + 0.1, 1e7 + 0.3]})
    optima = np.array([-1e7 - 0.1, -1e7 - 0.4])
    assert (function(function.rhs) <= optima).all()
    assert function(function.rhs) == pytest.approx(optima, abs=0.01)


def test_split_keeps_every_point_in_even_groups():
    points = np.arange(24.0).reshape(12, 2)
    groups = split(points, 5)
    assert sorted(map(len, groups)) == [2, 2, 2, 3, 3]
    assert np.array_equal(np.vstack(groups), points)
    assert len(split(points, 40)) == 12
