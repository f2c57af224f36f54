import numpy as np
import pytest
from scipy.optimize import minimize

import quadbnb as qb
from tests.support import random_ufl
from tests.support.ufl import CUBIC, with_matrices


def test_values_by_hand():
    costs = {"opening_cost": [1, 2, 4], "service_cost": [[1, 6], [3, 3], [0, 9]]}
    assert qb.UFL(**costs).evaluate({"open": [0, 1]}) == pytest.approx(3 + 0.75 + 2)
    assert qb.UFL(**costs).flows({"open": [0, 1]})[:, 0] == pytest.approx([0.75, 0.25, 0])
    assert qb.UFL(**costs).evaluate({"open": [0, 2]}) == pytest.approx(5 + 0 + 3.6)
    assert qb.UFL(**costs, exponent=0.5).evaluate({"open": [0, 1]}) == 3 + 1 + 3


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: random_ufl(seed, exponent=3),
        lambda seed: random_ufl(seed, cost_function=CUBIC),
        with_matrices,
    ],
)
def test_no_flows_are_cheaper_than_the_reported_ones(make):
    for seed in range(4):
        problem = make(seed)
        shape, solution = (problem.sites, problem.customers), {"open": range(problem.sites)}
        found = minimize(
            lambda x, p=problem, shape=shape: p.costs.value(x.reshape(shape)).sum(),
            np.full(np.prod(shape), 1 / problem.sites),
            bounds=[(0, 1)] * np.prod(shape),
            constraints={"type": "eq", "fun": lambda x, s=shape: x.reshape(s).sum(axis=0) - 1},
            tol=1e-9,
        )
        service = problem.evaluate(solution) - problem.opening_cost.sum()
        assert service <= found.fun + 1e-6 * (1 + found.fun)
        assert problem.costs.value(problem.flows(solution)).sum() == pytest.approx(service)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"service_cost": [[1, 2], [3]]}, r"service_cost\[1\] has 1 entries"),
        ({"service_cost": [[1, 2], [3, np.nan]]}, r"service_cost\[1\]\[1\] is nan"),
        ({"service_cost": [[1, 2], [3, "4"]]}, r"service_cost\[1\]\[1\] is '4', not a number"),
        ({"service_cost": [[1, 2]]}, "service_cost has 1 entries, expected 2"),
        ({"opening_cost": [1, -2]}, r"opening_cost\[1\] is -2: it must not be negative"),
        ({"opening_cost": []}, "opening_cost has 0 entries"),
        ({"exponent": 0}, "exponent is 0"),
        ({"max_open": 1.5}, "max_open is 1.5"),
        ({"service_cost": None, "service_matrices": [[[1, 2], [2, 1]]]}, "not positive definite"),
        ({"service_cost": None, "service_matrices": [[[2, 1], [0, 2]]]}, "not symmetric"),
        ({"cost_function": qb.CostFunction(np.sin, np.cos)}, "must be convex"),
        ({"cost_function": qb.CostFunction(np.square, np.square)}, "does not match"),
    ],
)
def test_bad_data_is_named(change, message):
    with pytest.raises(qb.InputError, match=message):
        qb.UFL(**{"opening_cost": [1, 2], "service_cost": [[1, 2], [3, 4]], **change})


def test_an_impossible_count_is_infeasible_with_the_reason():
    result = qb.solve(qb.UFL([1, 2], [[1], [3]], min_open=3))
    assert (result.status, result.bound) == ("infeasible", None)
    assert "at least 3 sites" in result.notes[0]


def test_the_instance_does_not_follow_the_callers_arrays():
    service = np.ones((2, 2))
    problem = qb.UFL([1, 2], service)
    service[:] = -1
    assert problem.evaluate({"open": [0]}) == 3


@pytest.mark.parametrize("prohibitive", [1e12, 1e15, 1e30])
def test_a_prohibitive_arc_carries_no_flow(prohibitive):
    cubic = qb.CostFunction(lambda x: x**3 + x / 4, lambda x: 3 * x**2 + 1 / 4)
    problem = qb.UFL([1, 1], [[1, prohibitive], [prohibitive, 1]], cost_function=cubic)
    result = qb.solve(problem, gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4.5, rel=1e-12))
