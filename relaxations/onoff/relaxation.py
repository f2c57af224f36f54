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
from bnb.reformulation.onoff.curvature import Quadratic
from bnb.reformulation.onoff.form import COUNT, embed, on_off_form
from bnb.reformulation.onoff.switches import IMPLICIT, NO_SWITCH
from bnb.search.splitting import fractional
from relaxations.onoff import newton, pricing
from relaxations.onoff.certificate import Split, State
from relaxations.onoff.diagonal import largest_diagonal
from relaxations.onoff.structure import curvature, plain_diagonal

WARM_STIFFNESS = 30.0
ROOT_SHARE, NODE_SHARE = 1e-4, 0.02
"""A fractional point is solved to within this share of its distance from the cutoff."""
REWEIGHINGS, LARGEST_REWEIGHED = 3, 800
"""Past half this many coupled members the trace is weighed once, and past all, never."""
LEAST_WEIGHT = 0.05
"""In the diagonal's trace, of a member that the root leaves off."""
ACCURATE = 1e-7
"""A leaf whose bound loses a larger share to rounding goes to the fallback."""
CLEARLY_BETWEEN = 0.05
"""A count of blocks is branched on if it is further than this from a whole number."""
COLD = np.array([1.0, 0.0])


@dataclass(frozen=True, slots=True)
class Start:
    """A node's packed iterate, the binary to branch on or −1, and the number of blocks on."""

    iterate: Floats
    column: int
    count: float

    @property
    def nbytes(self) -> int:
        return 200 + self.iterate.nbytes


def split_of(quadratic: Quadratic, diagonal: Floats) -> Split:
    return Split(
        quadratic.constant, quadratic.constant_size,
        1e-15 + 1e-16 * math.sqrt(quadratic.factor.shape[1]),
        quadratic.cost, quadratic.cost_size, diagonal, np.sqrt(quadratic.diagonal),
        quadratic.coupled, quadratic.slot, quadratic.rows,
    )  # fmt: skip


class PerspectiveRelaxation(Relaxation):
    """`fallback` builds the relaxation that takes a node on which this one fails twice."""

    def __init__(
        self, program: Program, deadline: Deadline, fallback: Callable[[], Relaxation]
    ) -> None:
        form = on_off_form(program)
        assert form is not None
        self._form, self._integer, self._build_fallback = form, program.integer, fallback
        members, width = form.members, form.members + form.count
        self._split = split_of(form.quadratic, plain_diagonal(form))
        sizes = (width, width, members, width, width, width, form.count, width, 0, newton.CONTROLS)
        self._state = State(*map(np.zeros, sizes))
        self._wanted = np.empty(members, np.int64)
        self._implicit = np.flatnonzero(form.blocks.switch[form.owner] == IMPLICIT)
        self._gaps = np.array(form.gaps).reshape(-1, 3).T
        self._hold(())
        self._tune(Subproblem(program.lower, program.upper, deadline))

    def _hold(self, rows: tuple[Row, ...]) -> None:
        self._rows, held = rows, self._form.with_rows(rows)
        self._coupling = held._replace(lower=held.lower.copy(), upper=held.upper.copy())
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
        weights, level = np.zeros(len(switched)), self._state.level
        for _ in range(min(REWEIGHINGS, (LARGEST_REWEIGHED // len(switched)) ** 2)):
            if self._solve(root).x is None:
                return
            t, z = level[found.dense] * found.scale, level[form.members + form.owner[found.dense]]
            gain = z * (1.2 - z) * t * t * switched
            if not 0 < gain.max() < math.inf:
                return
            weights += gain / gain.max()
            split_by(weights / weights.max() + LEAST_WEIGHT)

    @cached_property
    def _fallback(self) -> Relaxation:
        return self._build_fallback()

    def solve(self, node: Subproblem) -> Outcome:
        outcome = self._solve(node)
        if outcome.verdict is Verdict.FAILED and node.retry:
            return self._fallback.solve(_without_count(node))
        return outcome

    def _solve(self, node: Subproblem, exact: bool = False) -> Outcome:
        if node.rows is not self._rows:
            self._hold(node.rows)
        form, state, control = self._form, self._state, self._state.control
        if not pricing.restrict(form.blocks, node.lower, node.upper, state):
            return Outcome(Verdict.INFEASIBLE)
        self._coupling.lower[0], self._coupling.upper[0] = _count_range(node)
        share = 0.0 if exact else NODE_SHARE if node.depth else ROOT_SHARE
        ending, bound = self._iterate(node, share), control.item(pricing.BOUND)
        if ending == pricing.INFEASIBLE:
            return Outcome(Verdict.INFEASIBLE)
        if ending == pricing.NEEDS_ROWS or not math.isfinite(bound):
            return Outcome(Verdict.FAILED)
        if ending in (pricing.PRUNED, pricing.PAUSED):
            return Outcome(Verdict.BOUNDED, bound)
        x, reduced_cost = np.empty(len(node.lower)), np.zeros(len(node.lower))
        embed(form.embedding, state.point, x)
        column = pricing.examine(form.blocks, self._split, state, reduced_cost)
        count = float(self._coupling.matrix[0].dot(state.point))
        start = Start(pricing.packed(form.blocks.start, state), column, count)
        if column < 0 and self._is_leaf(node, x):
            if len(self._implicit) and not exact:  # their being fractional allowed a rough solve
                return self._solve(replace(node, warm_start=start), exact=True)
            if ending == pricing.STALLED or control[newton.VALUE] - bound > ACCURATE * abs(bound):
                return Outcome(Verdict.FAILED)
        outcome = Outcome(Verdict.BOUNDED, bound, x, start, reduced_cost)
        if len(self._implicit):
            outcome.fixings = self._kept_off(node.cutoff - bound)
        return outcome

    def _iterate(self, node: Subproblem, share: float) -> int:
        """Returns how it ended, and leaves the bound, the point and the reduced costs."""
        quadratic, warm = self._form.quadratic, isinstance(node.warm_start, Start)
        self._unpack(node, quadratic.slot)
        return self._price(quadratic, self._split, node.deadline, node.cutoff, share, warm)

    def _unpack(self, node: Subproblem, slot: Ints) -> None:
        iterate = node.warm_start.iterate if isinstance(node.warm_start, Start) else COLD
        pricing.unpack(
            iterate, slot, self._form.blocks.start, self._state, len(self._form.coupling.lower)
        )

    def _price(
        self,
        quadratic: Quadratic,
        split: Split,
        deadline: Deadline,
        cutoff: float,
        share: float,
        warm: bool,
    ) -> int:
        start, state, control = self._form.blocks.start, self._state, self._state.control
        control[newton.STEPS :] = 0
        control[newton.STIFFNESS] = WARM_STIFFNESS if warm else 1.0
        control[newton.CUTOFF], control[newton.SHARE] = cutoff, share
        control[newton.TIGHTER], control[pricing.ENDING] = 1, -1
        while True:
            ending = pricing.solve(split, start, self._coupling, state, self._wanted)
            if ending < pricing.PAUSED:
                return ending
            if deadline.expired():
                return pricing.PAUSED
            if not quadratic.hold(self._wanted[: int(control[pricing.WANTED])]):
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
        """On the number of blocks that are on; else on the heaviest one; else on a gap or set."""
        if outcome.x is None:
            return None
        if not isinstance(outcome.warm_start, Start):
            return self._fallback.branch(_without_count(node), outcome)
        column, count, (least, most) = (
            outcome.warm_start.column,
            outcome.warm_start.count,
            _count_range(node),
        )
        if least < count < most and abs(count - round(count)) > CLEARLY_BETWEEN:
            below = float(math.floor(count))
            return [Child(Changes(COUNT, least, below)), Child(Changes(COUNT, below + 1, most))]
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


def _count_range(node: Subproblem) -> tuple[float, float]:
    if node.decisions is not None:
        columns, least, most = map(np.asarray, node.decisions)
        for last in np.flatnonzero(columns == COUNT)[-1:]:
            return least.item(last), most.item(last)
    return -math.inf, math.inf


def _without_count(node: Subproblem) -> Subproblem:
    """The node as the fallback can read it, which has no column for the count."""
    if node.decisions is None:
        return node
    columns, least, most = map(np.asarray, node.decisions)
    own = columns != COUNT
    return replace(node, decisions=Changes(columns[own], least[own], most[own]))


def _within(node: Subproblem, *parts: tuple[Ints, float, float]) -> list[Child]:
    """A child for each range of some columns that meets the node's."""
    changes = (
        Changes(columns, node.lower[columns].clip(min=low), node.upper[columns].clip(max=high))
        for columns, low, high in parts
    )
    return [Child(change) for change in changes if np.all(change.lower <= change.upper)]
