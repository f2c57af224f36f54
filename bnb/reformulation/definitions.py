"""Nonlinear equalities that only define a variable, such as `objective_variable = f(x)`.

If nothing but its defining row keeps the variable from falling, the row may become `≥`: any
solution of the wider model is made one of the original by lowering the variable onto the row.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.evaluation import value_in_wide_range
from bnb.algebra.formula import Formula, columns_of, maximum, variable
from bnb.common import Bools, Floats
from bnb.limits import spend
from bnb.problems.model.program import Program


class Definition(NamedTuple):
    """Row `row` says `x[column] = value(x)`, and the model pushes the column along `direction`."""

    row: int
    column: int
    value: Formula
    direction: int
    """−1 for down, +1 for up, 0 where the column is of no consequence."""


def relax_definitions(
    program: Program, barred: Sequence[int]
) -> tuple[Program, tuple[Definition, ...]]:
    """Widen the equalities that define columns not `barred`. The innermost come first."""
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    in_formulas = columns_of([program.nonlinear_objective, *program.nonlinear_rows.values()])
    eligible = ~program.integer & (np.diff(program.hessian.indptr) == 0)
    eligible[[*in_formulas, *barred]] = False
    eligible &= program.lower < program.upper
    by_column = sparse.csc_array(program.matrix)
    nonlinear = np.zeros(len(row_lower), dtype=bool)
    nonlinear[list(program.nonlinear_rows)] = True
    found: list[Definition] = []
    while (nonlinear & (row_lower == row_upper)).any():
        before = len(found)
        # Linear equalities are widened only to reach a nonlinear one behind them.
        for group in (nonlinear, ~nonlinear):
            for row in np.flatnonzero(group & (row_lower == row_upper)).tolist():
                spend()
                body = program.row_formula(row)
                options = [
                    (column, direction)
                    for column in body.linear
                    if eligible[column]
                    for direction in _free(program, by_column, (row_lower, row_upper), row, column)
                    if nonlinear[row] or _is_open(program, column, direction)
                ]
                if not options:
                    continue
                column, direction = max(options, key=lambda option: _merit(program, *option))
                slope = body.linear[column]
                value = solved_for(body - row_lower[row], column)
                found.append(Definition(row, column, value, direction))
                eligible[column] = False
                if direction * slope <= 0:
                    row_upper[row] = np.inf
                if direction * slope >= 0:
                    row_lower[row] = -np.inf
            if len(found) > before:
                break
        else:
            break
    eligible &= (np.diff(by_column.indptr) == 1) & (program.cost != 0)
    definitions = (*found[::-1], *_epigraph_variables(program, eligible))
    return replace(program, row_lower=row_lower, row_upper=row_upper), definitions


def _epigraph_variables(program: Program, eligible: Bools) -> Iterator[Definition]:
    """For a row `t ≥ f(x)`, raise t to f(x): the objective must gain nothing from tolerances."""
    for row in np.flatnonzero(abs(program.matrix) @ eligible).tolist():
        if row not in program.nonlinear_rows:
            continue
        spend()
        lower, upper = program.row_lower[row], program.row_upper[row]
        body = program.row_formula(row)
        column = next((column for column in body.linear if eligible[column]), None)
        if column is not None and np.isinf(lower) != np.isinf(upper):
            direction = int(np.sign(body.linear[column])) * (1 if np.isinf(lower) else -1)
            value = solved_for(body - (upper if np.isinf(lower) else lower), column)
            further = maximum([value * -direction, variable(column) * -direction]) * -direction
            yield Definition(row, column, further, direction)


def solved_for(body: Formula, column: int) -> Formula:
    """The value of a linear column at which `body` is zero."""
    slope = body.linear[column]
    return (body - variable(column) * slope) * (-1 / slope)


def _free(
    program: Program,
    by_column: sparse.csc_array,
    sides: tuple[Floats, Floats],
    row: int,
    column: int,
) -> list[int]:
    """The directions in which neither the objective nor another row resists the column."""
    span = slice(by_column.indptr[column], by_column.indptr[column + 1])
    others = by_column.indices[span] != row
    rows, slopes = by_column.indices[span][others], by_column.data[span][others]
    directions = [
        direction
        for direction in (-1, 1)
        if program.sign * program.cost[column] * direction <= 0
        and np.isinf(np.where(slopes * direction > 0, sides[1][rows], sides[0][rows])).all()
    ]
    return [0] if len(directions) == 2 and _is_open(program, column, 0) else directions


def _is_open(program: Program, column: int, direction: int) -> bool:
    """Whether the column has no bound in this direction."""
    open_below = direction > 0 or program.lower[column] == -np.inf
    return bool(open_below and (direction < 0 or program.upper[column] == np.inf))


def _merit(program: Program, column: int, direction: int) -> tuple[bool, bool]:
    return _is_open(program, column, direction), bool(program.cost[column])


def settle(definitions: tuple[Definition, ...], x: Floats) -> None:
    """Put each defined variable of `x` onto its row."""
    for definition in definitions:
        x[definition.column] = value_in_wide_range(definition.value, x)
