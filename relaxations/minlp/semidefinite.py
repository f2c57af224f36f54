"""The semidefinite relaxation of a quadratic program in binary variables with linear rows."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats, Ints
from relaxations.engines.sdp.program import LinearCost, lift_quadratic
from relaxations.engines.sdp.relaxation import SdpRelaxation
from relaxations.engines.sdp.rows import Rows
from relaxations.engines.sdp.solver import Strength


class QuadraticObjective:
    """`x' quadratic x + linear . x + constant`."""

    def __init__(self, quadratic: Floats, linear: Floats, constant: float) -> None:
        self._matrix = 0.5 * (quadratic + quadratic.T) + np.diag(linear)
        self._constant = constant
        self.ceiling = constant + float(np.abs(self._matrix).sum())

    def value(self, point: Floats) -> float:
        rounding = 1e-15 * float(point @ np.abs(self._matrix) @ point)
        return self._constant + float(point @ self._matrix @ point) - rounding

    def lift(self, lower: Floats, free: Ints, multipliers: Floats | None) -> LinearCost:
        return LinearCost(lift_quadratic(self._matrix, self._constant, lower, free))


class BinaryQuadraticSdp(SdpRelaxation):
    """Minimise `x' quadratic x + linear . x + constant`, `row_lower <= matrix x <= row_upper`.

    Equalities are multiplied by every variable. Triangle inequalities, and the products of the
    other rows with `x_i` and `1 - x_i`, are added where they are violated.
    """

    def __init__(
        self,
        quadratic: Floats,
        linear: Floats,
        constant: float,
        matrix: Floats,
        row_lower: Floats,
        row_upper: Floats,
    ) -> None:
        rows = Rows.from_ranges(matrix.reshape(len(row_lower), len(linear)), row_lower, row_upper)
        super().__init__(QuadraticObjective(quadratic, linear, constant), rows, Strength())
