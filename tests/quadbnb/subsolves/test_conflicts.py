import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import quadbnb as qb
from quadbnb.subsolves import conflicts
from quadbnb.subsolves.conflicts import conflict


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_conflict_is_infeasible_and_minimal(seed):
    rng, model = np.random.default_rng(seed), qb.Model()
    matrix, sides = rng.normal(size=(25, 6)) * (rng.random((25, 6)) < 0.5), rng.normal(size=25)
    model.add(matrix @ model.continuous("x", 6, -1, 1) <= sides + 0.3, "r")
    found = conflict(model)
    members = [(matrix[k], sides[k] + 0.3) for k in range(25) if f"r[{k}]" in found.rows]
    for j, (sign, side) in itertools.product(range(6), ((-1, "lower"), (1, "upper"))):
        if found.bounds.get(f"x[{j}]") in (side, "both"):
            members.append((sign * np.eye(6)[j], 1))

    def feasible(rows):
        left, right = zip((np.zeros(6), 0), *rows, strict=True)
        return linprog(np.zeros(6), left, right, bounds=(None, None)).status == 0

    assert found.minimal and not feasible(members)
    assert all(feasible(members[:k] + members[k + 1 :]) for k in range(len(members)))


@pytest.mark.parametrize("seed", range(3))
def test_a_binary_conflict_agrees_with_enumeration(seed):
    rng, model = np.random.default_rng(seed), qb.Model()
    x, points = model.binary("x", 8), np.array([*itertools.product((0, 1), repeat=8)])
    holds = {}
    for k in range(30):
        weights, (i, j) = rng.integers(-4, 5, 8), rng.choice(8, 2, replace=False)
        model.add(weights @ x + (k % 3) * x[i] * x[j] <= 2, f"r{k}")
        holds[f"r{k}"] = points @ weights + (k % 3) * points[:, i] * points[:, j] <= 2
    model.add(x.sum() >= 3, "some")
    holds["some"] = points.sum(axis=1) >= 3

    def feasible(names):
        return np.all([holds[name] for name in names], axis=0).any()

    assert not feasible(holds)
    found = conflict(model)
    assert found.minimal and not found.bounds and not feasible(found.rows)
    assert all(feasible(set(found.rows) - {name}) for name in found.rows)


def test_nonlinear_rows_indicators_and_bounds_are_named():
    model = qb.Model()
    x, n, on = model.continuous("x", 2, upper=9), model.integer("n", upper=4), model.binary("on")
    model.add(qb.functions.exp(x[0]) <= n, "growth")
    model.add(x.sum() <= 12, "idle")
    model.add_indicator(on, x[0] >= 2, "if")
    model.set_bounds(on, lower=1)
    found = conflict(model)
    assert (found.rows, found.bounds) == (("growth", "if"), {"n": "upper", "on": "lower"})
    assert found.minimal and "the upper bound of n" in str(found)


def test_bounds_alone_may_conflict():
    model = qb.Model()
    model.add(model.integer("n", 2, [0, 0.2], [1, 0.8]).sum() <= 5)
    found = conflict(model)
    assert (found.rows, found.bounds, found.minimal) == ((), {"n[1]": "both"}, True)


def test_out_of_time_it_gives_what_it_has_proven(monkeypatch):
    model = qb.Model()
    x = model.continuous("x")
    model.add(x >= 2, "low")
    with pytest.raises(qb.InputError, match="can hold together"):
        conflict(model)
    model.add(x <= 1, "high")
    model.add(x <= 7, "idle")
    monkeypatch.setattr(conflicts, "Deadline", lambda _: stopped)
    stopped = qb.Context(None).deadline
    monkeypatch.setattr(stopped, "expired", lambda: True)
    found = conflict(model, time_limit=60)
    assert (found.rows, found.minimal) == (("low", "high", "idle"), False)
