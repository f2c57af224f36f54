"""The `dual` relaxation: the LP bound for linear service costs, from prices on the customers."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats
from bnb.node import Changes, Child, Outcome, Subproblem, Sum, Verdict
from bnb.problems.location.rows import RowMultipliers, SiteRows
from bnb.search.point import Context
from relaxations.location.ascent import STEPS, ascend, new_round, views
from relaxations.location.certificate import Costs, Limits
from relaxations.location.lagrangian import LagrangianRelaxation
from relaxations.location.subtree import NEARLY_INTEGRAL, branching_site, explore

VECTOR = 64
"""Rows are padded to a multiple of this, since a compiled loop's remainder is slow."""
SLICE_ENTRIES = 1_000_000_000
"""The kernels return to poll the deadline after reading about this many costs."""
MOST_COLD_ROUNDS = 240
PLAIN_NODES = 30
"""So many nodes are split in two before any has its subtree searched."""
MOST_SUBTREE_NODES = 1000
MOST_DEPTH = 200
COUNT_GAIN = 0.3
"""The share of the gap that fixing the count of open sites must close, to be branched on."""


class Prices(NamedTuple):
    """A warm start."""

    y: Floats
    price: Floats
    multipliers: RowMultipliers


def _costs(opening: Floats, service: Floats) -> Costs:
    sites, customers = service.shape
    least = service.min(axis=0)
    spread = max(float((service.max(axis=0) - least).max()), float(np.abs(opening).max()))
    unit = 2.0 ** (math.frexp(spread)[1] - 20)
    excess = np.zeros((sites, -(-customers // VECTOR) * VECTOR), np.float32)
    for start in range(0, sites, 256):
        excess[start : start + 256, :customers] = (service[start : start + 256] - least) / unit
    # One type of array for every caller, so that the kernels are compiled once.
    service = np.ascontiguousarray(service).view()
    service.flags.writeable = False
    return Costs(service, np.array(opening), least, excess, excess.max(axis=0), unit)


class Dual(LagrangianRelaxation):
    def __init__(self, context: Context) -> None:
        self._context = context
        opening, service = context.problem.site_cost, context.problem.costs.weights
        self._costs = _costs(opening, service)
        self._sites, self._customers = service.shape
        self._count = Sum(np.arange(self._sites))
        dearest = np.maximum(opening, 0).sum() + service.max(axis=0).sum()
        self._impossible = float(dearest + 0.01 * abs(dearest) + self._costs.unit)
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
        self._work = new_round(self._costs, len(held))

    def _cold(self) -> Prices:
        """From the incumbent: each customer's cost there, and a share of the opening costs."""
        costs, incumbent, y = self._costs, self._context.incumbent, np.zeros(self._sites)
        if incumbent is None:
            return Prices(y, costs.least, {})
        y[incumbent["open"]] = 1.0
        share = max(float(costs.opening @ y), 0.0) / (2 * self._customers)
        return Prices(y, costs.service[y > 0].min(axis=0) + share, {})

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

    def _raise(self, flat: Floats, node: Subproblem, thorough: bool) -> tuple[float, Floats]:
        """The bound and its reduced costs. A thorough solve goes on until the bound stalls."""
        at = views(flat, self._sites, self._customers)
        goal = min(node.cutoff, self._impossible)
        rounds = min(max(SLICE_ENTRIES // (2 * STEPS * self._costs.excess.size), 1), 8)
        best, best_cost, care, history = -math.inf, np.zeros(self._sites), 1.0, []
        while True:
            reduced_cost = np.empty(self._sites)
            plan = (goal, float(rounds if thorough else 2), float(rounds), care)
            bound = ascend(self._costs, self._limits, at, self._work, reduced_cost, plan)
            if bound > best:
                best, best_cost = bound, reduced_cost
                self._show(node, self._work.best)
            history.append(best)
            if best >= goal or node.deadline.expired():
                break
            if len(history) * rounds >= (MOST_COLD_ROUNDS if thorough else 4):
                break
            earlier = history[: -(8 // rounds)]
            scale = min(goal - best, 0.02 * float((at.price - self._costs.least).sum()))
            if earlier and best - earlier[-1] <= 0.03 * scale:
                if care > 2:
                    break
                care *= 3
        return best, best_cost

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """On the count of open sites where that pays; else into what a subtree leaves open."""
        if (children := self._by_count(node, outcome)) is not None:
            return children
        self._hold(node.rows)
        flat = self._flat(node, outcome.warm_start)
        site = branching_site(self._costs, views(flat, self._sites, self._customers))
        if site < 0:
            return None
        entries = int(node.upper.sum()) * self._costs.excess.shape[1]
        affordable = min(SLICE_ENTRIES // (6 * STEPS * entries), MOST_SUBTREE_NODES)
        nodes = min(4 * (self._context.nodes - PLAIN_NODES), affordable)
        if nodes < 8 or self.certify is not None:
            return [Child(Changes(site, value, value)) for value in (1.0, 0.0)]
        outcome.discarded = None
        return self._left_open(node, flat, outcome.bound, nodes)

    def _left_open(self, node: Subproblem, flat: Floats, bound: float, nodes: int) -> list[Child]:
        stack = np.empty((min(nodes, MOST_DEPTH) + 2, len(flat)))
        bounds = np.full(len(stack), bound)
        stack[0], goal = flat, min(node.cutoff, self._impossible)
        left, found = explore(self._costs, self._limits, self._work, stack, bounds, goal, nodes)
        children, sites = [], self._sites
        if found:  # a child of its own, so that the driver judges it before it prunes anything
            free = np.flatnonzero(node.lower < node.upper)
            plan = np.rint(stack[left - 1, 2 * sites + free])
            children.append(Child(Changes(free, plan, plan)))
        for row, known in zip(stack[:left][::-1], bounds[:left][::-1].tolist(), strict=True):
            fixed = np.flatnonzero(
                (row[:sites] == row[sites : 2 * sites]) & (node.lower < node.upper)
            )
            values = row[fixed]
            children.append(Child(Changes(fixed, values, values), known, self._prices(row)))
        return children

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
