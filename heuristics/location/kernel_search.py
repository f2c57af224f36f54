"""The best plan on a few doubtful sites, from a mixed-integer LP (after Guastaroba, Speranza 2012).

A customer's cost is a sum of steps, each paid while all its cheaper sites are closed (Cornuéjols,
Nemhauser and Wolsey 1980). Customers who have the same set of cheaper sites share that variable.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.common import Ints, Solution
from bnb.search.point import Context, Point
from heuristics.location.limits import rounded, row_limits
from heuristics.location.list_search import near_point

DEPTH = 3
"""A customer is taken to pay no more than at the incumbent's site of this rank."""
MOST_SETS = 60_000
MOST_NODES = 20
PLANS = 4
GROWTH = 1.5


def best_plan(context: Context, fixed: Ints, free: Ints) -> Ints | None:
    """The `fixed` sites and the best of the `free`; None if that is too large a problem."""
    from scipy import optimize, sparse

    problem: Any = context.problem
    pairs, opened = problem.pairs, np.array((context.incumbent or {"open": free})["open"])
    limit = np.minimum(pairs.level(opened, DEPTH), pairs.dearest())
    limit = np.minimum(limit, pairs.level(fixed, 1)) if len(fixed) else limit
    lists = pairs.below(limit, free).transposed(problem.customers)
    customer, site = lists.owner, lists.index.astype(np.int64)
    first, last = (np.diff(customer, **{end: -1}) != 0 for end in ("prepend", "append"))
    step = np.where(last, limit[customer], np.roll(lists.value, -1)) - lists.value
    # A set of sites is known by the sum of their random keys.
    keys = np.random.default_rng(0).integers(2**63, size=len(free), dtype=np.uint64)[site]
    running = keys.cumsum()
    sums = running - (running - keys)[lists.start[customer]]
    _, entry, of_entry = np.unique(sums, return_index=True, return_inverse=True)
    if not 0 < (sets := len(entry)) <= MOST_SETS:
        return None
    # All of a set are closed if those before its last site are, and that one is.
    own, later = np.arange(sets), ~first[entry]
    rows = np.concatenate((own, own, own[later]))
    columns = np.concatenate((len(free) + own, site[entry], len(free) + of_entry[entry[later] - 1]))
    chains = sparse.csr_array((np.repeat([1.0, -1.0], [2 * sets, later.sum()]), (rows, columns)))
    limits = np.vstack((np.append(np.ones(problem.sites), problem.open_range), row_limits(context)))
    sides = limits[:, -2:].T - limits[:, fixed].sum(axis=1)
    on_sites = sparse.hstack(
        (sparse.csr_array(limits[:, free]), sparse.csr_array((len(limits), sets)))
    )
    cost = np.append(problem.site_cost[free], np.bincount(of_entry, step))
    found = optimize.milp(
        cost / (np.median(np.abs(cost[cost != 0])) if cost.any() else 1.0),
        integrality=np.arange(len(cost)) < len(free),
        bounds=(0, 1),
        constraints=[(chains, 1.0 - later, np.inf), (on_sites, *sides)],
        options={
            "node_limit": MOST_NODES,
            "time_limit": context.deadline.remaining(),
            "mip_rel_gap": 0.1 * context.gap,
        },
    )
    return None if found.x is None else np.union1d(fixed, free[found.x[: len(free)] > 0.5])


class KernelSearch:
    """The kernel is where the incumbent and some local optima near the point differ."""

    name = "kernel-search"
    priority = -2

    def __init__(self) -> None:
        self._due = 0.0

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if context.nodes < self._due or context.incumbent is None:
            return
        self._due, plans = GROWTH * context.nodes + 2, [context.incumbent["open"]]
        for _ in range(PLANS):
            if context.deadline.expired():
                return
            plans.append(near_point(point, rounded(point, context.rng.random(point.problem.sites))))
        votes = np.bincount(np.concatenate(plans))
        fixed, free = np.flatnonzero(votes == len(plans)), np.flatnonzero(votes % len(plans))
        if len(free) and (plan := best_plan(context, fixed, free)) is not None:
            yield {"open": plan}
