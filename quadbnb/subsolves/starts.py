"""Completing a start that gives values for only some of a model's variables."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bnb.common import INTEGRALITY, Floats, InputError, InvalidSolution, Solution
from bnb.limits import Deadline
from bnb.problems.model.entries import given_values
from bnb.problems.model.model import Model
from bnb.result import Result, Status
from quadbnb.formats.results import claim_of
from quadbnb.formats.text import naming
from quadbnb.options import Options

MOST_NODES = 500
SHARE_OF_TIME = 0.25
NOT_COMPLETED = "the partial start could not be completed, and was passed over"


def with_whole_start(
    problem: Any, options: Options, deadline: Deadline, solve: Callable[..., Result]
) -> tuple[Options, tuple[str, ...]]:
    """The options with a start for every variable, or with none; and notes for the result."""
    if options.start is None or not isinstance(problem, Model):
        return options, ()
    solution = claim_of(options.start, problem).solution
    values = solution.get("values", solution) if isinstance(solution, Mapping) else None
    if not isinstance(values, Mapping) or set(values) == set(problem.program.names):
        return options, ()
    with naming("start" if isinstance(options.start, Result | dict) else options.start):
        x = given_values(values, problem.variables, problem.program.names)
        _check(problem, x)
    if not np.isnan(x).any():
        return replace(options, start={"values": x}), ()
    tries = [x]
    if not np.isnan(x[~problem.program.integer]).all():
        tries.append(np.where(problem.program.integer, x, np.nan))
    for given in tries:
        if (whole := _completion(problem, given, options, deadline, solve)) is not None:
            return replace(options, start=whole), ()
    warnings.warn(NOT_COMPLETED, stacklevel=3)
    return replace(options, start=None), (f"warning: {NOT_COMPLETED}",)


def _check(model: Model, x: Floats) -> None:
    program = model.program
    slack = 1e-6 * np.abs(x)
    for j in np.flatnonzero(
        np.isinf(x) | (x + slack < program.lower) | (x - slack > program.upper)
    ):
        raise InputError(f"{program.names[j]} = {x[j]:.10g} is outside its bounds")
    for j in np.flatnonzero(program.integer & (np.abs(x - np.rint(x)) > INTEGRALITY)):
        raise InputError(f"{program.names[j]} = {x[j]:.10g} is not a whole number")


def _completion(
    model: Model, x: Floats, options: Options, deadline: Deadline, solve: Callable[..., Result]
) -> Solution | None:
    program = model.program
    x = np.clip(np.where(program.integer, np.rint(x), x), program.lower, program.upper)
    lower, upper = (np.where(np.isnan(x), side, x) for side in (program.lower, program.upper))
    fixed = model.with_program(replace(program, lower=lower, upper=upper))
    shared = ("gap", "seed", "constraints", "plugins", "assume_convex")
    try:
        result = solve(
            fixed,
            node_limit=MOST_NODES,
            time_limit=deadline.remaining() * SHARE_OF_TIME,
            **{name: getattr(options, name) for name in shared},
        )
    except InputError:  # fixing a defined variable can spoil convexity; the search itself will tell
        return None
    deadline.interrupted |= result.status is Status.INTERRUPTED
    return result.solution


def usable_start(model: Model, x: Floats) -> Solution | None:
    """A start from values that are only a guess: all if they are a solution, else the integers."""
    program = model.program
    x = np.clip(np.where(program.integer, np.rint(x), x), *model.domain()[:2])
    try:
        model.evaluate({"values": x})
    except InvalidSolution:
        given = np.flatnonzero(program.integer & np.isfinite(x)).tolist()
        partial = {program.names[j]: x[j] for j in given}
        return {"values": partial} if 0 < len(given) < len(x) else None
    return {"values": x}
