"""The `dual` relaxation on a matrix of costs."""

import math

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats
from bnb.node import Changes, Child, Outcome, Subproblem
from bnb.search.point import Context
from relaxations.location.ascent import STEPS, ascend, new_round, views
from relaxations.location.certificate import Costs
from relaxations.location.dual import Dual, Prices
from relaxations.location.subtree import branching_site, explore

VECTOR = 64
"""Rows are padded to a multiple of this, since a compiled loop's remainder is slow."""
SLICE_ENTRIES = 1_000_000_000
"""The kernels return to poll the deadline after reading about this many costs."""
MOST_COLD_ROUNDS = 240
PLAIN_NODES = 30
"""So many nodes are split in two before any has its subtree searched."""
MOST_SUBTREE_NODES = 1000
MOST_DEPTH = 200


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


class MatrixDual(Dual):
    def __init__(self, context: Context) -> None:
        service = context.problem.costs.weights
        self._costs = _costs(context.problem.site_cost, service)
        super().__init__(context, service.max(axis=0), self._costs.unit)

    def _load(self, rows: tuple[Row, ...]) -> None:
        super()._load(rows)
        self._work = new_round(self._costs, len(self._rows))

    def _cold(self) -> Prices:
        """From the incumbent: each customer's cost there, and a share of the opening costs."""
        costs, incumbent, y = self._costs, self._context.incumbent, np.zeros(self._sites)
        if incumbent is None:
            return Prices(y, costs.least, {})
        y[incumbent["open"]] = 1.0
        share = max(float(costs.opening @ y), 0.0) / (2 * self._customers)
        return Prices(y, costs.service[y > 0].min(axis=0) + share, {})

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

    def _split(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """Into what a subtree leaves open, once the tree has grown."""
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
