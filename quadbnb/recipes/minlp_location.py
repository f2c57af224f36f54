"""A general model that is a quadratic UFL plus a constant, handed over to the `ufl` recipe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bnb.common import Solution
from bnb.node import Outcome, Subproblem
from bnb.problems.model.model import Model
from bnb.problems.ufl import UFL
from bnb.protocols import Objective, Relaxation
from bnb.reformulation.recognition import Location
from bnb.search.point import Context
from quadbnb.recipes import recipe_for
from quadbnb.recipes.recipe import Prepared, Recipe


def as_location(model: Model, location: Location) -> Prepared:
    names = model.program.names
    site_names = [names[column] for column in location.open_columns]
    build = partial(UFLWithConstant, constant=location.constant) if location.constant else UFL
    problem = build(location.opening_cost, location.service_cost, site_names=site_names)

    def forward(solution: Solution) -> Solution:
        return {"open": np.flatnonzero(model.array(solution)[location.open_columns] > 0.5).tolist()}

    def back(solution: Solution) -> Solution:
        is_open = problem.values(solution, "open")
        return {"values": location.point(len(names), is_open, problem.flows(solution))}

    note = (
        f"recognised a quadratic UFL with {problem.sites} sites and {problem.customers} customers, "
        "and solved it as ufl (--no-recognise turns this off)"
    )
    recipe = _shifted_recipe() if location.constant else None
    return Prepared(problem, (note,), forward, back, recipe=recipe)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UFLWithConstant(UFL):
    """Its values include the constant, so the search measures the gap as the model does."""

    constant: float

    def evaluate(self, solution: Solution) -> float:
        return super().evaluate(solution) + self.constant

    def objective_traits(self) -> Objective:
        # The constant may cancel the costs, and leave only their rounding.
        return replace(super().objective_traits(), absolute_tolerance=1e-12 * abs(self.constant))


class _ShiftedRelaxation:
    """A relaxation of the UFL, which sees every value without the constant."""

    def __init__(self, build: Callable[[Context], Relaxation], context: Context) -> None:
        self._context, self._view = context, replace(context)
        self._constant: float = context.problem.constant
        self._relaxation = build(self._view)

    def solve(self, node: Subproblem) -> Outcome:
        constant = self._constant
        self._view.incumbent = self._context.incumbent
        self._view.objective = self._context.objective - constant
        plain = replace(node, cutoff=node.cutoff - constant, bound=node.bound - constant)
        outcome = self._relaxation.solve(plain)
        return replace(outcome, bound=outcome.bound + constant)


def _shifted_recipe() -> Recipe:
    recipe = recipe_for(UFL.kind)
    return replace(
        recipe,
        relaxations={
            name: replace(entry, build=partial(_ShiftedRelaxation, entry.build))
            for name, entry in recipe.relaxations.items()
        },
        initial_bound=lambda problem: recipe.initial_bound(problem) + problem.constant,
    )
