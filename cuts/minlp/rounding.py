"""Complemented mixed-integer rounding of a combination of rows (Marchand and Wolsey, 2001).

Each row gets a variable for its activity, so that any multipliers give an equation, and the cut
is valid however they were found. With all variables shifted to be at least 0, the inequality
`Σ a·z + Σ b·y ≤ β` on whole z and continuous y implies, for `f = β − ⌊β⌋`,

    Σ (⌊a⌋ + max(a − ⌊a⌋ − f, 0)/(1 − f))·z + Σ min(b, 0)/(1 − f)·y ≤ ⌊β⌋.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel

_NOISE = 1e-12
_UNBOUNDED_SIZE = 1e5
"""A coefficient that is rounding noise is dropped as if its variable were at most this large."""
_RANGE = 1e-6
"""The smallest coefficient of a cut, relative to the largest."""


class System(NamedTuple):
    """The LP at a point. Per-variable arrays list the columns, then the rows' activities.

    Side 0 is the lower and side 1 the upper: a continuous column j is bounded by
    `base[side, j] + rate[side, j]·x[switch[side, j]]`, where the rate may be 0.
    """

    start: Ints
    column: Ints
    value: Floats
    x: Floats
    lower: Floats
    upper: Floats
    whole: Bools
    base: Floats
    rate: Floats
    switch: Ints


@kernel
def distance(system: System, side: int, j: int) -> float:
    """How far variable j is from its tightest bound on this side."""
    bound = system.base[side, j] + system.rate[side, j] * system.x[system.switch[side, j]]
    return float(bound - system.x[j] if side else system.x[j] - bound)


@kernel
def _coefficient(a: float, fraction: float) -> float:
    below = np.floor(a)
    return float(below + max(a - below - fraction, 0.0) / (1 - fraction))


@kernel
def _merit(a: Floats, z: Floats, side: float, pull: float, spread: float, divisor: float) -> float:
    """Violation over norm. `pull` is Σ b·y and `spread` Σ b², over the negative b."""
    beta = side / divisor
    fraction = beta - np.floor(beta)
    if not 0.02 < fraction < 0.98 or abs(beta) > 1e7:
        return -1.0
    scale = divisor * (1 - fraction)
    violation, norm = pull / scale - np.floor(beta), spread / scale**2
    for k in range(len(a)):
        weight = _coefficient(a[k] / divisor, fraction)
        violation += weight * z[k]
        norm += weight * weight
    return float(violation / math.sqrt(norm + 1e-12))


@kernel
def _best_divisor(a: Floats, z: Floats, side: float, pull: float, spread: float) -> float:
    best, chosen, tried = 1e-5, 0.0, 0
    for k in range(len(a)):
        if z[k] > 1e-5 and abs(a[k]) > 1e-7 and tried < 10:
            tried += 1
            merit = _merit(a, z, side, pull, spread, abs(a[k]))
            if merit > best:
                best, chosen = merit, abs(a[k])
    first = chosen
    for halvings in range(1, 4 if chosen else 0):
        merit = _merit(a, z, side, pull, spread, first / 2**halvings)
        if merit > best:
            best, chosen = merit, first / 2**halvings
    return chosen


@kernel
def round_row(system: System, equation: Floats, sign: float, cut: Floats) -> float:
    """Round `sign·equation·variables ≤ 0` into `cut·x ≤` the result, or return NaN."""
    size = len(equation)
    row = np.empty(size)
    largest = 0.0
    for j in range(size):
        row[j], cut[j] = sign * equation[j], 0.0
        largest = max(largest, abs(row[j]))
    side = pull = spread = offset = 0.0
    for j in range(size):
        if row[j] == 0 or system.whole[j]:
            continue
        below, above = distance(system, 0, j), distance(system, 1, j)
        end = int(above < below - 1e-9 or (above <= below + 1e-9 and row[j] < 0))
        if min(below, above) == math.inf:
            if abs(row[j]) > _NOISE * largest:
                return math.nan
            side += abs(row[j]) * _UNBOUNDED_SIZE
            continue
        base, rate, switch = system.base[end, j], system.rate[end, j], system.switch[end, j]
        side -= row[j] * base
        row[switch] += row[j] * rate
        if (row[j] > 0) == (end == 1) and (rate != 0 or system.lower[j] < system.upper[j]):
            pull -= abs(row[j]) * min(below, above)
            spread += row[j] ** 2
            cut[j] += row[j]
            cut[switch] -= row[j] * rate
            offset += row[j] * base

    members, anchors = np.empty(size, np.int64), np.empty(size)
    a, z, turns = np.empty(size), np.empty(size), np.empty(size)
    count = 0
    for j in range(size):
        if row[j] != 0 and system.whole[j]:
            turn = -1.0 if system.upper[j] - system.x[j] < system.x[j] - system.lower[j] else 1.0
            anchor = system.lower[j] if turn > 0 else system.upper[j]
            if math.isinf(anchor):
                return math.nan
            side -= row[j] * anchor
            if system.lower[j] < system.upper[j]:
                members[count], anchors[count], turns[count] = j, anchor, turn
                a[count], z[count] = turn * row[j], turn * (system.x[j] - anchor)
                count += 1
    divisor = _best_divisor(a[:count], z[:count], side, pull, spread)
    if divisor == 0:
        return math.nan
    fraction = side / divisor - np.floor(side / divisor)
    scale = divisor * (1 - fraction)
    limit = offset + scale * np.floor(side / divisor)
    for k in range(count):
        weight = scale * turns[k] * _coefficient(a[k] / divisor, fraction)
        cut[members[k]] += weight
        limit += weight * anchors[k]
    return _in_columns(system, cut, limit)


@kernel
def _in_columns(system: System, cut: Floats, limit: float) -> float:
    """Write the activities out, scale the cut to a largest coefficient of 1, and drop the tiny."""
    columns = len(cut) - (len(system.start) - 1)
    mass = 0.0
    for i in range(len(system.start) - 1):
        if cut[columns + i] != 0:
            for k in range(system.start[i], system.start[i + 1]):
                cut[system.column[k]] += cut[columns + i] * system.value[k]
                mass = max(mass, abs(cut[columns + i] * system.value[k]))
    largest = 0.0
    for j in range(columns):
        largest = max(largest, abs(cut[j]))
    if largest <= 1e-6 * mass or largest < 1e-9:
        return math.nan
    limit /= largest
    for j in range(columns):
        cut[j] /= largest
        if cut[j] != 0 and (abs(cut[j]) < _RANGE or system.lower[j] == system.upper[j]):
            least = cut[j] * (system.lower[j] if cut[j] > 0 else system.upper[j])
            if math.isinf(least) and abs(cut[j]) > _NOISE:
                return math.nan
            limit -= -abs(cut[j]) * _UNBOUNDED_SIZE if math.isinf(least) else least
            cut[j] = 0.0
    return limit + 1e-11 * (1 + abs(limit))


@kernel
def add_row(system: System, row: int, weight: float, equation: Floats) -> None:
    """Add `weight·(row·x − its activity)`, which is zero, to the equation."""
    for k in range(system.start[row], system.start[row + 1]):
        j = system.column[k]
        before = equation[j]
        equation[j] += weight * system.value[k]
        if abs(equation[j]) < 1e-14 * abs(before):
            equation[j] = 0.0
    equation[len(equation) - (len(system.start) - 1) + row] -= weight


@kernel
def eliminate(system: System, by_column: tuple[Ints, Ints, Floats], equation: Floats) -> bool:
    """Cancel the continuous column furthest from its bounds, by the tightest row not yet used."""
    start, rows, values = by_column
    columns = len(start) - 1
    furthest, chosen, weight = 1e-5, -1, 0.0
    for j in range(columns):
        if equation[j] == 0 or system.whole[j]:
            continue
        away = min(distance(system, 0, j), distance(system, 1, j), 1e9)
        if away <= furthest:
            continue
        best = math.inf
        for k in range(start[j], start[j + 1]):
            i = columns + rows[k]
            slack = min(distance(system, 0, i), distance(system, 1, i)) / (abs(values[k]) + 1e-30)
            price = slack + 1e-7 * (system.start[rows[k] + 1] - system.start[rows[k]])
            is_bound = system.start[rows[k] + 1] - system.start[rows[k]] == 1
            fits = 1e-4 < abs(equation[j]) / (abs(values[k]) + 1e-30) < 1e4
            if equation[i] == 0 and slack < 0.5 * away and price < best and fits and not is_bound:
                best, furthest, chosen, weight = price, away, rows[k], -equation[j] / values[k]
    if chosen >= 0:
        add_row(system, chosen, weight, equation)
    return chosen >= 0
