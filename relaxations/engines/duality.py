"""Bounds from multipliers, valid however inexact the multipliers are.

Neumaier and Shcherbina (2004) give the argument for linear programs; for a convex program the
same holds with the Lagrangian's tangent at any point.
"""

import numpy as np

from bnb.common import Floats

ROUNDING = 1e-14
"""The share of a sum's terms that is taken off a bound, to cover rounding."""

FREE_COLUMN = 1e-7
"""Towards an infinite bound, a slope this small against its own terms counts as zero."""

REACH = 10.0
"""Such a slope is still charged for a way of this many times its column's value, or unit."""


def usable_multipliers(dual: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Multipliers (positive on a lower side), zero where that side is absent; and the sides."""
    side = np.where(dual > 0, lower, upper)
    usable = np.isfinite(side) & np.isfinite(dual)
    return np.where(usable, dual, 0.0), np.where(usable, side, 0.0)


def box_step(
    slope: Floats, size: Floats, x: Floats, box: tuple[Floats, Floats], unit: tuple[float, Floats]
) -> float:
    """``min slope · (x' − x)`` over the box. `size` sums the sizes of each slope's terms.

    `unit` has the subsolver's units of the objective, or zero, and of the columns. What it may
    leave of a slope counts for less the further out x is. Slopes that count as zero are cleared.
    """
    corner = np.where(slope > 0, *box)
    endless = np.isinf(corner)
    if endless.any():
        far = np.maximum(np.abs(x), unit[1])
        if (np.abs(slope) > FREE_COLUMN * (size + unit[0] / far))[endless].any():
            return -np.inf
        corner = np.where(endless, x - REACH * np.sign(slope) * far, corner)
    step = float(slope @ (corner - x) - ROUNDING * (size @ np.abs(corner - x)))
    slope[endless] = 0.0
    return step
