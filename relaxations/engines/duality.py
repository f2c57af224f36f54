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


def usable_multipliers(dual: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Multipliers (positive on a lower side), zero where that side is absent; and the sides."""
    side = np.where(dual > 0, lower, upper)
    usable = np.isfinite(side) & np.isfinite(dual)
    return np.where(usable, dual, 0.0), np.where(usable, side, 0.0)


def box_step(slope: Floats, size: Floats, x: Floats, lower: Floats, upper: Floats) -> float:
    """``min slope · (x' − x)`` over the box. `size` sums the sizes of each slope's terms.

    Slopes that count as zero are cleared in place.
    """
    corner = np.where(slope > 0, lower, upper)
    endless = np.isinf(corner)
    if endless.any():
        if (np.abs(slope[endless]) > FREE_COLUMN * size[endless]).any():
            return -np.inf
        slope[endless] = 0.0
        corner = np.where(endless, x, corner)
    return float(slope @ (corner - x) - ROUNDING * (size @ np.abs(corner - x)))
