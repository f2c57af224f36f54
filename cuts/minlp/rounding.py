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

from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel

_TRIES = 10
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
    away: Floats
    """How far each variable is from its bound on each side."""
    user_start: Ints
    user_row: Ints
    user_value: Floats
    """The same matrix, by columns."""


class Vector(NamedTuple):
    """Over all variables, with a list of the entries that were touched."""

    value: Floats
    listed: Ints
    """The length of the list, then the list, then a flag for each variable."""


Space = tuple[Vector, Vector, Vector, Floats]
"""For a sum of rows, that sum with its variable bounds put in, the cut, and the terms."""


class Knapsack(NamedTuple):
    """`Σ a·z − s ≤ side`, on whole z ≥ 0 and a sum s ≥ 0 of continuous terms.

    Its `terms` have five lines: a, the value of z, and `z = turn·(x[j] − anchor)` as turn, anchor
    and j. There are none if some variable lacks a bound.
    """

    length: int
    side: float
    pull: float
    """The value of −s."""
    spread: float
    """The sum of its squared coefficients."""
    offset: float
    """What −s lacks of `cut·variables`."""


@kernel
def add(v: Vector, j: int, amount: float) -> None:
    """Only what is rounding error of an entry's own terms counts as zero."""
    if not v.listed[1 + len(v.value) + j]:
        v.listed[0] += 1
        v.listed[v.listed[0]], v.listed[1 + len(v.value) + j] = j, 1
    total = v.value[j] + amount
    v.value[j] = total if abs(total) >= 1e-14 * abs(amount) else 0.0


@kernel
def _clear(v: Vector) -> None:
    for k in range(v.listed[0]):
        v.value[v.listed[1 + k]], v.listed[1 + len(v.value) + v.listed[1 + k]] = 0.0, 0
    v.listed[0] = 0


@kernel
def _coefficient(a: float, fraction: float) -> float:
    below = np.floor(a)
    return float(below + max(a - below - fraction, 0.0) / (1 - fraction))


@kernel
def _depth(
    terms: Floats, count: int, side: float, pull: float, spread: float, divisor: float
) -> float:
    """The violation of the rounded row, over its norm."""
    beta = side / divisor
    fraction = beta - np.floor(beta)
    if not 0.02 < fraction < 0.999 or abs(beta) > 1e7:
        return 0.0
    scale = divisor * (1 - fraction)
    violation, norm = pull / scale - np.floor(beta), spread / (scale * scale)
    for k in range(count):
        weight = _coefficient(terms[0, k] / divisor, fraction)
        violation += weight * terms[1, k]
        norm += weight * weight
    return float(violation / math.sqrt(norm + 1e-12))


@kernel
def _best_divisor(
    terms: Floats, count: int, side: float, pull: float, spread: float
) -> tuple[float, float]:
    """The divisor and its depth. A few coefficients are tried, and then halves of the best."""
    best, chosen, first, tried = 1e-5, 0.0, 0.0, 0
    for turn in range(count + 3):
        if turn < count:
            first = divisor = abs(terms[0, turn])
            if terms[1, turn] <= 1e-5 or divisor <= 1e-7 or divisor == chosen or tried == _TRIES:
                continue
            tried += 1
        else:
            first = divisor = (chosen if turn == count else first) / 2
        depth = _depth(terms, count, side, pull, spread, divisor)
        if depth > best:
            best, chosen = depth, divisor
    return chosen, best


@kernel
def substitute(
    system: System, equation: Vector, sign: float, row: Vector, cut: Vector, terms: Floats
) -> Knapsack:
    """Measure each variable of `sign·equation ≤ 0` from its nearest bound. `cut` gets −s."""
    _clear(row)
    _clear(cut)
    for k in range(equation.listed[0]):
        add(row, equation.listed[1 + k], sign * equation.value[equation.listed[1 + k]])
    side = pull = spread = offset = 0.0
    for k in range(row.listed[0]):
        j = row.listed[1 + k]
        a, below, above = row.value[j], system.away[0, j], system.away[1, j]
        if a == 0 or system.whole[j]:
            continue
        end = 1 if above < below - 1e-9 or (above <= below + 1e-9 and a < 0) else 0
        if system.away[end, j] == math.inf:
            return Knapsack(0, 0.0, 0.0, 0.0, 0.0)
        base, rate, switch = system.base[end, j], system.rate[end, j], system.switch[end, j]
        side -= a * base
        if rate != 0:
            add(row, switch, a * rate)
        if (a > 0) == (end == 1) and (rate != 0 or system.lower[j] < system.upper[j]):
            pull -= abs(a) * system.away[end, j]
            spread += a * a
            offset += a * base
            add(cut, j, a)
            add(cut, switch, -a * rate)
    count = 0
    for k in range(row.listed[0]):
        j = row.listed[1 + k]
        if row.value[j] != 0 and system.whole[j]:
            turn = -1.0 if system.upper[j] - system.x[j] < system.x[j] - system.lower[j] else 1.0
            anchor = system.lower[j] if turn > 0 else system.upper[j]
            if abs(anchor) == math.inf:
                return Knapsack(0, 0.0, 0.0, 0.0, 0.0)
            side -= row.value[j] * anchor
            if system.lower[j] < system.upper[j]:
                terms[0, count], terms[1, count] = (
                    turn * row.value[j],
                    turn * (system.x[j] - anchor),
                )
                terms[2, count], terms[3, count], terms[4, count] = turn, anchor, j
                count += 1
    return Knapsack(count, side, pull, spread, offset)


@kernel
def complement(system: System, terms: Floats, k: int) -> float:
    """Measure term k from its other bound, which must be finite. Returns the side's change."""
    j = int(terms[4, k])
    width = system.upper[j] - system.lower[j]
    terms[3, k] = system.upper[j] if terms[2, k] > 0 else system.lower[j]
    terms[0, k], terms[1, k], terms[2, k] = -terms[0, k], width - terms[1, k], -terms[2, k]
    return float(terms[0, k] * width)


@kernel
def _round(system: System, knapsack: Knapsack, cut: Vector, terms: Floats) -> float:
    """Round into `cut·variables ≤` the result, or return NaN."""
    count, side, pull, spread, offset = knapsack
    divisor, depth = _best_divisor(terms, count, side, pull, spread)
    if divisor == 0:
        return math.nan
    tried = 0
    for k in range(count):
        j = int(terms[4, k])
        if terms[1, k] > 1e-5 and system.upper[j] - system.lower[j] < 1e4 and tried < _TRIES:
            tried, moved = tried + 1, side + complement(system, terms, k)
            other = _depth(terms, count, moved, pull, spread, divisor)
            if other > depth * 1.001:
                side, depth = moved, other
            else:
                complement(system, terms, k)
    fraction = side / divisor - np.floor(side / divisor)
    scale = divisor * (1 - fraction)
    limit = offset + scale * np.floor(side / divisor)
    for k in range(count):
        weight = scale * terms[2, k] * _coefficient(terms[0, k] / divisor, fraction)
        add(cut, int(terms[4, k]), weight)
        limit += weight * terms[3, k]
    return float(limit)


@kernel
def store(system: System, cut: Vector, limit: float, found: SparseRows, place: int) -> bool:
    """Write the activities out, scale the cut to a largest coefficient of 1, and drop the tiny."""
    columns, mass, largest = len(system.user_start) - 1, 0.0, 0.0
    for n in range(cut.listed[0]):
        i, weight = cut.listed[1 + n] - columns, cut.value[cut.listed[1 + n]]
        if i >= 0 and weight != 0:
            cut.value[i + columns] = 0.0
            for k in range(system.start[i], system.start[i + 1]):
                add(cut, system.column[k], weight * system.value[k])
                mass = max(mass, abs(weight * system.value[k]))
    for n in range(cut.listed[0]):
        largest = max(largest, abs(cut.value[cut.listed[1 + n]]))
    if largest <= 1e-6 * mass or largest < 1e-9:
        return False
    limit, end = limit / largest, found.start[place]
    for n in range(cut.listed[0]):
        j = cut.listed[1 + n]
        a = cut.value[j] / largest
        if abs(a) >= _RANGE and system.lower[j] < system.upper[j]:
            if end - found.start[place] >= len(found.column) // len(found.upper):
                return False
            found.column[end], found.value[end] = j, a
            end += 1
        elif a != 0:
            least = a * (system.lower[j] if a > 0 else system.upper[j])
            if least == -math.inf:
                return False
            limit -= least
    found.start[place + 1], found.upper[place] = end, limit + 1e-11 * (1 + abs(limit))
    return True


@kernel
def add_up(system: System, sums: SparseRows, s: int, equation: Vector) -> None:
    """Sum s of rows, each as `row·x − its activity`, which is zero."""
    _clear(equation)
    for k in range(sums.start[s], sums.start[s + 1]):
        add_row(system, sums.column[k], sums.value[k], equation)


@kernel
def add_row(system: System, row: int, weight: float, equation: Vector) -> None:
    for k in range(system.start[row], system.start[row + 1]):
        add(equation, system.column[k], weight * system.value[k])
    add(equation, len(system.user_start) - 1 + row, -weight)


@kernel
def round_sums(
    system: System, sums: SparseRows, signs: int, space: Space, found: SparseRows, effort: int
) -> tuple[int, int]:
    """Round each sum with one or two signs. Returns the cuts found and the entries visited."""
    equation, row, cut, terms = space
    count = spent = 0
    for s in range(len(sums.start) - 1):
        if count + 2 > len(found.upper) or spent > effort:
            break
        add_up(system, sums, s, equation)
        for turn in range(signs):
            knapsack = substitute(system, equation, 1.0 - 2 * turn, row, cut, terms)
            limit = _round(system, knapsack, cut, terms)
            if limit == limit and store(system, cut, limit, found, count):
                count += 1
            spent += 10 + row.listed[0] + cut.listed[0]
    return count, spent
