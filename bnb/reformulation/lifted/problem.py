"""A model that has passed the test of convexity: what the search actually works on."""

from __future__ import annotations

from collections.abc import Collection

from bnb.common import Floats, Solution
from bnb.problems.model.model import Model
from bnb.reformulation.convexity.lift import lift
from bnb.reformulation.definitions import settle

AUXILIARY = "_auxiliary"


class ConvexModel(Model):
    """A snapshot of a model, with one more block for the extra columns of its lifted form."""

    def __init__(self, model: Model, assume_convex: bool, cuts: Collection[str] | None) -> None:
        super().__init__()
        self._blocks, self._base = model.blocks(), model.program
        self.lifted = lift(model.program, assume_convex)
        self.named_cuts = frozenset(cuts or ())
        self.perspective = cuts is None or "perspective" in cuts
        """Whether tangents are to be strengthened by on/off variables."""
        self._blocks[AUXILIARY] = (len(self.lifted.lower) - len(self.program.names),)

    def values(self, solution: Solution, block: str) -> Floats:
        if block != AUXILIARY:
            return super().values(solution, block)
        return self.lifted.extend(self.array(solution))[len(self.program.names) :]

    def solution_at(self, x: Floats) -> Solution | None:
        solution = super().solution_at(x)
        if solution is not None:
            settle(self.lifted.definitions, solution["values"])
        return solution
