"""A doubly nonnegative program, by alternating directions with no eigendecomposition.

It bounds `y'Cy` over binary `y = (1, x)` with `H'y = 0`. The method is that of Oliveira, Wolkowicz
and Xu (2018), but its semidefinite multiplier is kept as `UU'`, after Burer and Monteiro (2003).
One preconditioned step on U then stands for the projection onto the cone, so an iteration is three
thin matrix products in single precision. And whatever U and M are, every such y has

    y'Cy  >=  y'Ly,   where   L = C - UU' + HM' + MH'.

At the optimum no entry of L but the first is negative, so bounding `y'Ly` term by term is enough.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.limits import Deadline

Singles = NDArray[np.float32]

_OVER_RELAXATION = 1.5
_PENALTY = 0.3  # times the ratio of the traces of UU' and Y
_BORDER = 1.3  # the weight of the constant in y
_MOMENTUM, _DAMPING = 0.5, 0.7  # of the step on U; the second is in units of Y's second eigenvalue
_NEGLIGIBLE, _SPARE = 0.1, 6  # U keeps its columns above this size, and so many more


class Iterate(NamedTuple):
    """Where the method stands: Y, U and M. It is enough to go on, here or in a subproblem."""

    primal: Singles
    factor: Floats
    multipliers: Floats

    def restricted(self, kept: Ints, ones: Ints, normals: Ints) -> Iterate:
        """For the subproblem on the indices `kept`, which start with 0, and with `ones` at one."""
        factor, multipliers = self.factor[kept], self.multipliers[kept]
        factor[0] += self.factor[ones].sum(axis=0)
        multipliers[0] += self.multipliers[ones].sum(axis=0)
        return Iterate(self.primal[kept].take(kept, axis=1), factor, multipliers[:, normals])


class FactoredAdmm:
    """The method on one program. `cost` is C, with +inf for a product that is always zero.

    Inside, each index is weighted so that its diagonal entries of Y and of UU' are alike. The
    weights, the penalty and the width of U come from `start`: begin again to renew them.
    """

    def __init__(self, cost: Floats, normals: Floats, start: Iterate, most_columns: int) -> None:
        self.cost, self.normals = cost, normals
        x = start.primal.diagonal().clip(0, 1)
        self._weight = weight = _weights(x, (start.factor**2).sum(axis=1))
        down = 1.0 / weight[:, None].astype(float)
        values, vectors = np.linalg.eigh((normals * down**2).T @ normals)
        independent = values > 1e-10 * values[-1]
        roots, vectors = np.sqrt(values[independent]), vectors[:, independent]
        self._to_normals = (vectors / roots).T
        basis = (normals * down) @ self._to_normals.T
        # What U has off the face moves into M, which leaves L as it is.
        outside = basis.T @ (start.factor * down)
        factor = start.factor * down - basis @ outside
        multipliers = (start.multipliers * down) @ (vectors * roots)
        multipliers -= (factor + 0.5 * basis @ outside) @ outside.T
        values, vectors = np.linalg.eigh(factor.T @ factor)
        least = 1e-5 * np.abs(multipliers).max() + 1e-25  # below it, Y drowns in their rounding
        self._penalty = penalty = float(max(_PENALTY * values.sum() / (x @ weight**2), least))
        self._rank = min(int((values > _NEGLIGIBLE * penalty).sum()) + _SPARE, most_columns)
        factor = factor @ vectors[:, ::-1][:, : self._rank] / penalty**0.5
        self._columns = _columns(factor, self._rank, basis, x * weight)
        self._multipliers = np.asfortranarray(multipliers / penalty, np.float32)
        self._velocity = np.zeros((len(cost), self._rank), np.float32, order="F")
        self._cost = (cost * down * (down.T / penalty)).astype(np.float32)
        self._primal = start.primal * weight * weight[:, None]
        self._dual = np.zeros_like(self._primal)
        self._form_dual()
        self._sum = self._primal + self._dual
        for _ in range(4):
            images = self._primal @ self._columns[:, -2:]
            self._leading(images - basis @ (basis.T @ images))

    def run(self, steps: int, deadline: Deadline) -> None:
        """Take this many steps, or as many as there is time for."""
        from scipy.linalg import blas, lapack

        rank, columns = self._rank, self._columns
        factor, basis = columns[:, :rank], columns[:, rank:-2]
        for _ in range(steps):
            if deadline.expired():
                return
            _clip(self._cost, self._dual, self._weight, self._sum, self._primal)
            product = blas.ssymm(1.0, self._primal.T, columns)
            outside = basis.T @ product
            self._multipliers += product[:, rank:-2]
            self._multipliers -= (0.5 * outside[:, rank:-2].T @ basis.T).T
            product = blas.sgemm(-1.0, basis, outside, 1.0, product, overwrite_c=True)
            first, second = self._leading(product[:, -2:])
            # The gradient is -YU. Y's first eigenvalue stands alone, and would hold the step back.
            gradient, top = product[:, :rank], columns[:, -2]
            along = top @ gradient * (min(second / first, 1.0) - 1.0)
            gradient = blas.sger(1.0, top, along, a=gradient, overwrite_a=True)
            self._velocity *= _MOMENTUM * _DAMPING * second
            self._velocity -= gradient
            gram = 2.0 * (factor.T @ factor)
            gram.flat[:: rank + 1] += _DAMPING * second
            root = lapack.strtri(lapack.spotrf(gram)[0])[0]
            self._velocity = blas.sgemm(1.0, self._velocity, root @ root.T)
            factor += self._velocity
            self._form_dual()

    def _leading(self, images: Singles) -> tuple[float, float]:
        """One step of the power method for Y's two largest eigenvalues on the face."""
        top, other = images.T
        first = float(top @ top) ** 0.5 + 1e-6
        top = top / first
        other = other - top * (top @ other)
        second = float(other @ other) ** 0.5 + 1e-6
        self._columns[:, -2], self._columns[:, -1] = top, other / second
        return first, max(second, 0.05 * first)

    def _form_dual(self) -> None:
        """The lower triangle of `L - C`."""
        from scipy.linalg import blas

        factor, basis = self._columns[:, : self._rank], self._columns[:, self._rank : -2]
        blas.ssyrk(-1.0, factor, 0.0, self._dual.T, overwrite_c=True)
        blas.ssyr2k(1.0, basis, self._multipliers, 1.0, self._dual.T, overwrite_c=True)

    def _duals(self) -> tuple[Floats, Floats]:
        weight = self._weight[:, None].astype(float)
        factor = self._columns[:, : self._rank] * (weight * self._penalty**0.5)
        return factor, (self._multipliers * (weight * self._penalty)) @ self._to_normals

    def iterate(self) -> Iterate:
        """The present point, in the caller's units."""
        primal = np.tril(self._sum - self._dual) / self._weight / self._weight[:, None]
        primal += np.tril(primal, -1).T
        return Iterate(primal, *self._duals())

    def lagrangian(self) -> tuple[Floats, float]:
        """L in double precision, and the most that rounding its multipliers adds to an entry."""
        factor, multipliers = self._duals()
        left = np.hstack((factor, self.normals, multipliers))
        matrix = left @ np.hstack((-factor, multipliers, self.normals)).T
        matrix += self.cost
        size = (factor**2).sum(axis=1).max()
        size += 2 * np.abs(multipliers).max() * np.abs(self.normals).sum(axis=1).max()
        return matrix, float((left.shape[1] + 2) * 2.0**-52 * size)


def _weights(x: Singles, curvature: Floats) -> Singles:
    weight = ((curvature + 0.05 * curvature[1:].mean() + 1e-60) / (x + x[1:].mean() + 1e-6)) ** 0.25
    weight /= np.exp(np.log(weight[1:]).mean())
    weight[0] = _BORDER
    return weight.astype(np.float32)


def _columns(factor: Floats, rank: int, basis: Floats, top: Singles) -> Singles:
    """Side by side: U, an orthonormal basis of the normals, and guesses at two eigenvectors of Y.

    U gets some noise, since a column that has shrunk to nothing could never grow again.
    """
    noise = np.random.default_rng(0).standard_normal((len(basis), rank + 1))
    noise = (noise - basis @ (basis.T @ noise)) / len(basis) ** 0.5
    noise[:, 1:] *= 0.02
    noise[:, 1 : 1 + factor.shape[1]] += factor
    return np.asfortranarray(np.column_stack((noise[:, 1:], basis, top, noise[:, 0])), np.float32)


@kernel(allocates=True, fastmath={"contract"})
def _clip(c: Singles, z: Singles, d: Singles, w: Singles, y: Singles) -> None:
    """With `r = w - z`, move y from r past the polytope's nearest point to `r - z - c`.

    Then `w = y + z`. The polytope is `0 <= Y <= 1`, `Y_00 = 1` and `Y_0i = Y_ii`, weighted by d.
    Only lower triangles are read and written.
    """
    alpha, zero = np.float32(_OVER_RELAXATION), np.float32(0.0)
    for i in range(len(d)):
        ci, zi, wi, yi = c[i], z[i], w[i], y[i]
        square, border = d[i] * d[i], d[i] * d[0]
        r_square, r_border = wi[i] - zi[i], wi[0] - zi[0]
        x = square * (r_square - zi[i] - ci[i]) + 2 * border * (r_border - zi[0] - ci[0])
        x = min(max(x / (square * square + 2 * border * border), 0.0), 1.0) if i else 1.0
        weight = d[i]
        for j in range(i):
            r = wi[j] - zi[j]
            moved = r + alpha * (min(max(r - zi[j] - ci[j], zero), weight * d[j]) - r)
            yi[j], wi[j] = moved, moved + zi[j]
        yi[i] = r_square + alpha * (x * square - r_square)
        yi[0] = r_border + alpha * (x * border - r_border)
        wi[i], wi[0] = yi[i] + zi[i], yi[0] + zi[0]
