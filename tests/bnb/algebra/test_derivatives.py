"""Planned derivatives against central differences."""

import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb
from bnb.algebra import formula
from bnb.algebra.derivatives import Derivatives, TooDense
from bnb.algebra.univariate import JUMPS, UNARY


def slopes(function, x, step=1e-6):
    moves = step * np.eye(len(x))
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves]).T


def jacobian(tape, x, rows):
    tape.move_to(x)
    return sparse.coo_array((tape.jacobian(), tape.jacobian_structure), (rows, len(x))).toarray()


@pytest.mark.parametrize("name", sorted(UNARY.keys() - set(JUMPS)))
def test_nested_and_shared_parts_agree_with_differences(name):
    rng = np.random.default_rng(len(name))
    a, b, c, d = map(formula.variable, range(4))
    inner = (a * b + c * 0.5) * 0.3 + (1.5 if name == "acosh" else 0.0)
    shared = formula.apply(name, inner)
    formulas = [
        shared * (a + b) / (d + 2.0) + a * 3.0,
        formula.apply("exp", shared * shared) - (a + c) * (a - d),
        c * 2.0,
        formula.maximum([a * d, b + 3.0]) * c ** formula.Formula(1.5) * d * d,
    ]
    tape, x, weights = Derivatives(formulas, 4), rng.uniform(0.2, 0.9, 4), rng.normal(size=4)
    assert tape.move_to(x) == pytest.approx([each.evaluate(x) for each in formulas])
    assert jacobian(tape, x, 4) == pytest.approx(slopes(tape.move_to, x), abs=1e-6)
    expected = slopes(lambda at: weights @ jacobian(tape, at, 4), x)
    tape.move_to(x)
    found = sparse.coo_array((tape.hessian(weights), tape.hessian_structure), (4, 4)).toarray()
    assert found == pytest.approx(np.tril(expected), abs=1e-5)


def test_a_dense_hessian_is_refused_before_it_is_formed():
    x = qb.Model().continuous("x", 3000)
    with pytest.raises(TooDense):
        Derivatives(np.sin(x.sum()).formulas.ravel().tolist(), 3000)
