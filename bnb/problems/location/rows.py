"""Side rows on `open`, dense and scaled, as the bounds and the heuristics hold them."""

import functools
from collections.abc import Sequence

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import FEASIBILITY, Bools, Floats
from bnb.problems.location.problem import LocationProblem

RowMultipliers = dict[Row, float]
"""A warm start for scaled rows: positive on a row's upper side, negative on its lower."""


def count_row(problem: LocationProblem) -> tuple[Row, ...]:
    """The limits on the number of open sites as a row, if there are any."""
    if problem.open_range == (1, problem.sites):
        return ()
    return (Row(np.arange(problem.sites), np.ones(problem.sites), *problem.open_range),)


@functools.lru_cache(maxsize=1024)
def _line(row: Row, sites: int, norm: float) -> Floats:
    """A row's coefficients and sides, divided by its length, and then that length."""
    line = np.zeros(sites + 3)
    length = np.linalg.norm(row.value, norm) if row.value.any() else 1.0
    line[row.index], line[-3:] = (
        row.value / length,
        (row.lower / length, row.upper / length, length),
    )
    return line


class SiteRows:
    """``lower <= matrix @ open <= upper``, where each line has length one in the given norm.

    If `one_sided`, each finite side is a line ``matrix @ open <= upper`` of its own, so that all
    multipliers are nonnegative.
    """

    def __init__(
        self, rows: Sequence[Row], sites: int, norm: float = np.inf, one_sided: bool = False
    ) -> None:
        self.rows, self._least = list(rows), 0.0 if one_sided else -np.inf
        lines = np.array([_line(row, sites, norm) for row in rows]).reshape(-1, sites + 3)
        if one_sided:
            sides = np.column_stack((lines[:, -2], -lines[:, -3]))
            row, side = np.nonzero(np.isfinite(sides))
            self.rows = [rows[k] for k in row.tolist()]
            lines = lines[row] * np.where(side, -1.0, 1.0)[:, None]
            lines[:, -3], lines[:, -2] = -np.inf, sides[row, side]
        self.matrix = lines[:, :sites].copy()
        self.lower, self.upper = lines[:, -3].copy(), lines[:, -2].copy()
        self._divisor = lines[:, -1]
        """A line is its row divided by this, which is negative for a lower side."""

    def __len__(self) -> int:
        return len(self.rows)

    def excludes(self, lower: Floats | Bools, upper: Floats | Bools) -> bool:
        """Whether every point within these bounds passes the upper side of some line."""
        least = np.minimum(self.matrix * lower, self.matrix * upper).sum(axis=1)
        size = np.abs(self.matrix) @ upper + np.abs(self.upper)
        return bool((least - self.upper > FEASIBILITY * size).any())

    def warm(self, known: RowMultipliers) -> Floats:
        """A multiplier for each line, from those that `by_row` gave at another node."""
        net = [known.get(row, 0.0) for row in self.rows]
        return np.maximum(np.sign(self._divisor) * net, self._least)

    def by_row(self, multipliers: Floats, unscaled: bool = False) -> RowMultipliers:
        """The lines' multipliers, netted by row; if `unscaled`, for the rows as they were given."""
        net = dict.fromkeys(self.rows, 0.0)
        signed = multipliers / (self._divisor if unscaled else np.sign(self._divisor))
        for row, multiplier in zip(self.rows, signed.tolist(), strict=True):
            net[row] += multiplier
        return net
