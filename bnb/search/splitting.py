"""Choosing a node's children."""

import dataclasses
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.common import INTEGRALITY, Bools, Floats, Ints
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.search.point import Point
from bnb.search.pseudocosts import Pseudocosts
from bnb.search.setup import Setup


def fractional(x: Floats, integer: Bools) -> Ints:
    values = x[: len(integer)]
    return ((abs(values - np.rint(values)) > INTEGRALITY) & integer).nonzero()[0]


def _halves(node: Subproblem, column: int, below: float) -> tuple[Changes, Changes]:
    lower, upper = node.lower.item(column), node.upper.item(column)
    return Changes(column, lower, below), Changes(column, below + 1, upper)


class Splitter:
    """Branches by the relaxation's own method, by the rule, or on any column still free."""

    def __init__(self, setup: Setup, integer: Bools, solve: Callable[[Subproblem], Outcome]):
        self._setup = setup
        self._integer = integer
        self._solve = solve
        self.pseudocosts = Pseudocosts(len(integer))

    def split(
        self, relaxation: Any, node: Subproblem, outcome: Outcome, candidates: Ints
    ) -> tuple[Sequence[Child] | None, int]:
        """The children, or None if nothing is free; and the column whose gains to learn, or -1."""
        native = self._setup.native_branching or not len(candidates)
        if native and outcome.verdict is Verdict.BOUNDED and hasattr(relaxation, "branch"):
            children = relaxation.branch(node, outcome)
            if children is not None:
                return children, -1
        if len(candidates):
            return self._by_rule(node, outcome, candidates)
        return self._on_any_column(node, outcome.x), -1

    def _by_rule(
        self, node: Subproblem, outcome: Outcome, candidates: Ints
    ) -> tuple[Sequence[Child], int]:
        x = outcome.x
        assert x is not None
        probed: dict[int, tuple[float, float]] = {}

        def probe(column: int) -> tuple[float, float]:
            if column not in probed:
                probed[column] = self._probe(node, outcome, column)
            return probed[column]

        point = Point(
            self._setup.context,
            x,
            node.lower,
            node.upper,
            node.depth,
            outcome.bound,
            outcome.warm_start,
            self.pseudocosts,
            probe,
        )
        column = self._setup.branching.call(self._ask_rule, point, candidates)
        value = x.item(column)
        down, up = _halves(node, column, float(math.floor(value)))
        down_bound, up_bound = probed.get(column, (-math.inf, -math.inf))
        children = [Child(down, down_bound), Child(up, up_bound)]
        return (children[::-1] if value % 1 >= 0.5 else children), column

    def _ask_rule(self, point: Point, candidates: Ints) -> int:
        choice = self._setup.branching.target.choose(point, candidates)
        column = int(choice.columns) if isinstance(choice, Expression) else operator.index(choice)
        if column not in candidates.tolist():
            raise ValueError(f"it chose column {column}, which is not among the candidates")
        return column

    def _probe(self, node: Subproblem, outcome: Outcome, column: int) -> tuple[float, float]:
        assert outcome.x is not None
        value = outcome.x.item(column)
        below = float(math.floor(value))
        bounds = []
        for half, move in zip(_halves(node, column, below), (0, 1), strict=True):
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[column], upper[column] = half.lower, half.upper
            answer = self._solve(dataclasses.replace(node, lower=lower, upper=upper, probing=True))
            if answer.verdict is Verdict.BOUNDED:
                self.pseudocosts.observe(column, below + move - value, answer.bound - outcome.bound)
            known = answer.bound if answer.verdict is Verdict.BOUNDED else -math.inf
            bounds.append(math.inf if answer.verdict is Verdict.INFEASIBLE else known)
        return max(bounds[0], outcome.bound), max(bounds[1], outcome.bound)

    def _on_any_column(self, node: Subproblem, x: Floats | None) -> list[Child] | None:
        free = np.flatnonzero((node.lower < node.upper) & self._integer)
        if not len(free):
            return None
        if x is None:
            column = int(free[0])
            middle = (node.lower.item(column) + node.upper.item(column)) / 2
            value = float(math.floor(middle)) if math.isfinite(middle) else 0.0
        else:
            # The least whole column first; among equals, one that is switched on.
            doubt = np.abs(x[free] - np.rint(x[free])) + 1e-12 * (x[free] > node.lower[free] + 0.5)
            column = int(free[doubt.argmax()])
            value = float(math.floor(x.item(column)))
        below = min(max(value, node.lower.item(column)), node.upper.item(column) - 1)
        return [Child(half) for half in _halves(node, column, below)]
