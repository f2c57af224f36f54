"""The objective keeps its factors, and is multiplied out only where that loses nothing."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import quadbnb as qb
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.presolve import eliminate, presolve
from bnb.reformulation.substitution import Substitution


def fit(features, targets, residuals=False):
    model = qb.Model()
    misses = features @ model.continuous("x", features.shape[1], None) - targets
    if residuals:
        model.add((named := model.continuous("r", len(targets), None)) == misses)
    model.minimise(((named if residuals else misses) ** 2).sum())
    return model


RNG = np.random.default_rng(0)
FEATURES, TARGETS = RNG.normal(size=(70, 60)), RNG.normal(size=70)
YEARS = np.vander(np.arange(1990.0, 1998), 4)


@pytest.mark.parametrize("residuals", [False, True])
def test_a_sum_of_squares_keeps_its_matrix_through_presolve(residuals):
    program = eliminate(presolve(Presolved(fit(FEATURES, TARGETS, residuals).program))).program
    weights, matrix, offsets = program.written.squares
    assert matrix.toarray()[:, :60] == pytest.approx(FEATURES)
    assert (offsets, weights) == (pytest.approx(-TARGETS), pytest.approx(1))
    assert program.hessian.toarray()[:60, :60] == pytest.approx(2 * FEATURES.T @ FEATURES)


def test_new_variables_carry_the_factor_and_a_new_cost_forgets_it():
    program, (origin, x) = fit(FEATURES, TARGETS).program, RNG.normal(size=(2, 60))
    scale = np.exp2(RNG.integers(-5, 5, 60)) * (np.arange(60) > 3)
    moved = Substitution(origin, scale, True).program(program).with_objective_times(0.5)
    assert len(moved.written.squares.weights) == 70
    expected = program.objective_value(origin + scale * x) / 2
    assert moved.objective_value(x) == pytest.approx(expected)
    plain = replace(moved, cost=moved.cost + 1)
    assert plain.objective_value(x) == pytest.approx(expected + x.sum())


@pytest.mark.parametrize(
    ("features", "targets", "expanded"),
    [
        (FEATURES, TARGETS, True),
        (FEATURES[:20], TARGETS[:20], True),
        (FEATURES[:, [0, 1, 1]], TARGETS, True),
        (YEARS, TARGETS[:8], False),
        (FEATURES, FEATURES.sum(axis=1) + 1e-7 * TARGETS, False),
    ],
    ids=["plain", "wide", "repeated column", "years", "close fit"],
)
def test_only_a_fit_that_loses_no_digits_is_multiplied_out(features, targets, expanded):
    assert fit(features, targets).program.is_quadratic == expanded


def test_a_trend_on_years_is_valued_as_written():
    x = np.linalg.lstsq(YEARS / YEARS[0], TARGETS[:8], rcond=1e-15)[0] / YEARS[0]
    exact = sum(
        (sum(Fraction(a) * Fraction(b) for a, b in zip(row, x, strict=True)) - Fraction(y)) ** 2
        for row, y in zip(YEARS, TARGETS[:8], strict=True)
    )
    assert fit(YEARS, TARGETS[:8]).evaluate({"values": x}) == pytest.approx(exact, rel=1e-14)


def test_one_square_of_many_variables_makes_no_hessian():
    model = qb.Model()
    model.minimise((model.continuous("x", 20_000).sum() - 1) ** 2)
    assert not model.program.hessian.nnz and model.program.written.squares.matrix.nnz == 20_000


@pytest.mark.parametrize(("side", "best"), [(1e21, 69), (1e30, 99)])
def test_a_huge_side_written_in_python_is_a_side(side, best):
    model = qb.Model()
    n = model.integer("n", upper=100)
    model.add(2**n <= side)
    model.maximise(n)
    assert qb.solve(model).objective == best
