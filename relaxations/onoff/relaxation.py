"""The perspective relaxation (Frangioni and Gentile 2006; Günlük and Linderoth 2010)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.problems.model.program import Program
from bnb.protocols import Relaxation
from bnb.reformulation.onoff.form import embed, on_off_form
from bnb.reformulation.onoff.switches import IMPLICIT, NO_SWITCH
from bnb.search.splitting import fractional
from relaxations.onoff import newton, pricing
from relaxations.onoff.certificate import Split, State
from relaxations.onoff.diagonal import largest_diagonal
from relaxations.onoff.structure import curvature, plain_diagonal

WARM_STIFFNESS = 30.0
ROOT_SHARE, NODE_SHARE = 1e-4, 0.02
"""A fractional point is solved to within this share of its distance from the cutoff."""
LEAST_WEIGHT = 0.05
"""In the diagonal's trace, of a member that the root leaves off."""
ACCURATE = 1e-7
"""A leaf whose bound loses a larger share to rounding goes to the fallback."""
COLD = np.array([1.0, 0.0])


@dataclass(frozen=True, slots=True)
class Start:
    """A node's packed iterate, and the binary to branch on, or −1."""

    iterate: Floats
    column: int

    @property
    def nbytes(self) -> int:
        return 200 + self.iterate.nbytes


class PerspectiveRelaxation(Relaxation):
    """`fallback` builds the relaxation that takes a node on which this one fails twice."""

    def __init__(
        self, program: Program, deadline: Deadline, fallback: Callable[[], Relaxation]
    ) -> None:
        form = on_off_form(program)
        assert form is not None
        self._form, self._integer, self._build_fallback = form, program.integer, fallback
        quadratic, members, width = form.quadratic, form.members, form.members + form.count
        self._split = Split(
            quadratic.constant, quadratic.constant_size,
            1e-15 + 1e-16 * math.sqrt(quadratic.factor.shape[1]),
            quadratic.cost, quadratic.cost_size, plain_diagonal(form), np.sqrt(quadratic.diagonal),
            quadratic.coupled, quadratic.slot, quadratic.rows,
        )  # fmt: skip
        sizes = (width, width, members, width, width, width, form.count, width, 0, newton.CONTROLS)
        self._state = State(*map(np.zeros, sizes))
        self._wanted = np.empty(members, np.int64)
        self._implicit = np.flatnonzero(form.blocks.switch[form.owner] == IMPLICIT)
        self._gaps = np.array(form.gaps).reshape(-1, 3).T
        self._hold(())
        self._tune(Subproblem(program.lower, program.upper, deadline))

    def _hold(self, rows: tuple[Row, ...]) -> None:
        self._rows, self._coupling = rows, self._form.with_rows(rows)
        self._state = self._state._replace(multiplier=np.zeros(len(self._coupling.lower)))

    def _tune(self, root: Subproblem) -> None:
        """Take the diagonal of largest trace, then weigh the trace by what the root would gain."""
        form, found = self._form, curvature(self._form)
        assert found is not None
        switched = (form.blocks.switch[form.owner] != NO_SWITCH)[found.dense]
        if not switched.any():
            return

        def split_by(weights: Floats) -> None:
            taken = largest_diagonal(found.matrix, found.least, weights * switched, root.deadline)
            self._split.diagonal[found.dense] = found.given[found.dense] + taken * found.scale**2

        split_by(np.ones(len(switched)))
        if self._solve(root).x is not None:
            level = self._state.level
            t, z = level[found.dense] * found.scale, level[form.members + form.owner[found.dense]]
            gain = z * (1.2 - z) * t * t * switched
            if 0 < gain.max() < math.inf:
                split_by(gain / gain.max() + LEAST_WEIGHT)

    @cached_property
    def _fallback(self) -> Relaxation:
        return self._build_fallback()

    def solve(self, node: Subproblem) -> Outcome:
        outcome = self._solve(node)
        if outcome.verdict is Verdict.FAILED and node.retry:
            return self._fallback.solve(node)
        return outcome

    def _solve(self, node: Subproblem, exact: bool = False) -> Outcome:
        if node.rows is not self._rows:
            self._hold(node.rows)
        form, state, control = self._form, self._state, self._state.control
        if not pricing.restrict(form.blocks, node.lower, node.upper, state):
            return Outcome(Verdict.INFEASIBLE)
        ending, bound = self._iterate(node, exact), control.item(pricing.BOUND)
        if ending == pricing.INFEASIBLE:
            return Outcome(Verdict.INFEASIBLE)
        if ending == pricing.NEEDS_ROWS or not math.isfinite(bound):
            return Outcome(Verdict.FAILED)
        if ending in (pricing.PRUNED, pricing.PAUSED):
            return Outcome(Verdict.BOUNDED, bound)
        x, reduced_cost = np.empty(len(node.lower)), np.zeros(len(node.lower))
        embed(form.embedding, state.point, x)
        column = pricing.examine(form.blocks, self._split, state, reduced_cost)
        start = Start(pricing.packed(form.blocks.start, state), column)
        if column < 0 and self._is_leaf(node, x):
            if len(self._implicit) and not exact:  # their being fractional allowed a rough solve
                return self._solve(replace(node, warm_start=start), exact=True)
            if ending == pricing.STALLED or control[newton.VALUE] - bound > ACCURATE * abs(bound):
                return Outcome(Verdict.FAILED)
        outcome = Outcome(Verdict.BOUNDED, bound, x, start, reduced_cost)
        if len(self._implicit):
            outcome.fixings = self._kept_off(node.cutoff - bound)
        return outcome

    def _iterate(self, node: Subproblem, exact: bool) -> int:
        form, state, control = self._form, self._state, self._state.control
        start, warm = form.blocks.start, isinstance(node.warm_start, Start)
        iterate = node.warm_start.iterate if warm else COLD
        pricing.unpack(iterate, self._split, start, state, form.row_count)
        control[newton.STEPS :] = 0
        control[newton.STIFFNESS] = WARM_STIFFNESS if warm else 1.0
        control[newton.SHARE] = 0.0 if exact else NODE_SHARE if node.depth else ROOT_SHARE
        control[newton.CUTOFF], control[newton.TIGHTER] = node.cutoff, 1.0
        control[pricing.ENDING] = -1
        while True:
            ending = pricing.solve(self._split, start, self._coupling, state, self._wanted)
            if ending < pricing.PAUSED:
                return ending
            if node.deadline.expired():
                return pricing.PAUSED
            if not form.quadratic.hold(self._wanted[: int(control[pricing.WANTED])]):
                return pricing.NEEDS_ROWS

    def _is_leaf(self, node: Subproblem, x: Floats) -> bool:
        return not len(fractional(x, self._integer)) and self._logical_split(node, x) is None

    def _kept_off(self, room: float) -> Changes:
        """Reduced-cost fixing of the switches that are no columns."""
        form, state = self._form, self._state
        block = form.owner[self._implicit]
        free = state.low[form.members + block] < state.high[form.members + block]
        members = self._implicit[free & (state.reduced[block] > room)]
        rest = form.blocks.rest[members]
        return Changes(form.blocks.column[members], rest, rest)

    def branch(self, node: Subproblem, outcome: Outcome) -> Sequence[Child] | None:
        """Switch the heaviest fractional block on and off; else split a gap or a set."""
        if outcome.x is None:
            return None
        if not isinstance(outcome.warm_start, Start):
            return self._fallback.branch(node, outcome)
        column = outcome.warm_start.column
        if column >= 0 and node.lower[column] < node.upper[column]:
            return [Child(Changes(column, value, value)) for value in (1.0, 0.0)]
        return self._logical_split(node, outcome.x)

    def _logical_split(self, node: Subproblem, x: Floats) -> list[Child] | None:
        """Children that leave out a point within a gap, or with two nonzeros in a set."""
        x, columns = x.clip(node.lower, node.upper), self._gaps[0].astype(np.int64)
        _, low, high = self._gaps
        depth = np.minimum(x[columns] - low, 4 * (high - x[columns]))
        if depth.max(initial=0.0) > 0:
            gap = int(depth.argmax())
            column, below, above = columns[gap : gap + 1], low[gap], high[gap]
            if self._integer[column[0]]:
                below, above = math.floor(below), math.ceil(above)
            return _within(node, (column, above, math.inf), (column, -math.inf, below))
        seconds = [np.sort(np.abs(x[members]))[-2:-1].sum() for members in self._form.sets]
        if max(seconds, default=0.0) == 0:
            return None
        members = self._form.sets[int(np.argmax(seconds))]
        largest = np.arange(len(members)) == np.abs(x[members]).argmax()
        return _within(node, (members[~largest], 0.0, 0.0), (members[largest], 0.0, 0.0))


def _within(node: Subproblem, *parts: tuple[Ints, float, float]) -> list[Child]:
    """A child for each range of some columns that meets the node's."""
    changes = (
        Changes(columns, node.lower[columns].clip(min=low), node.upper[columns].clip(max=high))
        for columns, low, high in parts
    )
    return [Child(change) for change in changes if np.all(change.lower <= change.upper)]
