"""Shadow prices of a model's rows, with its integer variables fixed at a solution."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.limits import Deadline
from bnb.problems.model.entries import rows_called
from bnb.problems.model.logic import as_ordered_set
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program, Row
from bnb.result import Result
from quadbnb.arguments import check_model, check_result
from quadbnb.solving import solve
from relaxations.sensitivity.multipliers import REACH, multipliers_at

MOST_NODES = 200
"""For each solve with the integers fixed. Only a non-convex model needs more than one."""


class Duals(dict[str, float]):
    """A number for each row. The name of an array of rows gives an array."""

    def __missing__(self, name: str) -> Any:
        places = rows_called(name, {row: place for place, row in enumerate(self)})
        return np.array(list(self.values()))[places]


def duals(model: Model, result: Result) -> Duals:
    """By row name, the objective's rate of change with the row's side, with the integers fixed.

    `result` gives the integer values, and the continuous ones are optimised again for them. Where
    the rates of loosening and tightening differ, the multipliers of least size are returned.
    """
    check_model(model, "duals")
    check_result(result)
    if result.solution is None or result.status == "unbounded":
        raise InputError(f"the result is {result.status}, with no solution that has duals")
    model.evaluate(result.solution)
    x = model.array(result.solution)
    program, rates = _restricted(model.program, x), np.zeros(len(model.program.row_names))
    if (program.lower < program.upper).any():
        x = _polished(program, x, result)
        found = multipliers_at(program, x, model.tolerances.units, Deadline())
        if found.values is None:
            rates = _differences(program, x, found.reach, result.assumed_convex)
        else:
            rates = program.sign * found.values
    return Duals(zip(program.row_names, (rates + 0.0).tolist(), strict=True))


def _restricted(program: Program, x: Floats) -> Program:
    """With the integers fixed, and each special ordered set kept to the members in use."""
    fixed = program.integer.copy()
    for place in program.nonlinear_rows:
        sides = program.row_lower[place], program.row_upper[place]
        if found := as_ordered_set(Row("", program.row_formula(place), *sides)):
            width, members = found
            used = [k for k, member in enumerate(members) if member.evaluate(x)]
            first = min(used[0] if used else 0, len(members) - width)
            for member in (*members[:first], *members[first + width :]):
                fixed[list(member.columns)] = True
    lower, upper = (np.where(fixed, x, side) for side in (program.lower, program.upper))
    return replace(program, lower=lower, upper=upper)


def _optimum(program: Program, assume_convex: bool) -> tuple[Floats, float] | None:
    model = Model.from_program(program)
    options = {"gap": 0, "node_limit": MOST_NODES, "recognise": False}
    result = solve(model, assume_convex=assume_convex, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.solution is None or result.objective is None:
        return None
    return model.array(result.solution), result.objective


def _polished(program: Program, x: Floats, result: Result) -> Floats:
    """A solution within a gap need not be stationary."""
    if (found := _optimum(program, result.assumed_convex)) is None:
        return x
    gain = program.sign * (program.objective_value(x) - found[1])
    noise = 1e-6 * program.objective_size(x)
    allowed = np.inf if result.bound is None else abs(program.objective_value(x) - result.bound)
    if result.options.get("constraints") and gain > allowed + noise:
        raise InputError(
            "the result rests on constraints outside the model; add them to it as rows"
        )
    return found[0] if gain >= -noise else x


def _differences(program: Program, x: Floats, reach: Floats, assume_convex: bool) -> Floats:
    """One-sided differences, for points without multipliers, such as the tip of a cone."""
    activity, size = program.activities(x)
    steps = np.where(reach > 0, reach, REACH * np.where(size > 0, size, 1.0))
    free, rates = program.lower < program.upper, np.zeros(len(steps))
    for place, step in enumerate(steps):
        at_lower = activity[place] - program.row_lower[place] <= step
        at_upper = program.row_upper[place] - activity[place] <= step
        if not (at_lower or at_upper):
            continue
        row = Row(
            "", program.row_formula(place), program.row_lower[place], program.row_upper[place]
        )
        if as_ordered_set(row) or not free[list(row.body.columns)].any():
            continue
        for change in [step] * int(at_upper) + [-step] * int(at_lower):
            shift = change * (np.arange(len(steps)) == place)
            sides = {"row_lower": program.row_lower + shift, "row_upper": program.row_upper + shift}
            if found := _optimum(replace(program, **sides), assume_convex):
                rates[place] = (found[1] - program.objective_value(x)) / change
                break
    return rates
