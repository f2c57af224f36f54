import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from relaxations.engines.sdp import enumeration
from relaxations.minlp.closed_form import closed_form_bound
from relaxations.minlp.semidefinite import BinaryQuadraticSdp
from tests.support.pmedian import random_binary_quadratic


@pytest.mark.parametrize("inner", [2, 8])
def test_enumeration_finds_the_least_point_of_any_box(inner, monkeypatch):
    monkeypatch.setattr(enumeration, "INNER", inner)
    for seed in range(150):
        (quadratic, linear, *rows), points, costs = random_binary_quadratic(seed)
        state = np.random.default_rng(seed).integers(0, 6, len(linear))
        state[0] = 2
        lower, upper = 1.0 * (state == 1), 1.0 * (state != 0)
        inside = ((lower <= points) & (points <= upper)).all(axis=1)
        relaxation = BinaryQuadraticSdp(quadratic, linear, 0.0, *rows)
        outcome = relaxation.solve(Subproblem(lower, upper, Deadline()))
        assert (outcome.verdict is Verdict.INFEASIBLE) == (not inside.any())
        if inside.any():
            least, slack = costs[inside].min(), 1e-12 * np.abs(np.vstack([quadratic, linear])).sum()
            assert least - slack <= outcome.bound <= least
            (found,) = costs[inside & (points == outcome.x).all(axis=1)]
            assert found <= least + slack


def squares(matrix, sides, less=0.0, kind="binary"):
    """The sum of the squares of `matrix x - sides`, multiplied out."""
    model, size = qb.Model(), matrix.shape[1]
    x = getattr(model, kind)("x", size)
    gram, pull = matrix.T @ matrix, -2 * sides @ matrix
    terms = [float(gram[i, j]) * x[i] * x[j] for i, j in itertools.product(range(size), repeat=2)]
    terms += [float(pull[i]) * x[i] for i in range(size)]
    model.minimize(sum(terms) + float(sides @ sides - less))
    return model


@pytest.mark.parametrize("largest", [24, 9])
def test_a_partition_is_proven(largest, monkeypatch):
    monkeypatch.setattr(enumeration, "LARGEST", largest)
    numbers = np.random.default_rng(0).integers(10**4, 10**5, 14)
    least = np.abs(np.array(list(itertools.product([-1, 1], repeat=14))) @ numbers).min() ** 2
    model = squares(2 * numbers[None], numbers.sum(keepdims=True))
    result = qb.solve(model, heuristics="none", gap=0)
    assert (result.status, result.objective) == ("optimal", least)
    assert (result.nodes == 1) == (largest == 24)


@pytest.mark.parametrize("count", [1, 3, 60])
def test_a_sum_of_squares_is_never_bounded_below_zero(count):
    matrix = np.random.default_rng(count).integers(10**4, 10**5, (count, 40))
    model = squares(2 * matrix, matrix.sum(axis=1))
    assert closed_form_bound(model) == 0
    assert qb.solve(model, node_limit=1, relaxation="sdp", time_limit=0.2).bound >= 0


def test_what_is_nearly_a_sum_of_squares_is_not_taken_for_one():
    numbers = np.array([[10**7, 10**7 + 1, 2 * 10**7 + 1]])
    assert closed_form_bound(squares(numbers, numbers[:, 2], less=1.0)) <= -1


def test_rounded_squares_lose_only_their_rounding():
    matrix = np.random.default_rng(0).normal(size=(2, 8))
    assert -1e-10 < closed_form_bound(squares(matrix, matrix[:, 0])) <= 0
