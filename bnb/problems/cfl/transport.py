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
    `via[:, i]` gets the site and the customer that lead to i. The rents are raised on the way.
    """
    sites = len(rent)
    waiting = np.full(sites, np.inf)
    far[:] = np.inf
    site, distance = start, 0.0
    while excess[site] >= 0:
        far[site], waiting[site] = distance, -np.inf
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
        rent[other] += max(distance - far[other], 0.0)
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
def transport(
    cost: Floats, capacity: Floats, demand: Floats, limit: float, flow: Floats, rent: Floats
) -> float:
    """Fill in the zeroed `flow` and `rent`, and return the cost; infinity if there are no flows.

    Each customer starts at its cheapest site, and what does not fit moves along shortest paths.
    The cost only rises, so the search gives up once it passes `limit`. Where there are no flows,
    a rent of -1 marks sites that together cannot hold the customers who have nowhere else to go.
    """
    sites, customers = cost.shape
    unit_cost, held = np.empty((customers, sites)), np.empty((sites, customers + 1), np.int64)
    excess, total, slack = -capacity, 0.0, 0.0
    held[:, 0] = 0
    for j in range(customers):
        best = 0
        for i in range(sites):
            unit_cost[j, i] = cost[i, j] / demand[j]
            best = i if cost[i, j] < cost[best, j] else best
        total += cost[best, j]
        slack += ROUNDING * demand[j]
        excess[best] += demand[j]
        if demand[j] > 0:
            _shift(flow, held, best, j, demand[j])
        else:
            flow[best, j] = 1.0
    via, far = np.empty((2, sites), np.int64), np.empty(sites)
    for start in range(sites):
        while excess[start] > slack and total < limit:
            end = _nearest_room(unit_cost, rent, excess, held, start, via, far)
            if end < 0:
                for i in range(sites):
                    rent[i] = -1.0 if far[i] < np.inf else 0.0
                return np.inf
            moved, site = min(excess[start], -excess[end]), end
            while site != start:
                moved, site = min(moved, flow[via[0, site], via[1, site]]), via[0, site]
            site = end
            while site != start:
                _shift(flow, held, site, via[1, site], moved)
                _shift(flow, held, via[0, site], via[1, site], -moved)
                site = via[0, site]
            excess[start] -= moved
            excess[end] += moved
            total += moved * rent[start]
    if not total < limit:
        return np.inf
    total = 0.0
    for i in range(sites):
        for j in range(customers):
            if flow[i, j] > 0:
                flow[i, j] /= demand[j] if demand[j] > 0 else 1.0
                total += cost[i, j] * flow[i, j]
    return total
