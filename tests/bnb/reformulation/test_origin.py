"""An offset changes no answer."""

import math

import numpy as np
import pytest

import quadbnb as qb
from bnb.reformulation.origin import move_origin


def optimum(model, **options):
    result = qb.solve(model, **options)
    assert result.status == "optimal"
    assert qb.check(model, result) == result.objective
    return result.objective


@pytest.mark.parametrize("lower", [None, 0])
@pytest.mark.parametrize("metre", [1, 1e-5])
def test_a_disc_at_map_coordinates(lower, metre):
    model, centre = qb.Model(), np.array([431_020, 6_100_005]) * metre
    point = model.continuous("point", 2, lower=lower) - centre
    model.add((point**2).sum() <= (3 * metre) ** 2)
    model.maximise(point.sum())
    assert optimum(model) == pytest.approx(3 * metre * math.sqrt(2), rel=1e-4)


@pytest.mark.parametrize("epoch", [0, 1.7e9, 1.7e12, 1.7e15])
@pytest.mark.parametrize("watched", [False, True])
def test_jobs_at_timestamps(epoch, watched):
    class Nothing:
        def separate(self, point):
            return []

    model, length = qb.Model(), np.array([6, 15])
    t, end = model.continuous("t", 2, lower=epoch + np.array([2, 3])), model.continuous("end")
    first = model.binary("first")
    model.add(end >= t - epoch + length)
    model.add_indicator(first, t[1] - t[0] >= length[0])
    model.add_indicator(1 - first, t[0] - t[1] >= length[1])
    model.minimise(end)
    assert optimum(model, cuts=[Nothing()] if watched else None) == pytest.approx(23)


@pytest.mark.parametrize("tenths", range(1, 9))
def test_the_rounding_of_far_data_makes_no_model_infeasible(tenths):
    model, first = qb.Model(), 1.7e9 + tenths / 10
    start = model.continuous("start", lower=first)
    end = model.continuous("end", lower=first, upper=1.7e9 + (tenths + 33) / 10)
    model.add(end - start >= 3.3)
    model.minimise(end - 1.7e9)
    assert optimum(model) == pytest.approx((tenths + 33) / 10)


def test_products_of_integers_far_from_zero():
    model = qb.Model()
    n = model.integer("n", 2, 1e9, 1e9 + 4) - 1e9
    model.add(n[0] * n[1] - abs(n[0] - 3) >= 5)
    model.minimise(3 * n[0] + n[0] * n[1])
    assert optimum(model) == 12


def test_large_units_are_no_offset():
    model = qb.Model()
    x = model.continuous("x", 2, lower=1e6)
    model.add(x.sum() >= 5e6)
    assert not move_origin(model.program, model.tolerances).shift.any()
