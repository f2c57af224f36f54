"""Whole assignment to given sites: shifts and swaps, with a price on each site's excess load.

The prices rise at overfull sites and fall everywhere else, so the search moves along the border of
what fits (Yagiura, Ibaraki and Glover 2004).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.problems.cfl import CFL, whole
from bnb.search.point import Context, Point

LEAST, CAPACITY, LOAD, WEIGHT = range(4)
NEAREST = 6
"""A customer moves only to so many of its cheapest sites, unless it helps to mend a load."""
SLICE = 3_000_000
SWEEPS, ROOT_SWEEPS = 150, 1500
RISE, FALL = 1.15, 0.85


class Loads(NamedTuple):
    """The last site stands for staying unserved."""

    cost: Floats
    """[customer][site]"""
    near: Ints
    """Each customer's sites, by rising cost."""
    demand: Floats
    site: Floats
    home: Ints
    best: Ints
    members: Ints
    """For each site its first customer, and for each customer the next and the one before."""


@kernel
def _miss(site: Floats, i: int, change: float) -> float:
    load = site[LOAD, i] + change
    return site[WEIGHT, i] * max(load - site[CAPACITY, i], site[LEAST, i] - load, 0.0)


@kernel
def _move(loads: Loads, j: int, to: int) -> None:
    first, after, before = loads.members[0], loads.members[1], loads.members[2]
    old = loads.home[j]
    if old >= 0:
        loads.site[LOAD, old] -= loads.demand[j]
        if before[j] < 0:
            first[old] = after[j]
        else:
            after[before[j]] = after[j]
        if after[j] >= 0:
            before[after[j]] = before[j]
    loads.home[j], after[j], before[j] = to, first[to], -1
    if first[to] >= 0:
        before[first[to]] = j
    first[to] = j
    loads.site[LOAD, to] += loads.demand[j]


@kernel
def _improve(loads: Loads, j: int, noise: float) -> bool:
    """Make the customer's best shift or swap, if it has one that pays."""
    cost, site, demand, old = loads.cost, loads.site, loads.demand, loads.home[j]
    here, record, target, partner = _miss(site, old, 0.0), -noise, -1, -1
    for rank in range(cost.shape[1]):
        i = loads.near[j, rank]
        if i == old:
            continue
        there = _miss(site, i, 0.0)
        base = cost[j, i] - cost[j, old] - here - there
        # Of two customers who gain by a swap, one gains by its half of it.
        if base >= 0 or (rank >= NEAREST and here + there == 0):
            continue
        change = base + _miss(site, old, -demand[j]) + _miss(site, i, demand[j])
        if change < record:
            record, target, partner = change, i, -1
        k = loads.members[0, i]
        while k >= 0:
            change, more = base + cost[k, old] - cost[k, i], demand[k] - demand[j]
            if change < record:
                change += _miss(site, old, more) + _miss(site, i, -more)
                if change < record:
                    record, target, partner = change, i, k
            k = loads.members[1, k]
    if target >= 0:
        _move(loads, j, target)
    if partner >= 0:
        _move(loads, partner, old)
    return target >= 0


@kernel
def _search(loads: Loads, order: Ints, sweeps: int, record: float, unit: float) -> float:
    """The least cost below the record of an assignment that fits, which is left in `best`."""
    site = loads.site
    for sweep in range(sweeps):
        moved, total, fits = False, 0.0, True
        for place in range(len(order)):
            moved |= _improve(loads, order[(place + 7 * sweep) % len(order)], 1e-9 * unit)
        for i in range(site.shape[1]):
            fits &= _miss(site, i, 0.0) == 0
        for j in range(len(order) if fits else 0):
            total += loads.cost[j, loads.home[j]]
        if fits and total < record:
            record = total
            for j in range(len(order)):
                loads.best[j] = loads.home[j]
        for i in range(0 if moved and fits else site.shape[1]):
            factor = FALL if fits else RISE if _miss(site, i, 0.0) > 0 else 0.99
            site[WEIGHT, i] = min(max(site[WEIGHT, i] * factor, 1e-50), 1e50)
    return record


@kernel
def _place(loads: Loads, start: Ints) -> None:
    for j in range(len(start)):
        _move(loads, j, start[j])


def assigned(context: Context, sites: Ints, wish: Any, sweeps: int) -> Solution | None:
    """A plan on these sites, from each customer's `wish`, or else from its cheapest."""
    problem: CFL = context.problem
    demand, count = problem.demand, len(sites)
    cost = np.vstack((problem.network.cost[sites], problem.penalty)).T.copy()
    if not count or cost.min(axis=1).max() == np.inf:
        return None
    place = np.full(problem.sites + 1, count)
    place[sites] = np.arange(count)
    everyone, start = np.arange(len(demand)), place[wish]
    start = np.where(cost[everyone, start] < np.inf, start, cost.argmin(axis=1))
    near, site = np.argsort(cost, axis=1, kind="stable"), np.zeros((4, count + 1))
    site[CAPACITY] = np.append(problem.capacity[sites], np.inf) * (1 + whole.TOLERANCE / 2)
    if problem.min_load is not None:
        site[LEAST, :-1] = problem.min_load[sites] * (1 - whole.TOLERANCE / 2)
    site[LEAST] = np.where(site[LEAST] > 0, site[LEAST], -np.inf)
    regret = cost[everyone, near[:, 1]] - cost[everyone, near[:, 0]]
    unit = float(regret.sum(where=regret < np.inf)) / len(demand) or 1.0
    site[WEIGHT] = unit / (demand.mean() or 1.0)
    home, best = np.full((2, len(demand)), -1)
    members = np.full((3, max(len(demand), count + 1)), -1)
    _place(loads := Loads(cost, near, demand, site, home, best, members), start)
    record, each = np.inf, SLICE // (len(demand) * (count + len(demand) // count)) + 1
    while sweeps > 0 and not (record < np.inf and context.deadline.expired()):
        record = _search(
            loads, context.rng.permutation(everyone), min(sweeps, each, 50), record, unit
        )
        sweeps -= min(each, 50) * (1 + 9 * context.deadline.expired())
    if record == np.inf:
        return None
    serving = np.append(sites, -1)[best]
    needed = np.union1d(serving[serving >= 0], problem.kept)
    lean = len(needed) >= problem.open_range[0] and not context.constrained
    return {"open": needed if lean else sites, "assignment": serving}


def repair(solution: Solution, context: Context) -> Solution | None:
    """For a candidate that has only its sites: an assignment, from the cheapest split flows."""
    problem: CFL = context.problem
    if not problem.single_source or "assignment" in solution:
        return None
    sites = np.flatnonzero(problem.values(solution, "open"))
    limit = context.objective - problem.opening_cost[sites].sum()
    if (plan := problem.network.plan(sites, limit)).cost >= limit:
        return None
    wish, order = np.full(problem.customers, -1), np.argsort(plan.used.share)
    wish[plan.used.customer[order]] = sites[plan.used.site[order]]
    return assigned(context, sites, wish, SWEEPS)


class Assignment:
    """Starts from the relaxation's own sites and assignment, and rests longer as the tree grows."""

    name = "assignment"
    priority = -2

    def __init__(self) -> None:
        self._due = 0

    def propose(self, point: Point) -> Iterator[Solution]:
        context, problem, y = point.context, point.problem, point["open"]
        sites, (fewest, most) = np.flatnonzero(y > 0.5), problem.open_range
        enough = fewest <= len(sites) <= most and problem.capacity[sites].sum() >= problem.due
        if context.nodes < self._due or not enough:
            return
        self._due = context.nodes + 1 + min(context.nodes // 50, 10)
        warm = point.warm_start
        wish = warm.main if isinstance(warm, whole.Guide) else np.full(problem.customers, -1)
        if (
            plan := assigned(context, sites, wish, SWEEPS if point.depth else ROOT_SWEEPS)
        ) is not None:
            yield plan

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        """Move each site to the best place for its own customers (Maranzana 1964), and go on."""
        problem: CFL = context.problem
        while not context.deadline.expired():
            before, sites = context.objective, np.array(solution["open"])
            serving, free = problem.serving_sites(solution), problem.domain().upper > 0
            free[sites] = False
            for place in np.flatnonzero(~np.isin(sites, problem.kept)).tolist():
                own, old = serving == sites[place], sites[place]
                cost = problem.opening_cost + problem.network.cost[:, own].sum(axis=1)
                fits = free & (problem.capacity >= problem.demand @ own)
                if cost[new := np.where(fits, cost, np.inf).argmin()] < cost[old] and fits[new]:
                    sites[place], serving[own], free[new], free[old] = new, new, False, True
            if (plan := assigned(context, np.sort(sites), serving, ROOT_SWEEPS // 3)) is not None:
                yield plan
            if context.objective >= before or context.incumbent is None:
                return
            solution = context.incumbent
