"""A general model as the driver and the user's plugins see it: in the user's own terms."""

from __future__ import annotations

import numpy as np

from bnb.common import FEASIBILITY, Floats, Solution
from bnb.node import Changes
from bnb.problems.base import digest
from bnb.problems.model.model import Model
from bnb.protocols import Domain, Objective
from bnb.reformulation.lifted.problem import AUXILIARY, ConvexModel


class ReformulatedModel(Model):
    """A snapshot of the user's model, with a block for the extra columns of the `inner` one."""

    def __init__(self, inner: ConvexModel) -> None:
        super().__init__()
        self.inner, self.tolerances = inner, inner.source.tolerances
        self._blocks, self._base = inner.blocks(), inner.source.program
        lifted = inner.lifted
        parts = {"scale": inner.scale, "cost": lifted.cost, "entries": lifted.matrix.data}
        if not lifted.is_convex:
            parts |= {f"term {name}": part for name, part in lifted.terms._asdict().items()}
        self.form = digest(parts | lifted.pieces._asdict())
        """Stored cuts and branchings on the extra columns hold only for the same form."""

    def domain(self) -> Domain:
        presolved, stated = self.inner.presolved, super().domain()
        lower, upper = (
            np.maximum(stated.lower, presolved.lower),
            np.minimum(stated.upper, presolved.upper),
        )
        return Domain(lower, upper, stated.integer)

    def objective_traits(self) -> Objective:
        return self.inner.outer_traits

    def noise(self, solution: Solution) -> float:
        return self.inner.outer_noise(solution)

    def follows(self, solution: Solution, decisions: Changes) -> bool:
        """The decisions are bounds on extra columns."""
        x = self.values(solution, AUXILIARY)[np.asarray(decisions.column) - len(self.program.names)]
        margin = FEASIBILITY * (1 + np.abs(x))
        return bool(((decisions.lower <= x + margin) & (x - margin <= decisions.upper)).all())

    def values(self, solution: Solution, block: str) -> Floats:
        if block != AUXILIARY:
            return super().values(solution, block)
        inner = self.inner
        return inner.values(inner.inward(solution), block) * inner.scale[self.variables.span(block)]

    def solution_at(self, x: Floats) -> Solution | None:
        inner, size = self.inner, len(self.program.names)
        moved = (x[:size] - inner.presolved.origin) / inner.scale[:size]
        solution = inner.solution_at(np.where(inner.presolved.gone, 0.0, moved))
        # Spatial branching closes in on the rows from outside. It hands in its own last points.
        closing_in = inner.program.nonlinear_rows and not inner.lifted.is_convex
        if solution is None or (closing_in and not inner.is_accurate(solution)):
            return None
        return inner.outward(solution)
