"""Iterated local search for split demand: displace a site or two, then let all sites settle.

Where sites cost alike, a good plan is an even spread. One site can seldom move far with profit,
unless the sites around its old and new places move a little too.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.problems.ufl import UFL
from bnb.search.point import Context, Point
from heuristics.ufl.kernels import UNSERVED, join, total_with

FIRST_NODE = 30
NEIGHBOURS = 16
MOST_SWEEPS = 20
MOST_SHAKES = 40
RUN_ENTRIES = 100_000_000
"""One run reads about this many costs at most."""
LENIENCE = 0.05
"""The walk takes a worse plan if it loses about this share of the node's gap, or less."""


class Shaking:
    """Runs once the tree has grown, and less often while it finds nothing."""

    name = "shaking"
    priority = -2

    def __init__(self, problem: UFL) -> None:
        self._problem = problem
        self._due, self._idle, self._record = FIRST_NODE, 0, np.inf
        self._plan, self._value = np.zeros(0, np.int64), np.inf

    @cached_property
    def _neighbours(self) -> Ints:
        """For each site, the best sites of the customer that it suits most. A kept one has none."""
        problem, weights = self._problem, self._problem.costs.weights
        typical = weights.mean(axis=0)
        barred = np.zeros(problem.sites)
        barred[problem.forbidden] = np.inf
        near = np.empty((problem.sites, min(NEIGHBOURS, problem.sites)), np.int64)
        for site, costs in enumerate(weights):
            share = np.divide(costs, typical, out=np.full(len(costs), np.inf), where=typical > 0)
            best = np.argsort(weights[:, share.argmin()] + barred)[: near.shape[1]]
            near[site] = np.where(barred[best] > 0, site, best)
        near[problem.kept] = problem.kept[:, None]
        return near

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if context.nodes < self._due or context.constrained or context.incumbent is None:
            return
        if context.objective < self._record:
            self._idle, self._record = 0, context.objective
        if self._idle % 8 == 0:
            self._plan, self._value = np.array(context.incumbent["open"]), context.objective
        self._idle += 1
        self._due = context.nodes + 1 + self._idle**2 // 8
        entries = 4 * NEIGHBOURS * len(self._plan) * self._problem.customers
        slack = LENIENCE * (context.objective - point.bound)
        for _ in range(min(RUN_ENTRIES // entries + 1, MOST_SHAKES, context.nodes // 10)):
            plan = self._shaken(point["open"], context)
            value = self._settle(plan, context)
            if value < self._value + slack * context.rng.exponential():
                self._plan, self._value = plan, value
            if value < context.objective - 1e-12 * value:
                yield {"open": np.sort(plan).tolist()}
            if context.deadline.expired():
                return

    def _shaken(self, y: Floats, context: Context) -> Ints:
        """Close a site, open one that the node's point uses, or both."""
        rng, plan = context.rng, context.rng.permutation(self._plan)
        fewest, most = self._problem.open_range
        wanted = np.maximum(y, 0.0)
        wanted[plan] = 0.0
        movable, draw = np.setdiff1d(plan, self._problem.kept), rng.random()
        closing = len(movable) > 0 and draw > 0.25
        opening = wanted.any() and (draw < 0.75 or len(plan) == fewest)
        if not fewest <= len(plan) + opening - closing <= most:
            opening = closing = wanted.any() and len(movable) > 0
        if closing:
            plan = plan[plan != rng.choice(movable)]
        return np.append(plan, rng.choice(len(y), p=wanted / wanted.sum())) if opening else plan

    def _settle(self, plan: Ints, context: Context) -> float:
        costs, opening = self._problem.costs, self._problem.opening_cost
        work, value = np.empty((len(plan) + 3, self._problem.customers)), np.inf
        for _ in range(MOST_SWEEPS):
            before = value
            value = _sweep(costs.weights, opening, costs.exponent, self._neighbours, plan, work)
            if value > before - 1e-12 * value or context.deadline.expired():
                break
        return value


@kernel
def _sweep(q: Floats, c: Floats, r: float, near: Ints, plan: Ints, work: Floats) -> float:
    """Move each site of the plan in turn to the best of its neighbours. Returns the plan's cost.

    ``work[a]`` gets the customers' costs with the sites after place a alone.
    """
    count = len(plan)
    earlier, spare, others = work[count], work[count + 1], work[count + 2]
    for j in range(len(earlier)):
        earlier[j] = work[count - 1, j] = UNSERVED
    for a in range(count - 1, 0, -1):
        join(work[a], q[plan[a]], r, work[a - 1])
    opening = least = 0.0
    for a in range(count):
        old = plan[a]
        join(work[a], earlier, r, others)
        least = c[old] + total_with(others, q[old], r)
        for new in near[old]:
            taken = new == old
            for site in plan:
                taken |= site == new
            value = np.inf if taken else c[new] + total_with(others, q[new], r)
            if value < least:
                least, plan[a] = value, new
        join(earlier, q[plan[a]], r, spare)
        earlier, spare = spare, earlier
        opening += c[plan[a]]
    return opening + least - c[plan[count - 1]]
