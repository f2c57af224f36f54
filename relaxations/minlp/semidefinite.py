"""The semidefinite relaxation of a quadratic program in binary variables with linear rows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bnb.common import Floats, Ints
from bnb.node import Outcome, Subproblem, Verdict, follow
from relaxations.engines.sdp import enumeration
from relaxations.engines.sdp.program import LinearCost, lift_quadratic
from relaxations.engines.sdp.relaxation import SdpRelaxation, changes_to, rows_at
from relaxations.engines.sdp.rows import BinaryRows
from relaxations.engines.sdp.solver import Strength

STRENGTH = Strength(cliques=(5, 7), steps=50, stiffness=0.25)


class QuadraticObjective:
    """`x' quadratic x + linear . x + constant`."""

    def __init__(self, quadratic: Floats, linear: Floats, constant: float) -> None:
        self._matrix = 0.5 * (quadratic + quadratic.T) + np.diag(linear)
        self._constant = constant
        self.ceiling = constant + float(np.abs(self._matrix).sum())
        terms = np.append(2.0 * self._matrix, 2.0 * constant)
        total = float(np.abs(terms).sum())
        exact = not np.fmod(terms, 2.0 * math.ulp(total)).any()  # as with whole numbers
        self.rounding = 0.0 if exact else 2.0**-52 * (len(linear) + 2) * total
        """The most by which a computed cost can be wrong."""

    def mirrored(self) -> int | None:
        """If `x` and `1 - x` always cost the same, as in max-cut: the weightiest variable."""
        if np.abs(self._matrix.sum(axis=1)).sum() > self.rounding / len(self._matrix):
            return None
        return int(np.abs(self._matrix).sum(axis=1).argmax())

    def value(self, point: Floats) -> float:
        rounding = 1e-15 * float(point @ np.abs(self._matrix) @ point)
        return self._constant + float(point @ self._matrix @ point) - rounding

    def lift(self, lower: Floats, free: Ints, multipliers: Floats | None) -> LinearCost:
        return LinearCost(lift_quadratic(self._matrix, self._constant, lower, free))


class BinaryQuadraticSdp(SdpRelaxation):
    """Minimise `x' quadratic x + linear . x + constant`, `row_lower <= matrix x <= row_upper`.

    Equalities are multiplied by every variable. Triangle and larger inequalities, and the products
    of the other rows with `x_i` and `1 - x_i`, are added where they are violated. A node with few
    free variables is enumerated instead. `symmetry` says that no constraint is still to come.
    """

    def __init__(
        self,
        quadratic: Floats,
        linear: Floats,
        constant: float,
        matrix: Floats,
        row_lower: Floats,
        row_upper: Floats,
        symmetry: bool = False,
    ) -> None:
        rows = BinaryRows.from_ranges(
            matrix.reshape(len(row_lower), len(linear)), row_lower, row_upper
        )
        self._quadratic = QuadraticObjective(quadratic, linear, constant)
        super().__init__(self._quadratic, rows, STRENGTH)
        self._mirrored = self._quadratic.mirrored() if symmetry and not len(row_lower) else None

    def solve(self, node: Subproblem) -> Outcome:
        free = np.flatnonzero(node.lower < node.upper)
        if len(free) and enumeration.is_small(len(free), 0, node.depth == 0):
            rows = rows_at(node, self._rows).open_sides(node.lower, free)
            if enumeration.is_small(len(free), len(rows), node.depth == 0):
                return self._enumerate(node, free, rows)
        if self._mirrored is None or node.rows or len(free) < len(node.lower):
            return super().solve(node)
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[self._mirrored] = 0.0
        outcome = super().solve(replace(node, upper=upper))
        if (fixed := outcome.fixings) is not None:
            follow((None, *fixed), lower, upper)
        outcome.fixings = changes_to(node, lower, upper)
        return outcome

    def _enumerate(self, node: Subproblem, free: Ints, rows: Floats) -> Outcome:
        lifted = self._quadratic.lift(node.lower, free, None).matrix
        value, best = enumeration.least_point(lifted, rows)
        if best is None:
            return Outcome(Verdict.INFEASIBLE, value)
        point = node.lower.astype(np.float64)
        point[free] = best
        return Outcome(Verdict.BOUNDED, value - self._quadratic.rounding, point)
