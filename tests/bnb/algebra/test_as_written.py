"""Formulas keep their factors and shared parts, and are evaluated as they were written."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb
from bnb.algebra.evaluation import Tape
from bnb.algebra.formula import LONG, Formula, affine, apply, variable
from bnb.algebra.intervals import interval
from bnb.algebra.sums import accurate_product


def value(formula, *x):
    return Tape([formula], np.zeros(len(x), bool)).values(np.array(x, float))[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_product_that_cancels_is_rounded_once(seed):
    rng = np.random.default_rng(seed)
    matrix, x = rng.normal(size=(6, 40)) * 10.0 ** rng.integers(0, 9, 40), rng.normal(size=40)
    offsets = -(matrix @ x)
    exact = [
        float(sum(Fraction(a) * Fraction(b) for a, b in zip(row, x, strict=True)) + Fraction(c))
        for row, c in zip(matrix, offsets, strict=True)
    ]
    found = accurate_product(sparse.csr_array(matrix), x, offsets)
    assert found == pytest.approx(exact, rel=1e-11, abs=0)


X = variable(0)


@pytest.mark.parametrize(
    ("formula", "at", "expected"),
    [
        (apply("log", apply("exp", X) + 1.0), 1000, 1000),
        (apply("log", apply("exp", X)), -1000, -1000),
        (X / apply("log", apply("exp", X) + 1.0), 800, 1),
        (apply("exp", X) / (apply("exp", X) + 1.0), 5000, 1),
        (apply("asinh", apply("sinh", X)), -900, -900),
        ((X**40 + 1.0) ** 0.025, 1e10, 1e10),
        (X * apply("log", X), 0, 0),
        (apply("exp", X), 1000, math.inf),
        (apply("log", X), -1, math.nan),
        (apply("log", -apply("exp", X)), 1000, math.nan),
    ],
)
def test_an_overflow_inside_is_no_gap_in_the_domain(formula, at, expected):
    assert value(formula, at) == pytest.approx(expected, rel=1e-13, nan_ok=True)


@pytest.mark.parametrize("ends", [(800, 900), (-900, -800)])
def test_an_interval_holds_a_value_whose_parts_overflow(ends):
    low, high = interval(apply("log", apply("exp", X)), ends[:1], ends[1:])
    assert low <= ends[0] and ends[1] <= high


def test_the_size_of_a_term_follows_its_slope_and_spares_whole_numbers():
    far, x = (X - 1e9) ** 2, np.array([1e9 + 3])
    assert Tape([far], np.array([True])).measure(x)[1] == pytest.approx(9)
    assert Tape([far], np.array([False])).measure(x)[1] == pytest.approx(6e9, rel=1e-3)


def test_a_long_row_is_the_same_formula_however_it_is_held():
    index, slopes = np.arange(LONG), np.linspace(1, 2, LONG)
    held, plain = affine(3.0, index, slopes), Formula(3.0, dict(enumerate(slopes)))
    assert (held**2 - plain**2).is_constant
    assert pickle.loads(pickle.dumps(held)) == plain


def recurrence(levels):
    model = qb.Model()
    x = y = model.continuous("x", (), 0.1, 0.9)
    for _ in range(levels):
        y = 2.5 * y * (1 - y)
    model.minimise(y + x)
    return model


def test_a_deep_recurrence_is_valued_printed_digested_and_pickled():
    model, y = recurrence(1500), 0.3
    for _ in range(1500):
        y = 2.5 * y * (1 - y)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.program.objective_value(np.array([0.3])) == pytest.approx(y + 0.3)
    assert copy.fingerprint() == model.fingerprint() != recurrence(1499).fingerprint()
    assert len(str(model)) < 1000


def test_sparse_matrices_and_lists_combine_with_squares():
    model = qb.Model()
    x = model.continuous("x", 3)
    matrix, at = sparse.csr_array([[1.0, 0, 2], [0, 0, 0]]), {"values": [2.0, 3.0, 5.0]}
    assert model.value(matrix @ (x - 1) ** 2, at).tolist() == [33, 0]
    assert model.value((x - 1) ** 2 @ matrix.T, at).tolist() == [33, 0]
    assert model.value(x[:2] + [(x[2] - 1) ** 2, x[0]], at).tolist() == [18, 5]
