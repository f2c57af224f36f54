"""The functions of one variable that pieces are made of; `lifted` lists them."""

from __future__ import annotations

import math

from bnb.kernels import kernel
from bnb.reformulation.lifted.form import EVEN, EXP, INVERSE, LOG, ROOT, SATURATING


@kernel(allocates=True)
def height(kind: int, power: float, r: float) -> float:
    """f(r). Left of its domain, the value at the domain's edge."""
    if kind == EXP:
        return math.exp(r)
    if kind == SATURATING:
        return -math.tanh(r) if r > 0 else -r
    r = abs(r) if kind == EVEN else abs(max(r, 0.0))
    if kind == LOG:
        return -math.log(r) if r > 0 else math.inf
    if power == 2.0:
        return r * r
    return float(-(r**power) if kind == ROOT else r**power)


@kernel(allocates=True)
def slope(kind: int, power: float, r: float) -> float:
    """f'(r)."""
    if kind == EXP:
        return math.exp(r)
    if kind == EVEN:
        return 2 * r if power == 2.0 else math.copysign(power * abs(r) ** (power - 1), r)
    r = abs(max(r, 0.0))
    if kind == LOG:
        return -1 / r
    if kind == SATURATING:
        return -1 / (math.cosh(r) * math.cosh(r))
    return float((-power if kind == ROOT else power) * r ** (power - 1))


@kernel(allocates=True)
def bend(kind: int, power: float, r: float) -> float:
    """f''(r), kept finite near zero."""
    if kind == EXP:
        return math.exp(r)
    if kind == LOG:
        return 1 / (r * r)
    if kind != EVEN and r < 0:
        return 0.0
    if kind == SATURATING:
        return 2 * math.tanh(r) / (math.cosh(r) * math.cosh(r))
    return float(abs(power * (power - 1)) * max(abs(r), 1e-12) ** (power - 2))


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
