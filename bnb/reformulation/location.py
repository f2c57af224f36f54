"""A general model that is a quadratic UFL plus a constant, handed over to the `ufl` recipe."""

from __future__ import annotations

import numpy as np

from bnb.common import Solution
from bnb.problems.model.model import Model
from bnb.problems.ufl import UFL
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.prepared import Prepared
from bnb.reformulation.recognition import Location


def as_location(model: Model, presolved: Presolved, location: Location) -> Prepared:
    names = model.program.names
    site_names = [names[column] for column in location.open_columns]
    problem = UFL(location.opening_cost, location.service_cost, site_names=site_names)

    def forward(solution: Solution) -> Solution:
        return {"open": np.flatnonzero(model.array(solution)[location.open_columns] > 0.5).tolist()}

    def back(solution: Solution) -> Solution:
        is_open = problem.values(solution, "open")
        x = location.point(len(names), is_open, problem.flows(solution))
        return {"values": presolved.restored(x)}

    note = (
        f"recognised a quadratic UFL with {problem.sites} sites and {problem.customers} customers, "
        "and solved it as ufl (--no-recognise turns this off)"
    )
    return Prepared(problem, (note,), forward, back, offset=location.constant)
