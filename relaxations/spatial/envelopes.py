"""Rows that hold for the exact terms on a box, and how far a point is from the terms."""

from __future__ import annotations

import math

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.reformulation.lifted.shapes import argument_range, jet
from bnb.reformulation.lifted.terms import OVER, PRODUCT, UNDER, Terms
from relaxations.spatial.lines import Curve, Line, line_below

Box = tuple[Floats, Floats]
STEEPEST = 1e9
"""A row with a larger coefficient would do the LP more harm than good."""
STEEP = 1e3
"""Beyond this a gentler tangent is preferred, if it cuts half as deep."""


@kernel(allocates=True)
def envelopes(
    terms: Terms, integer: Bools, box: Box, x: Floats, wanted: Bools, tolerance: float
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The `Rows` that x misses by `tolerance·(1 + |x[out]|)`, and all those of `wanted` terms.

    Each is `a·x[first] + b·x[second] + c ≤ sign·x[out]`. For products they are McCormick's (1976).
    """
    lower, upper = box
    most = 4 * len(terms.kind)
    start, column = np.empty(most + 1, np.int64), np.empty(3 * most, np.int64)
    value, below, above = np.empty(3 * most), np.empty(most), np.empty(most)
    start[0] = rows = end = 0
    for k in range(len(terms.kind)):
        out, i, j, weight = terms.out[k], terms.first[k], terms.second[k], terms.weight[k]
        for corner in range(4 if terms.kind[k] == PRODUCT else 2):
            sign = -1.0 if corner % 2 else 1.0
            if not terms.sides[k] & (UNDER if sign > 0 else OVER):
                continue
            if terms.kind[k] == PRODUCT:
                p = lower[i] if corner < 2 else upper[i]
                q = lower[j] if (corner < 2) == (sign > 0) else upper[j]
                if lower[i] == upper[i] or lower[j] == upper[j]:
                    if corner >= 2:
                        continue
                    p, q = (lower[i], 0.0) if lower[i] == upper[i] else (0.0, lower[j])
                a, b, c = sign * q, sign * p, -sign * p * q - 1e-15 * abs(p * q)
            else:
                a, c = _of_curve(terms, k, sign, integer[i], box, x)
                b = 0.0
            a, b, c = weight * a, weight * b, weight * c
            if not (abs(a) + abs(b) < STEEPEST and abs(c) < STEEPEST * STEEPEST):
                continue
            if wanted[k] or a * x[i] + b * x[j] + c - sign * x[out] > tolerance * (1 + abs(x[out])):
                for index, entry in ((out, -sign), (i, a), (j, b)):
                    column[end], value[end] = index, entry
                    end += entry != 0
                below[rows], above[rows], start[rows + 1] = -math.inf, -c, end
                rows += 1
    return start[: rows + 1], column[:end], value[:end], below[:rows], above[:rows]


@kernel(allocates=True)
def _of_curve(terms: Terms, k: int, sign: float, whole: bool, box: Box, x: Floats) -> Line:
    """A line below `sign·f`, in terms of the column."""
    i, slope, shift = terms.first[k], terms.slope[k], terms.shift[k]
    curve = (terms.kind[k], terms.power[k], sign)
    low, high = argument_range(slope, shift, box[0][i], box[1][i])
    at = min(max(slope * x[i] + shift, low), high)
    if whole and low < high:
        floor = min(max(np.floor(x[i]), box[0][i]), box[1][i] - 1)
        g, c = line_below(curve, low, high, slope * floor + shift, slope * (floor + 1) + shift)
    else:
        g, c = line_below(curve, low, high, at, at)
    if not abs(g * terms.weight[k]) < STEEP:
        level = sign * x[terms.out[k]] / terms.weight[k]
        g, c = _gentler(curve, low, high, at, level, (g, c))
    return g * slope, g * shift + c - 1e-15 * abs(g * shift)


@kernel(allocates=True)
def _gentler(curve: Curve, low: float, high: float, at: float, level: float, steep: Line) -> Line:
    """Approach `at` from where the curve is flatter, until a line cuts well above `level`."""
    anchor, least = at, math.inf
    for place in (0.0, 1.0, -1.0, 2.0, (low + high) / 2):
        place = min(max(place, low), high)
        rate = abs(jet(curve[0], curve[1], place)[1])
        if rate < least and math.isfinite(place):
            anchor, least = place, rate
    reach = steep[0] * at + steep[1]
    depth = (reach if math.isfinite(reach) else curve[2] * jet(curve[0], curve[1], at)[0]) - level
    for _ in range(60):
        g, c = line_below(curve, low, high, anchor, anchor)
        if not abs(g) < STEEPEST / 10:
            break
        if not depth > 0 or g * at + c - level > min(depth / 2, 1 + abs(level)):
            return g, c
        anchor = (anchor + at) / 2
    return steep


@kernel(allocates=True)
def term_table(terms: Terms, x: Floats) -> Floats:
    """Each term's value at x, its slopes in `first` and `second`, and its one second derivative."""
    table = np.empty((4, len(terms.kind)))
    for k in range(len(terms.kind)):
        one, other, weight = x[terms.first[k]], x[terms.second[k]], terms.weight[k]
        if terms.kind[k] == PRODUCT:
            value, first, second, bend = one * other, other, one, 1.0
        else:
            slope = terms.slope[k]
            value, rate, bend = jet(terms.kind[k], terms.power[k], slope * one + terms.shift[k])
            first, second, bend = rate * slope, 0.0, bend * slope * slope
        table[0, k], table[1, k] = weight * value, weight * first
        table[2, k], table[3, k] = weight * second, weight * bend
    return table
