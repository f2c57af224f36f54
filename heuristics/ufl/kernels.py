"""Compiled moves on a set of open sites.

A customer served at cost a by some sites and at cost b by others is served by all together at
``(a^−p + b^−p)^(−1/p)``, with ``p = 1 / (r − 1)`` (Günlük, Lee and Weismantel 2007, Lemma 1.2).
"""

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel

UNSERVED = 1e150


@kernel(inline="always")
def _together(a: float, b: float, r: float) -> float:
    low, high = min(a, b), max(a, b)
    if r == 1 or low == 0:
        return low
    return low * (1 + (low / high) ** (1 / (r - 1))) ** (1 - r)


@kernel(fastmath={"reassoc", "contract"})
def total_with(a: Floats, b: Floats, r: float) -> float:
    total = 0.0
    if r == 2:
        for j in range(len(a)):
            total += a[j] * b[j] / max(a[j] + b[j], 1e-300)
    elif r == 1:
        for j in range(len(a)):
            total += min(a[j], b[j])
    else:
        for j in range(len(a)):
            total += _together(a[j], b[j], r)
    return total


@kernel
def join(a: Floats, b: Floats, r: float, out: Floats) -> None:
    if r == 2:
        for j in range(len(a)):
            out[j] = a[j] * b[j] / max(a[j] + b[j], 1e-300)
    else:
        for j in range(len(a)):
            out[j] = _together(a[j], b[j], r)


@kernel
def greedy_step(q: Floats, c: Floats, r: float, cost: Floats, change: Floats, forced: bool) -> int:
    """Open the site that lowers the total most, if any does or if `forced`; else return −1.

    `cost` is each customer's. `change` holds what each site would have added when last tried,
    which only rises as others open (Minoux 1978), and infinity for the open ones.
    """
    now = total_with(cost, np.full(len(cost), UNSERVED), 1.0)
    fresh = np.zeros(len(c), np.bool_)
    if now >= UNSERVED:
        for i in range(len(c)):
            change[i], fresh[i] = c[i] + total_with(cost, q[i], 1.0), True
    while True:
        best = 0
        for i in range(len(c)):
            best = i if change[i] < change[best] else best
        if fresh[best] or change[best] == np.inf:
            break
        change[best], fresh[best] = c[best] + total_with(cost, q[best], r) - now, True
    if change[best] == np.inf or (change[best] >= 0 and not forced):
        return -1
    if now >= UNSERVED:
        change[:] = -np.inf
    change[best] = np.inf
    join(cost, q[best], r, cost)
    return best


@kernel
def _miss(rows: Floats, low: Floats, high: Floats, add: int, drop: int) -> float:
    """By how much a move leaves the rows broken; `low` and `high` are net of the open sites."""
    total = 0.0
    for k in range(len(low)):
        shift = (rows[k, add] if add >= 0 else 0.0) - (rows[k, drop] if drop >= 0 else 0.0)
        total += max(low[k] - shift, shift - high[k], 1e-12) - 1e-12
    return total


@kernel
def best_move(q: Floats, c: Floats, r: float, opened: Bools, closed: Ints, limits: Floats) -> bool:
    """Make the best add, drop or swap: first for mending rows, then for cost. False if none helps.

    `limits` has a row's coefficients and then its two sides. Sites to add come from `closed`.
    """
    sites, customers = np.flatnonzero(opened), q.shape[1]
    low, high = limits[:, -2].copy(), limits[:, -1].copy()
    without = np.full((len(sites), customers), UNSERVED)
    cost = np.full(customers, UNSERVED)
    for a in range(1, len(sites)):
        join(without[a - 1], q[sites[a - 1]], r, without[a])
    for a in range(len(sites) - 1, -1, -1):
        join(without[a], cost, r, without[a])
        join(cost, q[sites[a]], r, cost)
        for k in range(len(low)):
            low[k] -= limits[k, sites[a]]
            high[k] -= limits[k, sites[a]]
    nobody = np.full(customers, UNSERVED)
    now = total_with(cost, nobody, 1.0)
    least_miss, least, add, drop = _miss(limits, low, high, -1, -1), -1e-11 * now, -1, -1
    for b in range(-1, len(closed)):
        new = closed[b] if b >= 0 else -1
        adding = c[new] + total_with(cost, q[new], r) - now if b >= 0 else 0.0
        for a in range(-1 if b >= 0 else 0, len(sites)):
            old = sites[a] if a >= 0 else -1
            miss = _miss(limits, low, high, new, old)
            if miss > least_miss:
                continue
            if a < 0:
                delta = adding
            elif b < 0:
                delta = total_with(without[a], nobody, 1.0) - now - c[old]
            elif miss == least_miss and adding - c[old] >= least:
                continue  # closing a site cannot make service cheaper
            else:
                delta = total_with(without[a], q[new], r) - now + c[new] - c[old]
            if miss < least_miss - 1e-12 or delta < least:
                least_miss, least, add, drop = miss, delta, new, old
    if add >= 0:
        opened[add] = True
    if drop >= 0:
        opened[drop] = False
    return add >= 0 or drop >= 0


@kernel
def add_costs(q: Floats, c: Floats, r: float, opened: Bools) -> Floats:
    """The total, up to a constant, if each site were opened too."""
    cost, total = np.full(q.shape[1], UNSERVED), np.empty(len(c))
    for site in np.flatnonzero(opened):
        join(cost, q[site], r, cost)
    for i in range(len(c)):
        total[i] = np.inf if opened[i] else c[i] + total_with(cost, q[i], r)
    return total
