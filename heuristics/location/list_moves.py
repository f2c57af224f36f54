"""Compiled greedy and interchange on lists of pairs."""

from typing import Any, NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel

NEAR, SECOND, LIMIT = range(3)
OPENING, LOSS, EXTRA = range(3)


class Plan(NamedTuple):
    """A plan on some sites, which are known by their places among them."""

    by_site: Any
    by_customer: Any
    is_open: Bools
    kept: Bools
    cost: Floats
    """Each customer's NEAR and SECOND cost, and the LIMIT that it pays with no site in its list."""
    owner: Ints
    """The site of the NEAR cost, or the number of sites if there is none."""
    site: Floats
    """Each site's OPENING cost, the LOSS in service if it closed, and scratch."""
    touched: Ints
    limits: Floats
    """Rows, each as its coefficients, a zero for no site, its two sides and its activity."""


@kernel
def greedy(
    by_site: Any, opening: Floats, cost: Floats, change: Floats, counts: tuple[int, int]
) -> int:
    """Open the site that saves most, in turn, with Minoux's (1978) lazy updates. Returns how many.

    `counts` are the fewest and the most to open. An opened site's `change` becomes infinite.
    """
    start, index, value = by_site
    for count in range(counts[1]):
        best = -1
        while True:
            tried, best = best, 0
            for a in range(len(change)):
                best = a if change[a] < change[best] else best
            if best == tried or change[best] == np.inf:
                break
            change[best] = opening[best]
            for k in range(start[best], start[best + 1]):
                change[best] -= max(cost[index[k]] - value[k], 0.0)
        if change[best] == np.inf or (change[best] >= 0 and count >= counts[0]):
            return count
        change[best] = np.inf
        for k in range(start[best], start[best + 1]):
            cost[index[k]] = min(cost[index[k]], value[k])
    return counts[1]


@kernel
def _assign(plan: Plan, j: int) -> None:
    (start, index, value), cost, none = plan.by_customer, plan.cost, len(plan.is_open)
    plan.site[LOSS, plan.owner[j]] -= cost[SECOND, j] - cost[NEAR, j]
    near = second = cost[LIMIT, j]
    owner = none
    for k in range(start[j], start[j + 1]):
        if plan.is_open[index[k]]:
            if owner < none:
                second = value[k]
                break
            near, owner = value[k], np.int64(index[k])  # type: ignore[assignment]
    cost[NEAR, j], cost[SECOND, j], plan.owner[j] = near, second, owner
    plan.site[LOSS, owner] += second - near


@kernel
def _switch(plan: Plan, a: int) -> None:
    if a < len(plan.is_open):
        start, index, value = plan.by_site
        plan.is_open[a] = not plan.is_open[a]
        for row in plan.limits:
            row[-1] += row[a] if plan.is_open[a] else -row[a]
        for k in range(start[a], start[a + 1]):
            if value[k] <= plan.cost[SECOND, index[k]]:
                _assign(plan, np.int64(index[k]))


@kernel
def _miss(limits: Floats, add: int, drop: int) -> float:
    miss = 0.0
    for row in limits:
        moved = row[-1] + row[add] - row[drop]
        beyond = max(row[-3] - moved, moved - row[-2])
        miss += beyond if beyond > 1e-10 else 0.0
    return miss


@kernel
def _least_missed(plan: Plan) -> int:
    """The open site whose closing mends the rows most, and then costs least."""
    none = len(plan.is_open)
    best, least_miss, least = none, np.inf, np.inf
    mending = _miss(plan.limits, none, none) > 0
    for a in range(none):
        if plan.is_open[a] and not plan.kept[a]:
            miss = _miss(plan.limits, none, a) if mending else 0.0
            change = plan.site[LOSS, a] - plan.site[OPENING, a]
            if miss < least_miss or (miss == least_miss and change < least):
                best, least_miss, least = a, miss, change
    return best


@kernel
def sweep(plan: Plan, fewest: int, most: int, noise: float) -> int:
    """Make each closed site's best add or swap, and each drop, if it helps. Returns how many did.

    One pass over a site's list prices all its swaps (Resende and Werneck 2007): closing a site
    that shares no customer with it costs just that site's loss. Mending rows comes before cost.
    """
    (start, index, value), cost, site, touched = plan.by_site, plan.cost, plan.site, plan.touched
    none, moves, opened = len(plan.is_open), 0, 0
    for j in range(len(plan.owner)):
        _assign(plan, j)
    for a in range(none):
        opened += plan.is_open[a]
    spare = _least_missed(plan)
    for a in range(none):
        add, gain, count = none if plan.is_open[a] else a, 0.0, 2
        touched[0], touched[1] = (
            (none, spare) if add < none else (none if plan.kept[a] else a, none)
        )
        for k in range(start[a], start[a + 1] if add < none else 0):
            j = index[k]
            if value[k] < cost[SECOND, j]:
                gain += max(cost[NEAR, j] - value[k], 0.0)
                extra = cost[SECOND, j] - max(value[k], cost[NEAR, j])
                touched[count] = owner = plan.owner[j]
                count += extra > 0 and site[EXTRA, owner] == 0
                site[EXTRA, owner] += extra
        least_miss, least, best = _miss(plan.limits, none, none), -noise, -1
        for drop in touched[:count]:
            change = site[OPENING, add] - gain
            if drop < none:
                change += site[LOSS, drop] - site[EXTRA, drop] - site[OPENING, drop]
            allowed = fewest <= opened + (add < none) - (drop < none) <= most
            if (
                allowed
                and (change < least or least_miss > 0)
                and not (drop < none and plan.kept[drop])
            ):
                miss = _miss(plan.limits, add, drop)
                if miss < least_miss - 1e-10 or (miss <= least_miss and change < least):
                    least_miss, least, best = miss, change, drop
        for drop in touched[:count]:
            site[EXTRA, drop] = 0.0
        if best >= 0:
            _switch(plan, add)
            _switch(plan, best)
            moves, opened = moves + 1, opened + (add < none) - (best < none)
            spare = _least_missed(plan)
    return moves
