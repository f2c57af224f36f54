"""Side rows on `open`, dense and scaled, as the bounds and the heuristics hold them."""

from collections.abc import Sequence

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import FEASIBILITY, Bools, Floats
from bnb.problems.location.problem import LocationProblem

RowMultipliers = dict[Row, float]
"""A warm start for scaled rows: positive on a row's upper side, negative on its lower."""


def count_row(problem: LocationProblem) -> tuple[Row, ...]:
    """The limits on the number of open sites as a row, if there are any."""
    if problem.open_range == (1, problem.sites):
        return ()
    return (Row(np.arange(problem.sites), np.ones(problem.sites), *problem.open_range),)


class SiteRows:
    """``lower <= matrix @ open <= upper``, where each line has length one in the given norm.

    If `one_sided`, each finite side is a line ``matrix @ open <= upper`` of its own, so that all
    multipliers are nonnegative.
    """

    def __init__(
        self, rows: Sequence[Row], sites: int, norm: float = np.inf, one_sided: bool = False
    ) -> None:
        sparse = SparseRows.of(rows)
        matrix, lower, upper = sparse.dense(sites), sparse.lower, sparse.upper
        self.rows, self._least = list(rows), 0.0 if one_sided else -np.inf
        self._sign: Floats = np.ones(len(rows))
        if one_sided:
            sides = np.column_stack((upper, -lower))
            row, side = np.nonzero(np.isfinite(sides))
            self.rows, self._sign = [rows[k] for k in row.tolist()], np.where(side, -1.0, 1.0)
            matrix, upper = matrix[row] * self._sign[:, None], sides[row, side]
            lower = np.full(len(row), -np.inf)
        self._length = length = np.linalg.norm(matrix, norm, axis=1)
        length[length == 0] = 1.0
        self.matrix = matrix / length[:, None]
        self.lower, self.upper = lower / length, upper / length

    def __len__(self) -> int:
        return len(self.rows)

    def excludes(self, lower: Floats | Bools, upper: Floats | Bools) -> bool:
        """Whether every point within these bounds passes the upper side of some line."""
        least = np.minimum(self.matrix * lower, self.matrix * upper).sum(axis=1)
        size = np.abs(self.matrix) @ upper + np.abs(self.upper)
        return bool((least - self.upper > FEASIBILITY * size).any())

    def warm(self, known: RowMultipliers) -> Floats:
        """A multiplier for each line, from those that `by_row` gave at another node."""
        return np.maximum(self._sign * [known.get(row, 0.0) for row in self.rows], self._least)

    def by_row(self, multipliers: Floats, unscaled: bool = False) -> RowMultipliers:
        """The lines' multipliers, netted by row; if `unscaled`, for the rows as they were given."""
        net = dict.fromkeys(self.rows, 0.0)
        signed = self._sign * (multipliers / self._length if unscaled else multipliers)
        for row, multiplier in zip(self.rows, signed.tolist(), strict=True):
            net[row] += multiplier
        return net
