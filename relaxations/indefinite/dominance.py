"""Where the best value of a variable lies, if no row holds it (Hansen et al. 1993)."""

from __future__ import annotations

import numpy as np

from bnb.common import Bools, Floats
from relaxations.indefinite.dense import EPSILON, DenseProgram

MOST_PASSES = 10


def narrow_by_gradient(
    program: DenseProgram, unheld: Bools, integer: Bools, lower: Floats, upper: Floats
) -> None:
    """Tighten in place to where each `unheld` variable is best, whatever the others are.

    Alone, a variable costs `q·x² + b·x`, with b in a range that the box of the others gives.
    If q > 0 it is best at `−b / 2q`, rounded and clipped. Otherwise it is best at an end, and
    the sign of the secant's slope `q·(lower + upper) + b` says at which.
    """
    own = program.quadratic.diagonal()
    cross = 2.0 * (program.quadratic - np.diag(own))
    sizes, convex = np.abs(cross), own > 0
    for _ in range(MOST_PASSES):
        width, far = upper - lower, np.maximum(np.abs(lower), np.abs(upper))
        terms = np.abs(program.linear) + sizes @ far + 2.0 * np.abs(own) * far
        spread = sizes @ width / 2 + (2 * len(own) + 8) * EPSILON * terms
        slopes = program.linear + cross @ ((lower + upper) / 2) + np.array([spread, -spread])
        with np.errstate(over="ignore"):
            low, high = -slopes / np.where(convex, 2.0 * own, 1.0)
        low = np.where(integer, np.ceil(low - 0.5 - 1e-6), low)
        high = np.where(integer, np.floor(high + 0.5 + 1e-6), high)
        steepest, flattest = slopes + own * (lower + upper)
        low = np.where(convex, low, np.where((steepest <= 0) & (flattest < 0), upper, lower))
        high = np.where(convex, high, np.where(flattest >= 0, lower, upper))
        lower[unheld], upper[unheld] = np.clip([low, high], lower, upper)[:, unheld]
        if not (upper - lower < 0.9 * width).any():
            return
