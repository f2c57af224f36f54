"""A presolved model as the user's plugins see it: in the user's own variables and units."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from bnb.algebra.column_map import ColumnMap
from bnb.algebra.rows import Row
from bnb.common import Floats, Solution
from bnb.problems.model.model import Model
from bnb.reformulation.lifted.problem import AUXILIARY, PresolvedModel
from bnb.reformulation.stated_rows import StatedLP
from bnb.reformulation.substitution import power_of_two
from bnb.search.point import Context, Point
from bnb.search.translation import Translation


class ExtendedModel(Model):
    """The user's model, with a block for the extra columns of its presolved form."""

    def __init__(self, model: Model, presolved: PresolvedModel) -> None:
        super().__init__()
        self._views = model._views
        self._presolved, self.tolerances = presolved, presolved.source.tolerances
        self._blocks, self._base = presolved.blocks(), presolved.source.program

    def values(self, solution: Solution, block: str) -> Floats:
        if block != AUXILIARY:
            return super().values(solution, block)
        presolved = self._presolved
        x = presolved.vector(presolved.inward(solution))
        return presolved.columns.inverse.vector(x)[self.variables.span(block)]


class ModelTranslation(Translation):
    """`model` is the very object that the user passed, which plugins get as their `problem`."""

    columns: ColumnMap

    def __init__(self, model: Model, presolved: PresolvedModel) -> None:
        super().__init__(ExtendedModel(model, presolved))
        self._presolved, self.columns, self.scale = presolved, presolved.columns, presolved.unit
        self._context = Context(model)
        self._context.variables = self.problem.variables
        self._lp = StatedLP(presolved)
        self._incumbent: Solution | None = None

    def stated_solution(self, solution: Solution) -> Solution:
        return self._presolved.outward(solution)

    def searched_solution(self, solution: Solution) -> Solution:
        return self._presolved.inward(solution)

    def stated_context(self, context: Context) -> Context:
        stated, scale = self._context, self.scale
        if context.incumbent is not self._incumbent:
            self._incumbent = context.incumbent
            stated.incumbent = context.incumbent and self.stated_solution(context.incumbent)
        stated.objective, stated.cutoff = context.objective * scale, context.cutoff * scale
        stated.nodes, stated.deadline, stated.rng = context.nodes, context.deadline, context.rng
        stated.constrained, stated.without_lp = context.constrained, context.without_lp
        return stated

    def stated_point(self, point: Point) -> Point:
        vectors = map(self.columns.inverse.vector, (point.x, point.lower, point.upper))
        x, lower, upper = vectors
        context = self.stated_context(point.context)
        stated = Point(context, x, lower, upper, point.depth, point.bound * self.scale)
        if point.linear is not None:
            stated.linear = partial(self._lp.of, point.linear, point.cuts)
        return stated

    def searched_row(self, row: Row) -> Row:
        """With coefficients of about one, unless all its columns are integer."""
        new = self.columns.row(row)
        if new.function is not None or self._presolved.lifted.integer[new.index].all():
            return new
        size = power_of_two(np.abs(new.value).max())
        return replace(new, value=new.value / size, lower=new.lower / size, upper=new.upper / size)
