"""Kernels for what one open site gains by selling service at the customers' prices λ.

    gain = max Σ_j (λ_j u_j − q_j u_j^r)    with  Σ_j d_j u_j <= s,  0 <= u <= 1

For any *rent* μ >= 0 on a unit of capacity, the gain is at most ``μ s + Σ_j h(λ_j − μ d_j, q_j)``,
where ``h(t, q) = max over u in [0, 1] of t u − q u^r``. The best rent makes that exact.
"""

from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel

SUMS = {"reassoc", "contract"}


class Market(NamedTuple):
    """The costs by site, as `Lists` hold them. They have every pair below its customer's `top`."""

    start: Ints
    customer: Any
    """None for a matrix, where each list has all the customers in order."""
    service_cost: Floats
    """Infinite for a pair that cannot be used."""
    top: Floats
    capacity: Floats
    demand: Floats
    per_unit: Floats
    """``1 / demand``, and very large where there is none."""
    squared: bool


@kernel
def _customer(customer: Any, first: int, place: Any) -> Any:
    if customer is None:
        return np.uint64(place)
    return np.uint64(customer[np.uint64(first) + np.uint64(place)])


@kernel
def shortlist(market: Market, site: int, price: Floats, rent: float, out: Ints) -> int:
    """The places in its list that the site may serve at prices up to, and rents down to, these."""
    first, demand, count = market.start[site], market.demand, 0
    q = market.service_cost[first : market.start[site + 1]]
    for k in range(len(q)):
        out[np.uint64(count)], j = k, _customer(market.customer, first, k)
        if market.squared:
            count += (price[j] > rent * demand[j]) & (q[k] < np.inf)
        else:
            count += price[j] - q[k] > rent * demand[j]
    return count


@kernel
def _squared_share(margin: float, q: float) -> float:
    return 0.0 if margin <= 0 else 1.0 if margin >= 2 * q else margin / (2 * q)


@kernel(fastmath=SUMS)
def _linear_rent(work: Floats, count: int, room: float, pivot: float) -> tuple[float, float]:
    """The weighted median of the profits per unit `work[0]`, and the share of those right at it."""
    for _ in range(count + 1):
        above = level = 0.0
        for k in range(count):
            above += work[1, k] if work[0, k] > pivot else 0.0
            level += work[1, k] if work[0, k] == pivot else 0.0
        if above <= room <= above + level:
            return pivot, (room - above) / level if level > 0 else 0.0
        sign, kept = 1.0 if above > room else -1.0, np.uint64(0)
        room -= 0.0 if above > room else above + level
        for k in range(count):
            profit = work[0, k]
            work[0, kept], work[1, kept] = profit, work[1, k]
            kept += np.uint64(sign * (profit - pivot) > 0)
        count = np.int64(kept)  # type: ignore[assignment]
        if count == 0:
            break
        pivot = work[0, count // 2]
    return pivot, 1.0


@kernel(fastmath=SUMS)
def _squared_rent(work: Floats, count: int, room: float, rent: float) -> float:
    """Newton's method on the load, within a bracket. `work` holds prices, demands and costs."""
    low, high = -1.0, np.inf
    for _ in range(60):
        excess, slope = -room, 0.0
        for k in range(count):
            margin, demand = work[0, k] - rent * work[1, k], work[1, k]
            rate = demand / (2 * work[2, k])
            partly = (margin > 0) & (margin < 2 * work[2, k])
            excess += rate * margin if partly else demand if margin > 0 else 0.0
            slope += rate * demand if partly else 0.0
        if abs(excess) <= 1e-8 * room or (excess < 0 and rent == 0):
            break
        low, high = (rent, high) if excess > 0 else (low, rent)
        rent = max(rent + excess / slope, 0.0)
        if not low < rent < high:
            if high == np.inf:
                high = 0.0
                for k in range(count):
                    high = max(high, work[0, k] / work[1, k] if work[1, k] > 0 else 0.0)
            rent = (max(low, 0.0) + high) / 2
    return rent


@kernel
def site_gain(
    market: Market, site: int, price: Floats, listed: Ints, count: int, rent: float, work: Floats
) -> tuple[float, float, float]:
    """Among the listed customers: the gain, the best rent, and the share of those at the margin.

    The search starts from `rent`. `work` is scratch space of three rows.
    """
    first = market.start[site]
    q = market.service_cost[first : market.start[site + 1]]
    demand, room, gain, part = market.demand, market.capacity[site], 0.0, 0.0
    if market.squared:
        for k in range(count):
            j, cost = _customer(market.customer, first, listed[k]), q[np.uint64(listed[k])]
            work[0, k], work[1, k], work[2, k] = price[j], demand[j], cost
        rent = _squared_rent(work, count, room, rent)
        for k in range(count):
            margin = work[0, k] - rent * work[1, k]
            share = _squared_share(margin, work[2, k])
            gain += share * (margin - work[2, k] * share)
        return gain + rent * room, rent, part
    load, kept = 0.0, np.uint64(0)
    for k in range(count):
        j, cost = _customer(market.customer, first, listed[k]), q[np.uint64(listed[k])]
        profit = price[j] - cost
        work[0, kept], work[1, kept] = profit * market.per_unit[j], demand[j]
        kept += np.uint64(profit > 0)
        load += demand[j] if profit > 0 else 0.0
        gain += max(profit, 0.0)
    if load <= room:
        return gain, 0.0, part
    rent, part = _linear_rent(work, np.int64(kept), room, rent)
    gain = rent * room
    for k in range(count):
        j, cost = _customer(market.customer, first, listed[k]), q[np.uint64(listed[k])]
        gain += max(price[j] - cost - rent * demand[j], 0.0)
    return gain, rent, part


@kernel
def take_shares(
    market: Market, site: int, price: Floats, listed: Ints, rent: float, part: float, left: Floats
) -> None:
    """Subtract the site's shares u from `left`, given what `site_gain` answered."""
    first = market.start[site]
    q = market.service_cost[first : market.start[site + 1]]
    for k in range(len(listed)):
        j, cost = _customer(market.customer, first, listed[k]), q[np.uint64(listed[k])]
        if market.squared:
            left[j] -= _squared_share(price[j] - rent * market.demand[j], cost)
        else:
            profit = (price[j] - cost) * market.per_unit[j]
            left[j] -= 1.0 if profit > rent else part if profit == rent else 0.0


@kernel(fastmath=SUMS)
def _gains(market: Market, price: Floats, rent: Floats, wanted: Floats, found: Floats) -> None:
    size, demand = 0.0, market.demand
    for j in range(len(price)):
        size += abs(price[j])
    for site in range(len(wanted)):
        if wanted[site] > 0:
            first = market.start[site]
            q = market.service_cost[first : market.start[site + 1]]
            gain = rent[site] * market.capacity[site]
            if market.squared:
                for j in range(len(q)):
                    margin = price[j] - rent[site] * demand[j]
                    share = _squared_share(margin, q[j])
                    gain += share * (margin - q[j] * share) if share > 0 else 0.0
            else:
                for k in range(len(q)):
                    j = _customer(market.customer, first, k)
                    gain += max(price[j] - rent[site] * demand[j] - q[k], 0.0)
            found[site] = gain + 1e-14 * (gain + size)


def gains(market: Market, price: Floats, rent: Floats, wanted: Floats) -> Floats:
    """The limit that its rent puts on the gain of each wanted site, rounding included."""
    _gains(market, price, rent, wanted, found := np.zeros(len(wanted)))
    return found


@kernel
def _best_rents(
    market: Market, price: Floats, wanted: Floats, rent: Floats, listed: Ints, work: Floats
) -> None:
    guess = 0.0
    for site in range(len(wanted)):
        if wanted[site] > 0:
            count = shortlist(market, site, price, 0.0, listed)
            rent[site] = guess = site_gain(market, site, price, listed, count, guess, work)[1]


def best_rents(market: Market, price: Floats, wanted: Floats) -> Floats:
    rent, listed = np.zeros(len(wanted)), np.empty(len(price), np.int32)
    _best_rents(market, price, wanted, rent, listed, np.empty((3, len(price))))
    return rent
