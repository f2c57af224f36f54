"""Choosing a node's children."""

import dataclasses
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.branching import Pseudocost
from bnb.common import INTEGRALITY, Bools, Floats, Ints
from bnb.node import Changes, Child, Outcome, Ranges, Subproblem, Sum, Verdict, follow
from bnb.protocols import Domain, Relaxation
from bnb.search.point import Point
from bnb.search.pseudocosts import Pseudocosts
from bnb.search.setup import Setup
from bnb.search.sums import UNLIMITED, SumRows, sum_of

Choice = int | Expression | Sum


def fractional(x: Floats, integer: Bools) -> Ints:
    values = x[: len(integer)]
    return ((abs(values - np.rint(values)) > INTEGRALITY) & integer).nonzero()[0]


def _range(node: Subproblem, target: int | Sum) -> tuple[float, float]:
    if isinstance(target, Sum):
        return node.ranges.get(target, UNLIMITED)
    return node.lower.item(target), node.upper.item(target)


def _halves(node: Subproblem, target: int | Sum, below: float) -> tuple[Changes, Changes]:
    lower, upper = _range(node, target)
    return Changes(target, lower, below), Changes(target, below + 1, upper)


def _value(x: Floats, target: int | Sum) -> float:
    return target.at(x) if isinstance(target, Sum) else x.item(target)


def _splits(node: Subproblem, total: Sum, value: float) -> bool:
    """Whether both halves would leave the point out, and be smaller than the node."""
    lower, upper = _range(node, total)
    return lower < value < upper and abs(value - round(value)) > INTEGRALITY


class Split(NamedTuple):
    children: Sequence[Child] | None
    """None if nothing is free."""
    entry: int = -1
    """The pseudocosts' entry that learns from the children's gains, if any."""
    value: float = 0.0
    """What the column or sum was at the node's point."""
    native: bool = False
    """The children are the relaxation's, and may leave out what lies above the cutoff."""


class Splitter:
    """Branches by the relaxation's own method, by the rule, or on any column still free."""

    def __init__(self, setup: Setup, domain: Domain, solve: Callable[[Subproblem], Outcome]):
        self._setup = setup
        self._integer = domain.integer
        self._solve = solve
        self._terms = setup.branching.translation
        self.pseudocosts = Pseudocosts(len(domain.integer))
        self.sum_rows = SumRows(domain.lower, domain.upper)

    def split(
        self, relaxation: Relaxation, node: Subproblem, outcome: Outcome, candidates: Ints
    ) -> Split:
        native = self._setup.native_branching or not len(candidates)
        if native and outcome.verdict is Verdict.BOUNDED:
            children = relaxation.branch(node, outcome)
            if children is not None:
                return Split(children, native=True)
        if len(candidates):
            return self._by_rule(node, outcome, candidates)
        return Split(self._on_any_column(node, outcome.x))

    def _by_rule(self, node: Subproblem, outcome: Outcome, candidates: Ints) -> Split:
        x = outcome.x
        assert x is not None
        probed: dict[int | Sum, tuple[float, float]] = {}

        def probe(choice: Choice) -> tuple[float, float]:
            target = self._terms.searched_target(self._target(choice))
            if target not in probed:
                probed[target] = self._probe(node, outcome, target)
            down, up = probed[target]
            return down * self._terms.scale, up * self._terms.scale

        point = Point(
            self._setup.context,
            x,
            node.lower,
            node.upper,
            node.depth,
            outcome.bound,
            outcome.warm_start,
            self.pseudocosts,
            None,
            outcome.linear,
            node.rows,
        )
        seen = self._terms.stated_point(point)
        seen.probe = probe
        choice = self._setup.branching.call(
            self._ask_rule, seen, self._terms.stated_columns(candidates)
        )
        target = self._terms.searched_target(choice)
        if isinstance(target, Sum) and not _splits(node, target, target.at(x)):
            target = Pseudocost().choose(point, candidates)
        value = _value(x, target)
        down, up = _halves(node, target, float(math.floor(value)))
        down_bound, up_bound = probed.get(target, (-math.inf, -math.inf))
        children = [Child(down, down_bound), Child(up, up_bound)]
        entry = self.pseudocosts.entry(target)
        return Split(children[::-1] if value % 1 >= 0.5 else children, entry, value)

    def _target(self, choice: Choice) -> int | Sum:
        """What a rule's answer stands for. A sum of one term is its column."""
        if type(choice) is int:
            return choice
        if isinstance(choice, Expression):
            self._terms.problem.variables.refuse_foreign(choice)
            choice = sum_of(choice, self._terms.problem.domain().integer)
        if not isinstance(choice, Sum):
            return operator.index(choice)
        if len(choice.index) == 1:
            return choice.index.item(0)
        if not self._setup.holds_rows:
            name = self._setup.relaxation_name
            raise ValueError(f"it chose a sum, but the relaxation {name!r} holds no rows")
        return choice

    def _ask_rule(self, point: Point, candidates: Ints) -> int | Sum:
        target = self._target(self._setup.branching.target.choose(point, candidates))
        if not isinstance(target, Sum) and target not in candidates.tolist():
            raise ValueError(f"it chose column {target}, which is not among the candidates")
        return target

    def _probe(self, node: Subproblem, outcome: Outcome, target: int | Sum) -> tuple[float, float]:
        assert outcome.x is not None
        value, entry = _value(outcome.x, target), self.pseudocosts.entry(target)
        below = float(math.floor(value))
        bounds = []
        for half, move in zip(_halves(node, target, below), (0, 1), strict=True):
            child = self._narrowed(node, half)
            answer = Outcome(Verdict.INFEASIBLE) if child is None else self._solve(child)
            if answer.verdict is Verdict.BOUNDED:
                self.pseudocosts.observe(entry, below + move - value, answer.bound - outcome.bound)
            known = answer.bound if answer.verdict is Verdict.BOUNDED else -math.inf
            bounds.append(math.inf if answer.verdict is Verdict.INFEASIBLE else known)
        return max(bounds[0], outcome.bound), max(bounds[1], outcome.bound)

    def _narrowed(self, node: Subproblem, half: Changes) -> Subproblem | None:
        """One half of a node, to probe; None if it is empty on the face of it."""
        child = dataclasses.replace(
            node, lower=node.lower.copy(), upper=node.upper.copy(), probing=True
        )
        added: Ranges = {}
        follow((None, *half), child.lower, child.upper, added)
        if added:
            child.ranges = node.ranges | added
            child.rows += self.sum_rows.impose(added, child.lower, child.upper)
        empty = half.lower > half.upper or np.count_nonzero(child.lower > child.upper)
        return None if empty else child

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
