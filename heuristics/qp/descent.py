"""Dives that follow a relaxation's own branching."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bnb.common import Bools, Solution
from bnb.node import Changes, Child, Outcome, Subproblem, follow
from bnb.protocols import Relaxation
from bnb.search.point import Context, Point
from bnb.search.splitting import fractional

SHARE = 0.06
"""Solves for each node of the search; four times as many while there is no incumbent."""
PATIENCE = 30
"""So many solves of the first dive may pass the deadline, so that there is an answer."""


class Descent:
    """Take the most promising child until the point is whole; at a dead end, try its siblings."""

    name = "descent"

    def __init__(self, build: Callable[[Context], Relaxation]) -> None:
        self._build = build
        self._relaxation: Relaxation | None = None
        self._solves = self._dives = self._successes = 0

    def construct(self, context: Context) -> Iterator[Solution]:
        lower, upper, _ = context.problem.domain()
        return self._dive(context, Subproblem(lower, upper, context.deadline, context.cutoff))

    def propose(self, point: Point) -> Iterator[Solution] | None:
        context = point.context
        share = SHARE * (4 if context.incumbent is None else 1)
        share *= min(1.0, (4 + 4 * self._successes) / (1 + self._dives))
        if self._solves > share * context.nodes:
            return None
        node = Subproblem(point.lower, point.upper, context.deadline, context.cutoff)
        node.warm_start = point.warm_start
        return self._dive(context, node)

    def _dive(self, context: Context, start: Subproblem) -> Iterator[Solution]:
        relaxation = self._relaxation = self._relaxation or self._build(context)
        integer, before = context.problem.domain().integer, context.objective
        start.rows, choices = context.constraint_rows(), [start]
        for _ in range(3 * int(integer.sum()) + 10):
            if not choices or (self._solves >= PATIENCE and context.deadline.expired()):
                break
            self._solves += 1
            node = choices.pop(0)
            outcome = relaxation.solve(node)
            if outcome.x is None or outcome.bound >= node.cutoff:
                continue
            children = relaxation.branch(node, outcome) or _rounded(node, outcome, integer)
            if not children:
                yield context.problem.solution_at(outcome.x)
                break
            choices = [_below(node, outcome, c) for c in children if c.bound < node.cutoff]
        self._dives += 1
        self._successes += context.objective < before


def _rounded(node: Subproblem, outcome: Outcome, integer: Bools) -> Sequence[Child]:
    """The halves of the fractional column that is closest to the next whole number, up first."""
    assert outcome.x is not None
    columns = fractional(outcome.x, integer)
    if not len(columns):
        return []
    column = int(columns[np.argmax(outcome.x[columns] % 1)])
    below = float(math.floor(outcome.x[column]))
    up = Changes(column, below + 1, node.upper[column])
    return [Child(up), Child(Changes(column, node.lower[column], below))]


def _below(node: Subproblem, outcome: Outcome, child: Child) -> Subproblem:
    lower, upper = node.lower.copy(), node.upper.copy()
    follow((None, *child.changes), lower, upper)
    return replace(node, lower=lower, upper=upper, warm_start=outcome.warm_start)
