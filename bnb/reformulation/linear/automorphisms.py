"""Permutations of the columns that leave a linear program as it is.

Colour refinement proposes them (McKay and Piperno, 2014), and each is then checked exactly.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from bnb.common import Floats, Ints
from bnb.limits import spend
from bnb.problems.model.program import Program

Colours = Any
"""A 64-bit hash for each column. Columns of different colours are not images of each other."""
MOST_ROUNDS = 30
MOST_GUESSES = 4
EFFORT = 40_000_000
"""Entries visited in all, where a round counts for at least `ROUND_EFFORT`."""
ROUND_EFFORT = 15_000


def _mixed(values: Any) -> Any:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def _hashed(*parts: Floats) -> Any:
    total = np.ones(len(parts[0]), np.uint64)
    for part in parts:
        total = _mixed(total + _mixed((part + 0.0).view(np.uint64)))
    return total


class Automorphisms:
    def __init__(self, program: Program) -> None:
        self._matrix = matrix = program.matrix
        parts = _hashed(matrix.data) | np.uint64(1), matrix.indices, matrix.indptr
        self._links = sparse.csr_array(parts, shape=matrix.shape)
        self._back = sparse.csr_array(self._links.T)
        self._sides = np.array([program.row_lower, program.row_upper])
        self._traits = np.array([program.cost, program.lower, program.upper, program.integer])
        self._row_colours = _hashed(*self._sides)
        self._names = _hashed(np.arange(1.0, matrix.shape[1] + 1))
        self.effort = EFFORT
        """What is left of it."""
        self.colours = self._refined(_hashed(*self._traits))

    def _rows(self, colours: Colours) -> Any:
        self.effort -= ROUND_EFFORT + 2 * self._matrix.nnz + 20 * len(colours)
        spend(self._matrix.nnz // 2000)
        return _mixed(self._row_colours + self._links @ colours)

    def _refined(self, colours: Colours) -> Colours:
        count = 0
        for _ in range(MOST_ROUNDS):
            colours = _mixed(colours + self._back @ self._rows(colours))
            before, count = count, 1 + int(np.count_nonzero(np.diff(np.sort(colours))))
            if count in (before, len(colours)):
                break
        return colours

    def singling_out(self, colours: Colours, column: int) -> Colours:
        colours = colours.copy()
        colours[column] = ~colours[column]
        return self._refined(colours)

    def find(self, source: Colours, target: Colours) -> Ints | None:
        """An image for each column that has in `target` its colour in `source`, if one is found.

        Columns that can stay do so, and the others are paired in their order.
        """
        for _ in range(MOST_GUESSES):
            moved = np.flatnonzero(source != target)
            old, new = (moved[np.argsort(c[moved], kind="stable")] for c in (source, target))
            if (source[old] != target[new]).any():
                return None
            image = np.arange(len(source))
            image[old] = new
            if self._holds(image):
                return image
            _, cell, sizes = np.unique(source, return_inverse=True, return_counts=True)
            if not len(unsure := np.flatnonzero(sizes[cell] > 1)):
                return None
            column = int(unsure[(image[unsure] != unsure).argmax()])
            source, target = (
                self.singling_out(source, column),
                self.singling_out(target, image[column]),
            )
        return None

    def _holds(self, image: Ints) -> bool:
        before, after = self._rows(self._names), self._rows(self._names[image])
        old, new = after.argsort(), before.argsort()
        if (after[old] != before[new]).any() or (self._sides[:, old] != self._sides[:, new]).any():
            return False
        same = (self._traits == self._traits[:, image]).all()
        self.effort -= 4 * ROUND_EFFORT
        return bool(same and not (self._matrix[old] != self._matrix[new][:, image]).nnz)
