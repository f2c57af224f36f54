"""The functions of one variable in exact terms: values, derivatives, turning points, curvature.

Outside its domain a function has the value at the domain's edge. The sign of a zero says from
which side a pole is approached.
"""

from __future__ import annotations

import math

from bnb.kernels import kernel
from bnb.reformulation.lifted import terms as kinds


@kernel(allocates=True)
def jet(kind: int, power: float, u: float) -> tuple[float, float, float]:
    """f(u), f'(u) and f''(u)."""
    if kind == kinds.EVEN_POWER or kind == kinds.ODD_POWER:
        size, sign = abs(u), math.copysign(1.0, u)
        if power == 2.0:
            return u * u, 2 * u, 2.0
        parity = sign if kind == kinds.ODD_POWER else 1.0
        bend = 0.0 if power == 1.0 else power * (power - 1) * size ** (power - 2)
        return parity * size**power, parity * sign * power * size ** (power - 1), parity * bend
    if kind == kinds.EXP:
        value = math.exp(u)
        return value, value, value
    if kind == kinds.LOG or kind == kinds.ENTROPY:
        u = abs(max(u, 0.0))
        log = math.log(u) if u > 0 else -math.inf
        if kind == kinds.LOG:
            return log, 1 / u, -1 / (u * u)
        return u * log if u > 0 else 0.0, log + 1, 1 / u
    if kind == kinds.SIN:
        return math.sin(u), math.cos(u), -math.sin(u)
    if kind == kinds.SINH:
        return math.sinh(u), math.cosh(u), math.sinh(u)
    if kind == kinds.TANH:
        value, rate = math.tanh(u), 1 / (math.cosh(u) * math.cosh(u))
        return value, rate, -2 * value * rate
    if kind == kinds.ATAN:
        rate = 1 / (1 + u * u)
        return math.atan(u), rate, -2 * u * rate * rate
    if kind == kinds.ASINH or kind == kinds.ACOSH:
        u = u if kind == kinds.ASINH else max(u, 1.0)
        rate = 1 / math.sqrt(u * u + 1 if kind == kinds.ASINH else (u - 1) * (u + 1))
        return math.asinh(u) if kind == kinds.ASINH else math.acosh(u), rate, -u * rate**3.0
    u = min(max(u, -1.0), 1.0)
    rate = 1 / ((1 - u) * (1 + u))
    if kind == kinds.ASIN:
        return math.asin(u), math.sqrt(rate), u * rate**1.5
    return math.atanh(u), rate, 2 * u * rate * rate


@kernel(allocates=True)
def value_beside(kind: int, power: float, u: float, other: float) -> float:
    """f(u), as it is approached from `other`."""
    return jet(kind, power, math.copysign(0.0, other) if u == 0 else u)[0]


@kernel(allocates=True)
def next_turn(kind: int, u: float, direction: float) -> float:
    """The first point past u, going in this direction, where f may cease to be monotone."""
    if kind == kinds.SIN:
        steps = math.floor(direction * u / math.pi - 0.5 + 1e-9) + 1
        return direction * (steps + 0.5) * math.pi
    turn = math.exp(-1.0) if kind == kinds.ENTROPY else 0.0
    return turn if (turn - u) * direction > 0 else direction * math.inf


@kernel(allocates=True)
def curvature(kind: int, power: float, side: float) -> float:
    """1 where f is convex on this side of zero, and −1 where it is concave. Not for the sine."""
    if kind == kinds.EVEN_POWER:
        return -1.0 if 0 < power < 1 else 1.0
    if kind == kinds.EXP or kind == kinds.ENTROPY:
        return 1.0
    if kind == kinds.LOG or kind == kinds.ACOSH:
        return -1.0
    return -side if kinds.TANH <= kind <= kinds.ASINH else side


@kernel(allocates=True)
def argument_range(slope: float, shift: float, low: float, high: float) -> tuple[float, float]:
    """The range of `slope·x + shift`. An end that is off zero by rounding alone goes to zero.

    Near zero, a root or a pole would make much of that error.
    """
    one, other = slope * low + shift, slope * high + shift
    low, high = min(one, other), max(one, other)
    noise = 1e-12 + 1e-15 * abs(shift)
    return 0.0 if 0 < low < noise else low + 0.0, 0.0 if -noise < high < 0 else high + 0.0
