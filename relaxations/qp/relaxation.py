"""The continuous relaxation of a convex quadratic objective over linear rows, solved exactly."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.problems.model.program import Program
from bnb.protocols import Relaxation
from bnb.reformulation.lifted.propagation import Propagator
from relaxations.qp import tableau
from relaxations.qp.certificate import certify
from relaxations.qp.data import Quadratic
from relaxations.qp.penalties import examine
from relaxations.qp.tableau import States, Work

SLICE = 2e7
"""Entries of the tableau that are updated between two looks at the deadline."""


@dataclass(frozen=True, slots=True)
class Start:
    """A node's active set, and how `examine` would split the node."""

    states: States
    split: tuple[int, float, float, float, float, float]

    @property
    def nbytes(self) -> int:
        return 300 + len(self.states)


def with_fallback(
    outcome: Outcome, node: Subproblem, fallback: Callable[[], Relaxation] | None
) -> Outcome:
    """After a second failure, the answer of the relaxation that `fallback` gives."""
    if outcome.verdict is Verdict.FAILED and node.retry and fallback is not None:
        outcome = fallback().solve(node)
        outcome.warm_start = None
    return outcome


class QuadraticRelaxation(Relaxation):
    """`fallback` builds the relaxation that takes a node on which this one fails twice."""

    def __init__(self, program: Program, fallback: Callable[[], Relaxation] | None = None) -> None:
        self._base = self._qp = Quadratic.of(program)
        self._build_fallback = fallback
        self._propagator = Propagator(program)
        self._columns = np.arange(len(program.names))
        self._items = len(self._base.scale)
        self._movable = int(np.count_nonzero(program.lower < program.upper))
        self._prices = np.empty((2, len(program.names)))
        self._hold(())

    def _hold(self, rows: tuple[Row, ...]) -> None:
        self._rows, self._qp = rows, self._base.with_rows(rows) if rows else self._base
        self._cold = np.full(len(self._qp.scale), tableau.UNKNOWN, np.int8)
        self._work = Work.sized(len(self._cold), self._movable + len(self._qp.row_lower))

    def solve(self, node: Subproblem) -> Outcome:
        return with_fallback(self._solve(node), node, self._build_fallback)

    def _solve(self, node: Subproblem) -> Outcome:
        lower, upper = node.lower.copy(), node.upper.copy()
        if not self._propagator.tighten(lower, upper, self._columns):
            return Outcome(Verdict.INFEASIBLE)
        if node.rows is not self._rows:
            self._hold(node.rows)
        qp, work, states = self._qp, self._work, self._cold.copy()
        if isinstance(node.warm_start, Start):
            states[: self._items] = node.warm_start.states
        work.progress[tableau.SIZE] = -1
        while (ending := tableau.solve(qp, work, lower, upper, states, SLICE)) == tableau.PAUSED:
            if node.deadline.expired():
                return Outcome(Verdict.FAILED)
        if ending == tableau.STUCK:
            return Outcome(Verdict.FAILED)
        weight = float(ending == tableau.SOLVED)
        bound, drift, tight = certify(qp, work.answer, lower, upper, weight, self._prices)
        if bound == -math.inf:  # multipliers of mere rounding leave slopes on free columns
            duals = work.answer[len(lower) :]
            duals[np.abs(duals) < 1e-11 * np.abs(duals).max(initial=0.0)] = 0.0
            bound, drift, tight = certify(qp, work.answer, lower, upper, weight, self._prices)
        if ending == tableau.RAY:
            return Outcome(Verdict.INFEASIBLE if bound > 0 else Verdict.FAILED)
        if not tight and not bound >= node.cutoff:
            return Outcome(Verdict.FAILED)
        outcome = Outcome(Verdict.BOUNDED, bound, work.answer[: len(lower)].copy())
        if bound < node.cutoff and not node.probing:
            room = node.cutoff - bound
            found = examine(qp, work.answer, lower, upper, self._prices, drift, room)
            outcome.warm_start = Start(states[: self._items], found[1:])
            if found[0]:
                outcome.fixings = self._narrowed(node, lower, upper)
        return outcome

    def _narrowed(self, node: Subproblem, lower: Floats, upper: Floats) -> Changes:
        columns = (((lower > node.lower) | (upper < node.upper)) & self._base.integer).nonzero()[0]
        return Changes(columns, lower[columns], upper[columns])

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """Split the column whose children must rise most.

        Where each further step costs more, the values next to the point get children of their
        own: a column that is fixed, and not merely at a bound, leaves the others less reach.
        """
        if not isinstance(outcome.warm_start, Start) or outcome.warm_start.split[0] < 0:
            return None
        column, below, down, up, far_down, far_up = outcome.warm_start.split
        low, high = node.lower.item(column), node.upper.item(column)
        parts = [(down, low, below), (up, below + 1, high)]
        if far_down > down and far_up > up:
            parts = [(down, below, below), (up, below + 1, below + 1)]
            parts += [(far_down, low, below - 1), (far_up, below + 2, high)]
        return [
            Child(Changes(column, max(first, low), min(last, high)), outcome.bound + rise)
            for rise, first, last in sorted(parts)
            if max(first, low) <= min(last, high) and last > -math.inf and first < math.inf
        ]
