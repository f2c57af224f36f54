"""Bounds that hold for any multipliers, however far the first-order method is from converging.

On the unit box, a Lagrangian `y'My` is split as `y'Py + y'Ny`. The first part is bounded
through the eigenvalues of `P` on the face that the equalities leave, the second term by term.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bnb.common import Bools, Floats

ROUNDING = 1e-13  # relative allowance for floating-point error in sums and eigenvalues
_MARGINS = np.concatenate([2.0 ** np.arange(1, -15, -1), 2.0**-14 * 0.1 ** np.arange(1, 7)])


@dataclass(frozen=True)
class Certificate:
    """A lower bound, and what it says about each variable."""

    bound: float
    conditional: Floats
    """The bound with a binary variable at zero (row 0) and at one (row 1)."""
    limits: Floats
    """Outside these values (rows 0 and 1) of a ranged variable, the bound reaches the cutoff."""


def certify(
    lagrangian: Floats,
    curved: Floats,
    face: Floats,
    ones: tuple[int, int],
    ranged: Bools | None = None,
    cutoff: float = math.inf,
) -> Certificate:
    """Bound `y' lagrangian y` over `y = (1, x)` in the span of `face`'s columns.

    `x` is binary, or where it is `ranged`, between 0 and 1. `curved` is any matrix, at best nearly
    semidefinite on the face; `ones` is the least and greatest `x'x`.
    """
    ranged = np.zeros(len(face) - 1, np.bool_) if ranged is None else ranged
    curved = (curved + curved.T) / 2  # eigh reads one triangle, and the rest is bounded by both
    values, vectors = np.linalg.eigh(face.T @ curved @ face)
    allowance = ROUNDING * (np.abs(lagrangian).sum() + np.abs(curved).sum())
    bounds, centre, variance = _sphere_bounds(values, face @ vectors, ones[0] + 1.0, ones[1] + 1.0)
    flat, extra, slopes = _termwise_bounds(lagrangian - curved, ones[0], ranged)
    bounds += flat - allowance
    bound = float(bounds.max())
    distance = np.maximum(np.abs([centre, 1.0 - centre]) - 1e-9, 0.0)
    conditional = (bounds + distance**2 / variance).max(axis=2)
    conditional[1] += extra
    conditional[:, ranged] = bound
    limits = np.array([np.zeros(len(ranged)), np.ones(len(ranged))])
    if ranged.any() and bound < cutoff < math.inf:
        radius = np.sqrt((cutoff - bounds) * variance[ranged]) + 2e-9
        room = cutoff - bound
        way = room / np.maximum(slopes[:, ranged], room) + 2e-9
        limits[0, ranged] = np.maximum((centre[ranged] - radius).max(axis=1), 1.0 - way[1])
        limits[1, ranged] = np.minimum((centre[ranged] + radius).min(axis=1), way[0])
    return Certificate(bound, conditional, limits)


def _sphere_bounds(
    d: Floats, q: Floats, least: float, most: float
) -> tuple[Floats, Floats, Floats]:
    """Bounds on `y' q diag(d) q' y` over `y` in q's span with `y_0 = 1`, `least <= y'y <= most`.

    With `K = q diag(1 / (d + s)) q'` for a shift `s > -min(d)`, the form plus `s y'y` is at least
    `1 / K_00`, and given `y_i = t` at least `(t - K_0i / K_00)^2 / (K_ii - K_0i^2 / K_00)` more.
    Returns the bound, and that centre and variance, for each of a geometric range of shifts.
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
    return bound, centre, variance


def _termwise_bounds(n: Floats, least: int, ranged: Bools) -> tuple[float, Floats, Floats]:
    """The sum of the least values of the terms of `y'ny`, and what each variable must add to it.

    At one, a binary adds its own positive term, and the `least - 1` cheapest ways to add another
    variable. A ranged one adds a slope times its distance from 0 (row 0) or from 1 (row 1).
    """
    square, border = n.diagonal()[1:], n[0, 1:] + n[1:, 0]
    linear = square + border
    own = np.minimum(linear, 0.0)
    inside = ranged & (border < 0.0) & (-border < 2.0 * square)
    own[inside] = -0.25 * border[inside] ** 2 / square[inside]
    pairs = n[1:, 1:] + n[1:, 1:].T
    np.fill_diagonal(pairs, np.inf)
    total = n[0, 0] + own.sum() + 0.5 * np.minimum(pairs, 0.0).sum()
    extra = np.maximum(linear, 0.0)
    if least > 1 and not ranged.any():
        additions = np.maximum(pairs, 0.0) + extra
        extra += np.partition(additions, least - 2, axis=1)[:, : least - 1].sum(axis=1)
    slopes = np.array([border + np.minimum(square, 0.0), -linear - np.maximum(square, 0.0)])
    return float(total), extra, slopes
