"""Formulas as sparse matrices, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Atom, Formula, LongAffine, affine
from bnb.common import Floats, Ints


def linear_matrix(formulas: Sequence[Formula], columns: int) -> sparse.csr_array:
    """The linear parts of formulas, one a row."""
    starts = np.cumsum([0, *(formula.length for formula in formulas)])
    if any(isinstance(formula, LongAffine) for formula in formulas):
        indices, values = map(np.concatenate, zip(*(f.arrays() for f in formulas), strict=True))
    else:
        indices = np.fromiter(chain.from_iterable(f.linear for f in formulas), np.int64)
        values = np.fromiter(chain.from_iterable(f.linear.values() for f in formulas), float)
    matrix = sparse.csr_array((values, indices, starts), shape=(len(formulas), columns))
    matrix.sort_indices()
    return matrix


def affine_rows(matrix: sparse.csr_array, constants: Floats) -> list[Formula]:
    """The entries of `matrix @ x + constants`."""
    spans = zip(constants.tolist(), pairwise(matrix.indptr.tolist()), strict=True)
    return [affine(c, matrix.indices[a:b], matrix.data[a:b]) for c, (a, b) in spans]


def hessian_of(pairs: Mapping[tuple[int, int], float], size: int) -> sparse.csr_array:
    """The second derivatives of `Σ pairs[i, j]·x[i]·x[j]`."""
    first, second = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T
    rows, columns = np.r_[first, second], np.r_[second, first]
    order = np.lexsort((columns, rows))
    values, starts = np.tile(np.fromiter(pairs.values(), float), 2), np.arange(size + 1)
    entries = values[order], columns[order], np.searchsorted(rows[order], starts)
    hessian = sparse.csr_array(entries, (size, size))
    hessian.sum_duplicates()
    hessian.eliminate_zeros()
    return hessian


def pairs_of(hessian: sparse.csr_array) -> dict[tuple[int, int], float]:
    """The coefficients of `x[i]·x[j]` in `½ x'·hessian·x`, for i ≤ j."""
    upper = sparse.triu(hessian, format="coo")
    places = zip(upper.row.tolist(), upper.col.tolist(), strict=True)
    values = np.where(upper.row == upper.col, upper.data / 2, upper.data).tolist()
    return {place: value for place, value in zip(places, values, strict=True) if value}


def tidy(matrix: sparse.sparray) -> sparse.csr_array:
    """In rows, with sorted columns and no stored zeros."""
    if not isinstance(matrix, sparse.csr_array):
        matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def used_columns(matrix: sparse.csr_array) -> Ints:
    return np.flatnonzero(np.bincount(matrix.indices, minlength=matrix.shape[1]))


class Products(NamedTuple):
    """`Σ weights[k]·(left[k]·x + left_offsets[k])·(right[k]·x + right_offsets[k])`."""

    weights: Floats
    left: sparse.csr_array
    left_offsets: Floats
    right: sparse.csr_array
    right_offsets: Floats

    @staticmethod
    def of(atoms: Mapping[Atom, float], columns: int) -> Products:
        """From quadratic atoms and their weights."""
        left, right = ([atom.args[end] for atom in atoms] for end in (0, -1))
        return Products(
            np.fromiter(atoms.values(), float),
            linear_matrix(left, columns),
            np.array([factor.constant for factor in left]),
            linear_matrix(right, columns),
            np.array([factor.constant for factor in right]),
        )

    def fill(self) -> float:
        """At most so many entries come of multiplying out."""
        pairs = np.diff(self.left.indptr).astype(float) @ np.diff(self.right.indptr)
        return min(float(pairs), len(used_columns(self.left)) * len(used_columns(self.right)))

    def multiplied_out(self) -> tuple[float, Floats, sparse.csr_array]:
        """The constant, the gradient at zero and the Hessian."""
        weights, left, left_offsets, right, right_offsets = self
        half = weighted_product(left, weights, right)
        slopes = (weights * right_offsets) @ left + (weights * left_offsets) @ right
        return float(weights * left_offsets @ right_offsets), slopes, tidy(half + half.T)


def weighted_product(
    left: sparse.csr_array, weights: Floats, right: sparse.csr_array
) -> sparse.csr_array:
    """`left' · diag(weights) · right`, by BLAS if the factors are dense on the columns in use."""
    rows, columns = used_columns(left), used_columns(right)
    if len(weights) * (len(rows) + len(columns)) >= 4 * (left.nnz + right.nnz):
        return sparse.csr_array(left.T @ (sparse.diags_array(weights) @ right))
    block = (left[:, rows].toarray().T * weights) @ right[:, columns].toarray()
    starts = np.zeros(left.shape[1] + 1, np.int64)
    starts[rows + 1] = len(columns)
    entries = block.ravel(), np.tile(columns, len(rows)), starts.cumsum()
    return sparse.csr_array(entries, shape=(left.shape[1], right.shape[1]))
