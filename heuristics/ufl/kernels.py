"""Compiled moves on a set of open sites.

A customer served at cost a by some sites and at cost b by others is served by all together at
``(a^−p + b^−p)^(−1/p)``, with ``p = 1 / (r − 1)`` (Günlük, Lee and Weismantel 2007, Lemma 1.2).
An exponent of None stands for 2. The code for the other exponents is then not compiled.
"""

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel

UNSERVED = 1e150
lean = kernel(compact=True, fastmath={"reassoc", "contract"})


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
    q: Floats, c: Floats, r: float | None, cost: Floats, change: Floats, chosen: Ints, forced: int
) -> int:
    """Fill `chosen` with the site that lowers the total most, in turn, and return how many.

    It stops where none does, once it has `forced` sites. `cost` is each customer's. `change` holds
    what each site would have added when last tried, which only rises as others open (Minoux 1978),
    and infinity for the open ones.
    """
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
    return len(chosen)


@lean
def best_move(
    q: Floats, c: Floats, r: float | None, sites: Ints, closed: Ints, limits: Floats, work: Floats
) -> tuple[int, int]:
    """The best site to add from `closed`, and to drop from the open `sites`; −1 for none.

    Mending rows comes before cost. `limits` has a row's coefficients and then its two sides.
    `work` has four more lines than there are open sites, each with room for the customers, the
    closed sites or the rows.
    """
    count, customers = len(sites), q.shape[1]
    earlier, others, adding = work[count + 1], work[count + 2, :customers], work[0]
    activity = work[count + 3]
    for k in range(len(limits)):
        activity[k] = 0.0
        for a in range(count):
            activity[k] += limits[k, sites[a]]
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
            for k in range(len(limits)):
                moved = activity[k] + limits[k, new] * (b >= 0) - limits[k, old] * (a >= 0)
                beyond = max(limits[k, -2] - moved, moved - limits[k, -1])
                miss += beyond if beyond > 1e-12 else 0.0
            # Closing a site cannot make service cheaper.
            hopeless = a >= 0 and b >= 0 and miss == least_miss and adding[b] - c[old] >= least
            if hopeless or (a >= 0 and miss > least_miss):
                continue
            delta = _total_with(others, q, new, r) - now
            delta += c[new] * (b >= 0) - c[old] * (a >= 0)
            if a < 0 and b < 0:
                now, least_miss, least = delta, miss, -1e-11 * delta
                continue
            if a < 0:
                adding[b] = delta
            if miss < least_miss - 1e-12 or (miss <= least_miss and delta < least):
                least_miss, least, add, drop = miss, delta, new, old
        for j in range(customers if a >= 0 else 0):
            earlier[j] = _together(earlier[j], q[old, j], r)
    return add, drop


@lean
def add_costs(q: Floats, c: Floats, r: float | None, cost: Floats, total: Floats) -> None:
    """The total, up to a constant, if each site were opened beside those that give `cost`."""
    for i in range(len(c)):
        total[i] = c[i] + _total_with(cost, q, i, r)
