"""What a user's linear constraints settle at a node, for bounds that cannot hold rows."""

import dataclasses
from collections.abc import Callable

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import FEASIBILITY, Floats
from bnb.node import Outcome, Subproblem, Verdict
from bnb.protocols import Relaxation
from bnb.search.point import Context
from relaxations.levelling.split import Splitting


class Propagating(Splitting):
    """Fixes the binaries that the rows known so far leave no choice for, and then bounds."""

    def __init__(self, inner: Relaxation, rows: Callable[[], tuple[Row, ...]]) -> None:
        self.inner, self.rows = inner, rows
        self._known: tuple[Row, ...] | None = None

    def _refresh(self, columns: int) -> None:
        """Write each finite side as `Σ value · x <= side`, with all the slack that checks allow."""
        if (rows := self.rows()) == self._known:
            return
        self._known = rows
        linear = (row for row in rows if row.function is None and not row.local)
        matrix = SparseRows.of([row for row in linear if row.index.max(initial=0) < columns])
        count = len(matrix.upper)
        self._row = np.concatenate((matrix.row, matrix.row + count))
        self._index = np.tile(matrix.column, 2)
        self._value = np.concatenate((matrix.value, -matrix.value))
        side = np.concatenate((matrix.upper, -matrix.lower))
        size = np.bincount(self._row, np.abs(self._value), len(side)) + np.abs(side)
        self._side = side + 2 * FEASIBILITY * size

    def _tighten(self, lower: Floats, upper: Floats) -> bool:
        """Change the bounds in place. False if some row cannot be met."""
        row, index, value = self._row, self._index, self._value
        while True:
            least = value * np.where(value > 0, lower[index], upper[index])
            room = self._side - np.bincount(row, least, len(self._side))
            if (room < 0).any() or (lower > upper).any():
                return False
            settled = (np.abs(value) > room[row]) & (lower[index] < upper[index])
            if not settled.any():
                return True
            upper[index[settled & (value > 0)]] = 0.0
            lower[index[settled & (value < 0)]] = 1.0

    def solve(self, node: Subproblem) -> Outcome:
        self._refresh(len(node.lower))
        lower, upper = node.lower.copy(), node.upper.copy()
        if not self._tighten(lower, upper):
            return Outcome(Verdict.INFEASIBLE)
        return self.inner.solve(dataclasses.replace(node, lower=lower, upper=upper))


def under_constraints(relaxation: Relaxation, context: Context) -> Relaxation:
    """The relaxation, with propagation if the user has constraints."""
    return Propagating(relaxation, context.constraint_rows) if context.constrained else relaxation
