"""The least value of a quadratic function of a few binary variables, by trying every point.

The variables are split in two. Everything about the inner ones is tabulated once, so that a point
costs a few vectorised additions.
"""

from __future__ import annotations

import math

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.engines.sdp.inequalities import TOLERANCE

INNER = 8
LARGEST = 24
"""So many variables, without rows, take about ten milliseconds."""


def is_small(variables: int, rows: int, root: bool) -> bool:
    """Whether enumeration takes no longer than a semidefinite bound, from cold at the root."""
    return variables <= LARGEST + 3 * root - math.log2(1 + rows)


def least_point(lifted: Floats, rows: Floats) -> tuple[float, Floats | None]:
    """The least `y' lifted y` over binary `y = (1, x)` with `rows @ y <= 0`, and its `x`.

    `lifted` is symmetric, with the linear terms on its diagonal and none on its border.
    """
    size = len(lifted) - 1
    split = 1 + min(size, INNER)
    inner, outer = _corners(split - 1), _corners(size + 1 - split)
    first, rest = slice(1, split), slice(split, None)
    own = ((inner @ lifted[first, first]) * inner).sum(axis=1)
    base = ((outer @ lifted[rest, rest]) * outer).sum(axis=1) + lifted[0, 0]
    slopes = outer @ (2.0 * lifted[rest, first])
    room = TOLERANCE - rows[:, 0] - outer @ rows[:, rest].T
    use = rows[:, first] @ inner.T
    value, i, j = _scan(own, base, slopes, use, room, np.empty(len(own)), np.empty(len(own)))
    return value, np.concatenate([inner[i], outer[j]]) if value < math.inf else None


def _corners(size: int) -> Floats:
    """Line k holds the binary digits of k, the lowest first."""
    numbers = np.arange(2**size, dtype="<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(numbers, axis=1, count=size, bitorder="little").astype(np.float64)


@kernel
def _scan(
    own: Floats, base: Floats, slopes: Floats, use: Floats, room: Floats, sums: Floats, cost: Floats
) -> tuple[float, int, int]:
    """The least `base[j] + own[i] + slopes[j] . digits(i)` with `use[:, i] <= room[j]`, i and j."""
    best, best_i, best_j = np.inf, 0, 0
    for j in range(len(base)):
        sums[0] = base[j]
        for digit in range(slopes.shape[1]):
            upper, slope = sums[1 << digit :], slopes[j, digit]
            for i in range(1 << digit):
                upper[i] = sums[i] + slope
        better = 0
        for i in range(len(own)):
            cost[i] = sums[i] + own[i]
            better += cost[i] < best
        for r in range(len(use)):
            if better == 0:
                break
            better, limit = 0, room[j, r]
            for i in range(len(own)):
                cost[i] = cost[i] if use[r, i] <= limit else np.inf
                better += cost[i] < best
        for i in range(len(own) if better else 0):
            if cost[i] < best:
                best, best_i, best_j = cost[i], i, j
    return best, best_i, best_j
