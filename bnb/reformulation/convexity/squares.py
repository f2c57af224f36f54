"""Quadratic forms as sums of squares, which is also the test of their convexity."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from bnb.algebra.formula import Formula, variable
from bnb.algebra.matrices import affine_rows, tidy
from bnb.algebra.monomials import split_quadratic
from bnb.common import Floats, Ints
from bnb.problems.model.expansion import LEAST_PIVOT, may_expand
from bnb.reformulation.convexity.workspace import ONE, UndecidedError

Pairs = dict[tuple[int, int], float]
Squares = list[tuple[float, Formula]]

ROUNDING = 1e-14
"""With the diagonal scaled to 1, an eigenvalue is known to this times the number of columns."""
LARGEST_BLOCK = 6000
"""Beyond so many linked variables the dense eigenvalue test is not attempted."""
MOST_BAND_WORK = 1e10


def is_written_as_squares(formula: Formula) -> bool:
    return all(atom.powers == (2.0,) and weight > 0 for atom, weight in formula.atoms.items())


def sparse_form(pairs: Pairs) -> tuple[Ints, sparse.csr_array]:
    """The columns, and the symmetric Q with `x'Qx` equal to the sum of the terms."""
    columns, ends = np.unique(np.array(list(pairs)), return_inverse=True)
    half = sparse.csr_array(([*pairs.values()], tuple(ends.reshape(-1, 2).T)), (len(columns),) * 2)
    return columns, (half + half.T) / 2


def dense_form(pairs: Pairs) -> tuple[list[int], Floats]:
    """As `sparse_form`."""
    columns, ends = np.unique(np.array(list(pairs)), return_inverse=True)
    if len(columns) > LARGEST_BLOCK:
        raise UndecidedError
    matrix = np.zeros((len(columns), len(columns)))
    matrix[tuple(ends.reshape(-1, 2).T)] = list(pairs.values())
    return columns.tolist(), (matrix + matrix.T) / 2


def definite_squares(form: sparse.csr_array, columns: Ints) -> Squares | None:
    """The rows of a Cholesky factor, sparse if the form is. None unless it is clearly definite."""
    if (form.diagonal() <= 0).any():
        return None
    size = np.sqrt(form.diagonal())
    scaled = sparse.csr_array(sparse.diags_array(1 / size) @ form @ sparse.diags_array(1 / size))
    try:
        if 20 * form.nnz > len(size) ** 2 or _band_work(scaled) > MOST_BAND_WORK:
            if len(size) > LARGEST_BLOCK:
                return None
            upper, order = linalg.cholesky(scaled.toarray()), np.arange(len(size))
            factor = sparse.csr_array(upper * upper.diagonal()[:, None])
        else:
            options = {"SymmetricMode": True, "Equil": False}
            lu = splu(scaled.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
            if (lu.perm_r != lu.perm_c).any():
                return None
            factor, order = sparse.csr_array(lu.U), np.argsort(lu.perm_c)
    except (linalg.LinAlgError, RuntimeError):
        return None
    pivots = factor.diagonal()
    if not pivots.min() > LEAST_PIVOT:
        return None
    # With U = D·L', the form is Σ (U·x)²/D. Each root has the coefficient 1 on its own column.
    own, places = pivots * size[order], order[factor.indices]
    slopes = factor.data * size[places] / np.repeat(own, np.diff(factor.indptr))
    slopes[np.abs(factor.data) < 1e-17] = 0.0
    roots = sparse.csr_array((slopes, columns[places], factor.indptr), (len(size), columns[-1] + 1))
    weights = (own**2 / pivots).tolist()
    return list(zip(weights, affine_rows(tidy(roots), np.zeros(len(size))), strict=True))


def _band_work(form: sparse.csr_array) -> float:
    """The work of a factorisation in Cuthill and McKee's order, which a good order will beat."""
    places = np.argsort(reverse_cuthill_mckee(form, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[form.indices], form.indptr[:-1])
    return float(widths.astype(float) @ widths)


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
    if least < -ROUNDING * len(columns):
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
