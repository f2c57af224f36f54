"""The alternating direction method for a lifted quadratic program on the unit box.

It solves `min <C, Y>` with `Y` in a polytope and `Y = X`, `X` semidefinite on the face that the
linear equalities leave (Oliveira, Wolkowicz and Xu 2018). The polytope is `0 <= Y <= 1`,
`Y_00 = 1`, `Y_0i = Y_ii` for the binary variables, and a pool of inequalities; the projection onto
it is one warm-started sweep of Hildreth's (1957) method. The projection onto the cone is exact once
in a run of steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnb.common import Bools, Floats
from bnb.kernels import kernel
from bnb.limits import Deadline
from relaxations.engines.sdp.certificate import Certificate, certify
from relaxations.engines.sdp.cone import Cone
from relaxations.engines.sdp.inequalities import Indices, Inequalities
from relaxations.engines.sdp.program import LiftedCost

OVER_RELAXATION = 1.6


@dataclass(frozen=True)
class Iterate:
    """Where the method stands: enough to go on, here or in a subproblem."""

    primal: NDArray[np.floating]
    dual: NDArray[np.floating]
    penalty: float
    pool: Inequalities

    def restricted(self, place: Indices, ranged: Bools) -> Iterate:
        """The iterate with index `i` moved to `place[i]`: 0 fixes at one, -1 at zero."""
        kept = np.concatenate([[0], np.flatnonzero(place > 0)])
        fold = (place[:, None] == np.arange(len(kept))).astype(np.float64)
        return Iterate(
            self.primal[np.ix_(kept, kept)],
            fold.T @ self.dual @ fold,
            self.penalty,
            self.pool.restricted(place, self.pool.multiplier > 0, ranged),
        )

    def substituted(self, offset: Floats, width: Floats) -> Iterate:
        """The iterate for `y = offset + width * y'`, with `0 <= y' <= 1`.

        The dual and the pool keep their meaning. The primal keeps its mean and its correlations,
        as far as the new box has room for them.
        """
        change = np.diag(width)
        change[1:, 0] = offset[1:]
        dual = change.T @ self.dual @ change
        old, stretch = self.primal[0].astype(np.float64), 1.0 / np.where(width > 0, width, 1.0)
        covariance, mean = self.primal - np.outer(old, old), np.clip((old - offset) * stretch, 0, 1)
        room = np.sqrt(mean * (1 - mean) / np.maximum(covariance.diagonal(), 1e-6))
        stretch = np.where(width == 1, 1.0, np.minimum(stretch, room))
        primal = np.outer(mean, mean) + covariance * np.outer(stretch, stretch)
        share = (np.linalg.norm(dual[1:]) + 1e-100) / (np.linalg.norm(self.dual[1:]) + 1e-100)
        penalty = self.penalty * float(np.clip(share, 1e-12, 1.0))
        return Iterate(primal, dual, penalty, self.pool.substituted(offset, width))


class Admm:
    """The method on one subproblem. `normals` and `face` are complementary orthonormal bases.

    Inside, the first row and column of Y are multiplied by `weight`, and those of the dual
    divided by it: they would otherwise dwarf the rest of the dual.
    """

    def __init__(
        self, cost: LiftedCost, normals: Floats, face: Floats, start: Iterate | None, ranged: Bools
    ) -> None:
        self.cost, self.face, self.ranged = cost, face, ranged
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
        self._cone = Cone()
        self._mark: tuple[Floats, Floats] | None = None
        self._target, self._scratch = np.empty((size, size)), np.empty(size)
        self.curved = np.zeros((size, size))

    def iterate(self) -> Iterate:
        primal = (self._primal / self._scaling).astype(np.float32)
        return Iterate(primal, self._dual * self._scaling * self.penalty, self.penalty, self.pool)

    def run(self, steps: int, deadline: Deadline) -> None:
        """Take this many steps, and at least one whatever the deadline."""
        pool, x, u, y = self.pool, self._primal, self._dual, self.lifted
        rho, weight, cone = self.penalty, self._weight, self._cone
        entry = (pool.row * len(y) + pool.column).astype(np.uint32)
        on_diagonal = np.where(self.ranged, 1.0, 1 / (1 + 2 * weight**2))[pool.row]
        elsewhere = np.where(pool.column == 0, 0.5 / weight**2, 0.5)
        push = pool.value * np.where(pool.row == pool.column, on_diagonal, elsewhere)
        reach = 1.0 / np.add.reduceat(push * pool.value, pool.start[:-1])
        terms = (pool.start.view(np.uint32), entry, pool.value, push, reach, pool.rhs)
        scaled = pool.multiplier / rho
        pull = np.bincount(entry, push * np.repeat(scaled, np.diff(pool.start)), y.size)
        pull = pull.reshape(y.shape).astype(np.float64, copy=False)
        for step in range(steps):
            if step % 2 == 0:
                self.cost.tighten(y, rho)
            _aim(x, u, self.cost.matrix, rho, weight, self.ranged, pull, self._target)
            _sweep(self._target.ravel(), *terms, scaled)
            _clip(self._target, self.ranged, pull, y)
            last = step == steps - 1 or deadline.expired()
            if last:
                self.curved = rho * self._scaling * (x - u - self._scaling * y)
            _shift(y, self._scaling, x, u, self._normals, self._scratch)
            if self.precise or step == 0:
                cone.project(x, self.precise)
            else:
                cone.follow(x)
            x[:] = cone.projection
            u -= x
            if last:
                break
        pool.multiplier[:] = scaled * rho

    def _norm_on_face(self, matrix: Floats) -> float:
        matrix = matrix - self._normals.T @ (self._normals @ matrix)
        return float(np.linalg.norm(matrix - (matrix @ self._normals.T) @ self._normals))

    def certificate(self, ones: tuple[int, int], cutoff: float) -> Certificate:
        lagrangian = self.cost.matrix + self.pool.weighted_sum(len(self.face))
        return certify(lagrangian, self.curved, self.face, ones, self.ranged[1:], cutoff)

    def balance(self, stiffness: float) -> None:
        """Move the penalty towards the ratio of how far the dual and the primal have moved.

        That is the rule of Applegate et al. (2021), here kept within `stiffness` times the ratio
        of their sizes.
        """
        primal, dual = self._primal.copy(), self.penalty * self._dual
        mark, self._mark = self._mark, (primal, dual)
        if mark is None:
            return
        sizes = max(self._norm_on_face(dual), 0.01 * self.unit) / (np.linalg.norm(primal) + 1e-3)
        moves = self._norm_on_face(dual - mark[1]) / (np.linalg.norm(primal - mark[0]) + 1e-12)
        target = min(max(3.0 * moves, sizes / 15), stiffness * sizes)
        factor = float(np.clip(np.sqrt(target / self.penalty), 0.5, 2.0))
        self.penalty *= factor
        self._dual /= factor

    def add(self, *found: Inequalities) -> None:
        if any(map(len, found)):
            self.pool = self.pool.merged(found, len(self.face), self.ranged)

    def drop_slack(self) -> None:
        place = np.arange(len(self.face), dtype=np.int32)
        self.pool = self.pool.restricted(place, self.pool.multiplier > 0, self.ranged)


def _typical_part(matrix: Floats) -> Floats:
    """The matrix without its constant, and with prohibitive costs cut down to size."""
    typical = matrix.copy()
    typical[0, 0] = 0.0
    sizes = np.abs(typical[typical != 0])
    if len(sizes):
        np.minimum(typical, len(matrix) * np.median(sizes), out=typical)
    return typical


@kernel
def _aim(
    x: Floats, u: Floats, c: Floats, rho: float, g: float, ranged: Bools, pull: Floats, t: Floats
) -> None:
    """The point to project is `x - u - c / rho`, with the mean of the copies of each `x_i`.

    `t` becomes that point less the inequalities' `pull`, and `pull` the point itself. Only lower
    triangles are written.
    """
    inverse = 1.0 / rho
    for i in range(len(x)):
        for j in range(1, i):
            point = x[i, j] - u[i, j] - c[i, j] * inverse
            t[i, j], pull[i, j] = point - pull[i, j], point
        border = g * (x[i, 0] - u[i, 0]) - c[i, 0] * inverse
        point = x[i, i] - u[i, i] - c[i, i] * inverse
        if ranged[i]:
            t[i, 0], pull[i, 0] = border / (g * g) - pull[i, 0], border / (g * g)
        else:
            t[i, 0] = pull[i, 0] = 0.0
            point = (point + 2.0 * border) / (1.0 + 2.0 * g * g)
        t[i, i], pull[i, i] = point - pull[i, i], point


@kernel(fastmath={"nnan", "nsz", "contract"})
def _sweep(
    t: Floats,
    start: NDArray[np.uint32],
    entry: NDArray[np.uint32],
    value: Floats,
    push: Floats,
    reach: Floats,
    rhs: Floats,
    mu: Floats,
) -> None:
    """Coordinate ascent on the multipliers `mu >= 0`, each of which moves `t` by `-push`.

    `push` is `value` over the weight of its entry: one off the diagonal stands for two of the
    matrix, one on the border for `2 g^2`, and a binary's for `1 + 2 g^2`. `reach` is
    `1 / (value . push)`.
    """
    for c in range(len(rhs)):
        excess = -rhs[c]
        for e in range(start[c], start[c + 1]):
            excess += value[e] * min(max(t[entry[e]], 0.0), 1.0)
        change = max(excess * reach[c], -mu[c])
        if change != 0.0:
            mu[c] += change
            for e in range(start[c], start[c + 1]):
                t[entry[e]] -= change * push[e]


@kernel
def _clip(t: Floats, ranged: Bools, pull: Floats, y: Floats) -> None:
    """`y` becomes `t` within its bounds, and `pull` again what the inequalities took from `t`."""
    y[0, 0] = 1.0
    for i in range(1, len(t)):
        for j in range(i + 1):
            pull[i, j] -= t[i, j]
        for j in range(1, i + 1):
            y[i, j] = y[j, i] = min(max(t[i, j], 0.0), 1.0)
        y[i, 0] = y[0, i] = min(max(t[i, 0], 0.0), 1.0) if ranged[i] else y[i, i]


@kernel
def _shift(y: Floats, s: Floats, x: Floats, u: Floats, h: Floats, g: Floats) -> None:
    """`u += alpha s y + (1 - alpha) x`, and then `x = J u J - h'h` with `J = I - h'h`."""
    size, alpha = len(y), OVER_RELAXATION
    for i in range(size):
        for j in range(size):
            u[i, j] += alpha * s[i, j] * y[i, j] + (1.0 - alpha) * x[i, j]
            x[i, j] = u[i, j]
    for normal in range(len(h)):
        for j in range(size):
            g[j] = 0.0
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
