"""The work on one node: bound it, cut, look for solutions, fix, and branch."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Ints
from bnb.limits import clock
from bnb.node import Changes, Node, Outcome, Path, Ranges, Subproblem, Verdict, follow
from bnb.protocols import Relaxation
from bnb.search.fixing import fix_by_reduced_cost
from bnb.search.incumbent import Incumbent
from bnb.search.plugins import PluginStatistics
from bnb.search.point import Point
from bnb.search.queue import bytes_of
from bnb.search.setup import Setup
from bnb.search.splitting import Split, Splitter, fractional
from bnb.search.tree import Fate

NO_COLUMNS = np.zeros(0, dtype=np.int64)
FAILURE = Outcome(Verdict.FAILED)


class Unbounded(Exception):
    """A relaxation has proven that the problem is unbounded."""


class Restart(Exception):
    """The search should go on in a copy of its problem whose objective has this scale."""

    def __init__(self, scale: float) -> None:
        self.scale = scale


class Processor:
    def __init__(self, setup: Setup, incumbent: Incumbent) -> None:
        self._setup = setup
        self._context = setup.context
        self._incumbent = incumbent
        self._domain = setup.part or setup.context.problem.domain()
        self._continuous = ~self._domain.integer
        self.splitter = Splitter(setup, self._domain, self._solve)
        self.statistics = PluginStatistics(setup.relaxation_name, "relaxation")
        self._reviewed = math.inf
        self.failures = 0
        self.rows_held = 0
        self.root_bound = -math.inf
        self.next_id = 0
        self.least_pruned = math.inf
        """The least bound of all that was set aside: pruned, fixed away or left unresolved."""

    @cached_property
    def relaxation(self) -> Relaxation:
        relaxation = self._setup.build_relaxation(self._context)
        if self._setup.observer is not None:
            self._setup.observer.built(relaxation)
        return relaxation

    def take_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def review_scale(self) -> None:
        """Raise Restart if a new incumbent shows the objective to be badly scaled."""
        context = self._context
        if context.objective < self._reviewed and self._setup.restarts and context.incumbent:
            self._reviewed = context.objective
            if (scale := context.problem.fitting_scale(context.incumbent)) is not None:
                raise Restart(scale)

    def process(self, node: Node) -> tuple[Fate, list[Node]]:
        """Settle a node or split it. It raises `node.bound`, and stays open at the deadline."""
        context = self._context
        lower, upper = self._domain.lower.copy(), self._domain.upper.copy()
        ranges: Ranges = {}
        decisions = follow(node.path, lower, upper, ranges)
        sums = self.splitter.sum_rows.impose(ranges, lower, upper) if ranges else ()
        if ranges and np.count_nonzero(lower > upper):
            return "infeasible", []
        if not np.count_nonzero(lower < upper) or self._only_continuous_left(lower, upper):
            if (lower > upper).any():
                return "infeasible", []
            if self._setup.traits.determined and node.depth:
                self._incumbent.consider(context.problem.candidate_at(lower), "enumeration")
                return "solved", []
        sub = Subproblem(
            lower, upper, context.deadline, context.cutoff, node.bound, node.depth, node.warm_start
        )
        sub.decisions, sub.ranges = decisions, ranges
        outcome, candidates = self._bound(node, sub, sums)
        if outcome.verdict is not Verdict.FAILED or not context.deadline.expired():
            context.nodes += 1
        if outcome.verdict is Verdict.INFEASIBLE:
            return "infeasible", []
        hopeful = outcome.x is not None and node.bound < context.cutoff
        if hopeful and (due := self._incumbent.due(node.depth)):
            self._incumbent.propose(due, self._point(sub, outcome))
        self._incumbent.polish()
        if node.bound >= context.cutoff:
            self.least_pruned = min(self.least_pruned, node.bound)
            return "solved" if outcome.x is not None and not len(candidates) else "pruned", []
        if context.deadline.expired():
            return "open", []
        return self._branch(node, sub, outcome, candidates)

    def _only_continuous_left(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        return self._mixed and bool(((lower >= upper) | self._continuous).all())

    @cached_property
    def _mixed(self) -> bool:
        return bool(self._continuous.any())

    def _point(self, sub: Subproblem, outcome: Outcome) -> Point:
        assert outcome.x is not None
        point = Point(
            self._context, outcome.x, sub.lower, sub.upper, sub.depth, sub.bound, outcome.warm_start
        )
        point.linear, point.pseudocosts = outcome.linear, self.splitter.pseudocosts
        point.cuts = sub.rows
        return point

    def _bound(self, node: Node, sub: Subproblem, sums: tuple[Row, ...]) -> tuple[Outcome, Ints]:
        """Solve and separate in turn. Returns the last good outcome and its fractional columns."""
        context, separator = self._context, self._setup.separator
        last, candidates = FAILURE, NO_COLUMNS
        bounds: list[float] = []
        while True:
            cuts = separator.rows(node.cuts)
            sub.rows, sub.cutoff = self.splitter.sum_rows.joined(cuts, sums), context.cutoff
            self.rows_held = len(cuts)
            self.review_scale()
            outcome = self._solve(sub)
            if outcome.solutions:
                self.review_scale()
            if outcome.verdict is Verdict.FAILED:
                return last, candidates
            if outcome.verdict is Verdict.INFEASIBLE:
                return outcome, NO_COLUMNS
            last = outcome
            if node.origin is not None and not bounds:
                entry, move, before = node.origin
                self.splitter.pseudocosts.observe(entry, move, outcome.bound - before)
            if node.depth == 0:
                self.root_bound = max(self.root_bound, outcome.bound)
            bounds.append(outcome.bound)
            node.bound = sub.bound = max(node.bound, outcome.bound)
            sub.warm_start = outcome.warm_start
            if outcome.x is None:
                return outcome, NO_COLUMNS
            candidates = fractional(outcome.x, self._domain.integer)
            if not len(candidates) and self._setup.part is None:
                self._incumbent.consider(context.problem.candidate_at(outcome.x), "relaxation")
            if outcome.bound >= context.cutoff or context.deadline.expired():
                return outcome, candidates
            local = (
                None if separator.idle else separator.separate(self._point(sub, outcome), bounds)
            )
            if local is None:
                return outcome, candidates
            node.cuts += local

    def _solve(self, sub: Subproblem) -> Outcome:
        """One solve, tried again from cold if it fails. Offers the solutions that it met."""
        outcome = self._attempt(sub)
        if outcome.verdict is Verdict.FAILED and not sub.probing and not sub.deadline.expired():
            sub.warm_start, sub.retry = None, True
            outcome = self._attempt(sub)
            sub.retry = False
            self.failures += outcome.verdict is Verdict.FAILED and not sub.deadline.expired()
        if outcome.verdict is Verdict.UNBOUNDED:
            raise Unbounded
        debug = self._setup.debug
        if (
            debug is not None
            and debug.inside(sub.lower, sub.upper, sub.decisions)
            and debug.meets(sub.ranges)
        ):
            bound = math.inf if outcome.verdict is Verdict.INFEASIBLE else outcome.bound
            debug.check_bound(bound, f"relaxation {self.statistics.name!r} at depth {sub.depth}")
        return outcome

    def _attempt(self, sub: Subproblem) -> Outcome:
        start, observer = clock(), self._setup.observer
        if observer is not None:
            observer.solving(sub)
        outcome = self.relaxation.solve(sub)
        if observer is not None:
            observer.solved(sub, outcome)
        self.statistics.seconds += clock() - start
        self.statistics.calls += 1
        for solution in outcome.solutions:
            self._incumbent.consider(solution, "relaxation")
        if outcome.verdict is Verdict.BOUNDED:
            outcome.bound = float(outcome.bound)
            if outcome.x is not None and not math.isfinite(outcome.x.dot(outcome.x)):
                outcome.x = None
        return (
            FAILURE if outcome.verdict is Verdict.FAILED or math.isnan(outcome.bound) else outcome
        )

    def _fix(self, path: Path, sub: Subproblem, outcome: Outcome) -> Path:
        """Apply the outcome's fixings to `sub`, and return the path with them."""
        used_cutoff, sub.cutoff = sub.cutoff, self._context.cutoff
        by_cost: Changes | None = None
        if outcome.reduced_cost is not None:
            by_cost, discarded = fix_by_reduced_cost(
                sub, outcome.bound, outcome.reduced_cost, self._domain.integer
            )
            self.least_pruned = min(self.least_pruned, discarded)
        if outcome.fixings is not None and np.size(cast(Ints, outcome.fixings.column)):
            path = (path, *outcome.fixings)
            if follow((None, *outcome.fixings), sub.lower, sub.upper) is not None:
                sub.decisions = follow(path, sub.lower.copy(), sub.upper.copy())
            self._discard(outcome, used_cutoff)
            if by_cost is not None:
                columns = cast(Ints, by_cost.column)
                by_cost = Changes(
                    columns,
                    np.maximum(by_cost.lower, sub.lower[columns]),
                    np.minimum(by_cost.upper, sub.upper[columns]),
                )
        if by_cost is not None:
            path = (path, *by_cost)
            fixed: Any = by_cost.column
            sub.lower[fixed], sub.upper[fixed] = by_cost.lower, by_cost.upper
        return path

    def _discard(self, outcome: Outcome, cutoff: float) -> None:
        known = cutoff if outcome.discarded is None else max(cutoff, outcome.discarded)
        self.least_pruned = min(self.least_pruned, known)

    def _descend(self, sub: Subproblem) -> Split | None:
        """Let the relaxation search below the node, unless each node is to be watched."""
        setup, context = self._setup, self._context
        if not setup.descents or setup.record or setup.debug or setup.observer:
            return None
        start, most = clock(), min(setup.node_limit or math.inf, 2**62) - context.nodes
        subtree = self.relaxation.search_below(sub, self.splitter.pseudocosts, int(most))
        self.statistics.seconds += clock() - start
        if subtree is None:
            return None
        context.nodes += subtree.nodes
        self.least_pruned = min(self.least_pruned, subtree.discarded)
        for solution in subtree.solutions:
            self._incumbent.consider(solution, "relaxation")
        return Split(subtree.children)

    def _branch(
        self, node: Node, sub: Subproblem, outcome: Outcome, candidates: Ints
    ) -> tuple[Fate, list[Node]]:
        path = self._fix(node.path, sub, outcome)
        if path is not node.path:
            if np.count_nonzero(sub.lower > sub.upper):
                return "pruned", []
            if outcome.x is not None:
                value = outcome.x[candidates]
                within = (sub.lower[candidates] < value) & (value < sub.upper[candidates])
                candidates = candidates[within]
        split = self._descend(sub) if len(candidates) else None
        branches, entry, at, native = split or self.splitter.split(
            self.relaxation, sub, outcome, candidates
        )
        if branches is None:
            if path is not node.path or (self._setup.traits.determined and node.depth == 0):
                child = Node(self.take_id(), node.bound, node.depth + 1, node.id, path)
                child.cuts = node.cuts
                return "branched", [child]
            self.least_pruned = min(self.least_pruned, node.bound)
            return "unresolved", []
        if native:
            self._discard(outcome, sub.cutoff)
        share = bytes_of(outcome.warm_start) // max(len(branches), 1)
        children = []
        for changes, bound, warm_start in branches:
            bound = float(bound) if bound > node.bound else node.bound
            child = Node(self.take_id(), bound, node.depth + 1, node.id, (path, *changes))
            child.cuts = node.cuts
            if warm_start is None:
                child.warm_start, child.warm_bytes = outcome.warm_start, share
            else:
                child.warm_start, child.warm_bytes = warm_start, bytes_of(warm_start)
            if entry >= 0:
                move = (0 if changes.upper < at else 1) - at % 1
                child.origin = (entry, move, outcome.bound)
            children.append(child)
        return ("branched" if children else "pruned"), children
