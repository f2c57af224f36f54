"""The products of two columns in a lifted model, with each factor mapped to the unit interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints
from bnb.reformulation.lifted.form import Lifted

FARTHEST = 1e3
"""A column is usable if its values are within so many widths of its range from zero."""
WIDEST = 1e6


def products_of(lifted: Lifted) -> dict[tuple[int, int], tuple[int, float]]:
    """For columns i < j, a column that stands for `weight·x[i]·x[j]`, and that weight."""
    found = {}
    for column, meaning in lifted.meanings:
        if len(meaning.atoms) == 1 and not meaning.linear and not meaning.constant:
            ((atom, weight),) = meaning.atoms.items()
            if (pair := atom.monomial) is not None and pair[0] != pair[1]:
                found[pair] = column, weight
    return found


class UnitProducts:
    """The coordinates `(t, w, 1)`, an affine function of the lifted columns.

    `t[j] = (x[j] − lower[j]) / width[j]` for each `usable` column, and `w[k]` is the product of
    `t[first[k]]` and `t[second[k]]`.
    """

    def __init__(self, lifted: Lifted) -> None:
        self.lifted, self.size = lifted, len(lifted.lower)
        self._reach = np.maximum(np.abs(lifted.lower), np.abs(lifted.upper))
        self.usable = self._reach < WIDEST
        self.lower = np.where(self.usable, lifted.lower, 0.0)
        self.width = np.where(self.usable, lifted.upper, 0.0) - self.lower
        self.fixed = self.usable & (self.width == 0)
        self.binary = lifted.integer & (self.width == 1) & (self.lower % 1 == 0)
        self.usable &= (self.width > 1 / WIDEST) & (self._reach <= FARTHEST * self.width)
        self.binary &= self.usable
        table = np.array([(*pair, *held) for pair, held in products_of(lifted).items()])
        table = table.reshape(-1, 4)
        columns = table[:, :3].astype(np.int64)
        kept = self.usable[columns[:, :2]].all(axis=1) & np.isfinite(self._reach[columns[:, 2]])
        self.first, self.second, self.out = columns[kept].T
        self.one = self.size + len(self.out)
        """The place of the constant."""
        self._map = self._affine_map(table[kept, 3])

    def _affine_map(self, weight: Floats) -> sparse.csr_array:
        """From `(x, 1)` to `(t, w, 1)`."""
        size, lower, i, j = self.size, self.lower, self.first, self.second
        t, w = np.flatnonzero(self.usable), np.arange(size, self.one)
        area = self.width[i] * self.width[j]
        parts = [
            (t, t, 1 / self.width[t]),
            (t, size, -lower[t] / self.width[t]),
            (w, self.out, 1 / (weight * area)),
            (w, i, -lower[j] / area),
            (w, j, -lower[i] / area),
            (w, size, lower[i] * lower[j] / area),
            ([self.one], size, 1.0),
        ]
        return summed(parts, (self.one + 1, size + 1))

    def at(self, x: Floats) -> Floats:
        return np.asarray(self._map @ np.append(x, 1.0))

    def place_of(self, i: Ints, j: Ints) -> Ints:
        """The coordinate that is `t[i]·t[j]`, for i ≠ j; zero if there is none."""
        ends = np.r_[self.first, self.second], np.r_[self.second, self.first]
        places = np.tile(np.arange(self.size, self.one), 2)
        return np.asarray(sparse.csr_array((places, ends), shape=(self.size,) * 2)[i, j])

    def as_rows(self, cuts: sparse.csr_array) -> SparseRows:
        """`cuts · (t, w, 1) ≤ 0` on the lifted columns, widened by the most that rounding does."""
        reach = np.append(np.where(np.isfinite(self._reach), self._reach, 0.0), 1.0)
        terms = abs(cuts) @ (abs(self._map) @ reach)
        whole = sparse.csr_array(cuts @ self._map)
        margin = np.zeros(len(terms))
        if any((part.data * 1024 % 1).any() for part in (cuts, self._map)):  # else it is exact
            sizes, lengths = np.abs(whole.data) * reach[whole.indices], np.diff(whole.indptr)
            whole.data[sizes < 1e-13 * terms.repeat(lengths)] = 0.0
            whole.eliminate_zeros()
            margin = 2e-13 * (lengths + 1) * terms
        upper = margin - whole[:, [self.size]].toarray()[:, 0]
        return SparseRows.from_csr(whole[:, : self.size], None, upper)


def summed(parts: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix of these triples of rows, columns and values, each of which is broadcast."""
    row, column, value = map(
        np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    matrix = sparse.csr_array((value, (row, column)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
