"""A linear program in HiGHS that follows a node's bounds and rows, with safe dual bounds."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row, RowMatrix
from bnb.common import Floats
from bnb.node import Outcome, Subproblem, Verdict
from bnb.search.linear import LinearRows, SolvedProgram
from relaxations.engines.duality import ROUNDING, box_step, usable_multipliers
from relaxations.engines.highs import REMEDIES, Ending, Highs, cost_unit


@dataclass(frozen=True, slots=True)
class Basis:
    highs: Any
    rows: tuple[Row, ...]
    nbytes: int


class LinearProgram:
    """``min cost · x + constant`` with ``row_lower <= matrix x <= row_upper`` and a node's rows.

    HiGHS sees columns divided by `column_scale`, and rows and objective of unit size. Bounds are
    computed from the unscaled data, so whatever HiGHS rounds or drops cannot make them wrong.
    """

    def __init__(
        self,
        cost: Floats,
        matrix: Any,
        row_lower: Floats,
        row_upper: Floats,
        constant: float = 0.0,
        column_scale: Floats | None = None,
    ) -> None:
        self._columns = len(cost)
        self._scale = np.ones(len(cost)) if column_scale is None else column_scale
        self._highs = Highs(len(cost))
        self._matrix = sparse.csr_array((0, len(cost)))
        self._lower = self._upper = self._row_scale = np.zeros(0)
        self._transposes: tuple[Any, Any] | None = None
        self._append(sparse.csr_array(matrix), row_lower, row_upper)
        self._base = len(self._lower)
        self._asked: tuple[Row, ...] = ()
        self._held: tuple[Row, ...] = ()
        self._latest: Basis | None = None
        self.set_objective(cost, constant)
        self.unbounded = False
        """Whether HiGHS called the last program unbounded; the outcome is then a failure."""
        self.duals = np.zeros(0)
        """The last multipliers, positive on a lower side; the fixed rows come first."""

    def set_objective(self, cost: Floats, constant: float = 0.0) -> None:
        self._cost, self._constant = np.asarray(cost, dtype=float), constant
        scaled = self._cost * self._scale
        self._unit = cost_unit(scaled, spread=1e-9)
        self._highs.set_cost(scaled / self._unit)

    def _append(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        count = matrix.shape[0]
        if not count:
            return
        matrix.sum_duplicates()
        row = np.repeat(np.arange(count), np.diff(matrix.indptr))
        values = matrix.data * self._scale[matrix.indices]
        largest = np.zeros(count)
        np.maximum.at(largest, row, np.abs(values))
        scale = 1 / np.where(largest > 0, largest, 1.0)
        sides = np.clip(lower * scale, -np.inf, 1e19), np.clip(upper * scale, -1e19, np.inf)
        self._highs.add_rows(matrix.indptr, matrix.indices, values * scale[row], *sides)
        self._matrix = sparse.vstack((self._matrix, matrix), format="csr")
        self._lower = np.concatenate((self._lower, lower))
        self._upper = np.concatenate((self._upper, upper))
        self._row_scale = np.concatenate((self._row_scale, scale))
        self._transposes = None

    def _hold(self, rows: tuple[Row, ...]) -> None:
        if rows is self._asked:
            return
        wanted, present = set(rows), set(self._held)
        stays = np.array([True] * self._base + [row in wanted for row in self._held], dtype=bool)
        new = [row for row in rows if row not in present]
        if not stays.all():
            self._highs.delete_rows(~stays)
            self._matrix, self._row_scale = self._matrix[stays], self._row_scale[stays]
            self._lower, self._upper = self._lower[stays], self._upper[stays]
            self._transposes = None
        if new:
            block = RowMatrix(new)
            shape = (len(new), self._columns)
            matrix = sparse.csr_array((block.value, block.index, block.start), shape=shape)
            self._append(matrix, block.lower, block.upper)
        if new or not stays.all():
            self._held = (*(row for row in self._held if row in wanted), *new)
        self._asked = rows

    def solve(self, lower: Floats, upper: Floats, node: Subproblem) -> Outcome:
        """Solve within these column bounds, holding `node.rows`, all of which must be linear."""
        if (lower > upper).any():
            return Outcome(Verdict.INFEASIBLE)
        self._hold(node.rows)
        highs, warm = self._highs, node.warm_start
        highs.set_bounds(np.arange(self._columns), lower / self._scale, upper / self._scale)
        if isinstance(warm, Basis) and warm is not self._latest and warm.rows is self._held:
            highs.set_basis(warm.highs)
        self._latest = None
        ending = highs.run(node.deadline, remedy=REMEDIES[-1] if node.retry else None)
        self.unbounded, stopped = ending is Ending.UNBOUNDED, ending is Ending.STOPPED
        if ending is Ending.INFEASIBLE and self._certified_infeasible(lower, upper):
            return Outcome(Verdict.INFEASIBLE)
        usable = ending is Ending.OPTIMAL or (stopped and node.deadline.expired())
        if not usable or (answer := highs.answer()) is None:
            return Outcome(Verdict.FAILED)
        x = np.clip(answer[0] * self._scale, lower, upper)
        dual = answer[1] * self._row_scale * self._unit
        bound, reduced_cost = self._dual_bound(self._cost, dual, x, lower, upper, self._unit)
        if not bound > -np.inf:
            return Outcome(Verdict.FAILED)
        self._latest = Basis(highs.basis(), self._held, self._columns + len(self._lower) + 200)
        point = None if stopped else x
        outcome = Outcome(
            Verdict.BOUNDED, bound + self._constant, point, self._latest, reduced_cost
        )
        rows = LinearRows(self._matrix, self._lower, self._upper, lower, upper)
        outcome.linear = partial(SolvedProgram.copying, rows, x, self.duals, reduced_cost)
        return outcome

    def _dual_bound(
        self, cost: Floats, dual: Floats, x: Floats, lower: Floats, upper: Floats, unit: float
    ) -> tuple[float, Floats]:
        if self._transposes is None:
            self._transposes = self._matrix.T, abs(self._matrix).T
        transpose, sizes = self._transposes
        self.duals, side = usable_multipliers(dual, self._lower, self._upper)
        slope = cost - transpose @ self.duals
        size = np.abs(cost) + sizes @ np.abs(self.duals)
        margin = ROUNDING * float(np.abs(self.duals) @ np.abs(side) + size @ np.abs(x))
        at_x = float(self.duals @ side + slope @ x) - margin
        return at_x + box_step(slope, size, x, (lower, upper), (unit / 100, self._scale)), slope

    def _certified_infeasible(self, lower: Floats, upper: Floats) -> bool:
        nothing, x = np.zeros(self._columns), np.clip(0.0, lower, upper)

        def bound_from(ray: Floats) -> float:
            return self._dual_bound(nothing, ray * self._row_scale, x, lower, upper, 0.0)[0]

        start = self._matrix.indptr
        return self._highs.proves_infeasible(start, self._lower, self._upper, bound_from)
