"""The bound that any multipliers prove, however inexact they are (Neumaier and Shcherbina, 2004).

It is `λ·side + min over the box of (c − A'λ)·x`. Every reduced cost is charged over its column's
range. Towards an infinite end, one of at most `ROUNDING` times its own terms counts as zero, and
any other leaves no bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Floats
from bnb.kernels import kernel

Box = tuple[Floats, Floats]

ROUNDING = 2e-15
"""The share of a sum's terms that is rounding error, and is taken off a bound."""
FAR = 1e3
"""An implied bound stands in for one that is so many times further out."""
NEGLIGIBLE = (1e-26, 1e-14, 1e-11)
"""After each step of refinement, multipliers below this share of the largest are dropped."""
NO_TAIL = np.zeros(0)


@kernel(forceinline=True)
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum and its exact error (Knuth, 1969)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel(forceinline=True)
def _two_product(a: float, b: float) -> tuple[float, float]:
    """The rounded product and its exact error (Dekker, 1971)."""
    wide_a, wide_b, product = 134217729.0 * a, 134217729.0 * b, a * b
    high_a, high_b = wide_a - (wide_a - a), wide_b - (wide_b - b)
    low_a, low_b = a - high_a, b - high_b
    return product, ((high_a * high_b - product) + high_a * low_b + low_a * high_b) + low_a * low_b


@kernel
def box_minimum(slope: Floats, size: Floats, x: Floats, box: Box, implied: Box) -> float:
    """The least `slope·x` over the box, less its rounding error. `size` sums each slope's terms.

    Clips x. If there is a bound, it clears the slopes that were not taken to an end of `box`.
    """
    total = error = margin = 0.0
    for j in range(len(x)):
        x[j] = min(max(x[j], box[0][j]), box[1][j])
    for j in range(len(x)):
        end = box[0][j] if slope[j] > 0 else box[1][j]
        near = implied[0][j] if slope[j] > 0 else implied[1][j]
        end = near if abs(end) > FAR * max(abs(near), 1.0) else end
        rounding = abs(slope[j]) <= ROUNDING * size[j]
        if abs(end) == math.inf:
            if not rounding:
                return -math.inf
            end = x[j]
        total, lost = _two_sum(total, slope[j] * end)
        error += lost
        margin += abs(slope[j] * end) + size[j] * abs(x[j] if rounding else end)
    for j in range(len(x)):
        end = box[0][j] if slope[j] > 0 else box[1][j]
        near = implied[0][j] if slope[j] > 0 else implied[1][j]
        if abs(end) == math.inf or abs(end) > FAR * max(abs(near), 1.0):
            slope[j] = 0.0
    bound = total + error - ROUNDING * margin
    return bound if bound < math.inf else -math.inf


@kernel(allocates=True)
def dual_bound(
    rows: SparseRows, slope: Floats, dual: Floats, tail: Floats, x: Floats, box: Box, implied: Box
) -> float:
    """Turns `slope` from c into c − A'λ, in twice the precision. λ is positive on a lower side.

    λ is `dual` plus a `tail` of further digits, which may be empty. Multipliers of sides that are
    absent are cleared.
    """
    size, low = np.empty(len(x)), np.empty(len(x))
    for j in range(len(x)):
        size[j], low[j] = abs(slope[j]), 0.0
    total = error = margin = 0.0
    for i in range(len(dual)):
        term = dual[i] * (rows.lower[i] if dual[i] > 0 else rows.upper[i])
        if dual[i] == 0 or not abs(term) < math.inf:
            dual[i] = 0.0
            continue
        total, lost = _two_sum(total, term)
        error += lost
        margin += abs(term)
        rest = tail[i] if len(tail) else 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            term, small = _two_product(-dual[i], rows.value[k])
            slope[j], lost = _two_sum(slope[j], term)
            low[j] += small + lost - rest * rows.value[k]
            size[j] += abs(term)
    for j in range(len(x)):
        slope[j] += low[j]
    return total + error - ROUNDING * margin + box_minimum(slope, size, x, box, implied)


def refined_bound(
    rows: SparseRows,
    cost: Floats,
    dual: Floats,
    x: Floats,
    boxes: tuple[Box, Box],
    correction: Callable[[Floats], Floats],
    enough: float,
) -> tuple[float, Floats]:
    """`dual_bound` and the reduced costs, with iterative refinement until it is above `enough`.

    `correction` gives the change in the multipliers that takes these reduced costs off the basic
    columns. `boxes` are the LP's own and the implied one. `dual` is left at the best multipliers.
    """
    slope = cost.copy()
    best = dual_bound(rows, slope, dual, NO_TAIL, x, *boxes), slope
    if best[0] > enough or not dual.any():
        return best
    head, tail, largest = dual.copy(), np.zeros(len(dual)), np.abs(dual).max()
    for share in NEGLIGIBLE:
        # A large reduced cost of a basic column is no error: it is what a Farkas ray prices.
        tail += correction(np.where(np.abs(slope) < 1e-6 * largest, slope, 0.0))
        total, slope = head + tail, cost.copy()
        kept = np.abs(total) >= share * largest
        head, tail = total * kept, ((head - total) + tail) * kept
        bound = dual_bound(rows, slope, head, tail, x, *boxes)
        if bound > best[0]:
            best, dual[:] = (bound, slope), head
        if best[0] > enough or -math.inf < bound < best[0]:
            break
    return best
