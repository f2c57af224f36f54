"""Cost against the number of sites, checked by enumeration."""

import dataclasses
import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from relaxations.sensitivity.open_sites import bounds_by_max_open
from tests.support import random_ufl, ufl_optimum

SCALES = (1.0, 1e-6, 1e9)


def assert_brackets(function, problem, optima):
    """The bounds hold at every count, and each solution is one at its own count."""
    assert (function(np.arange(len(optima))) <= np.array(optima) * (1 + 1e-13)).all()
    (name,) = function.rows
    for point in function.points:
        count = point["rhs"][name]
        if point["infeasible"]:
            assert optima[count] == np.inf
        elif optima[count] < np.inf:
            changed = dataclasses.replace(problem, **{name: count})
            assert changed.evaluate(point["solution"]) == pytest.approx(point["objective"])


def ufl_optima(problem):
    counts = range(problem.sites + 2)
    return [ufl_optimum(dataclasses.replace(problem, max_open=count)) for count in counts]


@pytest.mark.parametrize("seed", range(24))
def test_prices_from_one_max_open_bound_every_other(seed):
    extra = [{}, {"exponent": 1}, {"exponent": 3}, {"min_open": 2}, {"exponent": 0.5}][seed % 5]
    problem = random_ufl(seed, SCALES[seed % 3], most_sites=6, max_open=2, **extra)
    optima = np.array(ufl_optima(problem)[:-1])
    assert (bounds_by_max_open(problem, Deadline()) <= optima).all()


def test_costs_that_are_no_power_are_bounded_too():
    rng = np.random.default_rng(0)
    factors = rng.uniform(0, 1, (3, 4, 4))
    matrices = factors @ factors.transpose(0, 2, 1) + 5 * np.eye(4)
    problem = qb.UFL(rng.uniform(0, 1, 4), service_matrices=matrices, max_open=2)
    bounds, optima = bounds_by_max_open(problem, Deadline()), np.array(ufl_optima(problem)[:-1])
    assert (bounds <= optima).all() and bounds[2] > 0.6 * optima[2]


@pytest.mark.parametrize("seed", range(4))
def test_max_open(seed):
    problem = random_ufl(seed, SCALES[seed % 3])
    function = qb.sensitivity(problem, {"max_open": (0, problem.sites + 1)}, parts=2)
    assert_brackets(function, problem, ufl_optima(problem))


@pytest.mark.parametrize("seed", range(3))
def test_p(seed):
    rng, scale = np.random.default_rng(seed), SCALES[seed]
    costs = [scale * rng.integers(0, 9, shape) for shape in ((5,), (5, 4), (5, 5))]
    problem, optima = qb.PMedian(2, *costs), [np.inf] * 7
    for p in range(1, 6):
        solutions = ({"open": list(sites)} for sites in itertools.combinations(range(5), p))
        optima[p] = min(map(qb.PMedian(p, *costs).evaluate, solutions))
    function = qb.sensitivity(problem, {"p": (0, 6)}, parts=2, exact=seed == 0)
    assert_brackets(function, problem, optima)
    assert function([0, 2.5, 6]).tolist() == [np.inf] * 3
    if seed == 0:
        assert [point["objective"] for point in function.points[1:6]] == optima[1:6]


@pytest.mark.parametrize("seed", range(3))
def test_budget(seed):
    rng, scale = np.random.default_rng(seed), SCALES[seed]
    data = scale * rng.uniform(2, 5, 5), scale * rng.uniform(5, 9, 4), rng.uniform(0.3, 1, (5, 4))
    problem, optima = qb.Balanced(*data, 3), [np.inf] * 6
    for assignment in map(np.array, itertools.product(range(4), repeat=5)):
        if (problem.loads(assignment) <= problem.capacity).all():
            for budget in range(len(set(assignment)), 6):
                optima[budget] = min(optima[budget], problem.imbalance(assignment))
    function = qb.sensitivity(problem, {"budget": (0, 5)}, parts=3)
    assert_brackets(function, problem, optima)
    assert function(4) > 0.9 * optima[4]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": {"p": (1, 2)}}, "only max_open can vary"),
        ({"vary": {"max_open": (0.5, 2)}}, "whole number"),
        ({"vary": {"max_open": (1, 2)}, "method": "shor1"}, "for general models"),
    ],
)
def test_bad_questions_are_refused(arguments, cause):
    with pytest.raises(qb.InputError, match=cause):
        qb.sensitivity(random_ufl(0), **arguments)


def test_a_problem_without_a_count_is_refused():
    with pytest.raises(qb.InputError, match="qap has nothing to vary"):
        qb.sensitivity(qb.generate("qap", size=3), {"p": (1, 2)})
