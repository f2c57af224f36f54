"""Bounds that hold for any RLT multipliers, in double precision from the node's own data.

With R as in `ascent.py`, and `c[jq] = linear[jq] + Σ_i a[j,i,q] + Σ_p b[j,p,q]`, every assignment
costs exactly `constant + Σ c + ½ Σ R`, over its pairs in both orders. Let `m[j,i,q]` be the least
`R[ip, jq]` over p. One assignment problem on `F = c + ½ Σ_i m` then bounds them all.
"""

import numpy as np

from bnb.kernels import kernel
from relaxations.levelling.lanes import (
    WIDTH,
    greater,
    lean,
    lesser,
    load,
    splat,
    store,
    total_of,
    widen,
)
from relaxations.qap.ascent import DISTANCE, LINEAR, REVERSE
from relaxations.qap.assignment import assign

COST = 3
"""The table of F. The three before it are those of the ascent, in double precision.
The one after it is working space."""


@lean
def _least_pairs(
    flow: np.ndarray,
    dual: np.ndarray,
    crossed: np.ndarray,
    exact: np.ndarray,
    offset: np.ndarray,
    least: np.ndarray,
    first: int,
    last: int,
) -> float:
    """`least[j,i,q] = min_p (R[ip, jq] + offset[j,i,p])` and F, for a range of j.

    Returns the size of the multipliers that went into F.
    """
    _, k, width = exact.shape
    sizes = splat(0.0)
    for j in range(first, last):
        for i in range(k):
            for p in range(0, width, WIDTH):
                own = load(offset, (j, i, p)) - widen(load(dual, (0, i, j, p)))
                store(exact, (COST + 1, i, p), own)
        for q in range(0, width, WIDTH):
            total = load(exact, (LINEAR, j, q))
            for i in range(k):
                a, b = widen(load(dual, (0, j, i, q))), widen(load(dual, (1, j, i, q)))
                best = a
                if i != j:
                    forth, back, best = splat(flow[i, j]), splat(flow[j, i]), splat(np.inf)
                    for p in range(k):
                        paid = widen(load(dual, (1, j, p, q))) + widen(load(crossed, (i, p, q)))
                        pair = forth * load(exact, (DISTANCE, p, q)) + exact[COST + 1, i, p]
                        best = lesser(best, back * load(exact, (REVERSE, p, q)) + pair - paid)
                store(least, (j, i, q), best - a)
                total = total + (a + b + 0.5 * (best - a))
                sizes = sizes + (greater(a, 0.0 - a) + greater(b, 0.0 - b))
            store(exact, (COST, j, q), total)
    return total_of(sizes)


@kernel
def certify(
    flow: np.ndarray,
    dual: np.ndarray,
    crossed: np.ndarray,
    exact: np.ndarray,
    offset: np.ndarray,
    least: np.ndarray,
    whole: np.ndarray,
    real: np.ndarray,
    first: int,
    last: int,
    assigning: bool,
) -> tuple[float, float, float]:
    """`_least_pairs`, and with `assigning` at the end of the rows the least assignment under F.

    Returns its sum of F, the size of the terms that went into that, and its true cost.
    """
    size = _least_pairs(flow, dual, crossed, exact, offset, least, first, last)
    if last < len(flow) or not assigning or not size < np.inf:
        return 0.0, size, 0.0
    total, value = assign(exact[COST], whole, real), 0.0
    for i in range(len(flow)):
        value += exact[LINEAR, i, whole[0, i]]
        size += abs(real[0, i]) + abs(real[1, i])
        for j in range(len(flow)):
            value += flow[i, j] * exact[DISTANCE, whole[0, i], whole[0, j]]
    return total, size, value
