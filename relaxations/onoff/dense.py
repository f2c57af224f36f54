"""A small dense convex QP, solved by the Newton method of the perspective relaxation."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats
from relaxations.onoff import newton
from relaxations.onoff.direction import Reduced


def solve_dense(
    hessian: Floats,
    cost: Floats,
    ranges: tuple[Floats, Floats],
    rows: tuple[Floats, Floats, Floats],
    start: Floats,
) -> tuple[Floats, Floats]:
    """The point and the multipliers that minimise `cost·x + ½ x'·hessian·x`, with no proof.

    `rows` are a matrix and its two sides. Where they cannot be met, the point comes as close as it
    can and the multipliers are huge.
    """
    size, (matrix, lower, upper) = len(cost), rows
    table, padded = np.ones((4, size + 1)), np.zeros((len(lower), size + 1))
    table[:, :size], table[0, size], padded[:, :size] = (cost, *ranges, start), 0.0, matrix
    control, coupled = np.zeros(newton.CONTROLS), hessian.diagonal() > 0
    control[newton.STIFFNESS], control[newton.CUTOFF] = 1e3, np.inf
    control[newton.ENERGY] = control[newton.TIGHTER] = 1.0
    problem = Reduced(
        np.array([0, size]), np.ascontiguousarray(hessian), coupled, np.zeros(size),
        table[0], table[1], table[2], padded, lower, upper,
        start * coupled, np.zeros(len(lower)), table[3], control,
    )  # fmt: skip
    newton.maximise_dual(problem)
    return problem.level[:size], problem.multiplier
