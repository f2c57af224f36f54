"""Linear functions of the sides, from the multipliers of the continuous relaxation."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bnb.common import Floats
from bnb.limits import Deadline
from bnb.node import Subproblem
from relaxations.engines.lp import LinearProgram
from relaxations.sensitivity.conic import solve_conic
from relaxations.sensitivity.envelope import Piece
from relaxations.sensitivity.repair import ROUNDING
from relaxations.sensitivity.semidefinite import Effort
from relaxations.sensitivity.standard import Affine, StandardForm

LARGEST_EIGENPROBLEM = 2000
LEAST_VIOLATION = 1e-9
"""Rows of unit length must be missed by more than this in all for a point to be refuted."""


class Continuous:
    """The standard form without integrality."""

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self._rows = Affine.stacked(form.equalities, form.slacks)
        self._is_equation = np.arange(self._rows.count) < form.equalities.count
        self._matrix = self._rows.matrix[:, 1:]
        self._lower = -self._rows.matrix[:, [0]].toarray().ravel()
        self._upper = np.where(self._is_equation, self._lower, np.inf)

    def refutations(self, points: Floats, deadline: Deadline) -> Iterator[Piece]:
        """Functions that are positive at the points where the rows cannot be met."""
        count, columns = self._matrix.shape
        identity = sparse.eye_array(count)
        elastic = sparse.hstack([self._matrix, identity, -identity], format="csr")
        cost = np.r_[np.zeros(columns), np.ones(2 * count)]
        lp = LinearProgram(cost, elastic, self._lower, self._upper)
        while len(points) and not deadline.expired():
            lower, upper = self._bounds(points[0])
            reach = self._rows.size.max(initial=0.0) * (1 + np.abs(upper).max(initial=0.0))
            lower, upper = (
                np.r_[lower, np.zeros(2 * count)],
                np.r_[upper, np.full(2 * count, reach)],
            )
            outcome = lp.solve(lower, upper, Subproblem(lower, upper, deadline))
            if outcome.bound > LEAST_VIOLATION:
                tangent = np.r_[-LEAST_VIOLATION, np.zeros(columns)]
                piece = self._form.piece(self._certified(tangent, lp.duals, 0.0), refutes=True)
                yield piece
                points = points[np.r_[True, piece(points[1:]) < np.inf]]
            points = points[1:]

    def bound(self, point: Floats, effort: Effort) -> Piece:
        """From the tangent to the convexified objective at its least point, and an LP's duals."""
        form = self._form
        convex, shift = self._convexified()
        lower, upper = self._bounds(point)
        z = np.r_[1.0, np.zeros(form.order - 1)]
        if convex[1:, 1:].count_nonzero():
            z[1:] = np.clip(self._least_point(convex, lower, upper, effort), lower, upper)
        half_gradient = convex @ z
        tangent = 2 * half_gradient
        tangent[0] -= z @ half_gradient
        duals = np.zeros(self._rows.count)
        if form.order > 1:
            lp = LinearProgram(tangent[1:], self._matrix, self._lower, self._upper)
            if lp.solve(lower, upper, Subproblem(lower, upper, effort.deadline)).bound > -np.inf:
                duals = lp.duals
        return form.piece(self._certified(tangent, duals, 3 * (form.objective_size + shift)))

    def _bounds(self, point: Floats) -> tuple[Floats, Floats]:
        t, ones = self._form.lifted(point[None])[0, 1:], np.ones(self._form.variables)
        return np.r_[-ones, t], np.r_[ones, t]

    def _convexified(self) -> tuple[sparse.csr_array, float]:
        """The objective plus enough of ``Σ (u² − 1) ≤ 0``; and the size of that addition."""
        objective = self._form.objective
        curved = 1 + np.flatnonzero(abs(objective[1:, 1:]).sum(axis=1))
        block = objective[curved][:, curved]
        sums = abs(block).sum(axis=1)
        if len(curved) <= LARGEST_EIGENPROBLEM:
            least = np.linalg.eigvalsh(block.toarray()).min(initial=np.inf)
        else:  # Gershgorin's circles
            least = block.diagonal() + np.abs(block.diagonal()) - sums
        shift = np.zeros(self._form.order)
        shift[curved] = np.maximum(0.0, ROUNDING * sums.max(initial=0.0) - least)
        shift[0] = -shift.sum()
        return sparse.csr_array(objective + sparse.diags_array(shift)), -2 * shift[0]

    def _least_point(
        self, convex: sparse.csr_array, lower: Floats, upper: Floats, effort: Effort
    ) -> Floats:
        identity, unit = sparse.eye_array(len(lower)), abs(convex[1:]).max()
        data = {
            "P": sparse.csc_array(convex[1:, 1:] / unit),
            "c": convex[1:, [0]].toarray().ravel() / unit,
            "A": sparse.vstack([-self._matrix, -identity, identity], format="csc"),
            "b": np.r_[-self._lower, -lower, upper],
        }
        equations = self._form.equalities.count
        cone = {"z": equations, "l": len(data["b"]) - equations}
        tolerance = effort.tolerance / 100
        settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": effort.iterations}
        return solve_conic(data, cone, None, effort.deadline, **settings).x

    def _certified(self, tangent: Floats, duals: Floats, size: float) -> Floats:
        """The least of ``tangent · z − duals · rows(z)`` over u in [−1, 1], as a function of t."""
        form = self._form
        duals = np.where(self._is_equation, duals, duals.clip(min=0))
        slope = tangent - self._rows.matrix.T @ duals
        matrix = np.zeros((len(form.side_entries),) * 2)
        matrix[0] = slope[form.side_entries] / 2
        matrix[0, 0] -= np.abs(slope[1 : 1 + form.variables]).sum() / 2
        size += float(np.abs(duals) @ self._rows.size)
        return matrix + matrix.T - ROUNDING * size * np.eye(len(matrix))
