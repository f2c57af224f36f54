"""The lifted program as Ipopt wants it: functions with first and second derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnb.common import Bools, Floats
from bnb.kernels import kernel
from bnb.reformulation.lifted.curves import piece_jet
from bnb.reformulation.lifted.form import INVERSE, LOG, ROOT, Lifted, Pieces

if TYPE_CHECKING:
    from relaxations.minlp.assumed import AssumedRows

_NEAR_ZERO = 1e-12


class SmoothLifted:
    """A `SmoothModel`: the chosen linear rows, then the chosen pieces, then the assumed rows."""

    def __init__(
        self, lifted: Lifted, rows: Bools, pieces: Bools, assumed: AssumedRows | None
    ) -> None:
        self._lifted, self._assumed = lifted, assumed
        self._matrix = lifted.matrix[rows]
        self._pieces = chosen = Pieces._make(part[pieces] for part in lifted.pieces)
        linear, count = self._matrix.tocoo(), len(chosen.kind)
        self._first_piece = linear.shape[0]
        curved = count + (assumed.count if assumed else 0)
        self.row_lower = np.r_[lifted.row_lower[rows], np.full(curved, -np.inf)]
        self.row_upper = np.r_[lifted.row_upper[rows], np.zeros(curved)]
        arg, scale = chosen.arg, np.where(chosen.scale_slope != 0, chosen.scale, chosen.arg)
        own_rows = np.tile(self._first_piece + np.arange(count), 3)
        jacobian = [
            np.array([linear.row, linear.col]),
            np.array([own_rows, np.r_[chosen.out, arg, scale]]),
        ]
        high, low = np.maximum(arg, scale), np.minimum(arg, scale)
        hessian = [np.array([np.r_[arg, high, scale], np.r_[arg, low, scale]])]
        if assumed:
            jacobian.append(assumed.jacobian_structure + [[self._first_piece + count], [0]])
            hessian.append(assumed.hessian_structure)
        first, second = np.hstack(jacobian), np.hstack(hessian)
        self.jacobian_structure, self.hessian_structure = (
            (first[0], first[1]),
            (second[0], second[1]),
        )
        self._linear_slopes = np.r_[linear.data, -np.ones(count)]

    def objective(self, x: Floats) -> float:
        return float(self._lifted.cost @ x + self._lifted.offset)

    def gradient(self, x: Floats) -> Floats:
        return self._lifted.cost

    def constraints(self, x: Floats) -> Floats:
        more = [self._assumed.values(x)] if self._assumed else []
        return np.concatenate((self._matrix @ x, _derivatives(self._pieces, x)[0], *more))

    def jacobian(self, x: Floats) -> Floats:
        more = [self._assumed.jacobian(x)] if self._assumed else []
        return np.concatenate((self._linear_slopes, *_derivatives(self._pieces, x)[1:3], *more))

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        own, rest = np.split(multipliers[self._first_piece :], [len(self._pieces.kind)])
        more = [self._assumed.hessian(x, rest)] if self._assumed else []
        return np.concatenate((*(_derivatives(self._pieces, x)[3:] * own), *more))


@kernel(allocates=True)
def _derivatives(p: Pieces, x: Floats) -> Floats:
    """Of `weight·s·f(u/s) − w`: the value, two slopes, and the lower triangle of the Hessian.

    At the edge of the domain the slopes are those of a tangent taken just inside it, and the
    value is that tangent's, so the linearisation never exceeds the function.
    """
    table = np.empty((6, len(p.kind)))
    for k in range(len(p.kind)):
        kind, power, a, b = p.kind[k], p.power[k], p.arg_slope[k], p.scale_slope[k]
        u, s = a * x[p.arg[k]] + p.arg_shift[k], b * x[p.scale[k]] + p.scale_shift[k]
        r = u / max(s, _NEAR_ZERO)
        if kind in (LOG, ROOT, INVERSE):
            r = max(r, _NEAR_ZERO)
        height, slope, bend = piece_jet(kind, power, r)
        g, h = p.weight[k] * slope, p.weight[k] * bend / max(s, _NEAR_ZERO)
        c = p.weight[k] * height - r * g
        table[0, k] = g * u + c * s - x[p.out[k]]
        table[1, k], table[2, k] = g * a, c * b
        table[3, k], table[5, k] = h * a * a, h * (r * b) ** 2
        table[4, k] = -h * r * a * b * (2 if p.arg[k] == p.scale[k] else 1)
    return table
