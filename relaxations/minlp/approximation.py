"""The polyhedral outer approximation of a convex model: one LP that all nodes share."""

from __future__ import annotations

import math

import numpy as np

from bnb.algebra.rows import Row, RowMatrix
from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome
from bnb.problems.model.convex.problem import ConvexModel
from bnb.problems.model.convex.subsolver import Inequalities
from relaxations.minlp.lp import NO_LIMIT, ChangingProgram, Rows
from relaxations.minlp.probing import presolve
from relaxations.minlp.tangents import Switches, find_switches, separate

MODEL, TANGENT, FIRST_CUT = 0, 1, 2
"""Tags of LP rows. Each of the driver's rows has a tag of its own, from FIRST_CUT on."""
IDLE_SOLVES = 100
"""A tangent that has had no multiplier for this long may go; it is cheap to find again."""
PURGE_EVERY = 25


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
        self.lp = ChangingProgram(lifted.cost, rows, deadline)
        self._asked: tuple[Row, ...] = ()
        self._held: dict[Row, int] = {}
        self._next_tag = FIRST_CUT
        self._next_purge = PURGE_EVERY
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

    def hold(self, rows: tuple[Row, ...]) -> None:
        """Make the driver's cuts and constraints in the LP be exactly these."""
        if rows is self._asked:
            return
        self._asked, wanted = rows, set(rows)
        gone = [self._held.pop(row) for row in list(self._held) if row not in wanted]
        if gone:
            self.lp.remove(np.isin(self.lp.tags, gone))
        new = [row for row in rows if row not in self._held]
        if new:
            block, tags = RowMatrix(new), self._next_tag + np.arange(len(new))
            self.lp.add(Rows(block.start, block.index, block.value, block.lower, block.upper), tags)
            self._held.update(zip(new, tags.tolist(), strict=True))
            self._next_tag += len(new)

    def _tangents(self, switches: Switches, x: Floats, absolute: float, relative: float) -> Rows:
        start, index, value, upper = separate(self.lifted.pieces, switches, x, absolute, relative)
        return Rows(start, index, value, np.full(len(upper), -np.inf), upper)

    def cut_off(self, x: Floats, absolute: float, relative: float) -> bool:
        """Add tangents to the pieces that `x` misses by more than this. False if there are none."""
        before = len(self.lp.tags)
        self.lp.add(self._tangents(self._switches, x, absolute, relative), TANGENT)
        if self.assumed is not None:
            self.lp.add(self.assumed.tangents(x, self._inside, absolute), TANGENT)
        return len(self.lp.tags) > before

    def touch(self, x: Floats) -> None:
        """Add the tangents at `x` to all pieces."""
        self.cut_off(x, -math.inf, 0.0)

    def purge(self) -> None:
        lp = self.lp
        if lp.solves >= self._next_purge:
            self._next_purge = lp.solves + PURGE_EVERY
            stale = (lp.tags == TANGENT) & (lp.idle > IDLE_SOLVES)
            if np.count_nonzero(stale) > 5 + len(stale) // 20:
                lp.remove(stale & lp.slack_rows())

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
        rows = self._tangents(self._switches, x, 1e-6, 1e-3)
        kept = np.isin(rows.index[rows.start[:-1]], switched)
        return Inequalities._make(part[kept] for part in rows.inequalities(len(x)))

    def rows(self) -> Inequalities:
        matrix, lower, upper = self.lp.rows.inequalities(len(self.lifted.lower))
        local = np.isin(self.lp.tags, [tag for row, tag in self._held.items() if row.local])
        return Inequalities(matrix, np.where(local, -np.inf, lower), np.where(local, np.inf, upper))

    def tableau(self, columns: Ints) -> list[Floats]:
        return self.lp.tableau(columns)


def interior_point(lower: Floats, upper: Floats) -> Floats:
    """A point of moderate size, strictly inside the box where it has width."""
    margin = np.minimum((upper - lower) / 2, 1.0)
    return np.asarray(np.clip(0.0, lower + margin, upper - margin))
