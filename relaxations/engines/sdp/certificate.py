"""Bounds that hold for any multipliers, however far the first-order method is from converging.

For binary `y = (1, x)` a Lagrangian `y'My` is split as `y'Py + y'Ny`. The first part is bounded
through the eigenvalues of `P` on the face that the equalities leave, the second term by term.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnb.common import Floats

ROUNDING = 1e-13  # relative allowance for floating-point error in sums and eigenvalues
_MARGINS = np.concatenate([2.0 ** np.arange(1, -15, -1), 2.0**-14 * 0.1 ** np.arange(1, 7)])


@dataclass(frozen=True)
class Certificate:
    """A lower bound, and for each variable the bound with it at zero (row 0) and at one (row 1)."""

    bound: float
    conditional: Floats


def certify(lagrangian: Floats, curved: Floats, face: Floats, ones: tuple[int, int]) -> Certificate:
    """Bound `y' lagrangian y` over binary `y = (1, x)` in the span of `face`'s columns.

    `curved` is any matrix, at best nearly semidefinite on the face; `ones` is the least and
    greatest number of ones in `x`.
    """
    curved = (curved + curved.T) / 2  # eigh reads one triangle, and the rest is bounded by both
    values, vectors = np.linalg.eigh(face.T @ curved @ face)
    allowance = ROUNDING * (np.abs(lagrangian).sum() + np.abs(curved).sum())
    bound, conditional = _sphere_bounds(values, face @ vectors, ones[0] + 1.0, ones[1] + 1.0)
    flat, extra = _termwise_bounds(lagrangian - curved, ones[0])
    conditional[1] += extra
    conditional += flat - allowance
    return Certificate(bound + flat - allowance, conditional)


def _sphere_bounds(d: Floats, q: Floats, least: float, most: float) -> tuple[float, Floats]:
    """Bounds on `y' q diag(d) q' y` over `y` in q's span with `y_0 = 1`, `least <= y'y <= most`.

    With `K = q diag(1 / (d + s)) q'` for a shift `s > -min(d)`, the form plus `s y'y` is at least
    `1 / K_00`, and given `y_i = t` at least `(t - K_0i / K_00)^2 / (K_ii - K_0i^2 / K_00)` more.
    The best of a geometric range of shifts is taken for each bound.
    """
    margin = max(abs(d[0]), abs(d[-1]), 1e-100) * _MARGINS
    shift = margin - d[0]
    w = 1.0 / ((d - d[0])[:, None] + margin)
    k00 = q[0] ** 2 @ w + 1e-24 / margin
    bound = (1.0 - 1e-12) / k00 - shift * np.where(shift > 0.0, most, least)
    k0i, kii = (q[1:] * q[0]) @ w, q[1:] ** 2 @ w
    centre = k0i / k00
    # The difference may cancel, so it is given more than its rounding error.
    variance = kii * (1.0 + 1e-15 * (len(d) + 10)) - k0i * centre + 1e-14 / margin
    distance = np.maximum(np.abs([centre, 1.0 - centre]) - 1e-9, 0.0)
    return float(bound.max()), (bound + distance**2 / variance).max(axis=2)


def _termwise_bounds(n: Floats, least: int) -> tuple[float, Floats]:
    """The sum of the negative terms of `y'ny`, and what `x_i = 1` must add to it.

    That is its own positive term, and the `least - 1` cheapest ways to add another variable.
    """
    linear = n.diagonal()[1:] + n[0, 1:] + n[1:, 0]
    pairs = n[1:, 1:] + n[1:, 1:].T
    np.fill_diagonal(pairs, np.inf)
    total = n[0, 0] + np.minimum(linear, 0.0).sum() + 0.5 * np.minimum(pairs, 0.0).sum()
    extra = np.maximum(linear, 0.0)
    if least > 1:
        additions = np.maximum(pairs, 0.0) + extra
        extra += np.partition(additions, least - 2, axis=1)[:, : least - 1].sum(axis=1)
    return float(total), extra
