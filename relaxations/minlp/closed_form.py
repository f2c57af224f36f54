"""What a glance at a general model proves: a bound, or that it has no solution."""

import numpy as np

from bnb.algebra.intervals import interval, least_of_form
from bnb.problems.model.model import Model
from bnb.reformulation.linear.divisibility import indivisible_rows
from relaxations.minlp.squares import bound_of_squares


def closed_form_bound(model: Model) -> float:
    """The objective's range over the variables' bounds, and zero for a sum of squares."""
    lower, upper, _ = model.domain()
    if np.any(lower > upper):
        return -np.inf
    program = model.program
    rest = (program.objective_affine() + program.nonlinear_objective) * program.sign
    least = interval(rest, lower.tolist(), upper.tolist())[0]
    form = least_of_form(program.hessian * (program.sign / 2), lower, upper)
    bound = least + form - 1e-12 * (abs(least) + abs(form))
    bound = bound if bound < np.inf else -np.inf
    if bound < 0 and program.nonlinear_objective.is_constant:
        bound = max(bound, bound_of_squares(program, lower, upper))
    return bound


def infeasibility(model: Model) -> str | None:
    program, domain = model.program, model.domain()
    for column in np.flatnonzero(domain.lower > domain.upper):
        return f"no value of {program.names[column]} lies within its bounds"
    for row in np.flatnonzero(program.row_lower > program.row_upper):
        return f"the lower side of row {program.row_names[row]} is above its upper side"
    if rows := indivisible_rows(program):
        listed = ", ".join(rows[-5:]) + (f" and {len(rows) - 5} more" if len(rows) > 5 else "")
        return f"no whole numbers satisfy row{'s' * (len(rows) > 1)} {listed}"
    return None
