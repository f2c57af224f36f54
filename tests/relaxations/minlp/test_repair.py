"""Candidates that miss a row are moved onto it, or given up."""

import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from relaxations.minlp.repair import repaired_point


def repaired(model, *x):
    x = np.array(x, dtype=float)
    assert model.tolerances.violation(x) is not None
    return repaired_point(model.program, model.tolerances, x, Deadline())


def test_a_linear_model_is_solved_again_around_the_candidate():
    model, epoch = qb.Model(), 1.7e12
    t, b = model.continuous("t", 2, lower=epoch), model.binary("b")
    model.add_indicator(b, t[1] - t[0] >= 7)
    model.minimise(t.sum() - 2 * epoch)
    assert (repaired(model, epoch + 50, epoch + 52, 1) - [epoch, epoch, 0]).tolist() == [0, 7, 1]


def test_a_point_just_outside_a_large_circle_is_moved_onto_it():
    model = qb.Model()
    x = model.continuous("x", 2)
    model.add((x**2).sum() == 25e12)
    point = repaired(model, 3e6 + 0.01, 4e6)
    assert point == pytest.approx([3e6, 4e6], abs=0.02)
    assert model.tolerances.violation(point) is None


def test_a_leaking_set_is_closed_and_its_rows_are_met_again():
    model = qb.Model()
    w, x = model.continuous("w", 4), model.continuous("x", lower=8)
    model.add([w.sum() == 1, np.array([0, 5, 9, 1e9]) @ w == x])
    model.add_sos2(w)
    model.minimise(x)
    assert repaired(model, 0, 0.9, 0.1, 2.6e-9, 8) == pytest.approx(
        [0, 0.25, 0.75, 0, 8], rel=1e-12, abs=0
    )


def test_integers_that_allow_no_solution_are_given_up():
    model = qb.Model()
    x, b = model.continuous("x", 2), model.binary("b")
    model.add([x.sum() >= 3e7 + 2, x[0] <= 3e7, x[1] <= 5e7 * b])
    assert repaired(model, 3e7, 2, 0) is None


def test_a_small_demand_beside_large_ones_is_met():
    model, demand = qb.Model(), np.array([4e7, 3, 1e7])
    made, stock, on = model.continuous("x", 3), model.continuous("s", 3), model.binary("on", 3)
    for t in range(3):
        model.add(made[t] + (stock[t - 1] if t else 0) - stock[t] == demand[t])
    model.add(made <= demand.sum() * on)
    model.minimise(50 * on.sum() + 4 * stock.sum())
    result = qb.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(112))


@pytest.mark.parametrize("heuristics", [None, "none"])
def test_a_demand_within_the_tolerance_of_its_row_is_met_all_the_same(heuristics):
    model, demand = qb.Model(), np.array([4, 2e-7, 1])
    made, on = model.continuous("x", 3, upper=5), model.binary("on", 3)
    stock = model.continuous("s", 3, upper=5)
    for t in range(3):
        model.add(made[t] + (stock[t - 1] if t else 0) - stock[t] == demand[t])
    model.add(made <= 5 * on)
    model.minimise(50 * on.sum() + 4e7 * stock.sum())
    assert qb.solve(model, heuristics=heuristics).objective == pytest.approx(108)


def test_a_cost_that_cancels_gains_nothing_from_a_rows_tolerance():
    model = qb.Model()
    b, x = model.binary("b", 3), model.continuous("x", 3, upper=8)
    balance = np.array([2, 3, 2]) @ b + np.array([1, 3, 3]) @ x - 15
    model.add(balance == 0)
    model.add(np.array([-3, 3, -4]) @ b + np.array([-1, -4, -1]) @ x + 1e3 * balance >= -2)
    model.add(np.array([3, 3, 1]) @ b + np.array([1, -3, 0]) @ x - 1e8 * balance >= 4)
    model.minimise(np.array([9, -6, 5]) @ b + np.array([-3, -8, 3]) @ x - 1e7 * balance)
    assert qb.solve(model).objective == pytest.approx(0, abs=1e-5)
