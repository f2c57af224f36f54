"""A local minimum of a quadratic over the unit box and linear rows, by a primal active-set method.

It turns the inexact points of the semidefinite solver and of heuristics into solutions that meet
their rows up to rounding. No bound relies on it.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from bnb.common import Floats
from bnb.limits import Deadline
from relaxations.indefinite.dense import DenseProgram

ACTIVE = 1e-11
"""A side with less slack is active. Rows have a largest coefficient of one."""
NEAR = 1e-3
"""A variable this close to a bound is first tried at that bound."""


class ActiveSet:
    """Works on the variables of `program` that are `free`; the others stay at zero."""

    def __init__(self, program: DenseProgram, free: np.ndarray) -> None:
        self._quadratic, self._linear = program.quadratic[np.ix_(free, free)], program.linear[free]
        matrix = program.matrix[:, free]
        scale = np.abs(matrix).max(axis=1, initial=0.0)
        sides = np.r_[program.row_upper, -program.row_lower]
        scale = np.r_[scale, scale]
        kept = np.isfinite(sides) & (scale > 0)
        self._rows = np.vstack([matrix, -matrix])[kept] / scale[kept, None]
        self._sides = sides[kept] / scale[kept]

    def feasible_near(self, start: Floats) -> Floats | None:
        """A point of the polytope near `start`; None if none was found."""
        start = np.clip(start, 0.0, 1.0)
        inside = np.abs(start - np.rint(start)) > NEAR
        point = self._projected(np.where(inside, start, np.rint(start)), inside)
        return self._projected(start, np.ones_like(inside)) if point is None else point

    def _projected(self, start: Floats, movable: np.ndarray) -> Floats | None:
        """Least-distance programming by non-negative least squares (Lawson and Hanson 1974)."""
        point, identity = start.copy(), np.eye(int(movable.sum()))
        normals = np.vstack([self._rows[:, movable], identity, -identity])
        for _ in range(3):  # each pass mends the rounding of the last
            excess = self._rows @ point - self._sides
            if (worst := excess.max(initial=0.0)) <= ACTIVE:
                return point
            excess = np.r_[excess - ACTIVE / 100, point[movable] - 1.0, -point[movable]] / worst
            near = excess > -1e6
            system = np.vstack([-normals[near].T, excess[near]])
            residual = _cone_residual(system, np.r_[np.zeros(len(identity)), 1.0])
            if not residual[-1] > 1e-12:
                return None
            point[movable] = np.clip(point[movable] - worst * residual[:-1] / residual[-1], 0, 1)
        return None

    def descend(self, start: Floats, deadline: Deadline) -> Floats:
        """From a feasible point: move within its face, and leave the face where that gains."""
        point = start.copy()
        noise = 1e-15 * float(np.abs(self._linear).sum() + np.abs(self._quadratic).sum())
        for _ in range(4 * len(point) + 10):
            gradient = self._linear + 2.0 * self._quadratic @ point
            active = self._rows[self._sides - self._rows @ point <= 10 * ACTIVE]
            for direction in (self._within_face, self._off_face):
                step = self._line_search(point, gradient, direction(point, gradient, active))
                moved = np.clip(point + step, 0.0, 1.0)
                moved = np.where(np.abs(moved - np.rint(moved)) < 1e-14, np.rint(moved), moved)
                gain = -(gradient + self._quadratic @ step) @ step
                blocked = np.count_nonzero(moved % 1) < np.count_nonzero(point % 1)
                if gain > noise or (gain > 0 and blocked):
                    break
            else:
                break
            if deadline.expired() or (self._rows @ moved - self._sides > 100 * ACTIVE).any():
                break
            point = moved
        return point

    def _within_face(self, point: Floats, gradient: Floats, active: Floats) -> Floats:
        """Newton's direction on the face, or one along which the objective is not convex."""
        inside, direction = (point > 0) & (point < 1), np.zeros(len(point))
        basis = np.eye(int(inside.sum()))
        if len(active) and len(basis):
            _, singular, vectors = np.linalg.svd(active[:, inside])
            basis = vectors[np.count_nonzero(singular > 1e-10) :].T
        if basis.size:
            values, vectors = np.linalg.eigh(
                basis.T @ self._quadratic[np.ix_(inside, inside)] @ basis
            )
            slopes = gradient[inside] @ (basis := basis @ vectors)
            least = 1e-12 * max(np.abs(values).max(), np.abs(slopes).max()) + 1e-300
            if values[0] < -least:
                direction[inside] = basis[:, 0] * (-1.0 if slopes[0] > 0 else 1.0)
            else:
                direction[inside] = basis @ (-slopes / np.maximum(values, least))
        return direction

    def _off_face(self, point: Floats, gradient: Floats, active: Floats) -> Floats:
        """The steepest feasible direction: what the active normals leave of the gradient."""
        outward = (point == 1) * 1.0 - (point == 0)
        direction = -gradient / (np.abs(gradient).max(initial=0.0) or 1.0)
        if len(active):
            normals = np.vstack([active, np.diag(outward)[outward != 0]])
            direction = _cone_residual(normals.T, direction)
        return np.where((direction * outward > 0) | (np.abs(direction) < 1e-13), 0.0, direction)

    def _line_search(self, point: Floats, gradient: Floats, direction: Floats) -> Floats:
        """The best feasible step along a direction of descent."""
        if not direction.any():
            return direction
        direction = direction / np.abs(direction).max()
        rate = np.r_[self._rows @ direction, direction, -direction]
        slack = np.r_[np.maximum(self._sides - self._rows @ point, 0.0), 1.0 - point, point]
        length = (slack[rate > ACTIVE] / rate[rate > ACTIVE]).min()
        slope, curvature = gradient @ direction, direction @ self._quadratic @ direction
        if curvature > 0 and -slope < 2.0 * curvature * length:
            length = max(-slope / (2.0 * curvature), 0.0)
        return length * direction


def _cone_residual(columns: Floats, target: Floats) -> Floats:
    """`target` less its projection on the cone of the columns; zero if that does not converge."""
    try:
        return target - columns @ optimize.nnls(columns, target, maxiter=10 * columns.shape[1])[0]
    except RuntimeError:
        return np.zeros(len(target))
