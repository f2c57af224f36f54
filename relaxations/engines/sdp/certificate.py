"""Bounds that hold for any multipliers, however far the first-order method is from converging.

For binary `y = (1, x)` a Lagrangian `y'My` is split as `y'Py + y'Ny`. The first part is bounded
through the eigenvalues of `P` on the face that the equalities leave, the second term by term.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel

ROUNDING = 1e-13  # relative allowance for floating-point error in sums and eigenvalues


@dataclass(frozen=True)
class Certificate:
    """A lower bound, and for each variable the bound with it at zero (row 0) and at one (row 1)."""

    bound: float
    conditional: Floats


def certify(lagrangian: Floats, curved: Floats, face: Floats, ones: tuple[int, int]) -> Certificate:
    """Bound `y' lagrangian y` over binary `y = (1, x)` in the span of `face`'s columns.

    `curved` is any symmetric matrix, at best nearly semidefinite on the face; `ones` is the least
    and greatest number of ones in `x`.
    """
    values, vectors = np.linalg.eigh(face.T @ curved @ face)
    allowance = ROUNDING * (np.abs(lagrangian).sum() + np.abs(curved).sum())
    bound, conditional = _sphere_bounds(values, face @ vectors, ones[0] + 1.0, ones[1] + 1.0)
    flat, extra = _termwise_bounds(lagrangian - curved, ones[0])
    conditional[1] += extra
    conditional += flat - allowance
    return Certificate(bound + flat - allowance, conditional)


@kernel
def _sphere_bounds(d: Floats, q: Floats, least: float, most: float) -> tuple[float, Floats]:
    """Bounds on `y' q diag(d) q' y` over `y` in q's span with `y_0 = 1`, `least <= y'y <= most`.

    With `K = q diag(1 / (d + s)) q'` for a shift `s > -min(d)`, the form plus `s y'y` is at least
    `1 / K_00`, and given `y_i = t` at least `(t - K_0i / K_00)^2 / (K_ii - K_0i^2 / K_00)` more.
    The best of a geometric range of shifts is taken for each bound.
    """
    size, rank = q.shape
    spread = max(abs(d[0]), abs(d[rank - 1]), 1e-100)
    best = -np.inf
    conditional = np.full((2, size - 1), -np.inf)
    w = np.empty(rank)
    margin = 2.0 * spread
    while margin > 1e-11 * spread:
        shift = margin - d[0]
        k00 = 1e-24 / margin
        for e in range(rank):
            w[e] = 1.0 / (d[e] - d[0] + margin)
            k00 += w[e] * q[0, e] * q[0, e]
        bound = (1.0 - 1e-12) / k00 - shift * (most if shift > 0.0 else least)
        best = max(best, bound)
        for i in range(1, size):
            centre = 0.0
            for e in range(rank):
                centre += w[e] * q[0, e] * q[i, e]
            centre /= k00
            variance = 1e-14 / margin
            for e in range(rank):
                variance += w[e] * (q[i, e] - centre * q[0, e]) ** 2
            for t in range(2):
                distance = max(abs(t - centre) - 1e-9, 0.0)
                conditional[t, i - 1] = max(conditional[t, i - 1], bound + distance**2 / variance)
        margin *= 0.5 if margin > 1e-4 * spread else 0.1
    return best, conditional


@kernel
def _termwise_bounds(n: Floats, least: int) -> tuple[float, Floats]:
    """The sum of the negative terms of `y'ny`, and what `x_i = 1` must add to it.

    That is its own positive term, and the `least - 1` cheapest ways to add another variable.
    """
    size = len(n)
    total = n[0, 0]
    own = np.zeros(size)
    for i in range(1, size):
        linear = n[i, i] + n[0, i] + n[i, 0]
        total += min(linear, 0.0)
        own[i] = max(linear, 0.0)
        for j in range(1, i):
            total += min(n[i, j] + n[j, i], 0.0)
    extra = own[1:].copy()
    cheapest = np.empty(max(least - 1, 1))
    for i in range(1, size if least > 1 else 0):
        cheapest[:] = np.inf
        for j in range(1, size):
            cost = own[j] + max(n[i, j] + n[j, i], 0.0)
            at = least - 2
            if j != i and cost < cheapest[at]:
                while at > 0 and cheapest[at - 1] > cost:
                    cheapest[at] = cheapest[at - 1]
                    at -= 1
                cheapest[at] = cost
        for at in range(least - 1):
            extra[i - 1] += cheapest[at]
    return total, extra
