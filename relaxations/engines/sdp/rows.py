"""Linear rows on the unit box: what they fix, and the face and inequalities they leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnb.common import FEASIBILITY, Bools, Floats, Ints
from relaxations.engines.sdp.inequalities import TOLERANCE


@dataclass(frozen=True)
class BinaryRows:
    """`below @ (1, x) <= 0` and `equal @ (1, x) = 0`, each row scaled."""

    below: Floats
    equal: Floats

    @staticmethod
    def from_ranges(matrix: Floats, lower: Floats, upper: Floats) -> BinaryRows:
        """The rows `lower <= matrix @ x <= upper`; either side may be infinite."""
        scale = np.abs(matrix).max(axis=1, initial=0.0)
        scale[scale == 0] = 1.0
        at_most = np.column_stack([-upper, matrix]) / scale[:, None]
        at_least = np.column_stack([lower, -matrix]) / scale[:, None]
        equal = lower == upper
        sides = [at_most[np.isfinite(upper) & ~equal], at_least[np.isfinite(lower) & ~equal]]
        return BinaryRows(np.vstack(sides), at_most[equal])

    def joined(self, other: BinaryRows) -> BinaryRows:
        return BinaryRows(
            np.vstack([self.below, other.below]), np.vstack([self.equal, other.equal])
        )

    def one_sided(self) -> Floats:
        """Every row as `r . (1, x) <= 0`, an equality as two."""
        return np.vstack([self.below, self.equal, -self.equal])

    def propagate(self, lower: Floats, upper: Floats, binary: Bools | bool = True) -> bool:
        """Fix in place the binaries that a single row forces. False if some row cannot be met."""
        rows = self.one_sided()
        constant, matrix = rows[:, 0], rows[:, 1:]
        while True:
            least = constant + np.minimum(matrix * lower, matrix * upper).sum(axis=1)
            if (least > TOLERANCE).any() or (lower > upper).any():
                return False
            forced = (np.abs(matrix) > (TOLERANCE - least)[:, None]) & ((lower < upper) & binary)
            if not forced.any():
                return True
            upper[(forced & (matrix > 0)).any(axis=0)] = 0.0
            lower[(forced & (matrix < 0)).any(axis=0)] = 1.0

    def restricted(self, lower: Floats, free: Ints) -> BinaryRows:
        """The rows on the free variables, without those that can no longer be violated."""
        below = _violable(_substituted(self.below, lower, free))
        return BinaryRows(_rescaled(below), _rescaled(_substituted(self.equal, lower, free)))

    def open_sides(self, lower: Floats, free: Ints) -> Floats:
        """Every side that can still be violated, as `r . (1, x[free]) <= 0` at its old scale."""
        return _violable(_substituted(self.one_sided(), lower, free))

    def bases(self) -> tuple[Floats, Floats]:
        """Orthonormal rows spanning the equalities, and columns spanning their null space."""
        if len(self.equal) == 0:
            return self.equal, np.eye(self.equal.shape[1])
        _, singular, vectors = np.linalg.svd(self.equal)
        # A nearly dependent row is left out: that widens the face, which is safe.
        rank = min(int((singular > 1e-4 * singular[0]).sum()), len(vectors) - 1)
        return vectors[:rank].copy(), vectors[rank:].T.copy()

    def ones(self) -> tuple[int, int]:
        """Limits on the number of ones in a feasible binary `x`, from each row alone."""
        rows = self.one_sided()
        cheapest = np.column_stack([rows[:, 0], np.sort(rows[:, 1:], axis=1)]).cumsum(axis=1)
        possible = np.flatnonzero((cheapest <= FEASIBILITY).all(axis=0))
        return (int(possible[0]), int(possible[-1])) if len(possible) else (1, 0)

    def counted(self, least: int, most: int) -> BinaryRows:
        """With the limits on the number of ones as rows: much stronger than a knapsack alone."""
        size = self.below.shape[1] - 1
        lower = np.array([least if least > 0 else -np.inf], dtype=np.float64)
        upper = np.array([most if most < size else np.inf], dtype=np.float64)
        if least == most and len(self.equal):
            equal = self.equal[:, 1:]
            if (equal == equal[:, :1]).all(axis=1).any():
                return self
        return self.joined(BinaryRows.from_ranges(np.ones((1, size)), lower, upper))


def _substituted(rows: Floats, lower: Floats, free: Ints) -> Floats:
    return np.column_stack([rows[:, 0] + rows[:, 1:] @ lower, rows[:, 1 + free]])


def _violable(rows: Floats) -> Floats:
    return rows[rows[:, 0] + np.maximum(rows[:, 1:], 0.0).sum(axis=1) > TOLERANCE]


def _rescaled(rows: Floats) -> Floats:
    """Scaled to a largest coefficient of one, less those where that would magnify rounding."""
    scale = np.abs(rows[:, 1:]).max(axis=1, keepdims=True)
    sound = scale[:, 0] > 1e-6
    return rows[sound] / scale[sound]
