"""Quadratic forms as sums of squares, which is also the test of their convexity."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from bnb.algebra.formula import Formula, split_quadratic, variable
from bnb.common import Floats
from bnb.problems.model.expansion import may_expand
from bnb.reformulation.convexity.workspace import ONE, UndecidedError

Pairs = dict[tuple[int, int], float]
Squares = list[tuple[float, Formula]]

ROUNDING = 1e-11
"""An eigenvalue this far below zero, once the diagonal is scaled to 1, is rounding error."""
LARGEST_BLOCK = 6000
"""Beyond so many linked variables the dense eigenvalue test is not attempted."""


def is_written_as_squares(formula: Formula) -> bool:
    return all(atom.powers == (2.0,) and weight > 0 for atom, weight in formula.atoms.items())


def dense_form(pairs: Pairs) -> tuple[list[int], Floats]:
    """The columns, and the symmetric Q with `x'Qx` equal to the sum of the terms."""
    columns, ends = np.unique(np.array(list(pairs)), return_inverse=True)
    if len(columns) > LARGEST_BLOCK:
        raise UndecidedError
    matrix = np.zeros((len(columns), len(columns)))
    matrix[tuple(ends.reshape(-1, 2).T)] = list(pairs.values())
    return columns.tolist(), (matrix + matrix.T) / 2


def dominant_squares(pairs: Pairs) -> Squares | None:
    """A sparse, diagonally dominant form is `Σ |q|·(x ± y)²` plus squares, with no fill."""
    spare = {column: 0.0 for pair in pairs for column in pair}
    if len(pairs) > 4 * len(spare):
        return None
    squares = []
    for (i, j), coefficient in pairs.items():
        if i == j:
            spare[i] += coefficient
        else:
            spare[i] -= abs(coefficient) / 2
            spare[j] -= abs(coefficient) / 2
            squares.append((abs(coefficient) / 2, Formula(0, {i: 1.0, j: np.sign(coefficient)})))
    noise = {j: 1e-14 * abs(pairs.get((j, j), 0.0)) for j in spare}
    if any(weight < -noise[j] for j, weight in spare.items()):
        return None
    return squares + [(weight, variable(j)) for j, weight in spare.items() if weight > noise[j]]


def factorise(matrix: Floats, columns: list[int]) -> tuple[Squares, float]:
    """Squares that sum to `x'·matrix·x`, and the least eigenvalue on a unit diagonal.

    The squares come from a Cholesky factorisation with pivoting, and mean nothing unless that
    eigenvalue is about zero or more. Column −1 stands for the constant 1.
    """
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return [], -1.0
    size = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = matrix / np.outer(size, size)
    least = float(linalg.eigvalsh(scaled, subset_by_index=(0, 0))[0])
    factor, order, rank, _ = linalg.lapack.dpstrf(scaled, tol=max(1e-13, -10 * least))
    squares = []
    ordered = np.array(columns)[order - 1]
    for row in np.triu(factor)[:rank]:
        kept = np.flatnonzero(np.abs(row) > 1e-14)
        places = order[kept] - 1
        slopes = row[kept] * size[places]
        largest = float(np.abs(slopes).max())
        terms = dict(zip(ordered[kept].tolist(), (slopes / largest).tolist(), strict=True))
        squares.append((largest**2, Formula(terms.pop(-1, 0.0), terms)))
    return squares, least


def _homogeneous(formula: Formula) -> tuple[list[int], Floats]:
    """As `dense_form`, for a whole quadratic function; column −1 stands for the constant 1."""
    pairs, affine = split_quadratic(formula)
    pairs.update({(-1, j): c for j, c in affine.linear.items()})
    return dense_form({**pairs, (-1, -1): affine.constant})


def sum_of_squares(formula: Formula) -> Squares:
    """Write a quadratic function that is nowhere negative as weighted squares of affine ones."""
    if not formula.linear and formula.constant >= 0 and is_written_as_squares(formula):
        squares = [(weight, atom.args[0]) for atom, weight in formula.atoms.items()]
        return squares + ([(formula.constant, ONE)] if formula.constant else [])
    if not may_expand(formula):
        raise UndecidedError
    columns, matrix = _homogeneous(formula)
    squares, least = factorise(matrix, columns)
    if least < -ROUNDING:
        raise UndecidedError
    return squares


def squares_of(formula: Formula) -> Squares | None:
    """As `sum_of_squares`, for any formula: None unless it is such a quadratic function."""
    if not all(atom.is_quadratic for atom in formula.atoms):
        return None
    if len(formula.columns) >= LARGEST_BLOCK:  # before its squares are multiplied out
        return None
    try:
        return sum_of_squares(formula)
    except UndecidedError:
        return None
