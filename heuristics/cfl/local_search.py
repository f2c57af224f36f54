"""Add, drop and swap search, with moves screened by the prices of the present flows."""

import math
from collections.abc import Iterator

import numpy as np

from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.cfl import CFL
from bnb.problems.cfl.network import Plan
from bnb.search.point import Context, Point
from heuristics.cfl.construction import rounded
from heuristics.location.limits import row_limits

TRIALS = 2
"""For each site that might close, this many of the most promising moves are valued."""
EFFORT = 1_000_000
"""On `Pairs`, one descent values flows for about so many customers in all."""
MOST_RELOCATIONS = 4


class LocalSearch:
    """Keeps to the count limits, the rules and a user's rows on `open`."""

    name = "local-search"
    priority = -1
    frequency = 0

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        opened = context.problem.values(solution, "open") > 0
        lower, upper, _ = context.problem.domain()
        yield from _descend(context, opened, lower > 0, upper > 0)

    def propose(self, point: Point) -> Iterator[Solution]:
        y = point["open"]
        yield from _descend(point.context, rounded(point), y > 0.999, y > 1e-3)


def _prices_without(problem: CFL, sites: Ints, plan: Plan, site: int) -> Floats:
    """At linear costs, a customer of a site that closes pays for its next best."""
    if problem.exponent == 2 or site < 0:
        return plan.price
    price, stays = plan.price.copy(), sites != site
    moved = plan.used.customer[~stays[plan.used.site]]
    offers = problem.network.cost[sites[stays, None], moved]
    offers = offers + plan.rent[stays, None] * problem.demand[moved]
    dearest = problem.network.most[moved] + plan.rent.max() * problem.demand[moved]
    price[moved] = np.minimum(offers.min(axis=0, initial=np.inf), dearest)
    return np.minimum(price, problem.penalty)


def _relocated(problem: CFL, sites: Ints, plan: Plan, kept: Bools, allowed: Bools) -> Ints:
    """Move each site to the best place for its own customers (Maranzana 1964), on `Pairs`."""
    assert problem.pairs is not None
    pairs, used, moved = problem.pairs, plan.used, sites.copy()
    for place in np.flatnonzero(~kept[sites]).tolist():
        own = (used.site == place) & (used.share > 0.5)
        who, price = used.customer[own], np.zeros(problem.customers)
        if not pairs.weight[who].any():
            continue
        cost = used.cost[own] / used.share[own]
        price[who] = cost + pairs.weight[who] * cost.sum() / pairs.weight[who].sum()
        load = problem.demand[used.customer] @ (used.share * (used.site == place))
        free = allowed & (problem.capacity >= load * (1 - 1e-9))
        free[moved] = False
        rivals = np.append(sites[place], np.flatnonzero(free))
        moved[place] = rivals[
            (problem.opening_cost[rivals] - pairs.surplus(price, rivals)).argmin()
        ]
    return np.sort(moved)


def _descend(context: Context, opened: Bools, kept: Bools, allowed: Bools) -> Iterator[Solution]:
    problem: CFL = context.problem
    network, sites = problem.network, np.flatnonzero(opened)
    if not len(sites) or (plan := network.plan(sites)).cost == np.inf:
        return
    cost = plan.cost + problem.opening_cost[sites].sum()
    trials = (
        math.inf
        if problem.pairs is None
        else EFFORT // (problem.customers * (2 if context.nodes else 32))
    )
    for _ in range(
        MOST_RELOCATIONS if trials < problem.sites and not context.constraint_rows() else 0
    ):
        if context.deadline.expired():
            break
        found = network.plan(chosen := _relocated(problem, sites, plan, kept, allowed))
        if (total := found.cost + problem.opening_cost[chosen].sum()) >= cost:
            break
        opened, sites, plan, cost = np.isin(np.arange(problem.sites), chosen), chosen, found, total
        yield {"open": sites}
    held = np.append(network.market.capacity, (network.need, np.inf))
    count = np.append(np.ones(problem.sites), problem.open_range)
    limits = np.vstack((count, row_limits(context), held))
    # The last column stands for no site, which makes adding and dropping swaps too.
    rows, low, high = np.pad(limits[:, :-2], ((0, 0), (0, 1))), limits[:, -2:-1], limits[:, -1:]
    site, idle = -1, 0
    while idle <= problem.sites and trials > 0 and not context.deadline.expired():
        site, idle = (site + 2) % (problem.sites + 1) - 1, idle + 1
        if site >= 0 and (kept[site] or not opened[site]):
            continue
        activity = (rows[:, sites].sum(axis=1) - rows[:, site])[:, None] + rows
        fits = ((low - 1e-9 <= activity) & (activity <= high + 1e-9)).all(axis=0)
        fits &= np.append(allowed & ~opened, site >= 0)
        if not fits.any():
            continue
        price = np.minimum(_prices_without(problem, sites, plan, site), network.market.top)
        trials -= 1
        value = problem.opening_cost - network.gains(price, 1.0 * (opened | fits[:-1]))
        value = np.append(value, 0.0)
        bound = np.where(fits, price.sum() + value[sites].sum() - value[site] + value, np.inf)
        for other in np.argsort(bound, kind="stable")[:TRIALS].tolist():
            if bound[other] >= cost * (1 - 1e-9):
                break
            trial = np.append(opened, False)
            trial[site], trial[other] = False, True
            chosen = np.flatnonzero(trial[:-1])
            opening = problem.opening_cost[chosen].sum()
            limit = cost * (1 - 1e-9) - opening
            if (found := network.plan(chosen, limit)).cost < limit:
                opened, sites, plan, cost, idle = trial[:-1], chosen, found, opening + found.cost, 0
                break
    yield {"open": sites}
