"""The Lagrangian method of Pereira and Cunha for their relaxation (8).

Symmetry of Z, `y_ik <= x_i`, semidefiniteness and any extra rows `r . (1, x) <= 0` are moved
into the objective with the multipliers Pi, Phi, Gamma Gamma' and mu:

    L = min <Q + Pi - Gamma Gamma' - Diag(Phi 1), Z> + <A + Phi, Y> + mu' R (1, x).

What is left splits into one choice of a site for each customer and a Gilmore-Lawler problem.
The ascent runs in single precision; the bound is then evaluated again in double precision.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bnb.common import Floats
from relaxations.pmedian.closed_form import gilmore_lawler_costs
from relaxations.sdp.inequalities import Indices

Singles = NDArray[np.float32]
LONGEST_FACTOR_STEP = 0.5
"""Longer steps on Gamma cost it rank, which it regains only slowly."""
_VECTORISE = {"nnan", "nsz", "reassoc", "contract"}


class Multipliers(NamedTuple):
    symmetry: Singles
    linking: Singles
    factor: Singles
    rows: Singles

    def copy(self) -> Multipliers:
        return Multipliers(*(np.array(part, dtype=np.float32, order="C") for part in self))


def evaluate(
    quadratic: Floats, service: Floats, rows: Floats, p: int, multipliers: Multipliers
) -> tuple[float, Floats]:
    """The part of L that does not depend on x, and each site's Gilmore-Lawler cost."""
    symmetry, linking, factor, mu = (part.astype(np.float64) for part in multipliers)
    cost = quadratic + 0.5 * (symmetry - symmetry.T) - factor @ factor.T
    worth = gilmore_lawler_costs(cost, p) - linking.sum(axis=1) + mu @ rows[:, 1:]
    return float((service + linking).min(axis=0).sum() + mu @ rows[:, 0]), worth


@njit(cache=True, fastmath=_VECTORISE)
def _cheapest(cost: Singles, chosen: Indices, scratch: Singles) -> float:
    """Exchange members of `chosen` until they are the cheapest; returns their total cost."""
    size, count = len(cost), len(chosen)
    if count == 0:
        return 0.0
    dearest, total = np.float32(-3e38), 0.0
    for t in range(count):
        dearest = max(dearest, cost[chosen[t]])
        total += cost[chosen[t]]
    within = np.int32(0)
    for j in range(size):
        within += np.int32(cost[j] <= dearest)
    if within == count:
        return total
    for j in range(size):
        scratch[j] = cost[j]
    for t in range(count):
        scratch[chosen[t]] = 3e38
    for j in range(size):
        if scratch[j] < dearest:
            leaving = 0
            while cost[chosen[leaving]] != dearest:
                leaving += 1
            chosen[leaving] = j
            total += cost[j] - dearest
            dearest = cost[j]
            for t in range(count):
                dearest = max(dearest, cost[chosen[t]])
    return total


@njit(cache=True, fastmath=_VECTORISE)
def _assign(a: Singles, phi: Singles, nearest: Indices, least: Singles, paid: Singles) -> float:
    """Each customer's cheapest site under `a + phi`, and the row sums of `phi`."""
    least[:] = 3e38
    for i in range(len(a)):
        total = np.float32(0.0)
        for k in range(a.shape[1]):
            cost = a[i, k] + phi[i, k]
            total += phi[i, k]
            nearest[k] = np.int32(i) if cost < least[k] else nearest[k]
            least[k] = min(cost, least[k])
        paid[i] = total
    value = 0.0
    for k in range(len(least)):
        value += least[k]
    return value


@njit(cache=True)
def _copy(source: Singles, target: Singles) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@njit(cache=True, fastmath=_VECTORISE)
def ascend(
    q: Singles,
    a: Singles,
    r: Singles,
    p: int,
    now: Multipliers,
    best: Multipliers,
    record: float,
    steps: Floats,
    opened: Floats,
) -> float:
    """Take normalised subgradient steps of the given lengths, equations (19) and (20).

    Multipliers that beat `record` are copied to `best`, and the new record is returned. `opened`
    counts how often each site is chosen. Only the rows of Gamma that meet the subproblem's Z
    change, so only those rows of Gamma Gamma' are computed again. Sites that have not been chosen
    lately are priced, and the record is judged, only at every eighth step.
    """
    pi, phi, gamma, mu = now
    n, m = a.shape
    gram = np.dot(gamma, gamma.T)
    partners, sites = np.empty((n, p - 1), np.int32), np.empty(p, np.int32)
    for t in range(p):
        sites[t] = t
    for i in range(n):
        for t in range(p - 1):
            partners[i, t] = (i + 1 + t) % n
    cost, scratch = np.empty(n, np.float32), np.empty(n, np.float32)
    worth, paid = np.empty(n, np.float32), np.empty(n, np.float32)
    nearest, least = np.zeros(m, np.int32), np.empty(m, np.float32)
    excess = np.empty(len(r))
    place, touched = np.empty(n, np.int32), np.empty(n, np.int32)
    last_open = np.zeros(n, np.int64)
    for turn, step in enumerate(steps):
        exact = turn % 8 == 0
        value = _assign(a, phi, nearest, least, paid)
        for i in range(n):
            if not exact and turn - last_open[i] > 24:
                continue
            for j in range(n):
                cost[j] = q[i, j] + pi[i, j] - gram[i, j]
            own = cost[i] - paid[i]
            for c in range(len(r)):
                own += mu[c] * r[c, i + 1]
            cost[i] = 3e38
            worth[i] = own + _cheapest(cost, partners[i], scratch)
        value += _cheapest(worth, sites, scratch)
        norm = 0.0
        for c in range(len(r)):
            value += mu[c] * r[c, 0]
            excess[c] = r[c, 0]
            for site in sites:
                excess[c] += r[c, site + 1]
            norm += excess[c] ** 2 if mu[c] > 0 or excess[c] > 0 else 0.0
        if exact and value > record:
            record = value
            _copy(pi, best.symmetry)
            _copy(phi, best.linking)
            _copy(gamma, best.factor)
            for c in range(len(r)):
                best.rows[c] = mu[c]

        count = _support(sites, partners, place, touched)
        both = np.zeros((count, count), np.float32)  # Z + Z' on its support
        for site in sites:
            opened[site] += 1.0
            last_open[site] = turn
            both[place[site], place[site]] = 2.0
            for partner in partners[site]:
                norm += -2.0 if both[place[site], place[partner]] else 2.0
                both[place[site], place[partner]] += 1.0
                both[place[partner], place[site]] += 1.0
        part = np.empty((count, gamma.shape[1]), np.float32)
        for t in range(count):
            for e in range(part.shape[1]):
                part[t, e] = gamma[touched[t], e]
        slope = np.dot(both, part)
        squares = np.float32(0.0)
        for t in range(count):
            for e in range(part.shape[1]):
                squares += slope[t, e] * slope[t, e]
        norm += squares + p * m
        for k in range(m):
            norm += -1.0 if 0 <= place[nearest[k]] < p else 1.0
        s = np.float32(step / np.sqrt(max(norm, 1.0)))

        for c in range(len(r)):
            mu[c] = max(mu[c] + s * excess[c], 0.0)
        for k in range(m):
            phi[nearest[k], k] += s
        for site in sites:
            for k in range(m):
                phi[site, k] = max(phi[site, k] - s, np.float32(0.0))
            for partner in partners[site]:
                pi[site, partner] += s
                pi[partner, site] -= s
        s *= np.float32(min(1.0, LONGEST_FACTOR_STEP / step))
        for t in range(count):
            for e in range(part.shape[1]):
                part[t, e] -= s * slope[t, e]
            for e in range(part.shape[1]):
                gamma[touched[t], e] = part[t, e]
        fresh = np.dot(part, gamma.T)
        for t in range(count):
            i = touched[t]
            for j in range(n):
                gram[i, j] = fresh[t, j]
            for j in range(n):
                gram[j, i] = fresh[t, j]
    return record


@njit(cache=True)
def _support(sites: Indices, partners: Indices, place: Indices, touched: Indices) -> int:
    """List in `touched` the open sites and then their partners; `place` is the inverse, or -1."""
    place[:] = -1
    count = 0
    for i in sites:
        place[i], touched[count] = count, i
        count += 1
    for i in sites:
        for j in partners[i]:
            if place[j] < 0:
                place[j], touched[count] = count, j
                count += 1
    return count
