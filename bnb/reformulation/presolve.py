"""Presolve: remove fixed variables, rows of one entry, and variables that are only defined."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bnb.algebra.column_map import ColumnMap
from bnb.algebra.formula import of_atom
from bnb.common import Bools, Floats, Ints
from bnb.problems.model.program import Program
from bnb.problems.model.tolerances import Tolerances
from bnb.reformulation.centring import centred
from bnb.reformulation.definitions import settle
from bnb.reformulation.elimination import (
    find_residuals,
    without_objective_variables,
    without_residuals,
)
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.substitution import Substitution

MOST_PASSES = 20


def presolve(presolved: Presolved) -> Presolved:
    """Take out the fixed variables, and turn rows into bounds, until nothing changes."""
    program = presolved.program
    size = len(program.names)
    origin, gone = np.zeros(size), np.zeros(size, dtype=bool)
    rule, rows = Tolerances(program), np.arange(len(program.row_names))
    for _ in range(MOST_PASSES):
        program, kept = _rows_as_bounds(program, partial(_holds, rule, rows, origin))
        rows, fixed = rows[kept], _removable(program, (program.lower == program.upper) & ~gone)
        if not fixed.any():
            break
        values = np.where(fixed, program.lower, 0.0)
        program = Substitution(values, np.where(fixed, 0.0, 1.0)).program(program)
        origin, gone = origin + values, gone | fixed
        program = _without_residues(program, rule.misses(origin).rounding[rows])
    steps = ColumnMap.of(origin, 1.0 * ~gone), find_residuals(program).settle
    return presolved.then(program, *steps)


def eliminate(presolved: Presolved) -> Presolved:
    """Put the variables that rows only define into the objective, where that loses no accuracy."""
    program, definitions = without_objective_variables(presolved.program)
    residuals = find_residuals(program)
    program = without_residuals(program, residuals)
    stays = program.integer == presolved.program.integer
    removal = ColumnMap.of(np.zeros(len(stays)), 1.0 * stays)
    return presolved.then(program, partial(settle, definitions), residuals.settle, removal)


def centre(presolved: Presolved) -> Presolved:
    """Move the origin to where terms such as `(x − 1e7)²` do not cancel."""
    program, origin = centred(presolved.program)
    return presolved.then(program, ColumnMap.of(origin, np.ones(len(origin))))


def _without_residues(program: Program, rounding: Floats) -> Program:
    """Zero the sides of which fixed columns left only rounding: `x − M·b ≤ −1e-17` lets b be 0."""
    largest = abs(program.matrix).max(axis=1).toarray().ravel()
    noise = np.minimum(rounding, 1e-12 * largest)
    lower, upper = (
        np.where(np.abs(side) <= noise, 0.0, side)
        for side in (program.row_lower, program.row_upper)
    )
    return replace(program, row_lower=lower, row_upper=upper)


def _removable(program: Program, fixed: Bools) -> Bools:
    """All but those that would leave a term undefined, as y = 0 does in `x²/y`."""
    if fixed.any():
        substitution = Substitution(np.where(fixed, program.lower, 0.0), np.where(fixed, 0.0, 1.0))
        for body in (program.nonlinear_objective, *program.nonlinear_rows.values()):
            for term in map(of_atom, body.atoms):
                columns = list(term.columns)
                if fixed[columns].any() and not substitution.formula(term).is_finite:
                    fixed[columns] = False
    return fixed


def _holds(rule: Tolerances, stated: Ints, origin: Floats, rows: Ints, x: Floats) -> Bools:
    """Whether rows that are left hold at `x`, judged as they were written."""
    if not len(rows):
        return np.zeros(0, dtype=bool)
    return rule.tolerates(origin + x, rule.misses(origin + x), stated[rows])


def _rows_as_bounds(
    program: Program, holds: Callable[[Ints, Floats], Bools]
) -> tuple[Program, Bools]:
    """Returns the rows that stay, too. One that the bounds contradict stays, for the search."""
    matrix, size = program.matrix, len(program.names)
    lengths = np.diff(matrix.indptr)
    lengths[list(program.nonlinear_rows)] = 2
    rows = np.flatnonzero(lengths == 1)
    rows = rows[
        (matrix.data[matrix.indptr[rows]] != 0) & (program.row_lower <= program.row_upper)[rows]
    ]
    column, value = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = np.sort(np.array([program.row_lower[rows], program.row_upper[rows]]) / value, axis=0)
    stated, whole, bounds = Tolerances(program).bounds, program.integer[column], []
    for sign, end, bound in zip((-1.0, 1.0), ends, stated, strict=True):
        # As upper bounds. An integer may pass its end by as much as the row may be missed.
        end, bound, trial = sign * end, sign * bound, np.full(size, np.inf)
        close = whole & (np.ceil(end) > end) & (np.ceil(end) < end + 0.01)
        np.minimum.at(trial, column[close], np.ceil(end[close]))
        close[close] = holds(rows[close], sign * np.where(np.isinf(trial), 0.0, trial))
        np.minimum.at(bound, column, np.select([close, whole], [np.ceil(end), np.floor(end)], end))
        bounds.append(sign * bound + 0.0)
    clash = bounds[0] > bounds[1]
    lower, upper = (np.where(clash, old, new) for old, new in zip(stated, bounds, strict=True))
    kept = (lengths > 0) | (program.row_lower > 0) | (program.row_upper < 0)
    empty = np.flatnonzero(kept & (lengths == 0))
    kept[empty], kept[rows] = ~holds(empty, np.zeros(size)), clash[column]
    return replace(program.with_rows(kept), lower=lower, upper=upper), kept
