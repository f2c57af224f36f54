"""A small dense convex quadratic program over a box."""

import math

from bnb.common import Floats
from relaxations.ufl.prices import lean

SLOPE, LOW, HIGH, STEP, _FREE, _DIRECTION, _START, LINES = range(8)
"""The lines of the array that holds a program, and how many they are."""


@lean
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[k] * b[k]
    return total


@lean
def _newton_direction(hessian: Floats, qp: Floats, count: int, factor: Floats) -> None:
    """Solve on the free coordinates by Cholesky, with pivots kept positive.

    The right side is factored as one more line, which is the forward substitution.
    """
    for a in range(count + 1):
        line = hessian[int(qp[_FREE, a])] if a < count else qp[SLOPE]
        for b in range(a + (a < count)):
            entry = line[int(qp[_FREE, b])]
            rest = entry - dot(factor[a], factor[b], b)
            factor[a, b] = rest / factor[b, b] if b < a else math.sqrt(max(rest, 1e-13 * entry))
    for a in range(count - 1, -1, -1):
        qp[_DIRECTION, a] = step = -factor[count, a] / factor[a, a]
        for b in range(a):
            factor[count, b] += factor[a, b] * step


@lean
def _move(hessian: Floats, qp: Floats, size: int, k: int, target: float) -> float:
    """Set one coordinate as near the target as the box allows. Returns the objective's change."""
    target = min(max(target, qp[LOW, k]), qp[HIGH, k])
    change, qp[STEP, k] = target - qp[STEP, k], target
    gain = change * (qp[SLOPE, k] + change * hessian[k, k] / 2)
    for other in range(size if change != 0 else 0):
        qp[SLOPE, other] += change * hessian[k, other]
    return gain


@lean
def solve_box_qp(hessian: Floats, qp: Floats, size: int, factor: Floats) -> None:
    """``min SLOPE·d + dᵀHd / 2`` over ``LOW <= d <= HIGH``, with d in STEP, which starts at zero.

    Coordinate sweeps find the active bounds, and projected Newton steps settle the rest
    (after Moré and Toraldo 1991). `factor` is scratch, and SLOPE follows d.
    """
    total = 0.0
    for round_ in range(40):
        gain = 0.0
        for turn in range(3 * size):
            k = turn % size
            gain += _move(hessian, qp, size, k, qp[STEP, k] - qp[SLOPE, k] / hessian[k, k])
        total += gain
        if round_ and gain >= 1e-9 * total:
            break
        count = 0
        for k in range(size):
            qp[_FREE, count], qp[_START, count] = k, qp[STEP, k]
            count += qp[LOW, k] < qp[STEP, k] < qp[HIGH, k]
        _newton_direction(hessian, qp, count, factor)
        reach, length, gain = 1.0, 1.0, 0.0
        for a in range(count):
            if qp[_DIRECTION, a] != 0:
                side = qp[HIGH if qp[_DIRECTION, a] > 0 else LOW, int(qp[_FREE, a])]
                reach = min(reach, (side - qp[_START, a]) / qp[_DIRECTION, a])
        while True:
            for a in range(count):
                target = qp[_START, a] + length * qp[_DIRECTION, a]
                gain += _move(hessian, qp, size, int(qp[_FREE, a]), target)
            if length <= reach or gain < 0:
                break
            length = length / 3 if length > max(3 * reach, 1e-4) else reach
        total += gain
