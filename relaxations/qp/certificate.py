"""What any point and multipliers prove about a convex QP, however inexact they are.

With g the Lagrangian's gradient at x, a solution `x + d` costs at least `L(x) + g·d + ½ t²`, where
`t² = d'Hd`. Where H is definite on the columns that are not fixed, `|d[j]| ≤ reach[j]·t`, with
`reach[j]²` the diagonal of its inverse. So an error in g costs only its square, with no need for
bounds, and every move away from x has a price.
Any other slope follows the rule of the safe LP bound.
"""

from __future__ import annotations

import math

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.engines.safe_bound import ROUNDING
from relaxations.qp.data import Quadratic

FAR = 100.0
"""The error in computing a slope is charged for so many times its column's value, or unit."""
SINGULAR = 1e-11
"""The share of a diagonal entry below which what is left of it is no curvature."""


@kernel(allocates=True)
def certify(
    qp: Quadratic, answer: Floats, lower: Floats, upper: Floats, weight: float, prices: Floats
) -> tuple[float, float, bool]:
    """A bound on `weight` times the objective; with weight 0, a positive one proves infeasibility.

    Also returns `drift`, and whether the bound is close to the point's value. Every solution
    costs at least the bound, plus `prices[0]·d`, plus `½ (t − drift)²`, plus each row's slack times
    its multiplier. `prices[1]` is set to the reach. `answer` is moved into its bounds.
    """
    start, index, value, columns = qp.start, qp.column, qp.value, len(lower)
    slope, reach, terms = prices[0], prices[1], np.empty(columns)
    objective, size = weight * qp.offset, weight * abs(qp.offset)
    for j in range(columns):
        answer[j] = min(max(answer[j], lower[j]), upper[j])
    bound = 0.0
    for item in range(len(answer)):
        if item >= columns:
            side = (qp.row_lower if answer[item] > 0 else qp.row_upper)[item - columns]
            if answer[item] == 0 or not math.isfinite(side):
                answer[item] = 0.0
                continue
        product = magnitude = 0.0
        for k in range(start[item], start[item + 1]):
            product += value[k] * answer[index[k]]
            magnitude += abs(value[k] * answer[index[k]])
        if item < columns:
            cost = qp.cost[item]
            slope[item], terms[item] = weight * (cost + product), weight * (abs(cost) + magnitude)
            objective += weight * answer[item] * (cost + product / 2)
            size += weight * abs(answer[item]) * (abs(cost) + magnitude / 2)
        else:
            bound += answer[item] * (side - product)
            size += abs(answer[item]) * (abs(side) + magnitude)
            for k in range(start[item], start[item + 1]):
                slope[index[k]] -= value[k] * answer[item]
                terms[index[k]] += abs(value[k] * answer[item])
    reach[:] = math.inf
    if weight:
        _measure_reach(qp, lower, upper, reach)
    drift = 0.0
    for j in range(columns):
        g, error = slope[j], ROUNDING / 2 * terms[j]
        below, above = answer[j] - lower[j], upper[j] - answer[j]
        slope[j] = 0.0
        if abs(g) > error and (below if g > 0 else above) <= 1e-15 * abs(answer[j]):
            slope[j] = g - math.copysign(error, g)
            bound -= abs(g) * (below if g > 0 else above)
        elif reach[j] < math.inf:
            drift += (abs(g) + error) * reach[j]
        else:
            room = below if g > 0 else above
            if room < math.inf:
                bound -= abs(g) * room
            elif abs(g) > ROUNDING * terms[j]:
                bound = -math.inf
            near = FAR * max(abs(answer[j]), 1 / min(qp.scale[j], 1.0))
            bound -= error * min(max(below, above), near)
    bound += objective - drift * drift / 2 - (ROUNDING / 2 if weight else 1e-12) * size
    allowed = 1e-7 * abs(objective) + 1e-13 * (size + qp.unit)
    for j in range(columns):
        if qp.integer[j] and lower[j] < upper[j]:
            allowed = max(allowed, 1e-4 * (abs(objective) + qp.unit))  # branching will do the rest
            break
    return bound, drift, objective - bound <= allowed


@kernel(allocates=True)
def _measure_reach(qp: Quadratic, lower: Floats, upper: Floats, reach: Floats) -> None:
    """Invert H on the curved columns that are free to move; a flat direction has no reach."""
    start, index, value = qp.start, qp.column, qp.value
    place, size = np.empty(len(lower), np.int64), 0
    for j in range(len(lower)):
        moves = lower[j] < upper[j] and start[j] < start[j + 1]
        place[j] = size if moves else -1
        size += moves
    block, diagonal, line = np.zeros((size, size)), np.empty(size), np.empty(size)
    for j in range(len(lower)):
        i = place[j]
        if i >= 0:
            for k in range(start[j], start[j + 1]):
                if place[index[k]] >= 0:
                    block[i, place[index[k]]] = value[k]
            diagonal[i] = block[i, i]
    flat = np.zeros(size, np.bool_)
    for p in range(size):
        flat[p] = not block[p, p] > SINGULAR * diagonal[p]
        if flat[p]:
            continue
        inverse, block[p, p] = 1 / block[p, p], 1.0
        for k in range(size):
            block[p, k] = line[k] = block[p, k] * inverse
        for i in range(size):
            factor = block[i, p]
            if i != p and factor != 0:
                block[i, p] = 0.0
                for k in range(size):
                    block[i, k] -= factor * line[k]
    # The trace bounds the condition number, and so the relative error of the inverse.
    error = 0.0
    for p in range(size):
        error += 0.0 if flat[p] else 2e-16 * (size + 2) ** 2 * abs(block[p, p]) * diagonal[p]
    for j in range(len(lower)):
        i = place[j]
        if i >= 0 and not flat[i] and error < 0.5:
            tied = False
            for p in range(size):
                tied |= flat[p] and block[i, p] != 0
            reach[j] = math.inf if tied else math.sqrt(block[i, i] / (1 - error))
