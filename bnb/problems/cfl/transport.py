"""The cheapest flows at linear costs: a transportation problem, by successive shortest paths."""

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel

ROUNDING = 1e-12
"""A site may be overfull by this share of the total demand, so that 0.1 + 0.2 fits in 0.3."""


@kernel
def _nearest_room(
    unit_cost: Floats, rent: Floats, excess: Floats, held: Ints, start: int, via: Ints, far: Floats
) -> int:
    """Dijkstra's search from an overfull site to one with room, or -1 if there is none in reach.

    A step moves a customer to another site. `held[i]` is a count and then the customers of site i;
    `via[:, i]` gets the site and the customer that lead to i, and `far[0, i]` the distance, if i
    was passed. The rents are raised on the way.
    """
    sites, passed, waiting = len(rent), far[0], far[1]
    for other in range(sites):
        passed[other] = waiting[other] = np.inf
    site, distance = start, 0.0
    while excess[site] >= 0:
        passed[site], waiting[site] = distance, -np.inf
        for place in range(1, held[site, 0] + 1):
            customer = held[site, place]
            costs = unit_cost[customer]
            base = distance - costs[site] - rent[site]
            for other in range(sites):
                through = base + (costs[other] + rent[other])
                if through < waiting[other]:
                    waiting[other], via[0, other], via[1, other] = through, site, customer
        least = np.inf
        for other in range(sites):
            if -np.inf < waiting[other] < least:
                site, least = other, waiting[other]
        if least == np.inf:
            return -1
        distance = max(distance, least)
    for other in range(sites):
        rent[other] += max(distance - passed[other], 0.0)
    return site


@kernel
def _shift(amount: Floats, held: Ints, site: int, customer: int, change: float) -> None:
    if amount[site, customer] == 0:
        held[site, 0] += 1
        held[site, held[site, 0]] = customer
    amount[site, customer] += change
    if amount[site, customer] == 0:
        place = 1
        while held[site, place] != customer:
            place += 1
        held[site, place] = held[site, held[site, 0]]
        held[site, 0] -= 1


@kernel
def _relieve(
    unit_cost: Floats,
    amount: Floats,
    rent: Floats,
    excess: Floats,
    slack: float,
    allowance: float,
    scratch: tuple[Ints, Ints, Floats],
) -> bool:
    """Move `amount` until no site's excess is above `slack`. False if that costs the allowance."""
    held, via, far = scratch
    for site in range(len(rent)):
        count = 0
        for customer in range(amount.shape[1]):
            held[site, count + 1] = customer
            count += amount[site, customer] > 0
        held[site, 0] = count
    for start in range(len(rent)):
        while excess[start] > slack and allowance > 0:
            end = _nearest_room(unit_cost, rent, excess, held, start, via, far)
            if end < 0:
                for i in range(len(rent)):
                    rent[i] = -1.0 if far[0, i] < np.inf else 0.0
                return False
            moved, site = min(excess[start], -excess[end]), end
            while site != start:
                moved, site = min(moved, amount[via[0, site], via[1, site]]), via[0, site]
            site = end
            while site != start:
                _shift(amount, held, site, via[1, site], moved)
                _shift(amount, held, via[0, site], via[1, site], -moved)
                site = via[0, site]
            excess[start] -= moved
            excess[end] += moved
            allowance -= moved * rent[start]
    return allowance > 0


def transport(
    cost: Floats, capacity: Floats, demand: Floats, limit: float = np.inf
) -> tuple[float, Floats, Floats]:
    """The cost, the flows and each site's rent. The cost is infinite if there are no flows.

    Each customer starts at its cheapest site, and what does not fit moves along shortest paths.
    The cost only rises, so the search gives up once it passes `limit`. Where there are no flows,
    a rent of -1 marks sites that together cannot hold the customers who have nowhere else to go.
    """
    sites, customers = cost.shape
    flow, rent = np.zeros(cost.shape), np.zeros(sites)
    home, everyone = cost.argmin(axis=0), np.arange(customers)
    if (least := float(cost[home, everyone].sum())) >= limit:
        return np.inf, flow, rent
    whole = np.where(demand > 0, demand, 1.0)
    flow[home, everyone] = demand
    excess, slack = np.bincount(home, demand, sites) - capacity, ROUNDING * demand.sum()
    if excess.max() > slack:
        held = np.empty((sites, customers + 1), np.int64)
        scratch = held, np.empty((2, sites), np.int64), np.empty((2, sites))
        unit_cost = np.divide(cost.T, whole[:, None], order="C")
        if not _relieve(unit_cost, flow, rent, excess, slack, limit - least, scratch):
            return np.inf, flow, rent
    flow /= whole
    flow[home, everyone] += demand == 0
    used = flow > 0
    return float(cost[used] @ flow[used]), flow, rent
