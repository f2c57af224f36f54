"""The cheapest diagonal that makes a symmetric matrix positive definite."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from bnb.common import Floats


def least_diagonal(matrix: Floats) -> Floats:
    """Nearly minimise `Σ d` subject to `matrix + diag(d) ≻ 0`.

    Damped Newton steps on `Σ d/μ − log det(matrix + diag(d))`. The function is self-concordant,
    so a step of 1/(1 + decrement) never leaves the cone (Nesterov and Nemirovskii, 1994).
    """
    size = float(np.abs(matrix).max()) or 1.0
    scaled = matrix / size
    shift = np.full(len(matrix), 1.0 - linalg.eigvalsh(scaled, subset_by_index=(0, 0))[0])
    barrier = 1.0
    for _ in range(200):
        inverse = np.linalg.inv(scaled + np.diag(shift))
        gradient = 1 / barrier - inverse.diagonal()
        step = np.linalg.solve(inverse * inverse, gradient)
        decrement = max(float(gradient @ step), 0.0) ** 0.5
        shift -= step / (1 + decrement)
        if decrement < 0.5:
            if barrier < 2e-3:
                break
            barrier /= 3
    return np.asarray(shift * size)


def separable_part(matrix: Floats) -> Floats:
    """A large d ≥ 0 that leaves `matrix − diag(d)` positive definite, as the matrix itself is.

    Perspective cuts need terms of one variable; this splits them off a dense form (Frangioni and
    Gentile, 2007).
    """
    size = np.sqrt(matrix.diagonal())
    scaled = matrix / np.outer(size, size)
    share = np.maximum(-least_diagonal(scaled), 1e-3)
    room = linalg.eigvalsh(scaled, np.diag(share), subset_by_index=(0, 0))[0]
    return np.asarray(0.999 * min(room, 1.0) * share * size**2)
