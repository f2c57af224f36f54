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
from numpy.typing import NDArray

from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.engines.sdp.inequalities import Indices
from relaxations.pmedian.closed_form import gilmore_lawler_costs

Singles = NDArray[np.float32]
LONGEST_FACTOR_STEP = 0.3
"""Longer steps on Gamma cost it rank, which it regains only slowly."""
FACTOR_PERIOD = 3
"""Steps on Gamma are summed and taken this many at a time: they are most of the work."""
_HUGE = np.float32(1e38)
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


@kernel(allocates=True, fastmath=_VECTORISE)
def _cheapest(cost: Singles, chosen: Indices, held: Singles, found: Indices, size: int) -> float:
    """Make `chosen` the cheapest of the first `size` entries; returns their total cost.

    The last choice brackets the threshold, and bisection with vectorised counts closes in on it.
    """
    count = len(chosen)
    low, high, total = _HUGE, -_HUGE, 0.0
    for t in range(count):
        held[t] = cost[np.uint32(chosen[t])]
        cost[np.uint32(chosen[t])] = _HUGE
        high = max(high, held[t])
        total += held[t]
    for j in range(len(cost)):
        low = cost[j] if cost[j] < low else low
    for t in range(count):
        cost[np.uint32(chosen[t])] = held[t]
    if high <= low:
        return total
    for _ in range(8):
        middle, within = np.float32(0.5) * (low + high), np.int32(0)
        for j in range(len(cost)):
            within = np.int32(within + np.int32(cost[j] <= middle))
        low, high = (low, middle) if within >= count else (middle, high)
        if within == count:
            break
    listed = 0
    for j in range(size):
        found[np.uint32(listed)] = j
        listed += cost[j] <= high
    while listed > count:
        dearest = 0
        for t in range(listed):
            dearest = t if cost[found[t]] > cost[found[dearest]] else dearest
        listed -= 1
        found[dearest] = found[listed]
    total = 0.0
    for t in range(count):
        chosen[t] = found[t]
        total += cost[np.uint32(found[t])]
    return total


@kernel(allocates=True, fastmath=_VECTORISE)
def _assign(a: Singles, phi: Singles, nearest: Indices, least: Singles, paid: Singles) -> float:
    """Each customer's cheapest site under `a + phi`, and the row sums of `phi`."""
    least[:] = _HUGE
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


@kernel(allocates=True)
def _copy(source: Singles, target: Singles) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel(allocates=True, fastmath=_VECTORISE)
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
    counts how often each site is chosen. Sites that have not been chosen lately are priced, and
    the record is judged, only at every eighth step.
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
    padded = (n + 31) // 32 * 32  # whole vectors
    cost, worth = np.full(padded, _HUGE), np.full(padded, _HUGE)
    held, found, paid = np.empty(n, np.float32), np.empty(n + 1, np.int32), np.empty(n, np.float32)
    nearest, least = np.zeros(m, np.int32), np.empty(m, np.float32)
    excess = np.empty(len(r))
    pending = np.zeros((n, n), np.float32)  # the sum of s (Z + Z') not yet applied to Gamma
    bend = 2.0 * p * p  # the squared norm of the subgradient in Gamma, as last seen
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
            cost[i] = _HUGE
            worth[i] = own + _cheapest(cost, partners[i], held, found, n)
        value += _cheapest(worth, sites, held, found, n)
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

        for site in sites:
            opened[site] += 1.0
            last_open[site] = turn
        s = np.float32(step / np.sqrt(norm + _squared_size(sites, partners, nearest, n) + bend))
        shrink = s * np.float32(min(1.0, LONGEST_FACTOR_STEP / step))
        for c in range(len(r)):
            mu[c] = max(mu[c] + s * excess[c], 0.0)
        for k in range(m):
            phi[nearest[k], k] += s
        for site in sites:
            for k in range(m):
                phi[site, k] = max(phi[site, k] - s, np.float32(0.0))
            pending[site, site] += 2 * shrink
            for partner in partners[site]:
                pi[site, partner] += s
                pi[partner, site] -= s
                pending[site, partner] += shrink
                pending[partner, site] += shrink
        if turn % FACTOR_PERIOD == FACTOR_PERIOD - 1:
            bend = _move_factor(pending, gamma, gram) / (FACTOR_PERIOD * float(shrink) ** 2)
    return record


@kernel(allocates=True, fastmath=_VECTORISE)
def _squared_size(sites: Indices, partners: Indices, nearest: Indices, n: int) -> float:
    """The squared norm of the subgradient in Phi, and about that in Pi; at least one."""
    is_open = np.zeros(n, np.int32)
    for site in sites:
        is_open[site] = 1
    total = 1 + (len(sites) + 1) * len(nearest)
    for site in nearest:
        total -= 2 * is_open[site]
    for site in sites:
        for partner in partners[site]:
            total += 2 - 2 * is_open[partner]
    return float(total)


@kernel(allocates=True, fastmath=_VECTORISE)
def _move_factor(pending: Singles, gamma: Singles, gram: Singles) -> float:
    """`gamma -= pending gamma`, and `gram` to match. Returns the squared size of the change."""
    change, factor = np.dot(pending, gamma).ravel(), gamma.ravel()
    squares = np.float32(0.0)
    for e in range(len(factor)):
        factor[e] -= change[e]
        squares += change[e] * change[e]
    np.dot(gamma, gamma.T, gram)
    pending[:] = 0.0
    return float(squares)
