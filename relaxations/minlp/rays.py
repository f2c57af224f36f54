"""Directions along which a convex model's objective falls without end."""

from __future__ import annotations

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.limits import Deadline
from bnb.reformulation.lifted.form import EVEN, EXP, RISING, Lifted
from relaxations.engines.refinement import solve_refined
from relaxations.engines.safe_bound import ROUNDING

LEAST_GAIN = 100 * ROUNDING
"""Of the objective's terms along a ray, so that no rounding error of a row explains it."""


def has_falling_ray(lifted: Lifted, deadline: Deadline) -> bool:
    """Whether any solution can be moved for ever, at a steady gain, with no piece rising."""
    lower = np.where(np.isinf(lifted.lower), -1.0, 0.0)
    upper = np.where(np.isinf(lifted.upper), 1.0, 0.0)
    pieces = lifted.pieces
    scaled = pieces.scale_slope != 0
    rises_with_column = np.isin(pieces.kind, (EXP, RISING)) == (pieces.arg_slope > 0)
    either_way = (pieces.kind == EVEN) | scaled
    moved = pieces.arg_slope != 0
    upper[pieces.arg[moved & (rises_with_column | either_way)]] = 0.0
    lower[pieces.arg[moved & (~rises_with_column | either_way)]] = 0.0
    still = [*pieces.scale[scaled], *(j for part in lifted.assumed for j in part.formula.columns)]
    still += lifted.unwatched
    lower[still] = upper[still] = 0.0
    lower[[*pieces.out, *(part.out for part in lifted.assumed)]] = 0.0
    sides = [np.where(np.isinf(side), side, 0.0) for side in (lifted.row_lower, lifted.row_upper)]
    rows, box = SparseRows.from_csr(lifted.matrix, *sides), (lower, upper)
    ray = solve_refined(lifted.cost, rows, (box, box), np.zeros(len(lower)), deadline).x
    if ray is None:
        return False
    ray[np.abs(ray) < ROUNDING] = 0.0
    activity, noise = lifted.matrix @ ray, ROUNDING * (abs(lifted.matrix) @ np.abs(ray))
    holds = (activity >= sides[0] - noise).all() and (activity <= sides[1] + noise).all()
    return bool(holds and lifted.cost @ ray < -LEAST_GAIN * (np.abs(lifted.cost) @ np.abs(ray)))
