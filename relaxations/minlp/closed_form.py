"""What a glance at a general model proves: a bound, or that it has no solution."""

import math

import numpy as np

from bnb.algebra.intervals import interval, least_of_form
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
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
    if (row_name := _indivisible_row(program)) is not None:
        return f"no whole numbers satisfy row {row_name}"
    return None


def _indivisible_row(program: Program) -> str | None:
    """An equation such as `2y − 2z = 1`, which branching on endless ranges would never refute."""
    matrix = program.matrix
    sizes = abs(matrix)
    endless = sizes @ np.isinf(program.upper - program.lower) > 0
    suspect = (program.row_lower == program.row_upper) & endless & (sizes @ ~program.integer == 0)
    for row in np.flatnonzero(suspect).tolist():
        values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
        if row not in program.nonlinear_rows and all(value.is_integer() for value in values):
            side = program.row_lower[row]
            if abs(math.remainder(side, math.gcd(*map(int, values)))) > 1e-5 * max(1, abs(side)):
                return program.row_names[row]
    return None
