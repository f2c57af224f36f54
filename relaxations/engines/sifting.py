"""Sifting (Bixby et al. 1992): for an LP with far more columns than rows, HiGHS holds only some.

Each of the others rests at a lower bound of zero, and enters when its reduced cost is negative.
Bounds are still proven on the whole LP, so a column that is wrongly left out only weakens one.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from bnb.common import Bools, Floats, Ints
from bnb.limits import Deadline
from relaxations.engines.highs import Ending, Highs
from relaxations.engines.incremental import NO_LIMIT

LEAST_COLUMNS, LEAST_WIDTH = 1000, 8
"""Sifting pays above so many columns, and so many for each row."""
SEEDS = 6
"""A row that zero does not satisfy brings so many of its cheapest columns."""
ENTERING = 100
"""The most columns that enter in one round."""
TOLERANCE = 1e-9


def suits_sifting(cost: Floats, rows: int) -> bool:
    """Whether the LP is wide, and no column leaves zero for its own cost's sake."""
    return len(cost) > max(LEAST_COLUMNS, LEAST_WIDTH * rows) and bool((cost >= 0).all())


class SiftedHighs(Highs):
    """Callers see all columns, except in HiGHS's own `basis`."""

    def __init__(self, columns: int, **settings: Any) -> None:
        super().__init__(1, **settings)
        self._columns = columns
        self._held = np.zeros(1, np.int64)
        self._place = np.r_[0, np.full(columns - 1, -1)]
        self._cost, self._lower, self._upper = np.zeros((3, columns))
        self._set_matrix(sparse.csr_array((0, columns)))
        self._answer: tuple[Floats, Floats] | None = None
        self._iterations = 0

    def _set_matrix(self, matrix: sparse.csr_array) -> None:
        self._matrix, self._transposed = matrix, matrix.T

    def _hold(self, columns: Ints) -> None:
        if not len(columns := columns[self._place[columns] < 0]):
            return
        self._place[columns] = len(self._held) + np.arange(len(columns))
        self._held = np.r_[self._held, columns]
        part = self._matrix[:, columns].tocsc()
        entries = part.indptr[:-1].astype(np.int32), part.indices.astype(np.int32), part.data
        box = self._lower[columns], self._upper[columns]
        self._highs.addCols(len(columns), self._cost[columns], *box, part.nnz, *entries)

    def set_cost(self, cost: Floats) -> None:
        self._cost = cost.copy()
        super().set_cost(cost[self._held])

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        held = self._place[columns] >= 0
        order = np.argsort(places := self._place[columns[held]])
        super().set_bounds(places[order], lower[held][order], upper[held][order])
        self._hold(columns[(lower != 0) | (upper < 0)])

    def add_rows(
        self, start: Ints, column: Ints, value: Floats, lower: Floats, upper: Floats
    ) -> None:
        new = sparse.csr_array((value, column, start), (len(lower), self._columns), copy=True)
        rows = (column[start[i] : start[i + 1]] for i in np.flatnonzero((lower > 0) | (upper < 0)))
        seeds = [row[np.argsort(self._cost[row], kind="stable")[:SEEDS]] for row in rows]
        self._hold(np.unique(np.concatenate([self._held[:1], *seeds])))
        part = new[:, self._held]
        super().add_rows(part.indptr, part.indices, part.data, lower, upper)
        self._set_matrix(sparse.vstack([self._matrix, new], format="csr"))

    def delete_rows(self, gone: Bools) -> None:
        super().delete_rows(gone)
        self._set_matrix(self._matrix[~gone])

    def run(
        self,
        deadline: Deadline,
        cutoff: float = math.inf,
        iterations: int = NO_LIMIT,
        remedy: dict[str, Any] | None = None,
    ) -> Ending:
        self._iterations = 0
        if remedy:  # the last resort is the plain method
            self._hold(np.arange(self._columns))
        while True:
            ending = super().run(deadline, cutoff, iterations - self._iterations, remedy)
            self._iterations += super().iterations()
            self._answer, remedy = super().answer(), None
            if not len(entering := self._entering(ending)):
                return ending
            if self._iterations >= iterations or deadline.expired():
                return Ending.STOPPED
            self._hold(entering)

    def _entering(self, ending: Ending) -> Ints:
        """The columns that could lower the optimum, or by Farkas pricing mend infeasibility."""
        waiting = (self._place < 0) & (self._upper > 0)
        if ending is Ending.INFEASIBLE:
            if not (ray := self.ray()).any():
                return np.flatnonzero(waiting)
            gains = self._transposed @ ray
            columns = np.flatnonzero(waiting & (gains > 0))
            merit = self._cost[columns] / gains[columns]
        elif self._answer is not None and ending in (Ending.OPTIMAL, Ending.STOPPED):
            reduced = self._cost - self._transposed @ self._answer[1]
            columns = np.flatnonzero(waiting & (reduced < -TOLERANCE))
            merit = reduced[columns]
        else:
            return self._held[:0]
        return np.sort(columns[np.argsort(merit, kind="stable")[:ENTERING]])

    def iterations(self) -> int:
        return self._iterations

    def answer(self) -> tuple[Floats, Floats] | None:
        if self._answer is None:
            return None
        x = np.zeros(self._columns)
        x[self._held] = self._answer[0]
        return x, self._answer[1]

    def set_basic(self, columns: Bools, rows: Bools) -> None:
        self._hold(np.flatnonzero(columns))
        super().set_basic(columns[self._held], rows)

    def basic_variables(self) -> Ints:
        basic = super().basic_variables()
        return np.where(basic >= 0, self._held[basic.clip(min=0)], basic)
