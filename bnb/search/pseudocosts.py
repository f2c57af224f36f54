"""What branching on each column has gained so far (Bénichou et al. 1971)."""

import numpy as np

from bnb.common import Floats, Ints


class Pseudocosts:
    """`table[0]` sums the gains per unit and `table[1]` counts them, each for down and up."""

    def __init__(self, columns: int) -> None:
        self.table = np.zeros((2, 2, columns))

    def observe(self, column: int, move: float, gain: float) -> None:
        if 0 < abs(move) <= 1 and gain < np.inf:
            up = int(move > 0)
            self.table[0, up, column] += max(gain, 0.0) / abs(move)
            self.table[1, up, column] += 1

    def observations(self, columns: Ints) -> Floats:
        """How often the less tried direction of each column has been seen."""
        return self.table[1][:, columns].min(axis=0)

    def gains(self, columns: Ints, values: Floats) -> Floats:
        """Expected gains, down and up. An untried column gets the mean of the others."""
        total, count = self.table.sum(axis=2)
        mean = (total + 1e-300) / np.maximum(count, 1)
        mean = mean if total.all() else np.full(2, total.max() / max(count.max(), 1) or 1.0)
        sums, counts = self.table[:, :, columns]
        rate = np.where(counts > 0, sums / np.maximum(counts, 1), mean[:, None])
        fraction = values - np.floor(values)
        rate[0] *= fraction
        rate[1] *= 1 - fraction
        return rate
