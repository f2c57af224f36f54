"""What branching on each column and sum has gained so far (Bénichou et al. 1971)."""

from collections.abc import Sequence

import numpy as np

from bnb.common import Floats, Ints
from bnb.node import Sum

MOST_SUMS = 2**14
"""A rule may choose a new sum at every node; past this many, nothing is learned about new ones."""


class Pseudocosts:
    """`table[0]` sums the gains per unit and `table[1]` counts them, each for down and up.

    Its entries are the columns, then the `sums` in the order that they were met, then spare ones.
    """

    def __init__(self, columns: int) -> None:
        self.columns = columns
        self.sums: dict[Sum, int] = {}
        self.table = table = np.zeros((2, 2, columns))
        self._sums, self._counts = [table[0, 0], table[0, 1]], [table[1, 0], table[1, 1]]
        self._rates = [np.ones(columns), np.ones(columns)]
        self.means = np.ones(2)
        self.trace, self._until_new_means = 1e-6, 1

    def entry(self, target: int | Sum) -> int:
        """The place in the table of a column or sum; -1 if there is no room for it."""
        if not isinstance(target, Sum):
            return target
        if target not in self.sums:
            if len(self.sums) >= MOST_SUMS:
                return -1
            if self.columns + len(self.sums) == self.table.shape[2]:
                self.load(np.pad(self.table, ((0, 0), (0, 0), (0, 16 + len(self.sums)))))
            self.sums[target] = self.columns + len(self.sums)
        return self.sums[target]

    def export(self) -> tuple[Floats, list[Sum]]:
        """A copy of the entries in use, and the sums that the last of them stand for."""
        return self.table[:, :, : self.columns + len(self.sums)].copy(), list(self.sums)

    def add(self, table: Floats, sums: Sequence[Sum]) -> None:
        """Count in what `export` gave elsewhere, where the sums may have had other entries."""
        entries = np.array([*range(self.columns), *map(self.entry, sums)], dtype=np.int64)
        self.table[:, :, entries[entries >= 0]] += table[:, :, entries >= 0]
        self.load(self.table)

    def load(self, table: Floats) -> None:
        """Take over a table. An untried column gets the mean of the others."""
        self.table = table
        (self._sums, self._counts), (total, count) = map(list, table), table.sum(axis=2)
        typical = total.sum() / max(count.sum(), 1) or 1.0
        self.means = means = np.where(total > 0, total / np.maximum(count, 1), typical)
        self._rates = list(
            np.where(table[1] > 0, table[0] / np.maximum(table[1], 1), means[:, None])
        )
        self.trace = 1e-6 * typical
        """A gain too small to matter."""
        self._until_new_means = 1 + int(count.sum()) // 16

    def observe(self, column: int, move: float, gain: float) -> None:
        if 0 < abs(move) <= 1 and gain < np.inf and column >= 0:
            up = int(move > 0)
            sums, counts = self._sums[up], self._counts[up]
            sums[column] = total = sums.item(column) + max(gain, 0.0) / abs(move)
            counts[column] = count = counts.item(column) + 1
            self._rates[up][column] = total / count
            self._until_new_means -= 1
            if not self._until_new_means:
                self.load(self.table)

    def observations(self, columns: Ints) -> Floats:
        """How often the less tried direction of each column has been seen."""
        return self.table[1][:, columns].min(axis=0)

    def gains(self, columns: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The expected gains of branching down and up."""
        fraction = values - np.floor(values)
        return self._rates[0][columns] * fraction, self._rates[1][columns] * (1.0 - fraction)

    def scores(self, down: Floats, up: Floats) -> Floats:
        """The product of each column's two gains, each raised by a trace."""
        return (down + self.trace) * (up + self.trace)
