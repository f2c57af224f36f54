"""Spatial branch and bound on the outer approximation (Tawarmalani and Sahinidis, 2005).

Tangents to convex pieces hold everywhere. The envelopes of terms hold only on the box that they
were made for, so they leave the LP whenever it moves to a box outside that one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict, follow
from bnb.protocols import Relaxation
from bnb.search.point import Context
from relaxations.minlp.outer import IDLE_SOLVES, PROBE_ITERATIONS, as_seen_from
from relaxations.spatial.boxed import NO_IDS, BoxedApproximation
from relaxations.spatial.branching import Chooser, Lesson
from relaxations.spatial.envelopes import Box
from relaxations.spatial.rays import falls_within
from relaxations.spatial.splits import FARTHEST, Splits

if TYPE_CHECKING:
    from relaxations.spatial.local import LocalSolver

ROOT_ROUNDS, NODE_ROUNDS, LEAF_ROUNDS = 60, 4, 300
"""The last is for a point at which nothing is left to branch on."""
WORTHWHILE = 0.03
"""At a whole point, rounds go on while each closes this share of the gap."""
LOCAL_COST = 60
"""What a call of Ipopt counts for, in LP solves."""
LOCAL_SHARE = 0.5
"""Of all LP solves, until calls cease to find better solutions."""


class Start(NamedTuple):
    """What a node hands to its children. They do without it, only more slowly."""

    owner: object
    basis: Any
    envelopes: Ints
    """The ids of those among the basis's rows."""
    box: Box
    x: Floats | None
    lesson: Lesson | None = None

    @property
    def nbytes(self) -> int:
        return int(getattr(self.basis, "nbytes", 0) + 3 * self.box[0].nbytes + 700)


class SpatialRelaxation(BoxedApproximation, Relaxation):
    """A `Relaxation`, and the `Subsolver` of cuts and heuristics."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._splits = Splits(self.lifted, self._problem.program.names)
        self._chooser = Chooser(len(self.lifted.lower) + len(self.lifted.choices.width))
        self._identity = object()
        self._local_cost = self._idle_calls = 0
        self._exploring, self._first = False, True

    @cached_property
    def continuous(self) -> LocalSolver:
        from relaxations.spatial.local import LocalSolver

        return LocalSolver(self.lifted, self.assumed, self._problem.program)

    def explore(self, node: Subproblem) -> Outcome:
        self._exploring = True
        try:
            return super().explore(node)
        finally:
            self._exploring = False

    def solve(self, node: Subproblem) -> Outcome:
        start, first = self._own(node.warm_start), -math.inf
        self.confine(self._context.objective)
        if not (node.probing or self._exploring):
            if self._first and node.depth == 0:  # a bound before the long work, which it may spare
                self._first, outcome = False, self._solve(replace(node, probing=True), start)
                if outcome.verdict is Verdict.INFEASIBLE or outcome.bound >= node.cutoff:
                    return outcome
                first = outcome.bound if outcome.verdict is Verdict.BOUNDED else first
            self.tighten_root(node)
        # Where values are whole, the cutoff is far below the incumbent.
        whole = self._problem.objective_traits().integral and node.depth > 0
        self.limit_to(node.cutoff if whole else math.inf)
        outcome = self._solve(node, start)
        if start is not None and start.lesson is not None and not node.probing:
            self._chooser.observe(start.lesson, outcome.bound)
        self.limit_to(math.inf)
        if first > -math.inf and node.deadline.expired() and not outcome.bound > first:
            return Outcome(Verdict.BOUNDED, first, solutions=outcome.solutions)
        return outcome

    def _own(self, warm_start: object) -> Start | None:
        ours = isinstance(warm_start, Start) and warm_start.owner is self._identity
        return warm_start if ours else None  # type: ignore[return-value]

    def _solve(self, node: Subproblem, start: Start | None) -> Outcome:
        if (box := self._box_of(node, start)) is None:
            return self.limited(Outcome(Verdict.INFEASIBLE))
        self.hold(node.rows)
        self._resume(start, box)
        self.at_root = node.depth == 0 and not node.probing
        if node.probing:
            return self.limited(self.solve_lp(*box, node.cutoff, PROBE_ITERATIONS))
        rounds = ROOT_ROUNDS if node.depth == 0 and start is None else NODE_ROUNDS
        outcome = self._in_rounds(box, node.cutoff, rounds)
        if self._stalled and not self._exploring:
            outcome = self._with_more_digits(node, box, outcome)
        if outcome.verdict is Verdict.FAILED and node.retry:
            outcome = Outcome(Verdict.BOUNDED, node.bound, solutions=outcome.solutions)
        if outcome.verdict is Verdict.BOUNDED and outcome.bound < node.cutoff:
            basis = None if outcome.x is None else self.basis()
            kept = self.envelopes_in(basis)
            outcome.warm_start = Start(
                self._identity, basis, kept, self._by_cost(box, outcome), outcome.x
            )
            self._search_near(outcome)
            if outcome.bound == -math.inf:
                if self._is_unbounded(outcome.solutions):
                    return Outcome(Verdict.UNBOUNDED)
                outcome.x = None  # it is just any point: the cause of the lack is to be split
            elif outcome.x is not None and not self._exploring:
                self._splits.watch(box, outcome.x, self._context.incumbent is None)
        return as_seen_from(node, box, self.limited(outcome))

    def _is_unbounded(self, found: Sequence[Solution]) -> bool:
        """Whether the objective falls without end from one of these, or from the incumbent."""
        lifted, context = self.lifted, self._context
        for solution in () if context.constrained else filter(None, (*found, context.incumbent)):
            x = lifted.extend(self._problem.array(solution))
            box = self._problem.lifted.lower.copy(), self._problem.lifted.upper.copy()
            held = lifted.integer & np.isfinite(box[1] - box[0])
            box[0][held] = box[1][held] = x[held]
            self._splits.settle_sets(box, x)  # a ray ends up past any gap
            if falls_within(self._problem.lifted, box, context.deadline):
                return True
        return False

    def _box_of(self, node: Subproblem, start: Start | None) -> Box | None:
        """The node's bounds on all columns, tightened; None if it holds nothing that matters."""
        lifted, size = self.lifted, len(node.lower)
        known = (lifted.lower, lifted.upper) if start is None else start.box
        lower, upper = np.maximum(known[0], lifted.lower), np.minimum(known[1], lifted.upper)
        np.maximum(lower[:size], node.lower, out=lower[:size])
        np.minimum(upper[:size], node.upper, out=upper[:size])
        if node.decisions is not None:
            columns, least, most = map(np.asarray, node.decisions)
            np.maximum.at(lower, columns, least)
            np.minimum.at(upper, columns, most)
        changed = ((lower != lifted.lower) | (upper != lifted.upper)).nonzero()[0]
        return (lower, upper) if self.tighten(lower, upper, changed) else None

    def _resume(self, start: Start | None, box: Box) -> None:
        """The envelopes that the parent's basis rests on hold for its children too."""
        if start is None:
            self.enter(box)
        else:
            self.lp.restore(start.basis, IDLE_SOLVES)
            self.enter(box, start.envelopes, start.x)

    def _by_cost(self, box: Box, outcome: Outcome) -> Box:
        """The box without what the reduced costs show to be worse than the incumbent."""
        room, rate = self.limit - outcome.bound, outcome.reduced_cost
        if rate is None or not 0 < room < math.inf:
            return box
        with np.errstate(all="ignore"):
            way = room / np.abs(rate) * (1 + 1e-6) + 1e-7
            way = np.where(self.lifted.integer, np.floor(way), way)
            way[way > 1e9] = math.inf
            lower = np.fmax(box[0], np.where(rate < 0, box[1] - way, -math.inf))
            upper = np.fmin(box[1], np.where(rate > 0, box[0] + way, math.inf))
        anchored = np.isfinite(np.where(rate > 0, *box))
        return np.where(anchored, lower, box[0]), np.where(anchored, upper, box[1])

    def approximate(self, lower: Floats, upper: Floats, cutoff: float) -> Outcome:
        outcome = self._in_rounds((lower, upper), cutoff, 2)
        if outcome.bound < cutoff:
            self._search_near(outcome)
        return outcome

    def _in_rounds(self, box: Box, cutoff: float, rounds: int) -> Outcome:
        """Solve the LP, and add tangents and envelopes, for as long as that beats branching."""
        best, before = Outcome(Verdict.FAILED), -math.inf
        self._stalled = False
        for count in range(1, LEAF_ROUNDS + 1):
            outcome = self.solve_lp(*box, cutoff)
            if self.lp.unbounded:
                outcome = self._after_unbounded_lp(*box, cutoff)
            if outcome.verdict is Verdict.FAILED:
                break
            best, x, bound = outcome, outcome.x, outcome.bound
            if x is None or not -math.inf < bound < cutoff or self._context.deadline.expired():
                break
            gap = cutoff - bound if cutoff < math.inf else abs(bound) / 10
            gain, before = (bound - before) / (gap + 1e-300), bound
            whole, going = self.is_whole(x), count < rounds
            if leaf := whole and not self._splits.violations.any(x):
                going = count < 3 or bound < self._keep(self._problem.solution_at(x), [])
            elif rounds == ROOT_ROUNDS:
                going &= count < 5 or gain > WORTHWHILE / 30
            else:
                going = (going or whole) and (count == 1 or gain > WORTHWHILE)
            if count > 5:
                self.lp.purge(IDLE_SOLVES)
            if not going or not self.cut_off(x, *((2e-9, 1e-10) if whole else (1e-7, 1e-5))):
                if leaf and self._lacks_digits(x, box):
                    self._stalled = bound < self._keep(self._problem.solution_at(x), [])
                break
        return best

    def _search_near(self, outcome: Outcome) -> None:
        """Give a whole point's outcome the solutions that are to be had from it."""
        x, context = outcome.x, self._context
        if x is None or not self.is_whole(x) or context.deadline.expired():
            return
        found: list[Solution] = []
        outcome.solutions = found
        solution = self._problem.solution_at(x)
        last = not self._splits.violations.any(x)
        usable = solution is not None and (last or self._problem.is_accurate(solution))
        if usable and outcome.bound >= self._keep(solution, found):
            return
        share = LOCAL_SHARE / (1 + self._idle_calls / (3 if context.incumbent else 30))
        if not self._traits.determined and self._local_cost <= share * self.lp.solves + LOCAL_COST:
            better = self._keep(self.complete(x), found) < context.cutoff - 1e-7 * abs(
                outcome.bound
            )
            self._idle_calls = 0 if better else self._idle_calls + 1

    def complete(self, x: Floats) -> Solution | None:
        """A local solution near x, with its integer columns and the choices that it leans to."""
        lifted, context = self.lifted, self._context
        lower, upper = lifted.lower.copy(), lifted.upper.copy()
        start = np.r_[x, lifted.extend(x)[len(x) :]] if len(x) < len(lower) else x
        lower[lifted.integer] = upper[lifted.integer] = np.rint(start[lifted.integer])
        self._splits.settle_sets((lower, upper), start)
        self._splits.settle_gaps((lower, upper), start)
        lower, upper = np.maximum(lower, lifted.lower), np.minimum(upper, lifted.upper)
        self._local_cost += 2
        if not self.tighten(lower, upper, np.arange(len(lower))):
            return None
        outcome = self.solve_lp(lower, upper, context.cutoff)
        if outcome.verdict is Verdict.INFEASIBLE or outcome.bound >= context.cutoff:
            return None
        if outcome.x is not None and self.is_linear and not self._splits.violations.any(outcome.x):
            return self._problem.solution_at(outcome.x)
        self._local_cost += LOCAL_COST
        if (point := self.descend(lower, upper, start, bold=True)) is None:
            return None
        self.touch(lifted.extend(point))
        solution: Solution | None = self._problem.solution_at(point)
        return solution if solution and self._problem.is_accurate(solution) else None

    def descend(self, lower: Floats, upper: Floats, start: Floats, bold: bool) -> Floats | None:
        """Where Ipopt ends, in the model's columns, if that is nearly feasible."""
        context = self._context
        task = Subproblem(lower, upper, context.deadline, rows=context.constraint_rows())
        point = self.continuous.descend(task, start, bold)
        self.charge(self.continuous.work)
        if point is None or not np.isfinite(point).all():
            return None
        # Far enough out, a variable's tolerance would cover any error in a product.
        lower, upper = lower[: len(point)], upper[: len(point)]
        far = np.abs(point) > FARTHEST * (1 + np.abs(np.clip(0.0, lower, upper)))
        return None if (far & np.isinf(upper - lower)).any() else point

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        if (start := self._own(outcome.warm_start)) is None:
            return None
        if (box := self._box_of(node, start)) is None:
            return []
        if outcome.x is None or start.x is None:
            splits = self._splits.blind(box)
        else:
            splits = self._splits.at(box, start.x, self._context.incumbent is None)
            if not splits and (np.abs(start.x - np.clip(start.x, *box)) > 1e-7).any():
                # The tighter box has left the point out already, so it is just solved again.
                same = Changes(NO_IDS, np.zeros(0), np.zeros(0))
                return [Child(same, warm_start=start._replace(box=box))]
        if not splits:
            return None
        probe = partial(self._probe, node, start)
        split, bounds = self._chooser.choose(splits, outcome.bound, node.cutoff, probe)
        lessons = (Lesson(split.key, half, split.reach, outcome.bound) for half in range(2))
        starts = (start._replace(lesson=lesson) for lesson in lessons)
        return list(map(Child, split.halves, bounds, starts))

    def _probe(self, node: Subproblem, start: Start, half: Changes) -> float:
        if node.deadline.expired():
            return -math.inf
        lower, upper = start.box[0].copy(), start.box[1].copy()
        follow((None, *half), lower, upper)
        outcome = self._solve(replace(node, probing=True), start._replace(box=(lower, upper)))
        return math.inf if outcome.verdict is Verdict.INFEASIBLE else outcome.bound
