"""What it costs to move an integer column: fixings, the column to branch on, and child bounds.

The prices are the certificate's. A column's move also forces that of any column with which it
shares a row of two entries, as a binary does to the amount that it switches off. In a regression,
that is the rise in the residual when a feature is dropped (Furnival and Wilson 1974).
Under the separable part of H, the moves of all the fractional columns add up.
"""

from __future__ import annotations

import math

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.qp.data import Quadratic

MOVED = 1e-9
"""A child that moves nothing by more than this still holds the point."""


@kernel(allocates=True)
def _price(slope: float, reach: float, drift: float, move: float) -> float:
    """The least rise above the bound when a column moves at least so far."""
    return max(slope * move, 0.0) + max(abs(move) / reach - drift, 0.0) ** 2 / 2


@kernel(allocates=True)
def _slack_price(multiplier: float, slack: float, reach: float, drift: float) -> float:
    """The least price of a row's slack, which a column with this reach may take up instead."""
    pull = multiplier * reach
    if drift + pull >= slack / reach:
        return max(slack / reach - drift, 0.0) ** 2 / 2
    return max(multiplier * slack - pull * (drift + pull / 2), 0.0)


@kernel(allocates=True)
def examine(
    qp: Quadratic, answer: Floats, lower: Floats, upper: Floats,
    prices: Floats, drift: float, room: float,
) -> tuple[bool, int, float, float, float, float, float]:  # fmt: skip
    """Narrow the integer bounds to what costs less than `room`, in place, and choose a column.

    Returns whether any bound changed; the column, or −1 if curvature has nothing to say; the whole
    number below its value; and the rises when it is at most that, at least the next, and a further
    step down or up.
    """
    start, index, value, integer = qp.start, qp.column, qp.value, qp.integer
    slope, reach, columns = prices[0], prices[1], len(lower)
    below, rise = np.zeros(columns), np.zeros((4, columns))
    moves, own_part = np.zeros((2, columns), np.bool_), np.zeros(columns)
    for j in range(columns):
        if integer[j] and lower[j] < upper[j]:
            below[j] = min(np.floor(answer[j]), upper[j] - 1)
            own_part[j] = qp.separable[j] * (answer[j] - np.rint(answer[j])) ** 2
            for up in range(2):
                move = below[j] + up - answer[j]
                rise[up, j] = _price(slope[j], reach[j], drift, move)
                moves[up, j] = abs(move) > MOVED
    for item in range(columns, len(answer)):
        if start[item + 1] - start[item] != 2:
            continue
        low, high = qp.row_lower[item - columns], qp.row_upper[item - columns]
        for own in range(2):
            j, a = index[start[item] + own], value[start[item] + own]
            k, b = index[start[item] + 1 - own], value[start[item] + 1 - own]
            if not (integer[j] and lower[j] < upper[j] and lower[k] < upper[k] and a and b):
                continue
            for up in range(2):
                ends = a * (below[j] + up), a * (upper[j] if up else lower[j])
                least, most = min(ends) + b * answer[k], max(ends) + b * answer[k]
                noise = 1e-15 * (abs(ends[0]) + abs(b * answer[k]))
                excess = max(low - most - noise, 0.0) - max(least - high - noise, 0.0)
                price = _price(slope[k], reach[k], drift, excess / b)
                moves[up, j] |= abs(excess / b) > MOVED
                slack = (least - low if answer[item] > 0 else high - most) - noise
                if answer[item] != 0 and slack > 0 and reach[k] < math.inf:
                    pull = abs(b) * reach[k]
                    price = max(price, _slack_price(abs(answer[item]), slack, pull, drift))
                rise[up, j] = max(rise[up, j], price)
    largest = spread = 0.0
    for j in range(columns):
        spread += own_part[j]
        if moves[0, j] and moves[1, j]:
            largest = max(largest, min(max(rise[0, j], rise[1, j]), room))
    changed, column, best = False, -1, 0.0
    for j in range(columns):
        if not (integer[j] and lower[j] < upper[j]):
            continue
        # Each of the two prices alone limits the distance.
        radius = min((drift + math.sqrt(2 * room)) * reach[j], room / abs(slope[j]))
        radius = radius * (1 + 1e-12) + 1e-9 if radius >= 0 else math.inf
        low, high = np.ceil(answer[j] - radius), np.floor(answer[j] + radius)
        if moves[0, j] and moves[1, j] and largest > 0:
            down, upward = min(rise[0, j] / largest, 1.0), min(rise[1, j] / largest, 1.0)
            score = (down + 1e-3) * (upward + 1e-3)
            if score > best:
                column, best = j, score
        for side in range(4):
            up = side % 2
            move = below[j] + (3 * up - 1 if side > 1 else up) - answer[j]
            together = (1 - 1e-12) * spread - own_part[j] + qp.separable[j] * move * move
            price = max(math.sqrt(max(together, 0.0)) - drift, 0.0) ** 2 / 2
            rise[side, j] = max(rise[up, j], price, _price(slope[j], reach[j], drift, move))
        low = max(low, below[j] + 1) if rise[0, j] > room else low
        high = min(high, below[j]) if rise[1, j] > room else high
        if low > lower[j] or high < upper[j]:
            lower[j], upper[j], changed = max(low, lower[j]), min(high, upper[j]), True
    j = max(column, 0)
    return changed, column, below[j], rise[0, j], rise[1, j], rise[2, j], rise[3, j]
