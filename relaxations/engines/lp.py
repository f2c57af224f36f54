"""A node's LP in a problem's own units, on the incremental LP."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome, Subproblem, Verdict
from bnb.search.linear import SolvedProgram
from relaxations.engines.highs_lp import HighsLP


class Snapshot(NamedTuple):
    """HiGHS's own basis, which is quick to restore while the rows are the same."""

    basis: Any
    ids: Ints
    nbytes: int


class LinearProgram:
    """``min cost · x`` with ``lower <= matrix x <= upper`` and a node's rows.

    The incremental LP gets columns divided by `column_scale`, and rows of unit size.
    """

    def __init__(
        self,
        cost: Floats,
        matrix: Any,
        lower: Floats,
        upper: Floats,
        column_scale: Floats | None = None,
    ) -> None:
        self._scale = np.ones(len(cost)) if column_scale is None else column_scale
        matrix = sparse.csr_array(matrix, dtype=float)
        matrix.sum_duplicates()
        self._fixed = SparseRows.from_csr(matrix, lower, upper)
        self.lp = HighsLP.of(cost * self._scale, self._scaled(self._fixed), Deadline(), settings={})
        self._latest: Snapshot | None = None

    def _row_scale(self, rows: SparseRows) -> Floats:
        return 1 / rows.largest(np.abs(rows.value * self._scale[rows.column]))

    def _scaled(self, rows: SparseRows) -> SparseRows:
        scale = self._row_scale(rows)
        value = rows.value * self._scale[rows.column] * scale[rows.row]
        return SparseRows(rows.start, rows.column, value, rows.lower * scale, rows.upper * scale)

    @property
    def duals(self) -> Floats:
        """The last multipliers of the fixed rows, positive on a lower side."""
        return self.lp.duals[: len(self._fixed.lower)] * self._row_scale(self._fixed)

    def set_objective(self, cost: Floats) -> None:
        self.lp.set_cost(cost * self._scale)

    def solve(self, lower: Floats, upper: Floats, node: Subproblem) -> Outcome:
        """Solve within these column bounds, holding `node.rows`, all of which must be linear."""
        if (lower > upper).any():
            return Outcome(Verdict.INFEASIBLE)
        lp, warm, scale = self.lp, node.warm_start, self._scale
        lp.deadline = node.deadline
        lp.hold(node.rows, linger=False, convert=lambda new: self._scaled(SparseRows.of(new)))
        lp.set_bounds(lower / scale, upper / scale)
        if isinstance(warm, Snapshot) and warm is not self._latest and warm.ids is lp.ids:
            lp.highs.set_basis(warm.basis)
        outcome, self._latest = lp.solve(lower / scale, upper / scale), None
        if outcome.x is not None:
            if outcome.reduced_cost is None:
                return Outcome(Verdict.FAILED)
            x = outcome.x = np.clip(outcome.x * scale, lower, upper)
            outcome.reduced_cost /= scale
            size = len(x) + len(lp.ids) + 200
            outcome.warm_start = self._latest = Snapshot(lp.highs.basis(), lp.ids, size)
            outcome.linear = partial(self._solved, [*lp.held], (lower, upper), x, lp.duals)
        return outcome

    def _solved(
        self, held: Sequence[Row], box: tuple[Floats, Floats], x: Floats, duals: Floats
    ) -> SolvedProgram:
        rows, cost = self._fixed.joined(SparseRows.of(held)), self.lp.costs.values / self._scale
        return SolvedProgram.priced(rows, box, x, cost, duals * self._row_scale(rows))
