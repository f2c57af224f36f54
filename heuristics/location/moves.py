"""Compiled moves on a set of open sites.

A customer served at cost a by some sites and at cost b by others is served by all together at
``(a^−p + b^−p)^(−1/p)``, with ``p = 1 / (r − 1)`` (Günlük, Lee and Weismantel 2007, Lemma 1.2).
An exponent of None stands for 2. The code for the other exponents is then not compiled.
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel

UNSERVED = 1e150
lean = kernel(compact=True, fastmath={"reassoc", "contract"})
SPARE_LINES = 5


class Costs(NamedTuple):
    service: Floats
    opening: Floats
    interaction: Floats
    """Of each pair of open sites, or empty."""


@lean
def _together(a: float, b: float, r: float | None) -> float:
    if r is None:
        return a * b / (a + b + 1e-300)
    low, high = (a, b) if a < b else (b, a)
    if r == 1 or low == 0:
        return low
    return low * (1 + (low / high) ** (1 / (r - 1))) ** (1 - r)


@lean
def _total_with(a: Floats, q: Floats, site: int, r: float | None) -> float:
    """The sum of the customers' costs `a` once this site, if it is not −1, serves them too."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] if site < 0 else _together(a[j], q[site, j], r)
    return total


@lean
def greedy(
    costs: Costs, r: float | None, cost: Floats, change: Floats, chosen: Ints, forced: int
) -> int:
    """Fill `chosen` with the site that lowers the total most, in turn, and return how many.

    It stops where none does, once it has `forced` sites. `cost` is each customer's. `change` holds
    what each site would have added when last tried, which only rises as others open (Minoux 1978),
    and infinity for the open ones. Interaction costs are added to the opening costs, in place.
    """
    q, c, interaction = costs
    for count in range(len(chosen)):
        now, best = _total_with(cost, q, -1, r), -1
        while True:
            tried, best = best, 0
            for i in range(len(c)):
                best = i if change[i] < change[best] else best
            if best == tried or change[best] == np.inf:
                break
            change[best] = c[best] + _total_with(cost, q, best, r) - now
        if change[best] == np.inf or (change[best] >= 0 and count >= forced):
            return count
        chosen[count], change[best] = best, np.inf
        for j in range(len(cost)):
            cost[j] = _together(cost[j], q[best, j], r)
        for i in range(len(interaction)):
            c[i] += interaction[best, i]
            change[i] += interaction[best, i]
    return len(chosen)


@lean
def _linear_moves(q: Floats, sites: Ints, closed: Ints, work: Floats) -> None:
    """Price all moves at once from each customer's two cheapest open sites (Whitaker 1983).

    ``work[a + 1, b + 1]`` gets the service cost after closing ``sites[a]`` and opening
    ``closed[b]``, where −1 is none.
    """
    count = len(sites)
    near, second, owner, loss = work[count + 1], work[count + 2], work[count + 3], work[count + 4]
    for j in range(q.shape[1]):
        near[j] = second[j] = UNSERVED
    for a in range(count):
        for j in range(q.shape[1]):
            cost = q[sites[a], j]
            owner[j] = a if cost < near[j] else owner[j]
            near[j], second[j] = min(near[j], cost), min(second[j], max(near[j], cost))
    for b in range(-1, len(closed)):
        total, offer = 0.0, q[closed[b]] if b >= 0 else second[: q.shape[1]]
        for a in range(count):
            loss[a] = 0.0
        for j in range(len(offer)):
            least = min(offer[j], near[j])
            total += least
            loss[np.uint64(owner[j])] += min(offer[j], second[j]) - least
        work[0, b + 1] = total
        for a in range(count):
            work[a + 1, b + 1] = total + loss[a]


@lean
def _best_move(
    costs: Costs,
    r: float | None,
    limits: Floats,
    sites: Ints,
    closed: Ints,
    plan: tuple[int, ...],
    work: Floats,
) -> tuple[int, int, float]:
    """The best site to add and to drop, −1 for none; and by how much the rows are then missed."""
    (q, c, interaction), count, linear = costs, len(sites), r is not None and r == 1
    customers = 0 if linear else q.shape[1]
    earlier, others = work[count + 1], work[count + 2, :customers]
    activity, own = work[count + 3], work[count + 4]
    if r is not None and linear:
        _linear_moves(q, sites, closed, work)
    for k in range(len(limits)):
        activity[k] = 0.0
        for a in range(count):
            activity[k] += limits[k, sites[a]]
    for i in range(len(c)):
        own[i] = c[i]
        for a in range(count if len(interaction) else 0):
            own[i] += interaction[i, sites[a]]
    for j in range(customers):
        earlier[j] = work[count, j] = UNSERVED
    for a in range(count - 1, -1, -1):  # line a gets the costs with the sites from place a on
        for j in range(customers):
            work[a, j] = _together(work[a + 1, j], q[sites[a], j], r)
    now, least_miss, least, add, drop = 0.0, np.inf, 0.0, -1, -1
    for a in range(-1, count):
        old = sites[a] if a >= 0 else -1
        for j in range(customers):
            others[j] = _together(work[a + 1, j], earlier[j], r)
        for b in range(-1, len(closed)):
            new, miss = closed[b] if b >= 0 else -1, 0.0
            delta = own[new] * (b >= 0) - own[old] * (a >= 0)
            if a >= 0 and b >= 0:
                delta -= interaction[old, new] if len(interaction) else 0.0
                # Line 0 has the service cost after adding alone, and closing cannot lower that.
                if least_miss == 0 and delta + work[0, b + 1] - now >= least:
                    continue
            for k in range(len(limits)):
                moved = activity[k] + limits[k, new] * (b >= 0) - limits[k, old] * (a >= 0)
                beyond = max(limits[k, -2] - moved, moved - limits[k, -1])
                miss += beyond if beyond > 1e-12 else 0.0
            allowed = plan[0] <= count + (b >= 0) - (a >= 0) <= plan[1]
            if a >= 0 and (miss > least_miss or not allowed):
                continue
            service = work[a + 1, b + 1] if linear else _total_with(others, q, new, r)
            delta += service - now
            if a < 0:
                work[0, b + 1] = service
            if a < 0 and b < 0:
                now, least_miss, least = service, miss, -1e-11 * abs(service)
                for site in sites:
                    least -= 1e-13 * abs(own[site])
            elif allowed and (miss < least_miss - 1e-12 or (miss <= least_miss and delta < least)):
                least_miss, least, add, drop = miss, delta, new, old
        for j in range(customers if a >= 0 else 0):
            earlier[j] = _together(earlier[j], q[old, j], r)
    return add, drop, least_miss


@lean
def interchange(
    costs: Costs,
    r: float | None,
    limits: Floats,
    state: tuple[Bools, Bools],
    plan: tuple[int, ...],
    scratch: tuple[Ints, Floats],
) -> float:
    """Make best moves. Once none helps, returns the rows' miss; until then infinity.

    Mending rows comes before cost. `limits` has a row's coefficients and then its two sides;
    `state` the sites that are open and that may open; `plan` the fewest sites, the most, and the
    moves. The scratch matrix has SPARE_LINES more lines than sites are open.
    """
    (opened, allowed), (order, work) = state, scratch
    for _ in range(plan[2]):
        count = 0
        for i in range(len(opened)):
            order[count], count = i, count + opened[i]
        end = count
        for i in range(len(opened)):
            if allowed[i] and not opened[i]:
                order[end], end = i, end + 1
        add, drop, miss = _best_move(costs, r, limits, order[:count], order[count:end], plan, work)
        if add < 0 and drop < 0:
            return miss
        for site in (add, drop):
            if site >= 0:
                opened[site] = site == add
    return np.inf


@lean
def add_costs(costs: Costs, r: float | None, cost: Floats, total: Floats) -> None:
    """The total, up to a constant, if each site were opened beside those that give `cost`."""
    for i in range(len(total)):
        total[i] = costs.opening[i] + _total_with(cost, costs.service, i, r)
