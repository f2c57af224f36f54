"""A program without its fixed variables, its rows of one entry, and the variables it only defines.

Columns keep their numbers: one that is taken out stays as an integer fixed at zero, in no row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bnb.algebra.formula import of_atom
from bnb.common import Bools, Floats
from bnb.problems.model.program import Program
from bnb.problems.model.tolerances import DIGITS, ROUNDING
from bnb.reformulation.centring import centred
from bnb.reformulation.definitions import Definition, settle
from bnb.reformulation.elimination import (
    Residuals,
    find_residuals,
    without_objective_variables,
    without_residuals,
)
from bnb.reformulation.substitution import Substitution

MOST_PASSES = 20
FIXED_LEEWAY = 1e-7
"""The share by which a fixed continuous value may be off, as one from an earlier solution is."""


@dataclass(frozen=True, eq=False)
class Presolved:
    program: Program
    lower: Floats
    upper: Floats
    """The bounds that the rows of one entry leave, on all the old variables."""
    origin: Floats
    gone: Bools
    residuals: Residuals
    definitions: tuple[Definition, ...] = ()

    def restored(self, x: Floats) -> Floats:
        """The old variables at a point of the new program."""
        x = np.where(self.gone, 0.0, x) + self.origin
        self.residuals.settle(x)
        settle(self.definitions, x)
        return x


def presolve(program: Program) -> Presolved:
    """Take out the fixed variables, and turn rows into bounds, until nothing changes."""
    size = len(program.names)
    origin, gone = np.zeros(size), np.zeros(size, dtype=bool)
    sides = np.abs([program.row_lower, program.row_upper])
    slack = ROUNDING * np.where(np.isinf(sides), 0.0, sides).max(axis=0)
    for _ in range(MOST_PASSES):
        program, kept = _rows_as_bounds(program, slack)
        slack, fixed = slack[kept], _removable(program, (program.lower == program.upper) & ~gone)
        if not fixed.any():
            break
        values = np.where(fixed, program.lower, 0.0)
        shares = np.where(program.integer, ROUNDING, FIXED_LEEWAY)
        slack += abs(program.matrix) @ np.abs(values * shares)
        program = Substitution(values, np.where(fixed, 0.0, 1.0)).program(program)
        origin, gone = origin + values, gone | fixed
    bounds = program.lower + origin, program.upper + origin
    return Presolved(program, *bounds, origin, gone, find_residuals(program))


def eliminate(presolved: Presolved) -> Presolved:
    """Put the variables that rows only define into the objective, where that loses no accuracy."""
    program, definitions = without_objective_variables(presolved.program)
    residuals = find_residuals(program) if definitions else presolved.residuals
    program = without_residuals(program, residuals)
    gone = presolved.gone | (program.integer & ~presolved.program.integer)
    return replace(
        presolved, program=program, gone=gone, residuals=residuals, definitions=definitions
    )


def centre(presolved: Presolved) -> Presolved:
    """Move the origin to where terms such as `(x − 1e7)²` do not cancel."""
    program, origin = centred(presolved.program)
    return replace(presolved, program=program, origin=presolved.origin + origin)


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


def _rows_as_bounds(program: Program, slack: Floats) -> tuple[Program, Bools]:
    """Returns the rows that stay, too. One that the bounds contradict stays, for the search."""
    matrix, integer = program.matrix, program.integer
    lengths = np.diff(matrix.indptr)
    lengths[list(program.nonlinear_rows)] = 2
    rows = np.flatnonzero(lengths == 1)
    rows = rows[
        (matrix.data[matrix.indptr[rows]] != 0) & (program.row_lower <= program.row_upper)[rows]
    ]
    column, value = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = np.sort(np.array([program.row_lower[rows], program.row_upper[rows]]) / value, axis=0)
    room = (DIGITS + slack[rows] / np.abs(value)) * integer[column]
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, column, ends[0] - room)
    np.minimum.at(upper, column, ends[1] + room)
    lower = np.where(integer, np.ceil(lower - 1e-9), lower) + 0.0
    upper = np.where(integer, np.floor(upper + 1e-9), upper) + 0.0
    clash = lower > upper
    lower[clash], upper[clash] = program.lower[clash], program.upper[clash]
    kept = (lengths > 0) | (program.row_lower > slack) | (program.row_upper < -slack)
    kept[rows] = clash[column]
    return replace(program.with_rows(kept), lower=lower, upper=upper), kept
