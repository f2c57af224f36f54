"""Sparse linear inequalities on the lifted matrix, with their multipliers.

A term is an entry `Y[i, j]` with `i >= j`. A binary `x_i` is the entry `Y[i, i]`. A *ranged* one,
which takes values between 0 and 1 too, is `Y[i, 0]`, and `Y[i, i]` is its square. A mask `ranged`
has a place for each index of `Y`; None says that all variables are binary.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bnb.common import Bools, Floats
from bnb.kernels import kernel

Indices = NDArray[np.int32]

TOLERANCE = 1e-9
"""A feasible point may miss an inequality by this much; each starts with terms of size one."""


@dataclass(frozen=True)
class Inequalities:
    """`sum(value * Y[row, column]) <= rhs`, inequality `c` owning terms `start[c]:start[c + 1]`."""

    start: Indices
    row: Indices
    column: Indices
    value: Floats
    rhs: Floats
    multiplier: Floats

    def __len__(self) -> int:
        return len(self.rhs)

    @property
    def nbytes(self) -> int:
        return 16 * len(self.value) + 20 * len(self.rhs)

    @staticmethod
    def from_terms(
        row: NDArray[np.integer],
        column: NDArray[np.integer],
        value: Floats,
        size: int,
        ranged: Bools | None = None,
    ) -> Inequalities:
        """One inequality `sum(value * Y[row, column]) <= 0` for each line of the three tables.

        Here any entry of `Y` may be named, and more than once; `Y[0, 0]` is the constant 1.
        """
        count, width = value.shape
        raw = Inequalities(
            np.arange(count + 1, dtype=np.int32) * np.int32(width),
            row.astype(np.int32).ravel(),
            column.astype(np.int32).ravel(),
            value.astype(np.float64).ravel(),
            np.zeros(count),
            np.zeros(count),
        )
        return raw.restricted(np.arange(size, dtype=np.int32), np.ones(count, np.bool_), ranged)

    @staticmethod
    def none() -> Inequalities:
        empty = np.zeros(0, dtype=np.int32)
        return Inequalities(np.zeros(1, np.int32), empty, empty, *np.zeros((3, 0)))

    def restricted(self, place: Indices, keep: Bools, ranged: Bools | None = None) -> Inequalities:
        """The inequalities in `keep`, with index `i` moved to `place[i]`.

        Place 0 fixes a variable at one and place -1 at zero. Those that `0 <= Y <= 1` then
        implies are left out. `ranged` is for the new indices.
        """
        start, row, column = self.start.copy(), self.row.copy(), self.column.copy()
        value, rhs, kept = self.value.copy(), self.rhs.copy(), keep.copy()
        slot = np.zeros((len(place), len(place)), np.int32)
        ranged = np.zeros(len(place), np.bool_) if ranged is None else ranged
        count = _restrict(start, row, column, value, rhs, kept, place, ranged, slot)
        start, end = start[: count + 1].copy(), start[count]
        row, column, value = row[:end].copy(), column[:end].copy(), value[:end].copy()
        return Inequalities(start, row, column, value, rhs[kept], self.multiplier[kept])

    def substituted(self, offset: Floats, width: Floats) -> Inequalities:
        """The same inequalities, for `y = offset + width * y'`. An entry may then come twice."""
        i, j, zero = self.row, self.column, np.zeros_like(self.row)
        shares = [width[i] * width[j], width[i] * offset[j], offset[i] * width[j]]
        value = np.column_stack([*shares, offset[i] * offset[j]]) * self.value[:, None]
        row, column = np.column_stack([i, i, j, zero]), np.column_stack([j, zero, zero, zero])
        terms = row.ravel(), column.ravel(), value.ravel()
        return Inequalities(self.start * np.int32(4), *terms, self.rhs, self.multiplier)

    def merged(
        self, others: Sequence[Inequalities], size: int, ranged: Bools | None = None
    ) -> Inequalities:
        """All the sets, keeping one of any repeated inequality with the sum of its multipliers."""
        sets = (self, *others)
        lengths = np.concatenate([[0], *(np.diff(part.start) for part in sets)])
        both = Inequalities(
            lengths.cumsum().astype(np.int32),
            np.concatenate([part.row for part in sets]),
            np.concatenate([part.column for part in sets]),
            np.concatenate([part.value for part in sets]),
            np.concatenate([part.rhs for part in sets]),
            np.concatenate([part.multiplier for part in sets]),
        )
        hashed = both.value * _entry_hashes(size).take(both.row * size + both.column)
        key = np.add.reduceat(hashed, both.start[:-1]) + both.rhs
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        both.multiplier[first] = np.bincount(group, both.multiplier)
        keep = np.zeros(len(both), dtype=np.bool_)
        keep[first] = True
        return both.restricted(np.arange(size, dtype=np.int32), keep, ranged)

    def weighted_sum(self, size: int) -> Floats:
        """The symmetric `M` with `<M, Y> = sum of multiplier * (left side - rhs - TOLERANCE)`."""
        weight = self.value * np.repeat(self.multiplier, np.diff(self.start))
        half = np.bincount(self.row * size + self.column, weight, size * size).reshape(size, size)
        total: Floats = 0.5 * (half + half.T)
        total[0, 0] = -(self.multiplier @ (self.rhs + TOLERANCE))
        return total


@lru_cache(maxsize=256)
def _entry_hashes(size: int) -> Floats:
    # Whole numbers, so that the key of a row of small integers does not depend on term order.
    return np.random.default_rng(size).integers(1, 2**44, (size, size)).astype(np.float64)


@kernel
def _restrict(
    start: Indices,
    row: Indices,
    column: Indices,
    value: Floats,
    rhs: Floats,
    keep: Bools,
    place: Indices,
    ranged: Bools,
    slot: Indices,
) -> int:
    """Close up `start` and the terms in place, update `rhs` and `keep`, and count what is kept.

    `slot`, zero before and after, holds one past where an entry was put in the present inequality.
    """
    count = end = last = 0
    for c in range(len(rhs)):
        first, last = last, start[c + 1]
        if not keep[c]:
            continue
        begin, limit = end, rhs[c]
        for t in range(first, last):
            i, j = place[row[t]], place[column[t]]
            if i < j:
                i, j = j, i
            if j < 0 or value[t] == 0.0:
                continue
            if i == 0:
                limit -= value[t]
                continue
            if j == 0 and not ranged[i]:
                j = i
            if slot[i, j] > begin:
                value[slot[i, j] - 1] += value[t]
            else:
                row[end], column[end], value[end] = i, j, value[t]
                end += 1
                slot[i, j] = end
        largest, kept = 0.0, begin
        for t in range(begin, end):
            slot[row[t], column[t]] = 0
            term = value[t]
            if abs(term) > TOLERANCE:
                largest += term if term > 0.0 else 0.0
                row[kept], column[kept], value[kept] = row[t], column[t], term
                kept += 1
            elif term < 0.0:  # what is left of terms that cancel
                limit -= term
        if largest <= limit + TOLERANCE or kept == begin:
            end, keep[c] = begin, False
        else:
            end, rhs[c] = kept, limit
            count += 1
            start[count] = end
    return count
