"""Bound tightening through exact terms and choices, by interval arithmetic in both directions."""

from __future__ import annotations

import math

from bnb.common import Bools, Floats
from bnb.kernels import kernel
from bnb.reformulation.lifted.narrowing import narrow
from bnb.reformulation.lifted.shapes import argument_range, jet, next_turn, value_beside
from bnb.reformulation.lifted.terms import EVEN_POWER, LOG, PRODUCT, SIN, Choices, Terms

PAD = 1e-10
"""A term's range is widened by this share before its arguments are narrowed, which can magnify
the rounding in all that led to it."""
ROUNDING = 1e-14
NONZERO = 1e-7
"""A bound must be this far from zero to show that its column is not zero."""
LARGE = 1e3
"""A lenient term is at least so large at its pole."""
LONGEST_WAVE = 1e6
"""Of a sine, only the range is used beyond this argument."""


@kernel(allocates=True)
def sweep(
    terms: Terms, choices: Choices, integer: Bools, lower: Floats, upper: Floats, moved: Bools
) -> bool:
    """One pass, which marks the columns that it has moved. False if nothing is feasible."""
    for k in range(len(terms.kind)):
        weight, out, first, second = terms.weight[k], terms.out[k], terms.first[k], terms.second[k]
        if terms.kind[k] == PRODUCT:
            low, high = _times(lower[first], upper[first], lower[second], upper[second])
        else:
            low, high = _of_curve(terms, k, integer[first], lower[first], upper[first])
        if not _keep(out, weight * low, weight * high, integer, lower, upper, moved):
            return False
        least = (lower[out] - PAD * (1 + abs(lower[out]))) / weight
        most = (upper[out] + PAD * (1 + abs(upper[out]))) / weight
        if terms.kind[k] == PRODUCT:
            for _ in range(2):
                low = _factor(least, most, lower[second], upper[second], lower[first], 1.0)
                high = _factor(least, most, lower[second], upper[second], upper[first], -1.0)
                if not _keep(first, low, high, integer, lower, upper, moved):
                    return False
                first, second = second, first
        elif least > low or most < high:
            low, high = _preimage(terms, k, least, most, lower[first], upper[first])
            if not _keep(first, low, high, integer, lower, upper, moved):
                return False
    return _choose(choices, integer, lower, upper, moved)


@kernel(allocates=True)
def _keep(
    j: int, low: float, high: float, integer: Bools, lower: Floats, upper: Floats, moved: Bools
) -> bool:
    """An infinite end says nothing, as it may be an overflow, unless the ends are crossed."""
    if low > high and (low == math.inf or high == -math.inf):
        return False
    low = low - ROUNDING * abs(low) if math.isfinite(low) else -math.inf
    high = high + ROUNDING * abs(high) if math.isfinite(high) else math.inf
    result = narrow(j, low, high, integer[j], lower, upper)
    moved[j] |= result > 0
    return result >= 0


@kernel(allocates=True)
def _times(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """[a, b]·[c, d], where zero times infinity is zero."""
    low, high = math.inf, -math.inf
    for corner in (a * c, a * d, b * c, b * d):
        value = 0.0 if math.isnan(corner) else corner
        low, high = min(low, value), max(high, value)
    return low, high


@kernel(allocates=True)
def _factor(
    least: float, most: float, low: float, high: float, start: float, direction: float
) -> float:
    """The first x from `start` on, this way, for which `x·[low, high]` meets [least, most]."""
    if low <= 0 <= high and least <= 0 <= most:
        return start
    nearest = math.inf
    for sign in (1.0, -1.0):
        near, far = (low, high) if sign > 0 else (-high, -low)
        if far > 0:
            scale = sign * direction
            one, other = _times(scale * least, scale * most, 1 / far, 1 / abs(max(near, 0.0)))
            if other + PAD * abs(other) >= direction * start:
                nearest = min(nearest, max(one, direction * start))
    return direction * nearest


@kernel(allocates=True)
def _of_curve(terms: Terms, k: int, whole: bool, low: float, high: float) -> tuple[float, float]:
    """The range of f for x in [low, high]; from infinity down to minus infinity if it has none."""
    kind, power, step = terms.kind[k], terms.power[k], abs(terms.slope[k])
    low, high = argument_range(terms.slope[k], terms.shift[k], low, high)
    if kind == SIN and max(-low, high) > LONGEST_WAVE:
        return -1.0, 1.0
    if power < 0 or kind == LOG:
        if low == high == 0:
            if not terms.lenient[k]:
                return math.inf, -math.inf
            return LARGE if kind == EVEN_POWER else -math.inf, -LARGE if kind == LOG else math.inf
        if whole and not terms.lenient[k]:
            low, high = low if low else step, high if high else -step
    least, most = math.inf, -math.inf
    for _ in range(3):
        end = min(next_turn(kind, low, 1.0), high)
        for value in (value_beside(kind, power, low, end), value_beside(kind, power, end, low)):
            least, most = min(least, value), max(most, value)
        if end >= high:
            break
        low = end
    return least, most


@kernel(allocates=True)
def _preimage(
    terms: Terms, k: int, least: float, most: float, low: float, high: float
) -> tuple[float, float]:
    """Bounds on the x in [low, high] at which f lies in [least, most]."""
    kind, power, slope, shift = terms.kind[k], terms.power[k], terms.slope[k], terms.shift[k]
    low, high = argument_range(slope, shift, low, high)
    endless_wave = kind == SIN and max(-low, high) > LONGEST_WAVE
    if endless_wave or (terms.lenient[k] and low == high == 0):
        return -math.inf, math.inf
    left = _first_within(kind, power, least, most, low, high, 1.0)
    right = _first_within(kind, power, least, most, high, low, -1.0)
    if left == math.inf or right == -math.inf:
        return math.inf, -math.inf
    noise = 1e-15 * abs(shift)
    left, right = (left - noise - shift) / slope, (right + noise - shift) / slope
    return (left, right) if slope > 0 else (right, left)


@kernel(allocates=True)
def _first_within(
    kind: int, power: float, least: float, most: float, start: float, stop: float, direction: float
) -> float:
    """A point from `start` on, up to which f stays outside [least, most]; by bisection."""
    for _ in range(4):
        end = direction * min(direction * next_turn(kind, start, direction), direction * stop)
        here, there = value_beside(kind, power, start, end), value_beside(kind, power, end, start)
        if min(here, there) <= most and max(here, there) >= least:
            if least <= here <= most:
                return start
            outside = start if math.isfinite(start) else -direction * 1e12
            inside = end if math.isfinite(end) else direction * 1e12
            for _ in range(120 if (inside - outside) * direction > 0 else 0):
                middle = (outside + inside) / 2
                value = jet(kind, power, middle)[0]
                if value < least if here < least else value > most:
                    start = outside = middle
                else:
                    inside = middle
                if abs(inside - outside) <= 1e-11 * abs(middle):
                    break
            return start
        if end == stop:
            return direction * math.inf
        start = end
    return start


@kernel(allocates=True)
def _choose(choices: Choices, integer: Bools, lower: Floats, upper: Floats, moved: Bools) -> bool:
    """Clear the members of a set that are too far from a nonzero one, and step over gaps."""
    for k in range(len(choices.width)):
        first, last = choices.start[k + 1], choices.start[k] - 1
        for place in range(choices.start[k], choices.start[k + 1]):
            j = choices.member[place]
            if lower[j] > NONZERO or upper[j] < -NONZERO:
                first, last = min(first, place), place
        for place in range(choices.start[k], choices.start[k + 1] if first <= last else 0):
            j = choices.member[place]
            if place <= last - choices.width[k] or place >= first + choices.width[k]:
                if lower[j] > NONZERO or upper[j] < -NONZERO:
                    return False
                moved[j] |= lower[j] < upper[j]
                lower[j] = upper[j] = 0.0
    for k in range(len(choices.gapped)):
        j, low, high = choices.gapped[k], choices.gap_lower[k], choices.gap_upper[k]
        margin = NONZERO * (1 + high - low)
        past = high if lower[j] > low + margin else -math.inf
        before = low if upper[j] < high - margin else math.inf
        result = narrow(j, past, before, integer[j], lower, upper)
        if result < 0:
            return False
        moved[j] |= result > 0
    return True
