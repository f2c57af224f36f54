"""Ipopt on the lifted program, over a box."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bnb.common import Bools, Floats
from bnb.node import Outcome, Subproblem
from bnb.reformulation.lifted.form import Lifted
from relaxations.engines.ipopt import NonlinearProgram
from relaxations.engines.smooth import SmoothModel
from relaxations.minlp.approximation import interior_point
from relaxations.minlp.smooth import SmoothLifted

if TYPE_CHECKING:
    from relaxations.minlp.assumed import AssumedRows


class PointSearch(NonlinearProgram):
    """Only the last point is wanted, so no effort goes into proving infeasibility."""

    def _certified_infeasible(self, *_arguments: object) -> bool:
        return False


class ContinuousSolver:
    def __init__(self, lifted: Lifted, assumed: AssumedRows | None) -> None:
        self._lifted, self._assumed = lifted, assumed
        self._positive, self._negative = lifted.matrix.maximum(0), lifted.matrix.minimum(0)

    def _program(
        self, kind: type[NonlinearProgram], rows: Bools, pieces: Bools
    ) -> NonlinearProgram:
        sizes = np.abs(self._lifted.cost[self._lifted.cost != 0])
        unit = float(np.median(sizes)) if len(sizes) else 1.0
        return kind(self.smooth(rows, pieces), objective_scale=unit)

    def smooth(self, rows: Bools, pieces: Bools) -> SmoothModel:
        return SmoothLifted(self._lifted, rows, pieces, self._assumed)

    @cached_property
    def whole(self) -> NonlinearProgram:
        lifted = self._lifted
        return self._program(
            NonlinearProgram, *(np.ones(len(a), bool) for a in (lifted.row_lower, lifted.absorbing))
        )

    def bound(
        self, lower: Floats, upper: Floats, node: Subproblem
    ) -> tuple[Outcome, Floats | None]:
        """The relaxation's safe bound, and the last iterate even if the solve failed."""
        outcome = self.whole.solve(lower, upper, node, interior_point(lower, upper))
        return outcome, self.whole.last_point

    def point(self, lower: Floats, upper: Floats, node: Subproblem, start: Floats) -> Floats:
        """Where Ipopt ends on the rows that can still bind. It comes with no promise."""
        lifted, pieces = self._lifted, self._lifted.pieces
        upper = np.where(upper - lower < 1e-10, lower, upper)
        with np.errstate(invalid="ignore"):
            least = self._positive @ lower + self._negative @ upper
            most = self._positive @ upper + self._negative @ lower
        redundant = (least >= lifted.row_lower - 1e-9) & (most <= lifted.row_upper + 1e-9)
        free = lower < upper
        moving = (
            free[pieces.out] | free[pieces.arg] | free[pieces.scale] & (pieces.scale_slope != 0)
        )
        program = self._program(PointSearch, ~redundant & (least != most), moving)
        program.options = {"max_iter": 100, "tol": 1e-9, "constr_viol_tol": 1e-8}
        program.solve(lower, upper, node, start)
        return start if program.last_point is None else program.last_point
