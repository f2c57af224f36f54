"""The projection on the semidefinite cone, of a matrix that changes a little at a time.

After one eigendecomposition `W = Q diag(l) Q'`, the projection is kept as `VV'` (Burer and
Monteiro 2003) and follows W by one step on `|W - VV'|^2` a call. In the basis Q that function's
Hessian is nearly diagonal, with entries `|l_i| + |l_j|`, so the step is nearly Newton's and costs
four thin products in single precision. No bound relies on its accuracy.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bnb.common import Floats

SPARE = 4
"""Columns of V beyond the rank, so that the rank can grow."""
DAMPING = 0.05
"""The Hessian is raised by so many times the distance of W from the matrix decomposed."""


class Cone:
    """Holds `projection`, in single precision unless the last call asked for double."""

    projection: NDArray[np.floating]
    _origin: NDArray[np.floating]

    def project(self, matrix: Floats, precise: bool) -> None:
        """Decompose the matrix."""
        self._origin = matrix.astype(np.float64 if precise else np.float32)
        values, vectors, info = (lapack.dsyevd if precise else lapack.ssyevd)(self._origin.T)
        if info != 0:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        rank = int(np.count_nonzero(values > 0))
        width = min(rank + SPARE, len(values))
        factor = vectors[:, -width:] * np.sqrt(np.maximum(values[-width:], 0))
        self.projection = factor @ factor.T
        self._vectors, self._factor = vectors, np.ascontiguousarray(factor)
        self._curvature = np.abs(values)[:, None] + np.abs(values[-width:])
        self._spare, self._norm = width - rank, float(np.linalg.norm(values))

    def follow(self, matrix: Floats) -> None:
        """Move towards the projection of a matrix, or decompose it if the step would be long."""
        single, factor = matrix.astype(np.float32), self._factor
        moved = (single - self._origin).ravel()
        distance = math.sqrt(moved.dot(moved)) + 1e-6
        if self._spare:  # a column of zeros could never grow
            seeds = self._vectors[:, -factor.shape[1] :][:, : self._spare]
            factor[:, : self._spare] = seeds * (0.1 * math.sqrt(distance))
            self._spare = 0
        single -= self.projection
        step = self._vectors.T @ (single @ factor)
        step /= self._curvature + DAMPING * distance
        if not np.vdot(step, step) <= distance <= self._norm:
            self.project(matrix, False)
            return
        factor += self._vectors @ step
        self.projection = factor @ factor.T.copy()  # faster than the symmetric product
