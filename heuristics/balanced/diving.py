"""Dives on the Lagrangian multipliers: decide some doubtful choices, re-price, and repeat."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.node import Outcome, Subproblem, Verdict, follow
from bnb.problems.balanced import Balanced
from bnb.protocols import Relaxation
from bnb.search.point import Context, Point
from heuristics.balanced.rounding import Rounding

MOST_ROUNDS = 30
DIVES_AT_ROOT = 12
PATIENCE = 4
"""Dives in a row that may fail to improve the incumbent at the root."""
DOUBT = 0.1


class Diving:
    """Each dive ends in rounding, local search and a mix with the incumbent.

    `pricing` builds a Lagrangian relaxation, whose warm starts have each user's `favourite` site
    and its `share`. Dives differ by chance, so their mixes collect the best of each district.
    """

    name = "dive"
    priority = -1

    def __init__(self, problem: Balanced, pricing: Callable[[Balanced], Relaxation]) -> None:
        self.problem = problem
        self._pricing = pricing
        self._rounding = Rounding(problem)
        self._due = 0

    @cached_property
    def _relaxation(self) -> Relaxation:
        return self._pricing(self.problem)

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if context.nodes < self._due or not hasattr(point.warm_start, "favourite"):
            return
        self._due = context.nodes + 40 + min(context.nodes // 4, 400)
        idle = 0
        for _ in range(DIVES_AT_ROOT if point.depth == 0 else 1):
            before = context.objective
            if (end := self._dive(point)) is not None and end.x is not None:
                yield from self._rounding.rounded(end.x, end.warm_start, context)
            idle = 0 if context.objective < before else idle + 1
            close = context.objective - point.bound <= 0.05 * context.gap * abs(point.bound)
            if end is None or idle >= PATIENCE or close or context.deadline.expired():
                return

    def _dive(self, point: Point) -> Outcome | None:
        """The last relaxed point of one dive; None if the node holds nothing better."""
        context = point.context
        node = Subproblem(point.lower.copy(), point.upper.copy(), context.deadline, depth=1)
        node.warm_start, node.rows = point.warm_start, context.constraint_rows()
        node.cutoff = context.objective - 1e-9 * abs(point.bound)
        outcome = self._relaxation.solve(node)
        if outcome.x is None or outcome.bound >= node.cutoff:
            return None
        if (fixings := outcome.fixings) is not None:
            follow((None, *fixings), node.lower, node.upper)
        node.cutoff, node.probing, share = math.inf, True, 0.25
        for _ in range(MOST_ROUNDS):
            columns, values = self._decisions(node, outcome, context)
            if not len(columns) or context.deadline.expired():
                break
            count = math.ceil(share * len(columns))
            trial = dataclasses.replace(node, lower=node.lower.copy(), upper=node.upper.copy())
            trial.lower[columns[:count]] = trial.upper[columns[:count]] = values[:count]
            trial.warm_start = outcome.warm_start
            answer = self._relaxation.solve(trial)
            if answer.verdict is Verdict.BOUNDED:
                node, outcome = trial, answer
            else:
                share /= 2
        return outcome

    def _decisions(self, node: Subproblem, at: Outcome, context: Context) -> tuple[Ints, Floats]:
        """Doubtful sites, or else users, with the values they lean to: the surest first."""
        assert at.x is not None
        sites, unfixed, rng = len(self.problem.capacity), node.lower < node.upper, context.rng
        y = at.x[:sites]
        doubtful = np.flatnonzero((y > DOUBT) & (y < 1 - DOUBT) & unfixed[:sites])
        if len(doubtful):
            lean = y[doubtful] - 0.5 + rng.uniform(-0.2, 0.2, len(doubtful))
            if context.incumbent is not None:
                lean += 0.2 * (self.problem.values(context.incumbent, "open")[doubtful] - 0.5)
            order = np.argsort(-np.abs(lean))
            return doubtful[order], (lean[order] > 0).astype(float)
        share = at.warm_start.share
        doubtful = np.flatnonzero((share > DOUBT) & (share < 1 - DOUBT) & unfixed[sites:])
        doubtful = doubtful[np.argsort(rng.uniform(0, 0.5, len(doubtful)) - share[doubtful])]
        return sites + doubtful, at.warm_start.favourite[doubtful].astype(float)
