"""Variables that one row defines and only the objective uses: `r = y − Xb`, or `t ≥ f(x)`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula, split_quadratic, total
from bnb.algebra.intervals import interval
from bnb.common import Bools, Floats, Ints
from bnb.problems.model.cancellation import LARGEST_FORM, cancels, swamps
from bnb.problems.model.program import Program, hessian_of, linear_matrix
from bnb.reformulation.convexity.squares import squares_of
from bnb.reformulation.definitions import Definition, solved_for
from bnb.reformulation.substitution import Substitution, tidy


class Residuals(NamedTuple):
    """Row `rows[k]` says that the free `x[columns[k]]` is `constant[k] + matrix[k]·x`."""

    rows: Ints
    columns: Ints
    matrix: sparse.csr_array
    constant: Floats

    def settle(self, x: Floats) -> None:
        if len(self.rows):
            x[self.columns] = self.constant + self.matrix @ x


def _in_one_row(program: Program) -> Bools:
    """The continuous columns with one linear entry, that no nonlinear row bends."""
    single = np.bincount(program.matrix.indices, minlength=len(program.names)) == 1
    single[[j for body in program.nonlinear_rows.values() for j in body.columns]] = False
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
    if not len(rows) or not program.nonlinear_objective.columns.isdisjoint(columns.tolist()):
        return program
    squared = np.diff(program.hessian.indptr)[columns] > 0
    tied = len(np.unique(matrix[squared].indices))
    if tied > min(squared.sum(), LARGEST_FORM):
        return program
    origin, stays = np.zeros(size), np.ones(size)
    origin[columns], stays[columns] = constant, 0.0
    spread = sparse.csr_array(
        (np.ones(len(rows)), (columns, np.arange(len(rows)))), (size, len(rows))
    )
    change = sparse.diags_array(stays) + spread @ matrix
    hessian, pull = change.T @ program.hessian @ change, program.hessian @ origin
    if cancels(
        hessian * program.sign, change.T @ pull * program.sign, origin @ pull * program.sign / 2
    ):
        return program
    return replace(
        _without(program, rows, columns),
        cost=change.T @ (program.cost + pull),
        hessian=tidy((hessian + hessian.T) / 2),
        offset=float(program.offset + (program.cost + pull / 2) @ origin),
    )


def without_objective_variables(program: Program) -> tuple[Program, tuple[Definition, ...]]:
    """Turn `min t` with `t = q(x)` or `t ≥ q(x)` into `min q(x)`, for quadratic q.

    It is done only if that takes every nonlinear row away, and so opens the faster methods.
    """
    eligible = _in_one_row(program) & (np.diff(program.hessian.indptr) == 0) & (program.cost != 0)
    eligible[list(program.nonlinear_objective.columns)] = False
    definitions = []
    for row in program.nonlinear_rows:
        if (definition := _objective_variable(program, row, eligible)) is None:
            return program, ()
        definitions.append(definition)
    if not definitions:
        return program, ()
    size, added = len(program.names), total(d.value * program.cost[d.column] for d in definitions)
    program = _without(program, *np.array([d[:2] for d in definitions]).T)
    pairs, affine = split_quadratic(added)
    hessian, cost = hessian_of(pairs, size), linear_matrix([affine], size).toarray()[0]
    made = (affine.constant - added.constant) * program.sign
    at_risk = not program.integer.all() or swamps(program, hessian, made)
    if at_risk and cancels(hessian * program.sign, cost * program.sign, made):
        cost, hessian = linear_matrix([added], size).toarray()[0], hessian_of({}, size)
        affine, curved = added, program.nonlinear_objective + Formula(atoms=added.atoms)
        program = replace(program, nonlinear_objective=curved)
    hessian, offset = tidy(program.hessian + hessian), program.offset + affine.constant
    program = replace(program, cost=program.cost + cost, hessian=hessian, offset=offset)
    return program, tuple(definitions)


def _objective_variable(program: Program, row: int, eligible: Bools) -> Definition | None:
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
        if np.isinf(ahead) or _never_negative(program, (value - ahead) * -direction):
            return Definition(row, column, value, direction)
    return None


def _never_negative(program: Program, formula: Formula) -> bool:
    return (
        interval(formula, program.lower.tolist(), program.upper.tolist())[0] >= 0
        or squares_of(formula) is not None
    )


def _without(program: Program, rows: Ints, columns: Ints) -> Program:
    kept, stays = np.ones(len(program.row_names), dtype=bool), np.ones(len(program.names))
    kept[rows], stays[columns] = False, 0.0
    return Substitution(np.zeros(len(stays)), stays).program(program.with_rows(kept))
