"""The polyhedral outer approximation of a convex model: one LP that all nodes share."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row, RowMatrix
from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome
from bnb.reformulation.lifted.problem import ConvexModel
from bnb.reformulation.lifted.propagation import Propagator
from bnb.reformulation.lifted.subsolver import Inequalities
from relaxations.engines.changing_lp import Basis, ChangingProgram
from relaxations.engines.highs import NO_LIMIT
from relaxations.engines.rows import Rows
from relaxations.minlp.probing import presolve
from relaxations.minlp.tangents import find_switches, find_uses, separate

LARGEST_IMPLIED = 1e5
"""Over a longer way, rounding alone would spoil a bound."""


class Approximation:
    def __init__(self, problem: ConvexModel, deadline: Deadline) -> None:
        presolved = presolve(problem.lifted, deadline)
        self.lifted = lifted = presolved.lifted
        self.implications = presolved.implications
        self._feasible, self._propagator = presolved.feasible, presolved.propagator
        self._switches = find_switches(lifted, self.implications if problem.perspective else None)
        self.assumed = None
        if lifted.assumed:
            from relaxations.minlp.assumed import AssumedRows

            self.assumed = AssumedRows(lifted.assumed, len(lifted.lower))
        self.is_linear = not len(lifted.absorbing) and not lifted.assumed
        matrix = lifted.matrix.copy()
        matrix.eliminate_zeros()
        with np.errstate(invalid="ignore"):
            least = matrix.maximum(0) @ lifted.lower + matrix.minimum(0) @ lifted.upper
            most = matrix.maximum(0) @ lifted.upper + matrix.minimum(0) @ lifted.lower
        binding = ~((least >= lifted.row_lower) & (most <= lifted.row_upper))
        rows = Rows.of(matrix[binding], lifted.row_lower[binding], lifted.row_upper[binding])
        own = np.abs(problem.program.cost[problem.program.cost != 0])
        self.lp = ChangingProgram(lifted.cost, rows, deadline, own.min(initial=math.inf))
        self._asked: tuple[Row, ...] = ()
        self._held: dict[Row, int] = {}
        self._local: list[int] = []
        self._confined = sys.float_info.max
        self._uses = find_uses(lifted)
        self._inside = interior_point(lifted.lower, lifted.upper)
        if self._feasible:
            self.touch(self._inside)
            for end in (lifted.lower, lifted.upper):
                self.touch(np.where(np.abs(end) < 1e4, end, self._inside))

    @property
    def solves(self) -> int:
        return self.lp.solves

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        low, high = self.lifted.lower.copy(), self.lifted.upper.copy()
        size = len(lower)
        changed = np.flatnonzero((lower > low[:size]) | (upper < high[:size]))
        np.maximum(low[:size], lower, out=low[:size])
        np.minimum(high[:size], upper, out=high[:size])
        return (low, high) if self._feasible and self.tighten(low, high, changed) else None

    def tighten(self, lower: Floats, upper: Floats, changed: Ints) -> bool:
        return self._propagator.tighten(lower, upper, changed)

    def confine(self, objective: float) -> None:
        """Tell the LP what bounds the rows imply for solutions not much worse than this."""
        lifted = self.lifted
        if not np.isinf(lifted.upper - lifted.lower).any() or objective > self._confined:
            return
        room = 0.1 * abs(objective) + 1e-6
        self._confined = objective - 3 * room
        limited = replace(
            lifted,
            matrix=sparse.vstack(
                [lifted.matrix, sparse.csr_array(lifted.cost[None])], format="csr"
            ),
            row_lower=np.append(lifted.row_lower, -np.inf),
            row_upper=np.append(lifted.row_upper, objective + room - lifted.offset),
        )
        box = lifted.lower.copy(), lifted.upper.copy()
        if Propagator(limited).tighten(*box):
            lower, upper = (np.abs(end) < LARGEST_IMPLIED for end in box)
            self.lp.implied = np.where(lower, box[0], -np.inf), np.where(upper, box[1], np.inf)

    def hold(self, rows: tuple[Row, ...]) -> None:
        """Hold the driver's cuts and constraints. Global ones that it has retired may linger."""
        if rows is self._asked:
            return
        self._asked, wanted = rows, set(rows)
        gone = {row: self._held.pop(row) for row in list(self._held) if row not in wanted}
        if gone:
            self.lp.unpin(list(gone.values()))
            self.lp.remove(np.isin(self.lp.ids, [id_ for row, id_ in gone.items() if row.local]))
        new = [row for row in rows if row not in self._held]
        if new:
            block = RowMatrix(new)
            added = Rows(block.start, block.index, block.value, block.lower, block.upper)
            self._held.update(zip(new, self.lp.add(added, pinned=True).tolist(), strict=True))
        self._local = [id_ for row, id_ in self._held.items() if row.local]

    def basis(self) -> Basis | None:
        """None under local cuts, which a basis must not carry to other nodes."""
        return None if self._local else self.lp.basis()

    def _tangents(self, x: Floats, absolute: float, relative: float) -> Rows:
        pieces = self.lifted.pieces
        return Rows(*separate(pieces, self._switches, self._uses, x, absolute, relative))

    def cut_off(self, x: Floats, absolute: float, relative: float) -> bool:
        """Add tangents to the pieces that `x` misses by more than this. False if there are none."""
        added = len(self.lp.add(self._tangents(x, absolute, relative)))
        if self.assumed is not None:
            added += len(self.lp.add(self.assumed.tangents(x, self._inside, absolute)))
        return added > 0

    def touch(self, x: Floats) -> None:
        """Add the tangents at `x` to all pieces."""
        self.cut_off(x, -math.inf, 0.0)

    def solve_lp(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        outcome = self.lp.solve(lower, upper, cutoff - self.lifted.offset, iterations)
        outcome.bound += self.lifted.offset
        return outcome

    def nearest(self, cost: Floats, lower: Floats, upper: Floats) -> Floats | None:
        self.lp.set_cost(cost)
        try:
            for _ in range(5):
                x = self.lp.solve(lower, upper).x
                if x is None or not self.cut_off(x, 1e-4, 1e-3):
                    break
        finally:
            self.lp.set_cost(self.lifted.cost)
        return x

    def perspective_cuts(self, x: Floats) -> Inequalities:
        switched = self.lifted.pieces.out[np.diff(self._switches.start) > 0]
        rows = self._tangents(x, 1e-6, 1e-3)
        kept = np.isin(rows.column[rows.start[:-1]], switched)
        return Inequalities._make(part[kept] for part in rows.inequalities(len(x)))

    def rows(self) -> Inequalities:
        matrix, lower, upper = self.lp.rows.inequalities(len(self.lifted.lower))
        local = np.isin(self.lp.ids, self._local)
        return Inequalities(matrix, np.where(local, -np.inf, lower), np.where(local, np.inf, upper))

    def tableau(self, columns: Ints) -> list[Floats]:
        return self.lp.tableau(columns)


def interior_point(lower: Floats, upper: Floats) -> Floats:
    """A point of moderate size, strictly inside the box where it has width."""
    margin = np.minimum((upper - lower) / 2, 1.0)
    return np.asarray(np.clip(0.0, lower + margin, upper - margin))
