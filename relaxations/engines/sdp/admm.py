"""The alternating direction method for a lifted binary quadratic program.

It solves `min <C, Y>` with `Y` in a polytope and `Y = X`, `X` semidefinite on the face that the
linear equalities leave (Oliveira, Wolkowicz and Xu 2018). The polytope is `0 <= Y <= 1`,
`Y_00 = 1`, `Y_0i = Y_ii` and a pool of inequalities; the projection onto it is one warm-started
sweep of Hildreth's (1957) method.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bnb.common import Floats
from bnb.kernels import kernel
from bnb.limits import Deadline
from relaxations.engines.sdp.certificate import Certificate, certify
from relaxations.engines.sdp.inequalities import Indices, Inequalities
from relaxations.engines.sdp.program import LiftedCost

OVER_RELAXATION = 1.6
_SINGLE = (lapack.ssyevr, lapack.ssyevd)
_DOUBLE = (lapack.dsyevr, lapack.dsyevd)


@dataclass(frozen=True)
class Iterate:
    """Where the method stands: enough to go on, here or in a subproblem."""

    primal: NDArray[np.floating]
    dual: NDArray[np.floating]
    penalty: float
    pool: Inequalities

    def restricted(self, place: Indices) -> Iterate:
        """The iterate with index `i` moved to `place[i]`: 0 fixes at one, -1 at zero."""
        kept = np.concatenate([[0], np.flatnonzero(place > 0)])
        fold = (place[:, None] == np.arange(len(kept))).astype(np.float64)
        return Iterate(
            self.primal[np.ix_(kept, kept)],
            fold.T @ self.dual @ fold,
            self.penalty,
            self.pool.restricted(place, self.pool.multiplier > 0),
        )


class Admm:
    """The method on one subproblem. `normals` and `face` are complementary orthonormal bases.

    Inside, the first row and column of Y are multiplied by `weight`, and those of the dual
    divided by it: they would otherwise dwarf the rest of the dual.
    """

    def __init__(
        self, cost: LiftedCost, normals: Floats, face: Floats, start: Iterate | None
    ) -> None:
        self.cost, self.face = cost, face
        size = len(face)
        self._weight = max(0.3 * size**0.5, 1.0)
        side = np.ones(size)
        side[0] = self._weight
        self._scaling = np.outer(side, side)
        self._normals = np.ascontiguousarray(np.linalg.qr((normals / side).T)[0].T)
        typical = _typical_part(cost.matrix)
        self.unit = self._norm_on_face(typical / self._scaling) or 1.0
        """The size of the costs that matter."""
        if start is None:
            centre = face @ face[0] / max(face[0] @ face[0], 1e-6)
            penalty = 5.0 * self.unit / size
            start = Iterate(np.outer(centre, centre), -typical, penalty, Inequalities.none())
        self.penalty, self.pool = start.penalty, start.pool
        self.lifted = np.array(start.primal, dtype=np.float64)
        self.precise = False
        self._primal = self.lifted * self._scaling
        self._dual = start.dual / (self._scaling * self.penalty)
        self._rank = size
        self._mark: tuple[Floats, Floats] | None = None
        self._target = np.empty((size, size))
        self.curved = np.zeros((size, size))

    def iterate(self) -> Iterate:
        primal = (self._primal / self._scaling).astype(np.float32)
        return Iterate(primal, self._dual * self._scaling * self.penalty, self.penalty, self.pool)

    def run(self, steps: int, deadline: Deadline) -> None:
        """Take this many steps, and at least one whatever the deadline."""
        pool, x, u, y = self.pool, self._primal, self._dual, self.lifted
        terms = (pool.start, pool.row, pool.column, pool.value, pool.rhs, pool.multiplier)
        rho, weight = self.penalty, self._weight
        for step in range(steps):
            if step % 2 == 0:
                self.cost.tighten(y, rho)
            _aim(x, u, self.cost.matrix, rho, weight, self._target)
            _project_on_polytope(self._target, *terms, rho, weight, y)
            last = step == steps - 1 or deadline.expired()
            if last:
                self.curved = rho * self._scaling * (x - u - self._scaling * y)
            _shift(y, self._scaling, x, u, self._normals)
            self._project_on_cone()
            u -= x
            if last:
                return

    def _norm_on_face(self, matrix: Floats) -> float:
        matrix = matrix - self._normals.T @ (self._normals @ matrix)
        return float(np.linalg.norm(matrix - (matrix @ self._normals.T) @ self._normals))

    def _project_on_cone(self) -> None:
        # The certificate does not rely on this step, so single precision mostly serves.
        matrix = self._primal.T
        some, every = _DOUBLE if self.precise else _SINGLE
        if 5 * self._rank < len(matrix):
            values, vectors, rank, _, info = some(matrix, range="V", vl=0.0, vu=1e30)
            first = 0
        else:
            values, vectors, info = every(matrix)
            first = int(np.searchsorted(values, 0.0))
            rank = len(values) - first
        if info != 0:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        factor = vectors[:, first : first + rank] * np.sqrt(
            values[first : first + rank], dtype=float
        )
        np.dot(factor, factor.T, out=self._primal)
        self._rank = rank

    def certificate(self, ones: tuple[int, int]) -> Certificate:
        lagrangian = self.cost.matrix + self.pool.weighted_sum(len(self.face))
        return certify(lagrangian, self.curved, self.face, ones)

    def balance(self) -> None:
        """Move the penalty towards the ratio of how far the dual and the primal have moved.

        That is the rule of Applegate et al. (2021), here kept near the ratio of their sizes.
        """
        primal, dual = self._primal.copy(), self.penalty * self._dual
        mark, self._mark = self._mark, (primal, dual)
        if mark is None:
            return
        sizes = max(self._norm_on_face(dual), 0.01 * self.unit) / (np.linalg.norm(primal) + 1e-3)
        moves = self._norm_on_face(dual - mark[1]) / (np.linalg.norm(primal - mark[0]) + 1e-12)
        target = np.clip(3.0 * moves, sizes / 15, 10 * sizes)
        factor = float(np.clip(np.sqrt(target / self.penalty), 0.5, 2.0))
        self.penalty *= factor
        self._dual /= factor

    def add(self, *found: Inequalities) -> None:
        for inequalities in found:
            if len(inequalities):
                self.pool = self.pool.merged(inequalities, len(self.face))

    def drop_slack(self) -> None:
        place = np.arange(len(self.face), dtype=np.int32)
        self.pool = self.pool.restricted(place, self.pool.multiplier > 0)


def _typical_part(matrix: Floats) -> Floats:
    """The matrix without its constant, and with prohibitive costs cut down to size."""
    typical = matrix.copy()
    typical[0, 0] = 0.0
    sizes = np.abs(typical[typical != 0])
    if len(sizes):
        np.minimum(typical, len(matrix) * np.median(sizes), out=typical)
    return typical


@kernel
def _aim(x: Floats, u: Floats, c: Floats, rho: float, g: float, t: Floats) -> None:
    """`t = x - u - c / rho` below the diagonal; on it, the mean of the three copies of `x_i`."""
    inverse = 1.0 / rho
    for i in range(len(x)):
        for j in range(i + 1):
            t[i, j] = x[i, j] - u[i, j] - c[i, j] * inverse
        border = g * (x[i, 0] - u[i, 0]) - c[i, 0] * inverse
        t[i, i] = (t[i, i] + 2.0 * border) / (1.0 + 2.0 * g * g)


@kernel
def _project_on_polytope(
    t: Floats,
    start: Indices,
    row: Indices,
    column: Indices,
    value: Floats,
    rhs: Floats,
    mu: Floats,
    rho: float,
    g: float,
    y: Floats,
) -> None:
    """`y = clip(t - A'mu / rho)`, after coordinate ascent on the multipliers `mu >= 0`.

    An entry off the diagonal stands for two of the matrix, and one on it for `1 + 2 g^2`.
    """
    on_diagonal = 1.0 / (1.0 + 2.0 * g * g)
    for sweep in range(2):  # the first only applies the multipliers as they stand
        for c in range(len(rhs)):
            change = mu[c] / rho
            if sweep > 0:
                excess, norm = -rhs[c], 0.0
                for e in range(start[c], start[c + 1]):
                    excess += value[e] * min(max(t[row[e], column[e]], 0.0), 1.0)
                    norm += value[e] * value[e] * (on_diagonal if row[e] == column[e] else 0.5)
                updated = max(change + excess / norm, 0.0)
                mu[c], change = updated * rho, updated - change
            if change != 0.0:
                for e in range(start[c], start[c + 1]):
                    share = on_diagonal if row[e] == column[e] else 0.5
                    t[row[e], column[e]] -= change * value[e] * share
    y[0, 0] = 1.0
    for i in range(1, len(t)):
        for j in range(1, i + 1):
            y[i, j] = y[j, i] = min(max(t[i, j], 0.0), 1.0)
        y[i, 0] = y[0, i] = y[i, i]


@kernel
def _shift(y: Floats, s: Floats, x: Floats, u: Floats, h: Floats) -> None:
    """`u += alpha s y + (1 - alpha) x`, and then `x = J u J - h'h` with `J = I - h'h`."""
    size, alpha = len(y), OVER_RELAXATION
    for i in range(size):
        for j in range(size):
            u[i, j] += alpha * s[i, j] * y[i, j] + (1.0 - alpha) * x[i, j]
            x[i, j] = u[i, j]
    g = np.empty(size)
    for normal in range(len(h)):
        g[:] = 0.0
        for i in range(size):
            for j in range(size):
                g[j] += x[i, j] * h[normal, i]
        along = -1.0
        for i in range(size):
            along += g[i] * h[normal, i]
        along = 0.5 * along
        for i in range(size):
            g[i] -= along * h[normal, i]
        for i in range(size):
            for j in range(size):
                x[i, j] -= g[i] * h[normal, j] + h[normal, i] * g[j]
