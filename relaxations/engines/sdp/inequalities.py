"""Sparse linear inequalities on the lifted matrix, with their multipliers.

A term is an entry `Y[i, j]` with `i >= j >= 1`; the variable `x_i` is the entry `Y[i, i]`.
"""

from __future__ import annotations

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
        row: NDArray[np.integer], column: NDArray[np.integer], value: Floats, size: int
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
        return raw.restricted(np.arange(size, dtype=np.int32), np.ones(count, dtype=np.bool_))

    @staticmethod
    def none() -> Inequalities:
        empty = np.zeros(0, dtype=np.int32)
        return Inequalities(np.zeros(1, np.int32), empty, empty, *np.zeros((3, 0)))

    def restricted(self, place: Indices, keep: Bools) -> Inequalities:
        """The inequalities in `keep`, with index `i` moved to `place[i]`.

        Place 0 fixes a variable at one and place -1 at zero. Those that `0 <= Y <= 1` then
        implies are left out.
        """
        terms = (self.start, self.row, self.column, self.value)
        return Inequalities(*_restrict(*terms, self.rhs, self.multiplier, place, keep))

    def merged(self, other: Inequalities, size: int) -> Inequalities:
        """Both sets, keeping one of any repeated inequality with the sum of its multipliers."""
        both = Inequalities(
            np.concatenate([self.start, other.start[1:] + self.start[-1]]),
            np.concatenate([self.row, other.row]),
            np.concatenate([self.column, other.column]),
            np.concatenate([self.value, other.value]),
            np.concatenate([self.rhs, other.rhs]),
            np.concatenate([self.multiplier, other.multiplier]),
        )
        owner = np.repeat(np.arange(len(both)), np.diff(both.start))
        hashed = both.value * _entry_hashes(size)[both.row, both.column]
        key = np.bincount(owner, hashed, len(both)) + both.rhs
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        both.multiplier[first] = np.bincount(group, both.multiplier)
        keep = np.zeros(len(both), dtype=np.bool_)
        keep[first] = True
        return both.restricted(np.arange(size, dtype=np.int32), keep)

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
    multiplier: Floats,
    place: Indices,
    keep: Bools,
) -> tuple[Indices, Indices, Indices, Floats, Floats, Floats]:
    new_start = np.zeros(len(start), np.int32)
    new_row, new_column = np.empty_like(row), np.empty_like(column)
    new_value = np.empty_like(value)
    new_rhs, new_multiplier = np.empty_like(rhs), np.empty_like(rhs)
    slot = np.zeros((len(place), len(place)), np.int32)  # one past where an entry was last put
    count = end = 0
    for c in range(len(rhs)):
        if not keep[c]:
            continue
        begin, limit = end, rhs[c]
        for t in range(start[c], start[c + 1]):
            i, j = max(place[row[t]], place[column[t]]), min(place[row[t]], place[column[t]])
            if j < 0 or value[t] == 0.0:
                continue
            if i == 0:
                limit -= value[t]
                continue
            if j == 0:
                j = i
            if slot[i, j] > begin:
                new_value[slot[i, j] - 1] += value[t]
            else:
                new_row[end], new_column[end], new_value[end] = i, j, value[t]
                end += 1
                slot[i, j] = end
        largest, kept = 0.0, begin
        for t in range(begin, end):
            slot[new_row[t], new_column[t]] = 0
            if abs(new_value[t]) <= TOLERANCE:  # what is left of terms that cancel
                limit -= min(new_value[t], 0.0)
            else:
                largest += max(new_value[t], 0.0)
                new_row[kept], new_column[kept] = new_row[t], new_column[t]
                new_value[kept] = new_value[t]
                kept += 1
        if largest <= limit + TOLERANCE or kept == begin:
            end = begin
            continue
        end = kept
        new_rhs[count], new_multiplier[count] = limit, multiplier[c]
        count += 1
        new_start[count] = end
    return (
        new_start[: count + 1].copy(),
        new_row[:end].copy(),
        new_column[:end].copy(),
        new_value[:end].copy(),
        new_rhs[:count].copy(),
        new_multiplier[:count].copy(),
    )
