"""Bounds that hold for any RLT multipliers, in double precision from the node's own data.

With R as in `ascent.py`, and `c[jq] = linear[jq] + Σ_i a[j,i,q] + Σ_p b[j,p,q]`, every assignment
costs exactly `constant + Σ c + ½ Σ R`, over its pairs in both orders. Let `m[j,i,q]` be the least
`R[ip, jq]` over p. One assignment problem on `F = c + ½ Σ_i m` then bounds them all.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from relaxations.levelling.lanes import (
    WIDTH,
    aligned_zeros,
    greater,
    lean,
    lesser,
    load,
    splat,
    store,
    total_of,
    widen,
)
from relaxations.qap.ascent import Ascent
from relaxations.qap.assignment import assign
from relaxations.qap.reduction import Reduced


class Certificate(NamedTuple):
    """The terms of the last bound computed."""

    least: np.ndarray  # m
    offset: np.ndarray
    cost: np.ndarray  # F
    column_of: np.ndarray
    u: np.ndarray
    v: np.ndarray


@register_jitable
def blank(qap: Reduced) -> Certificate:
    """Space for `certify`."""
    k, width = qap.linear.shape
    block = aligned_zeros((2 * k + 1) * k * width, np.float64).reshape(2 * k + 1, k, width)
    return Certificate(
        block[:k], block[k : 2 * k], block[2 * k], np.zeros(k, np.int64), np.zeros(k), np.zeros(k)
    )


@lean
def _least_pairs(qap: Reduced, state: Ascent, offset: np.ndarray, least: np.ndarray) -> None:
    """`least[j,i,q] = min_p (R[ip, jq] + a[i,j,p] + offset[i,j,p])`."""
    flow, distance, reverse = qap.flow, qap.distance, qap.reverse
    dual, crossed = state.dual, state.crossed
    k, width = distance.shape
    for j in range(k):
        for i in range(k):
            if i == j:
                continue
            forth, back = splat(flow[i, j]), splat(flow[j, i])
            for q in range(0, width, WIDTH):
                best = splat(np.inf)
                for p in range(k):
                    paid = widen(load(dual, (1, j, p, q))) + widen(load(crossed, (i, p, q)))
                    pair = forth * load(distance, (p, q)) + offset[i, j, p]
                    best = lesser(best, back * load(reverse, (p, q)) + pair - paid)
                store(least, (j, i, q), best - widen(load(dual, (0, j, i, q))))


@register_jitable
def certify(qap: Reduced, state: Ascent, proof: Certificate) -> tuple[float, float]:
    """The bound that the multipliers prove, and the size of the terms they add to its sums."""
    linear, dual = qap.linear, state.dual
    least, offset, cost = proof.least, proof.offset, proof.cost
    k, width = linear.shape
    for i in range(k):
        for p in range(0, width, WIDTH):
            for t in range(p, p + WIDTH):
                cost[i, t] = 0.0 if linear[i, t] < np.inf else np.inf
            for j in range(k):
                store(offset, (i, j, p), load(cost, (i, p)) - widen(load(dual, (0, i, j, p))))
    _least_pairs(qap, state, offset, least)
    sizes = splat(0.0)
    for j in range(k):
        for q in range(0, width, WIDTH):
            total = load(linear, (j, q))
            for t in range(k):
                a, b = widen(load(dual, (0, j, t, q))), widen(load(dual, (1, j, t, q)))
                total = total + (a + b + 0.5 * load(least, (j, t, q)))
                sizes = sizes + (greater(a, 0.0 - a) + greater(b, 0.0 - b))
            store(cost, (j, q), total)
    size = total_of(sizes)
    if not size < np.inf:
        return -np.inf, 0.0
    bound = qap.constant + assign(cost, k, proof.column_of, proof.u, proof.v)
    for j in range(k):
        size += abs(proof.u[j]) + abs(proof.v[j])
    return bound, size


@register_jitable
def child_bounds(qap: Reduced, state: Ascent, proof: Certificate, bound: float) -> np.ndarray:
    """For each pair jq, a bound on the assignments that use it. This uses up `proof.least`.

    Write `G` for the reduced costs of F. Once jq is chosen, it can be charged the whole of its
    pairs, and the other items' reduced costs too:

        bound + G[jq] + Σ_i ( min_p (R[ip, jq] + G[ip] − ½ m[i,j,p]) − ½ m[j,i,q] ).
    """
    dual, least, offset = state.dual, proof.least, proof.offset
    k, width = qap.linear.shape
    bounds = np.empty((k, width))
    for i in range(k):
        for p in range(width):
            bounds[i, p] = proof.cost[i, p] - proof.u[i] - proof.v[min(p, k - 1)]
        for p in range(0, width, WIDTH):
            reduced = load(bounds, (i, p))
            total = reduced + bound
            for j in range(k):
                half = 0.5 * lesser(load(least, (i, j, p)), 1e300)
                store(offset, (i, j, p), reduced - half - widen(load(dual, (0, i, j, p))))
                total = total - half
            store(bounds, (i, p), total)
    _least_pairs(qap, state, offset, least)
    for j in range(k):
        for q in range(0, width, WIDTH):
            total = load(bounds, (j, q))
            for i in range(k):
                total = total + load(least, (j, i, q))
            store(bounds, (j, q), total)
    return bounds
