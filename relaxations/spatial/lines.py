"""The line that touches a curve's convex envelope at a point (Liberti and Pantelides, 2003).

Each function returns g and c with `sign·f(u) ≥ g·u + c` for all u in [low, high], or NaNs.
"""

from __future__ import annotations

import math

from bnb.kernels import kernel
from bnb.reformulation.lifted.shapes import curvature, jet, value_beside
from bnb.reformulation.lifted.terms import SIN

Line = tuple[float, float]
Curve = tuple[int, float, float]
"""The kind, the power and the sign."""
_ROUNDING = 1e-14


@kernel(allocates=True)
def line_below(curve: Curve, low: float, high: float, at: float, beside: float) -> Line:
    """If u takes no value between `at` and `beside`, a convex curve gets its chord there."""
    kind, power, sign = curve
    if low == high:
        return 0.0, sign * jet(kind, power, low)[0]
    if kind == SIN:
        return _below_wave(sign, low, high, at)
    if power < 0 and low < 0 < high:
        return math.nan, math.nan
    left = sign * curvature(kind, power, -1.0 if low < 0 else 1.0)
    right = sign * curvature(kind, power, 1.0 if high > 0 else -1.0)
    if left < 0 and right < 0:
        return _chord(curve, low, high)
    if left > 0 and right > 0:
        g, c = _chord(curve, at, beside)
        return (g, c) if math.isfinite(c) else _tangent(curve, at, low + high)
    # Zero parts a concave stretch from a convex one. A tangent must pass below the far end.
    far, near = (low, high) if right > 0 else (high, low)
    if at * near > 0 and _passes_below(curve, at, far):
        return _tangent(curve, at, near)
    good = near if math.isfinite(near) else -1e3 * far
    if not _passes_below(curve, good, far):
        return _chord(curve, low, high)
    bad = 0.0
    for _ in range(40):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if _passes_below(curve, middle, far) else (good, middle)
    return _tangent(curve, good, near)


@kernel(allocates=True)
def _tangent(curve: Curve, at: float, side: float) -> Line:
    kind, power, sign = curve
    value, slope, _ = jet(kind, power, math.copysign(0.0, side) if at == 0 else at)
    return sign * slope, sign * (value - slope * at) - _ROUNDING * (abs(value) + abs(slope * at))


@kernel(allocates=True)
def _chord(curve: Curve, one: float, other: float) -> Line:
    kind, power, sign = curve
    first = sign * value_beside(kind, power, one, other)
    second = sign * value_beside(kind, power, other, one)
    g = (second - first) / (other - one)
    ends = first - g * one, second - g * other
    if not math.isfinite(ends[0] + ends[1]):
        return math.nan, math.nan
    return g, min(ends[0], ends[1]) - _ROUNDING * (abs(first) + abs(g * one))


@kernel(allocates=True)
def _passes_below(curve: Curve, at: float, far: float) -> bool:
    kind, power, sign = curve
    value, slope, _ = jet(kind, power, at)
    reach = sign * (value + slope * (far - at))
    return math.isfinite(far) and not reach > sign * jet(kind, power, far)[0]


@kernel(allocates=True)
def _below_wave(sign: float, low: float, high: float, at: float) -> Line:
    """For any g the best c is at an end, or at the first or last trough of `sign·sin(u) − g·u`."""
    if not max(-low, high) < 1e4:
        return math.nan, math.nan
    least, most, g, c = -1.0, 1.0, 0.0, -1.0
    for _ in range(40):
        g, period = (least + most) / 2, 2 * math.pi
        trough = -sign * math.acos(sign * g)
        first = trough + period * math.ceil((low - trough) / period)
        last = trough + period * math.floor((high - trough) / period)
        c, lowest = math.inf, low
        for u in (low, high, min(first, high), max(last, low)):
            if sign * math.sin(u) - g * u < c:
                c, lowest = sign * math.sin(u) - g * u, u
        least, most = (g, most) if lowest < at else (least, g)
    return g, c - _ROUNDING * (1 + max(-low, high))
