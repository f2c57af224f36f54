"""Variables that one row defines and only the objective uses: `r = y − Xb`, or `t ≥ f(x)`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula, columns_of, total, variable
from bnb.algebra.intervals import interval
from bnb.algebra.matrices import affine_rows, pairs_of, tidy, used_columns
from bnb.algebra.sums import accurate_product
from bnb.common import Bools, Floats, Ints
from bnb.problems.model.logic import as_gap, as_ordered_set
from bnb.problems.model.objective import FactoredObjective, Squares
from bnb.problems.model.program import Program, Row
from bnb.reformulation.convexity.squares import squares_of
from bnb.reformulation.definitions import Definition, solved_for
from bnb.reformulation.substitution import Substitution

Box = tuple[list[float], list[float]]
MOST_TIED = 1000
"""Residuals are put into the objective only if their squares tie so many variables, or fewer."""
MOST_PRODUCTS = 20_000


class Residuals(NamedTuple):
    """Row `rows[k]` says that the free `x[columns[k]]` is `constant[k] + matrix[k]·x`."""

    rows: Ints
    columns: Ints
    matrix: sparse.csr_array
    constant: Floats

    def settle(self, x: Floats) -> None:
        if len(self.rows):
            x[self.columns] = accurate_product(self.matrix, x, self.constant)


def _in_one_row(program: Program) -> Bools:
    """The continuous columns with one linear entry, that no nonlinear row bends."""
    single = np.bincount(program.matrix.indices, minlength=len(program.names)) == 1
    single[list(columns_of(program.nonlinear_rows.values()))] = False
    return single & ~program.integer


def find_residuals(program: Program) -> Residuals:
    free = _in_one_row(program) & np.isinf(program.lower) & np.isinf(program.upper)
    equation = program.row_lower == program.row_upper
    equation[list(program.nonlinear_rows)] = False
    entries = program.matrix.tocoo()
    places = np.flatnonzero(free[entries.col] & equation[entries.row] & (entries.data != 0))
    places = places[np.unique(entries.row[places], return_index=True)[1]]
    rows, columns, slopes = entries.row[places], entries.col[places], entries.data[places]
    matrix = program.matrix[rows]
    matrix.data[np.isin(matrix.indices, columns)] = 0.0
    matrix.data /= -np.repeat(slopes, np.diff(matrix.indptr))
    return Residuals(rows, columns, tidy(matrix), program.row_lower[rows] / slopes)


def without_residuals(program: Program, residuals: Residuals) -> Program:
    """Squared residuals stay if they are fewer than the variables that they would tie together."""
    size, (rows, columns, matrix, constant) = len(program.names), residuals
    written, stays = program.written, np.ones(size)
    if not len(rows) or not written.rest.columns.isdisjoint(columns.tolist()):
        return program
    stays[columns], bends = 0.0, written.hessian.diagonal()[columns] / 2
    squared = (np.diff(program.hessian.indptr)[columns] > 0) | (bends != 0)
    squared |= np.isin(columns, used_columns(written.squares.matrix))
    mixed = written.hessian[columns].nnz - np.count_nonzero(bends)
    if len(used_columns(matrix[squared])) > min(squared.sum(), MOST_TIED) or mixed > MOST_PRODUCTS:
        return program
    own = written.squares.matrix[:, columns]
    kept = Substitution(np.zeros(size), stays).objective(written)
    squares = Squares(
        written.squares.weights,
        tidy(written.squares.matrix @ sparse.diags_array(stays) + own @ matrix),
        accurate_product(own, constant, written.squares.offsets),
    ).joined(Squares(bends[bends != 0], matrix[bends != 0], constant[bends != 0]))
    cost = written.cost[columns]
    offset = written.offset + float(cost @ constant)
    objective = replace(
        kept,
        offset=offset,
        cost=kept.cost + cost @ matrix,
        squares=squares,
    )
    if mixed:
        values = dict(zip(columns.tolist(), affine_rows(matrix, constant), strict=True))
        products = total(
            values.get(i, variable(i)) * values.get(j, variable(j)) * weight
            for (i, j), weight in pairs_of(written.hessian).items()
            if i != j and (i in values or j in values)
        )
        objective += FactoredObjective.of(products, size)
    return _without(program, rows, columns, objective)


def without_objective_variables(program: Program) -> tuple[Program, tuple[Definition, ...]]:
    """Turn `min t` with `t = q(x)` or `t ≥ q(x)` into `min q(x)`, for quadratic q.

    It is done only if that takes every nonlinear row away, and so opens the faster methods. Rows
    that may state on/off variables can stay.
    """
    eligible = _in_one_row(program) & (np.diff(program.hessian.indptr) == 0) & (program.cost != 0)
    eligible[list(program.nonlinear_objective.columns)] = False
    definitions, box = [], (program.lower.tolist(), program.upper.tolist())
    for row in program.nonlinear_rows:
        if (definition := _objective_variable(program, row, eligible, box)) is not None:
            definitions.append(definition)
        elif not _may_switch(program, row):
            return program, ()
    if not definitions:
        return program, ()
    added = total(d.value * float(program.cost[d.column]) for d in definitions)
    objective = program.written + FactoredObjective.of(added, len(program.names))
    rows, columns = np.array([d[:2] for d in definitions]).T
    return _without(program, rows, columns, objective), tuple(definitions)


def _may_switch(program: Program, place: int) -> bool:
    """Whether a row is a set or a gap, or ties one column to a binary."""
    row = Row("", program.row_formula(place), program.row_lower[place], program.row_upper[place])
    columns = list(row.body.columns)
    if len(columns) == 2 and program.binary[columns].sum() == 1:
        return True
    return bool(as_ordered_set(row) or as_gap(row))


def _objective_variable(program: Program, row: int, eligible: Bools, box: Box) -> Definition | None:
    """A column that the objective pushes onto this quadratic row, with no bound in its way."""
    body, sides = program.row_formula(row), (program.row_lower[row], program.row_upper[row])
    if sides[0] > sides[1] or not all(atom.is_quadratic for atom in body.atoms):
        return None
    for column in filter(eligible.__getitem__, body.linear):
        direction = -int(np.sign(program.sign * program.cost[column]))
        side = sides[direction * body.linear[column] > 0]
        behind, ahead = (program.lower[column], program.upper[column])[::direction]
        if np.isinf(side) or np.isfinite(behind):
            continue
        value = solved_for(body - side, column)
        if np.isinf(ahead) or _never_negative((value - ahead) * -direction, box):
            return Definition(row, column, value, direction)
    return None


def _never_negative(formula: Formula, box: Box) -> bool:
    return interval(formula, *box)[0] >= 0 or squares_of(formula) is not None


def _without(program: Program, rows: Ints, columns: Ints, objective: FactoredObjective) -> Program:
    kept, stays = np.ones(len(program.row_names), dtype=bool), np.ones(len(program.names))
    kept[rows], stays[columns] = False, 0.0
    return Substitution(np.zeros(len(stays)), stays).program(program.with_rows(kept), objective)
