"""Solver objects for other modelling tools. Each tool is imported only when its object is made."""

import importlib
from typing import Any

from quadbnb.extras import require


def CvxpySolver() -> Any:
    """For ``problem.solve(solver=qb.CvxpySolver(), time_limit=60)``; it takes `solve`'s options."""
    require("cvxpy", "cvxpy")
    return importlib.import_module("quadbnb.bridges.for_cvxpy").Solver()


def PyomoSolver(**keywords: Any) -> Any:
    """As Pyomo's ``SolverFactory("quadbnb")``, with the bound and ``warmstart=True``."""
    require("pyomo.environ", "pyomo")
    return importlib.import_module("quadbnb.bridges.for_pyomo").Solver(**keywords)
