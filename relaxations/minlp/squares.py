"""Whether a quadratic objective that was multiplied out is a sum of squares.

It is one exactly when its matrix in `y = (1, x)` is positive semidefinite.

Where the squares can vanish together that takes exact arithmetic. If it gives up, or the
coefficients were rounded, the bound is below zero by the rounding error, and needs bounded
variables. A model in which `x²` was already replaced by `x` is not recognised.
"""

import math

import numpy as np

from bnb.common import Floats
from bnb.problems.model.program import Program

LARGEST = 1000
"""The test is dense, so it is made on at most so many variables."""
MOST_WORK = 3_000_000
"""The exact test gives up after about so many operations on machine words."""


def bound_of_squares(program: Program, lower: Floats, upper: Floats) -> float:
    """Zero for a sum of squares, a little less if its coefficients were rounded, else -inf."""
    used = np.flatnonzero(np.diff(program.hessian.indptr))
    constant = program.sign * (program.offset + program.nonlinear_objective.constant)
    if not 0 < len(used) <= LARGEST or constant < 0 or np.delete(program.cost, used).any():
        return -math.inf
    twice = np.empty((len(used) + 1, len(used) + 1))
    twice[0, 0] = 2.0 * constant
    twice[0, 1:] = twice[1:, 0] = program.sign * program.cost[used]
    twice[1:, 1:] = program.sign * program.hessian[used][:, used].toarray()
    if not np.isfinite(twice).all() or (twice.diagonal() < 0).any():
        return -math.inf
    scale = np.sqrt(twice.diagonal())
    scale[scale == 0] = 1.0
    scaled = twice / scale / scale[:, None]
    scaled[0, 0] += not twice[0].any()  # a row of zeros decides nothing
    values = np.linalg.eigvalsh(scaled)
    error = 2.0**-51 * (len(twice) + 2) * np.abs(values).max()
    if not values[0] > -1e-9:
        return -math.inf
    if values[0] >= error or _is_semidefinite(twice):
        return 0.0
    farthest = np.append(1.0, np.maximum(np.abs(lower[used]), np.abs(upper[used]))) * scale
    return float(0.5 * (values[0] - error) * (farthest @ farthest))


def _is_semidefinite(matrix: Floats) -> bool:
    """By elimination in whole numbers (Bareiss 1968). False also if that would take too long."""
    if 30 * matrix.size > MOST_WORK:
        return False
    ratios = [value.as_integer_ratio() for value in matrix.ravel().tolist()]
    common = max(below for _, below in ratios)
    rest = np.array([above * (common // below) for above, below in ratios], dtype=object)
    rest, previous, work = rest.reshape(matrix.shape), 1, 0
    while rest.any():
        pivot, line, rest = rest[0, 0], rest[0, 1:], rest[1:, 1:]
        work += rest.size * (4 + pivot.bit_length() // 64)
        if pivot < 0 or (pivot == 0 and line.any()) or work > MOST_WORK:
            return False
        if pivot:
            rest, previous = (pivot * rest - np.outer(line, line)) // previous, pivot
    return True
