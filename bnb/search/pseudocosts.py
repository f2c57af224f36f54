"""What branching on each column has gained so far (Bénichou et al. 1971)."""

import numpy as np

from bnb.common import Floats, Ints


class Pseudocosts:
    """`table[0]` sums the gains per unit and `table[1]` counts them, each for down and up."""

    def __init__(self, columns: int) -> None:
        self.load(np.zeros((2, 2, columns)))

    def load(self, table: Floats) -> None:
        """Take over a table. An untried column gets the mean of the others."""
        self.table = table
        (self._sums, self._counts), (total, count) = map(list, table), table.sum(axis=2)
        typical = total.sum() / max(count.sum(), 1) or 1.0
        means = np.where(total > 0, total / np.maximum(count, 1), typical)
        self._rates = list(
            np.where(table[1] > 0, table[0] / np.maximum(table[1], 1), means[:, None])
        )
        self.trace = 1e-6 * typical
        """A gain too small to matter."""
        self._until_new_means = 1 + int(count.sum()) // 16

    def observe(self, column: int, move: float, gain: float) -> None:
        if 0 < abs(move) <= 1 and gain < np.inf:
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
