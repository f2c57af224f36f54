"""Models whose optimum is far away or missing, so that real slopes look like noise."""

import math

import numpy as np
import pytest

import quadbnb as qb

fn = qb.functions

# Each gives rows and what to maximise, for x, y >= 1, a free t and a binary b.
WITHOUT_OPTIMUM = {
    "log": lambda x, y, t, b: ([], fn.log(x) - b),
    "log of a sum": lambda x, y, t, b: ([], fn.log(x + y) - b),
    "light log": lambda x, y, t, b: ([], 1e-3 * fn.log(x) - b - y),
    "below a log": lambda x, y, t, b: ([fn.log(x) >= t], t - b),
    "parabola": lambda x, y, t, b: ([x**2 <= t], x - b),
    "exponential": lambda x, y, t, b: ([fn.exp(x) <= t], x - b),
    "tiny cost": lambda x, y, t, b: ([], 1e-10 * x - y - b),
}
FAR_OPTIMUM = {
    "far row": (lambda x, y, t, b: ([x <= 1e13], fn.log(x) - b), math.log(1e13)),
    "tiny coefficient": (lambda x, y, t, b: ([1e-13 * x + b >= 2], -x), -1e13),
}


def solved(parts, relaxation):
    model = qb.Model()
    x, y = model.continuous("x", lower=1), model.continuous("y", lower=1)
    rows, objective = parts(x, y, model.continuous("t", lower=None), model.binary("b"))
    for row in rows:
        model.add(row)
    model.maximise(objective)
    return qb.solve(model, relaxation=relaxation, node_limit=4)


@pytest.mark.parametrize("relaxation", ["outer", "nlp"])
@pytest.mark.parametrize("name", WITHOUT_OPTIMUM)
def test_an_objective_that_rises_ever_more_slowly_has_no_bound(name, relaxation):
    result = solved(WITHOUT_OPTIMUM[name], relaxation)
    assert result.status not in ("optimal", "infeasible")
    assert result.bound in (None, math.inf)


@pytest.mark.parametrize("relaxation", ["outer", "nlp"])
@pytest.mark.parametrize("name", FAR_OPTIMUM)
def test_a_far_optimum_is_not_cut_off(name, relaxation):
    parts, optimum = FAR_OPTIMUM[name]
    result = solved(parts, relaxation)
    assert result.status not in ("infeasible", "unbounded")
    assert result.bound is None or result.bound >= optimum - 1e-6 * abs(optimum)


def test_a_variable_defined_only_for_reporting_keeps_its_domain():
    result = solved(lambda x, y, t, b: ([fn.sqrt(5 - x) == t], x - b), "outer")
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))
    result = solved(lambda x, y, t, b: ([fn.sqrt(25 - x**2) == t], x - b), "outer")
    assert result.status != "unbounded"


@pytest.mark.parametrize("relaxation", ["outer", "nlp"])
@pytest.mark.parametrize("upper", [None, 1e4])
def test_a_huge_penalty_does_not_hide_a_small_cost(relaxation, upper):
    model = qb.Model()
    x, slack = model.continuous("x", upper=upper), model.continuous("slack")
    y = model.continuous("y", lower=1)
    model.add(x - y - slack <= 1000)
    model.minimise(1e15 * slack - x / 1000 + y)
    result = qb.solve(model, relaxation=relaxation)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.001))


def test_an_equation_that_no_whole_numbers_meet_is_refuted_without_bounds():
    def solved(side):
        model = qb.Model()
        model.add(np.array([4, -6]) @ model.integer("z", 2, None) == side)
        return qb.solve(model, node_limit=100).status

    assert (solved(3), solved(2)) == ("infeasible", "optimal")


@pytest.mark.parametrize("relaxation", ["outer", "nlp", "sdp"])
def test_large_whole_coefficients_do_not_loosen_a_row(relaxation):
    model = qb.Model()
    b = model.binary("b", 3)
    model.add((10**9 + np.array([0, 1, 2])) @ b <= 2 * 10**9 + 1)
    model.maximise(np.array([1, 2, 4]) @ b + 2 * b[0] * b[1])
    assert qb.solve(model, relaxation=relaxation).objective == 5


def test_a_big_m_does_not_loosen_the_row_that_it_switches_on():
    model = qb.Model()
    x, b = model.continuous("x"), model.binary("b")
    model.add(x <= 5 + 1e9 * (1 - b))
    assert model.tolerances.violation(np.array([5.0, 1.0])) is None
    assert "violated by 0.01" in model.tolerances.violation(np.array([5.01, 1.0]))


@pytest.mark.parametrize("origin", [0, 4.2e6])
def test_discs_far_from_the_origin_keep_their_radius(origin):
    centres = origin + np.array([[0, 0], [150, 0], [0, 250], [400, 400]])
    model = qb.Model()
    place, covers = model.continuous("place", 2, origin, origin + 400), model.binary("covers", 4)
    model.add(((place - centres) ** 2).sum(axis=1) <= 100**2 + 4e5 * (1 - covers))
    model.maximise(covers.sum())
    result = qb.solve(model)
    assert (result.status, result.objective) == ("optimal", 2)


@pytest.mark.parametrize("big", [1e9, 1e12, 1e15])
def test_a_big_m_is_tightened_without_rounding_the_rest_of_its_row_away(big):
    model = qb.Model()
    x, on = model.continuous("x", 2), model.binary("on", 2)
    model.add(x.sum() == 5.3217)
    model.add(x <= big * on)
    model.minimise(np.array([3, 4]) @ on + x[0] / 2 + x[1])
    result = qb.solve(model, heuristics="none")
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 + 5.3217 / 2))
