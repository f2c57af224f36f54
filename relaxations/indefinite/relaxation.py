"""Branch and bound on ranges, with the semidefinite bound of each box.

A node's box is mapped to the unit box. There `[1 x'; x X]` is semidefinite, and meets McCormick's
inequalities, `X_ii ≤ x_i`, and the triangle and larger inequalities of the binary case (Anstreicher
2012). A variable counts as binary if it has two values, or if the objective is concave in it and no
row holds it, since it is then best at an end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Bools, Floats, Ints, Solution
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.problems.model.model import Model
from bnb.protocols import Relaxation
from bnb.reformulation.lifted.propagation import Propagator
from bnb.search.point import Context
from relaxations.engines.sdp import enumeration
from relaxations.engines.sdp.inequalities import TOLERANCE
from relaxations.engines.sdp.program import LinearCost
from relaxations.engines.sdp.relaxation import changes_to
from relaxations.engines.sdp.rows import BinaryRows
from relaxations.engines.sdp.solver import NodeSolver, Strength, WarmStart
from relaxations.indefinite.active_set import ActiveSet
from relaxations.indefinite.dense import DenseProgram
from relaxations.indefinite.dominance import narrow_by_gradient

STRENGTH = Strength(cliques=(5, 7), steps=50, stiffness=0.25)
NARROWEST = 1e-9
"""A range narrower than this share of its values plus one is not split."""
MARGIN = 1e-10
"""A continuous bound that rows imply is widened by this share of its size plus one."""
NEARLY_INTEGRAL = 0.01
"""A point this close to integral is rounded, and completed to a solution."""


class UnitObjective:
    """The objective of a program on the unit box, less its constant."""

    def __init__(self, program: DenseProgram, binary: Bools) -> None:
        self._quadratic, self._linear, self._binary = program.quadratic, program.linear, binary
        self.ceiling = float(np.abs(self._quadratic).sum() + np.abs(self._linear).sum())

    def value(self, point: Floats) -> float:
        return float((self._linear + self._quadratic @ point) @ point)

    def lift(self, lower: Floats, free: Ints, multipliers: Floats | None) -> LinearCost:
        linear = (self._linear + 2.0 * self._quadratic @ lower)[free]
        matrix = np.empty((len(free) + 1, len(free) + 1))
        matrix[0, 0] = self.value(lower)
        matrix[0, 1:] = matrix[1:, 0] = linear * ~self._binary[free] / 2
        matrix[1:, 1:] = self._quadratic[np.ix_(free, free)] + np.diag(linear * self._binary[free])
        return LinearCost(matrix)


@dataclass(frozen=True)
class Box:
    """A node's bounds, and the steps that each variable takes from the one to the other."""

    lower: Floats
    upper: Floats
    intervals: Floats

    def at(self, unit: Floats) -> Floats:
        """The point with these coordinates in the unit box."""
        inside = np.minimum(self.lower + (self.upper - self.lower) * unit, self.upper)
        return np.where(unit >= 1, self.upper, inside)


@dataclass(frozen=True)
class RangeStart:
    """The solver's state, and the box whose unit coordinates it is in."""

    box: Box
    state: WarmStart
    shift: float
    """What its bounds lack of the model's objective."""

    @property
    def nbytes(self) -> int:
        return self.state.nbytes + 3 * self.box.lower.nbytes

    def moved_to(self, box: Box) -> WarmStart | None:
        """The state for another box; None unless its inequalities hold there."""
        state, free = self.state, self.state.free
        lower, upper = self.box.at(state.lower), self.box.at(state.upper)
        if (box.lower < lower).any() or (box.upper > upper).any():
            return None
        width = (upper - lower)[free]
        offset, share = (box.lower - lower)[free] / width, (box.upper - box.lower)[free] / width
        ends = (offset % 1 == 0) & (share % 1 == 0) & (box.intervals[free] == 1)
        if not ends[self.box.intervals[free] == 1].all():
            return None
        iterate = state.iterate.substituted(np.r_[0.0, offset], np.r_[1.0, share])
        return replace(state, lower=0 * lower, upper=np.sign(upper - lower), iterate=iterate)


class RangeSdp(Relaxation):
    """For a model with a quadratic objective and linear rows, which bound all its variables."""

    def __init__(self, context: Context[Model]) -> None:
        self._context, program = context, context.problem.program
        self._propagator = Propagator(program)
        lower, upper, _ = context.problem.domain()
        self._lower, self._upper = self._propagated(lower, upper) or (lower, upper)
        self._columns = np.flatnonzero((self._lower != 0) | (self._upper != 0))
        self._integer = program.integer[self._columns]
        self._program = DenseProgram.of(program, self._columns)

    def _with_rows(self, rows: tuple[Row, ...]) -> DenseProgram:
        if not rows:
            return self._program
        added = SparseRows.of(rows)
        matrix = added.dense(len(self._lower))
        return self._program.with_rows(matrix, added.lower, added.upper, self._columns)

    def _propagated(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """The bounds that the rows imply, widened against rounding; None if there are none."""
        low, high = lower.copy(), upper.copy()
        if (low > high).any() or not self._propagator.tighten(low, high):
            return None
        exact = self._context.problem.program.integer | (low == upper) | (high == lower)
        margins = (np.where(exact, 0.0, MARGIN * (1.0 + np.abs(end))) for end in (low, high))
        return np.maximum(low - next(margins), lower), np.minimum(high + next(margins), upper)

    def _spread(self, values: Floats) -> Floats:
        """Values of the columns that can move, as a point of the model."""
        x = np.zeros(len(self._lower))
        x[self._columns] = values
        return x

    def solve(self, node: Subproblem) -> Outcome:
        program = self._with_rows(node.rows)
        if (box := self._box_of(node, program)) is None:
            return Outcome(Verdict.INFEASIBLE)
        try:
            outcome = self._bound(node, program, box)
            if outcome.x is not None and outcome.bound < node.cutoff and not node.probing:
                self._add_solutions(node, program, box, outcome)
        except np.linalg.LinAlgError:
            return Outcome(Verdict.FAILED)
        return outcome

    def _box_of(self, node: Subproblem, program: DenseProgram) -> Box | None:
        """The node's box, tightened by the rows and by dominance; None if it is empty."""
        lower, upper = np.maximum(node.lower, self._lower), np.minimum(node.upper, self._upper)
        if (ends := self._propagated(lower, upper)) is None:
            return None
        lower, upper = ends[0][self._columns], ends[1][self._columns]
        if program.is_missed(lower, upper):
            return None
        unheld = np.count_nonzero(program.matrix[program.binding(lower, upper)], axis=0) == 0
        if self._context.constrained:
            unheld[:] = False
        if unheld.any():
            narrow_by_gradient(program, unheld, self._integer, lower, upper)
        intervals = np.where(self._integer, upper - lower, math.inf)
        intervals[(lower == upper) | (unheld & (program.quadratic.diagonal() <= 0))] = 1.0
        return Box(lower, upper, intervals)

    def _bound(self, node: Subproblem, program: DenseProgram, box: Box) -> Outcome:
        unit, error = (
            program.on_unit_box(box.lower, box.upper),
            program.value_error(box.lower, box.upper),
        )
        objective, shift = UnitObjective(unit, box.intervals == 1), unit.constant - error
        wide = _is_wide(box.lower, box.upper, self._integer)
        rows = _unit_rows(unit, program.row_errors(box.lower, box.upper), wide)
        zero, free = np.zeros(len(box.lower)), np.flatnonzero(box.lower < box.upper)
        if (box.intervals == 1).all():
            sides = rows.open_sides(zero, free)
            if enumeration.is_small(len(free), len(sides), False):
                value, best = enumeration.least_point(
                    objective.lift(zero, free, None).matrix, sides
                )
                if best is None:
                    return Outcome(Verdict.INFEASIBLE)
                zero[free] = best
                x = self._spread(box.at(zero))
                return Outcome(Verdict.BOUNDED, value + shift - error, x, discarded=math.inf)
        start = node.warm_start.moved_to(box) if isinstance(node.warm_start, RangeStart) else None
        cutoff = node.cutoff - shift + error / 4
        inner = replace(node, lower=zero, upper=np.sign(box.upper - box.lower), warm_start=start)
        inner.cutoff, inner.bound = cutoff, node.bound - shift
        solver = NodeSolver(objective, rows, STRENGTH, inner, box.intervals)
        bound = solver.solve()
        if bound == math.inf:
            return Outcome(Verdict.INFEASIBLE)
        outcome = Outcome(Verdict.BOUNDED, bound + shift, self._spread(box.at(solver.point)))
        if bound >= cutoff:
            return outcome
        limits = (
            np.maximum(solver.lower, solver.limits[0]),
            np.minimum(solver.upper, solver.limits[1]),
        )
        lower, upper = self._rounded(box, *limits)
        if (lower > upper).any():
            return (
                replace(outcome, bound=node.cutoff)
                if node.cutoff < math.inf
                else Outcome(Verdict.INFEASIBLE)
            )
        narrowed = ((limits[0] > solver.lower) | (limits[1] < solver.upper)).any()
        outcome.discarded = node.cutoff if narrowed else solver.discarded + shift
        outcome.fixings = changes_to(node, self._spread(lower), self._spread(upper))
        outcome.warm_start = solver.warm_start and RangeStart(box, solver.warm_start, shift)
        return outcome

    def _rounded(self, box: Box, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Limits in the unit box as bounds: integral for integers, else rounded outwards."""
        lower, upper, ranged = box.at(least), box.at(most), box.intervals > 1
        margin = ranged * 2.0**-50 * (np.abs(box.lower) + np.abs(box.upper))
        lower, upper = np.maximum(lower - margin, box.lower), np.minimum(upper + margin, box.upper)
        integer = self._integer
        return np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)

    def _add_solutions(
        self, node: Subproblem, program: DenseProgram, box: Box, outcome: Outcome
    ) -> None:
        """Replace a nearly integral point by a feasible one beside it, and descend from there."""
        assert outcome.x is not None
        x = outcome.x[self._columns]
        if (np.abs(x - np.rint(x))[self._integer] > NEARLY_INTEGRAL).any():
            return
        if (found := self._local_minimum(program, x, box.lower, box.upper)) is not None:
            outcome.x = self._spread(found[0])
            if (solution := self._context.problem.solution_at(self._spread(found[1]))) is not None:
                outcome.solutions = (solution,)

    def complete(self, x: Floats) -> Solution | None:
        """A local minimum near a point of the model, with the same integers."""
        program, columns = self._with_rows(self._context.constraint_rows()), self._columns
        found = self._local_minimum(program, x[columns], self._lower[columns], self._upper[columns])
        return None if found is None else self._context.problem.solution_at(self._spread(found[1]))

    def _local_minimum(
        self, program: DenseProgram, x: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats] | None:
        """A feasible point of the box near x with its integers rounded, and a local minimum."""
        free = _is_wide(lower, upper, self._integer) & ~self._integer
        held = np.where(self._integer, np.rint(x), (lower + upper) / 2)
        lower, upper = np.where(free, lower, held), np.where(free, upper, held)
        box = Box(lower, upper, np.where(free, math.inf, 1.0))
        method, points = ActiveSet(program.on_unit_box(lower, upper), free), np.zeros((2, len(x)))
        if (start := method.feasible_near((x - lower)[free] / (upper - lower)[free])) is None:
            return None
        points[:, free] = start, method.descend(start, self._context.deadline)
        return box.at(points[0]), box.at(points[1])

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """Split the variable whose products `X − xx'` take most from the objective."""
        start = outcome.warm_start
        if not isinstance(start, RangeStart):
            return None
        box, state, free = start.box, start.state, start.state.free
        columns, integer = self._columns[free], self._integer[free]
        lower, upper = node.lower[columns], node.upper[columns]
        binary = box.intervals[free] == 1
        candidates = _is_wide(lower, upper, integer | binary)
        if not candidates.any():
            return None
        lifted = state.iterate.primal.astype(np.float64)
        unit, width = np.clip(lifted[0, 1:], 0.0, 1.0), (box.upper - box.lower)[free]
        x = box.lower[free] + width * unit
        weight = np.abs(self._program.quadratic[np.ix_(free, free)]) * np.outer(width, width)
        covariance = np.abs(lifted[1:, 1:] - np.outer(unit, unit))
        score = (weight * (covariance + 1e-4)).sum(axis=1)
        score += 1e-4 * np.abs(self._program.linear[free]) * width
        score *= np.where(binary, 1.0, 0.5 * (upper - lower) / width)
        score += 0.1 * (score.max() + 1e-100) * np.where(integer, np.abs(x - np.rint(x)), 0.0)
        best = int(np.argmax(np.where(candidates, score, -1.0)))
        column, low, high, value = columns.item(best), lower.item(best), upper.item(best), x[best]
        if binary[best]:
            below, above = low, high
        else:
            below = above = float(np.clip(value, low + (high - low) / 5, high - (high - low) / 5))
            if integer[best]:
                below = float(math.floor(below))
                above = below + 1.0
        children = [
            Child(Changes(column, low, below), state.conditional[0, best] + start.shift),
            Child(Changes(column, above, high), state.conditional[1, best] + start.shift),
        ]
        return children if 2 * value <= below + above else children[::-1]


def _is_wide(lower: Floats, upper: Floats, discrete: Bools) -> Bools:
    """Whether a range holds values that differ by more than rounding."""
    size = 1.0 + np.maximum(np.abs(lower), np.abs(upper))
    return upper - lower > np.where(discrete, 0.0, NARROWEST * size)


def _unit_rows(unit: DenseProgram, errors: Floats, wide: Bools) -> BinaryRows:
    """The rows with a `wide` variable, widened where their rounding errors pass the tolerance."""
    scale = np.abs(unit.matrix).max(axis=1, initial=0.0)
    margin = np.where(errors > TOLERANCE / 100 * scale, 2.0 * errors, 0.0)
    kept = unit.matrix[:, wide].any(axis=1)
    sides = (unit.row_lower - margin)[kept], (unit.row_upper + margin)[kept]
    return BinaryRows.from_ranges(unit.matrix[kept], *sides)
