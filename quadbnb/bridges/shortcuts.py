"""Taking out the variables that CVXPY adds, where they would hide a model from the fast methods."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from bnb.algebra.formula import Formula, variable
from bnb.problems.model.program import Row
from bnb.reformulation.definitions import solved_for
from bnb.result import Result
from quadbnb.bridges.cones import ConeRows

SQUARED = "the square of the norm was minimised, and the log shows its values"


def remove_go_betweens(cones: ConeRows, priced: Collection[int]) -> dict[int, Formula]:
    """Turn `−t ≤ x ≤ t ≤ M·b`, which is `abs(x) <= M * b`, into `−M·b ≤ x ≤ M·b`.

    A column that only one short row keeps from rising can rest on that row. It stays in the
    model, fixed at zero. Returns the value of each, in columns that were not removed.
    """
    lower, upper, integer = cones.domain
    rows, places = cones.rows, defaultdict(list)
    kept = {*priced, *(j for row in rows if row.body.atoms for j in row.body.columns)}
    for place, row in enumerate(rows):
        for column in row.body.linear:
            places[column].append(place)
    values, spent = {}, set()
    for column, own in places.items():
        if column in kept or integer[column] or upper[column] < math.inf:
            continue
        if any(rows[place].upper < math.inf for place in own):
            continue
        caps = [place for place in own if rows[place].body.linear[column] < 0]
        if len(caps) != 1 or len(rows[caps[0]].body.linear) != 2:
            continue
        value = solved_for(rows[caps[0]].body - rows[caps[0]].lower, column)
        if not all(integer[j] for j in value.columns):
            continue
        for place in own:
            body = rows[place].body
            slope = body.linear[column]
            rows[place] = rows[place]._replace(body=body - variable(column) * slope + value * slope)
        if lower[column] > -math.inf:
            rows.append(Row(f"c{len(rows)}", value, lower[column], math.inf))
        values[column], lower[column], upper[column] = value, 0.0, 0.0
        spent.add(caps[0])
    rows[:] = [row for place, row in enumerate(rows) if place not in spent]
    return values


def unsquared(result: Result) -> Result:
    """The result for a norm, from that for its square."""

    result = with_values(result, lambda value: math.sqrt(max(value, 0.0)))
    gap = result.gap and 1 - math.sqrt(max(1 - result.gap, 0.0))
    return replace(result, gap=gap, notes=(*result.notes, SQUARED))


def exponentiated(result: Result) -> Result:
    """The result for a geometric program, from that for its logarithm."""
    result = with_values(result, lambda value: float(np.exp(value)))
    if not result.objective or result.bound is None:
        return result
    return replace(result, gap=abs(result.objective - result.bound) / result.objective)


def with_values(result: Result, function: Callable[[float], float]) -> Result:
    """With the function applied to each objective value and bound."""

    def change(value: float | None) -> Any:
        return None if value is None else function(value)

    names = ("objective", "bound", "root_bound", "initial_bound", "initial_objective")
    history = tuple(
        step._replace(bound=change(step.bound), objective=change(step.objective))
        for step in result.history
    )
    others = tuple(e | {"objective": change(e["objective"])} for e in result.alternatives)
    figures = {name: change(getattr(result, name)) for name in names}
    return replace(result, history=history, alternatives=others, **figures)
