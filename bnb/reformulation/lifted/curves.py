"""The convex branches of the functions in `shapes`, of which pieces are made."""

from __future__ import annotations

import math

from bnb.kernels import kernel
from bnb.reformulation.lifted import terms
from bnb.reformulation.lifted.form import EVEN, EXP, INVERSE, LOG, RISING, ROOT, SATURATING
from bnb.reformulation.lifted.shapes import jet

_SHAPES = (terms.EXP, terms.LOG, *[terms.EVEN_POWER] * 4, terms.TANH)
"""For each kind of piece, the function of which it is a convex branch."""


@kernel(allocates=True)
def piece_jet(kind: int, power: float, r: float) -> tuple[float, float, float]:
    """f(r), f'(r) and f''(r), the last finite near zero. Left of the domain, as at its edge."""
    if kind == SATURATING and r < 0:
        return -r, -1.0, 0.0
    if kind == RISING and r < 0:
        return 0.0, 0.0, 0.0
    shape, sign = _SHAPES[kind], -1.0 if kind in (LOG, ROOT, SATURATING) else 1.0
    r = r if kind in (EXP, EVEN) else abs(max(r, 0.0))
    value, slope, bend = jet(shape, power, r)
    if abs(r) < 1e-12:
        bend = jet(shape, power, 1e-12)[2]
    return sign * value, sign * slope, sign * bend


@kernel(allocates=True)
def gentle_range(kind: int, power: float, limit: float) -> tuple[float, float]:
    """Where |f'| is at most `limit`."""
    if kind == EXP:
        return -700.0, math.log(limit)
    if kind == LOG:
        return 1 / limit, 1e15
    if kind == SATURATING:
        return 0.0, 300.0
    edge = min(max((limit / abs(power)) ** (1 / (power - 1)), 1e-100), 1e15)
    if kind in (ROOT, INVERSE):
        return edge, 1e15
    return -edge, edge


@kernel(allocates=True)
def level_set(kind: int, power: float, level: float) -> tuple[float, float]:
    """An interval that holds every r with f(r) ≤ level."""
    if kind == EXP:
        return -math.inf, math.log(max(level, 1e-300))
    if kind == LOG:
        return math.exp(min(-level, 700.0)), math.inf
    if kind == SATURATING:
        return -level, math.inf
    if kind == ROOT:
        return max(-level, 0.0) ** (1 / power), math.inf
    if kind == INVERSE:
        return max(level, 1e-300) ** (1 / power), math.inf
    edge = max(level, 0.0) ** (1 / power)
    return -edge if kind == EVEN else -math.inf, edge
