"""The diagonal that can be taken off a Hessian and leave it semidefinite.

The largest weighted trace is a small semidefinite program (Frangioni and Gentile 2007). It is
solved here by Newton's method on `weights·d + μ·log det(Q − diag d) + μ·Σ log d`.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from bnb.common import Floats
from bnb.limits import Deadline

LEAST_EIGENVALUE = 1e-9
"""On a unit diagonal, a Hessian with a smaller eigenvalue has nothing to give."""
ACCURACY = 2e-3
"""Of the weighted trace, as a share of what is left in the Hessian or of what was taken."""
BUDGET = 6e9
"""The cube of the order, times the number of Newton steps, stays below this."""


def _factor(matrix: Floats, taken: Floats | float) -> Floats | None:
    """Cholesky's factor of `matrix − diag(taken)`, if it exists in spite of rounding."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] -= taken + 4e-16 * (len(matrix) + 1) * len(matrix) ** 0.5
    factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
    return None if failed else factor


def least_eigenvalue(matrix: Floats) -> float:
    """Of a matrix with a unit diagonal: a proven lower bound within a few percent, or zero."""
    if (factor := _factor(matrix, LEAST_EIGENVALUE)) is None:
        return 0.0
    vector, estimate = np.cos(np.arange(len(matrix)) ** 2.0), 1.0
    for _ in range(30):
        vector = lapack.dpotrs(factor, vector / np.linalg.norm(vector), lower=True)[0]
        estimate = 1 / float(np.linalg.norm(vector))
    for share in (0.97, 0.8, 0.4, 0.1):
        if _factor(matrix, share * estimate) is not None:
            return share * estimate
    return LEAST_EIGENVALUE


def largest_diagonal(matrix: Floats, least: float, weights: Floats, deadline: Deadline) -> Floats:
    """For a matrix with a unit diagonal whose eigenvalues are above `least`."""
    size = len(matrix)
    steps = min(int(BUDGET / size**3), 80)
    best = np.full(size, least)
    taken = best / 2
    factor = _factor(matrix, taken)
    barrier = float(weights.mean()) * least
    for _ in range(steps if steps >= 8 else 0):
        if factor is None or deadline.expired():
            break
        inverse = lapack.dpotri(factor, lower=True)[0]
        pressure, system = inverse.diagonal() - 1 / taken, inverse * inverse
        system.flat[:: size + 1] += 1 / taken**2
        system, failed = lapack.dpotrf(system, lower=True, overwrite_a=True)
        if failed:
            break
        towards, back = lapack.dpotrs(system, np.c_[weights, pressure], lower=True)[0].T
        if (weights / barrier - pressure) @ (towards / barrier - back) < 0.3 * size:
            if size * barrier < ACCURACY * min(weights @ taken, weights @ (1 - taken)):
                break
            barrier /= 4
        direction = towards / barrier - back
        length = min(1.0, 0.9 / max(float((-direction / taken).max()), 1e-300))
        before = _merit(factor, taken, weights / barrier)
        for _ in range(30):
            moved = taken + length * direction
            trial = _factor(matrix, moved)
            if trial is not None and _merit(trial, moved, weights / barrier) > before:
                break
            length /= 2
        else:
            break
        taken, factor = moved, trial
    return taken if weights @ taken > weights @ best else best


def _merit(factor: Floats, taken: Floats, weights: Floats) -> float:
    return float(weights @ taken + 2 * np.log(factor.diagonal()).sum() + np.log(taken).sum())
