"""The cheapest flows at linear costs: a transportation problem, by successive shortest paths."""

from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.problems.location import Service
from bnb.problems.pairs.lists import Lists

ROUNDING = 1e-12
"""A site may be overfull by this share of the total demand, so that 0.1 + 0.2 fits in 0.3."""

TAIL, HEAD, FIRST = range(3)


class Flows(NamedTuple):
    """The state of the search. An *entry* is a place in the customers' lists."""

    lists: Any
    unit_cost: Floats
    amount: Floats
    owner: Ints
    following: Ints
    """The next entry in use at the same site, or -1."""
    rent: Floats
    excess: Floats
    links: Ints
    """For each site, the TAIL and HEAD entries of the step to it, and its FIRST in use."""
    far: Floats


@kernel
def _nearest_room(flows: Flows, site: int) -> int:
    """Dijkstra's search from an overfull site to one with room, or -1 if there is none in reach.

    A step moves a customer to another site. `far[0, i]` gets the distance, if i was passed. The
    rents are raised on the way.
    """
    (start, index, _), costs, _, owner, following, rent, excess, links, far = flows
    sites, passed, waiting, distance = len(rent), far[0], far[1], 0.0
    for other in range(sites):
        passed[other] = waiting[other] = np.inf
    while excess[site] >= 0:
        passed[site], waiting[site], entry = distance, -np.inf, links[FIRST, site]
        while entry >= 0:
            base = distance - costs[entry] - rent[site]
            for k in range(np.uint64(start[owner[entry]]), np.uint64(start[owner[entry] + 1])):
                to = index[k]
                through = base + (costs[k] + rent[to])
                if through < waiting[to]:
                    waiting[to], links[TAIL, to], links[HEAD, to] = through, entry, k
            entry = following[entry]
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
def _shift(flows: Flows, entry: int, change: float) -> None:
    site, following, first = flows.lists.index[entry], flows.following, flows.links[FIRST]
    if flows.amount[entry] == 0:
        following[entry], first[site] = first[site], entry
    flows.amount[entry] += change
    if flows.amount[entry] == 0 and first[site] == entry:
        first[site] = following[entry]
    elif flows.amount[entry] == 0:
        before = first[site]
        while following[before] != entry:
            before = following[before]
        following[before] = following[entry]


@kernel
def _route(flows: Flows, demand: Floats, slack: float, allowance: float) -> bool:
    """Move amounts until no site's excess is above `slack`. False if that costs the allowance."""
    (start, index, cost), unit_cost, amount, owner, _, rent, excess, links, far = flows
    for j in range(len(demand)):
        home, least = -1, np.inf
        for k in range(start[j], start[j + 1]):
            owner[k], unit_cost[k] = j, cost[k] / demand[j]
            if cost[k] + rent[index[k]] * demand[j] < least:
                home, least = k, cost[k] + rent[index[k]] * demand[j]
        if home < 0:
            return False
        if demand[j] > 0:
            _shift(flows, home, demand[j])
        else:
            amount[home] = 1.0
        excess[index[home]] += demand[j]
        allowance -= least
    for full in range(len(rent)):
        while excess[full] > slack and allowance > 0:
            end = _nearest_room(flows, full)
            if end < 0:
                for i in range(len(rent)):
                    rent[i] = -1.0 if far[0, i] < np.inf else 0.0
                return False
            moved, site = min(excess[full], -excess[end]), end
            while site != full:
                moved = min(moved, amount[links[TAIL, site]])
                site = np.int64(index[links[TAIL, site]])
            site = end
            while site != full:
                _shift(flows, links[HEAD, site], moved)
                _shift(flows, links[TAIL, site], -moved)
                site = np.int64(index[links[TAIL, site]])
            excess[full] -= moved
            excess[end] += moved
            allowance -= moved * rent[full]
    return allowance > 0


def transport(
    lists: Lists, capacity: Floats, demand: Floats, limit: float = np.inf, rent: Any = 0.0
) -> tuple[Service | None, Floats]:
    """The flows on the customers' lists, if there are any, and each site's rent.

    Each customer starts at its cheapest site, and what does not fit moves along shortest paths.
    The cost only rises, so the search gives up once it passes `limit`. Where there are no flows,
    a rent of -1 marks sites that together cannot hold the customers who have nowhere else to go.
    It may start from any `rent` if the capacities add up to the demand and there is no limit.
    """
    sites, entries = len(capacity), len(lists.value)
    amount, rent = np.zeros(entries), np.full(sites, rent)
    owner, following = np.empty((2, entries), np.int64)
    by_site = rent, -capacity, np.full((3, sites), -1), np.empty((2, sites))
    flows = Flows(lists, np.empty(entries), amount, owner, following, *by_site)
    if not _route(flows, demand, ROUNDING * demand.sum(), limit):
        return None, rent
    used = (amount > 0).nonzero()[0]
    customer = owner[used]
    share = amount[used] / (demand + (demand == 0))[customer]
    return Service(
        lists.index[used].astype(np.int64), customer, share, share * lists.value[used]
    ), rent
