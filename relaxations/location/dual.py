"""The `dual` relaxation: the LP bound for linear service costs, from prices on the customers."""

import dataclasses
import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats
from bnb.node import Changes, Child, Outcome, Subproblem, Sum, Verdict
from bnb.problems.location.rows import RowMultipliers, SiteRows
from bnb.search.point import Context
from relaxations.location.certificate import Limits
from relaxations.location.lagrangian import LagrangianRelaxation
from relaxations.location.subtree import NEARLY_INTEGRAL

COUNT_GAIN = 0.3
"""The share of the gap that fixing the count of open sites must close, to be branched on."""


class Prices(NamedTuple):
    """A warm start."""

    y: Floats
    price: Floats
    multipliers: RowMultipliers


class Dual(LagrangianRelaxation):
    """What does not depend on how the costs are held: rows, warm starts, and the count of sites."""

    def __init__(self, context: Context, most: Floats, margin: float) -> None:
        """No customer costs more than its `most`, and `margin` is a positive trifle."""
        self._context, self._opening = context, context.problem.site_cost
        self._sites, self._customers = len(self._opening), len(most)
        self._count = Sum(np.arange(self._sites))
        dearest = np.maximum(self._opening, 0).sum() + most.sum()
        self._impossible = float(dearest + 0.01 * abs(dearest) + margin)
        """More than any solution costs: a bound this high proves that the rows cannot be met."""
        self._idle_counts: set[int] = set()

    def _load(self, rows: tuple[Row, ...]) -> None:
        """Rows on the count of open sites narrow it, and the others get multipliers."""
        others, (fewest, most) = [], self._context.problem.open_range
        for row in rows:
            if len(row.index) == self._sites and (row.value == 1).all():
                fewest = max(fewest, math.ceil(np.clip(row.lower - 1e-6, 0, self._sites + 1)))
                most = min(most, math.floor(np.clip(row.upper + 1e-6, -1, self._sites)))
            else:
                others.append(row)
        self._rows = held = SiteRows(others, self._sites)
        lower, upper = np.clip((held.lower, held.upper), -self._sites - 1.0, self._sites + 1.0)
        self._limits = Limits(held.matrix, lower, upper, fewest, most)

    @abstractmethod
    def _cold(self) -> Prices: ...

    @abstractmethod
    def _raise(self, flat: Floats, node: Subproblem, thorough: bool) -> tuple[float, Floats]:
        """The bound and its reduced costs, from the iterate `flat`, which moves; see `views`."""

    @abstractmethod
    def _split(self, node: Subproblem, outcome: Outcome) -> list[Child] | None: ...

    def _flat(self, node: Subproblem, start: Prices) -> Floats:
        multipliers = self._rows.warm(start.multipliers)
        y = np.minimum(np.maximum(start.y, node.lower), node.upper)
        return np.concatenate((node.lower, node.upper, y, start.price, multipliers))

    def _prices(self, flat: Floats) -> Prices:
        sites, split = self._sites, 3 * self._sites + self._customers
        rows = self._rows.by_row(flat[split:])
        return Prices(flat[2 * sites : 3 * sites].copy(), flat[3 * sites : split].copy(), rows)

    def solve(self, node: Subproblem) -> Outcome:
        return self._solve(node, thorough=node.depth == 0)

    def _solve(self, node: Subproblem, thorough: bool) -> Outcome:
        self._hold(node.rows)
        if self._limits.fewest > self._limits.most:
            return Outcome(Verdict.INFEASIBLE)
        warm = isinstance(node.warm_start, Prices)
        flat = self._flat(node, node.warm_start if warm else self._cold())
        bound, reduced_cost = self._raise(flat, node, thorough or not warm)
        if bound >= self._impossible:
            return Outcome(Verdict.INFEASIBLE)
        prices = self._prices(flat)
        outcome = Outcome(
            Verdict.BOUNDED, bound, prices.y, prices, reduced_cost, discarded=math.inf
        )
        if bound < node.cutoff and np.minimum(prices.y, 1 - prices.y).max() < NEARLY_INTEGRAL:
            outcome.solutions = [{"open": np.flatnonzero(prices.y > 0.5).tolist()}]
        return outcome

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """On the count of open sites where that pays."""
        if (children := self._by_count(node, outcome)) is not None:
            return children
        self._hold(node.rows)
        return self._split(node, outcome)

    def _by_count(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """The incumbent's count of sites, fewer, or more: if the first closes much of the gap.

        Where opening costs dwarf the service costs, the LP opens far fewer sites than any plan.
        """
        incumbent = self._context.incumbent
        count = 0 if incumbent is None else len(incumbent["open"])
        self._hold(node.rows)
        fewest, most = self._limits.fewest, self._limits.most
        if fewest == most or not fewest <= count <= most or count in self._idle_counts:
            return None
        if abs(outcome.warm_start.y.sum() - count) < 0.5:
            return None
        row = Row(self._count.index, self._count.value, count, count)
        trial = self._solve(dataclasses.replace(node, rows=(*node.rows, row)), thorough=True)
        bound = math.inf if trial.verdict is Verdict.INFEASIBLE else trial.bound
        if bound - outcome.bound < COUNT_GAIN * (node.cutoff - outcome.bound):
            self._idle_counts.add(count)
            return None
        ranges = ((fewest, count - 1), (count + 1, most))
        others = [Changes(self._count, float(a), float(b)) for a, b in ranges if a <= b]
        same = Changes(self._count, float(count), float(count))
        return [Child(same, bound, trial.warm_start), *map(Child, others)]
