"""What a problem tells the semidefinite solver about one node."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bnb.common import Floats, Ints


class LiftedCost(Protocol):
    """A convex cost of the lifted matrix, seen through one linear minorant at a time."""

    @property
    def matrix(self) -> Floats:
        """Symmetric, with `y' matrix y` at most the cost of every feasible `y = (1, x)`."""

    def tighten(self, lifted: Floats, penalty: float) -> None:
        """Move the minorant towards the one that is exact at `lifted`."""

    def multipliers(self) -> Floats | None:
        """What a child needs to start from the present minorant."""


@dataclass(frozen=True)
class LinearCost:
    """A quadratic objective, which is linear in the lifted matrix."""

    matrix: Floats

    def tighten(self, lifted: Floats, penalty: float) -> None:
        """There is nothing to tighten: the matrix is exact."""

    def multipliers(self) -> None:
        return None


class Objective(Protocol):
    """The cost of points of the unit box, to be minimised."""

    ceiling: float
    """No point costs more."""

    def value(self, point: Floats) -> float:
        """The cost of a feasible point, never rounded up."""

    def lift(self, lower: Floats, free: Ints, multipliers: Floats | None) -> LiftedCost:
        """The cost over the `free` variables, with the others at `lower`.

        `multipliers` are an earlier cost's, with one column for all variables or one for each.
        """


def lift_quadratic(quadratic: Floats, constant: float, lower: Floats, free: Ints) -> Floats:
    """The lifted matrix of `x' quadratic x + constant`, linear terms on the diagonal."""
    matrix = np.zeros((len(free) + 1, len(free) + 1))
    pull = quadratic @ lower
    matrix[0, 0] = constant + lower @ pull
    matrix[1:, 1:] = quadratic[np.ix_(free, free)] + np.diag(2.0 * pull[free])
    return matrix
