"""A small dense convex quadratic program over a box."""

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from relaxations.ufl.prices import SUMS


@kernel(fastmath=SUMS)
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[k] * b[k]
    return total


@kernel
def _newton_direction(hessian: Floats, slope: Floats, free: Ints) -> Floats:
    """Solve on the free coordinates by Cholesky, with pivots kept positive."""
    size = len(free)
    factor, step = np.empty((size, size)), np.empty(size)
    for a in range(size):
        for b in range(a):
            rest = hessian[free[a], free[b]] - dot(factor[a], factor[b], b)
            factor[a, b] = rest / factor[b, b]
        diagonal = hessian[free[a], free[a]]
        factor[a, a] = np.sqrt(max(diagonal - dot(factor[a], factor[a], a), 1e-13 * diagonal))
        step[a] = (-slope[free[a]] - dot(factor[a], step, a)) / factor[a, a]
    for a in range(size - 1, -1, -1):
        step[a] /= factor[a, a]
        for b in range(a):
            step[b] -= factor[a, b] * step[a]
    return step


@kernel
def _move(hessian: Floats, slope: Floats, d: Floats, k: int, target: float) -> float:
    """Set one coordinate, and return the change in the objective."""
    change = target - d[k]
    if change == 0:
        return 0.0
    gain = change * (slope[k] + change * hessian[k, k] / 2)
    d[k] = target
    for other in range(len(d)):
        slope[other] += change * hessian[k, other]
    return gain


@kernel
def solve_box_qp(hessian: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """``min g·d + dᵀHd / 2`` over ``low <= d <= high``, a box that holds zero.

    Coordinate sweeps find the active bounds, and projected Newton steps settle the rest
    (after Moré and Toraldo 1991).
    """
    size = len(gradient)
    d, slope, total = np.zeros(size), gradient.copy(), 0.0
    for round_ in range(40):
        gain = 0.0
        for _ in range(3):
            for k in range(size):
                target = min(max(d[k] - slope[k] / hessian[k, k], low[k]), high[k])
                gain += _move(hessian, slope, d, k, target)
        total += gain
        if round_ and gain >= 1e-9 * total:
            break
        free = np.empty(size, np.int64)
        count = 0
        for k in range(size):
            free[count] = k
            count += low[k] < d[k] < high[k]
        step = _newton_direction(hessian, slope, free[:count])
        reach = 1.0
        for a in range(count):
            if step[a] != 0:
                side = high[free[a]] if step[a] > 0 else low[free[a]]
                reach = min(reach, (side - d[free[a]]) / step[a])
        start, length, gain = d.copy(), 1.0, 0.0
        while True:
            for a in range(count):
                k = free[a]
                target = min(max(start[k] + length * step[a], low[k]), high[k])
                gain += _move(hessian, slope, d, k, target)
            if length <= reach or gain < 0:
                break
            length = length / 3 if length > max(3 * reach, 1e-4) else reach
        total += gain
    return d
