"""A program whose variables, rows and objective are of about unit size.

Every factor is a power of two, or makes a row's coefficients whole, so the model stays the same.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.algebra.column_map import ColumnMap
from bnb.common import Bools, Floats
from bnb.problems.model.program import Program
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.substitution import Substitution, power_of_two


def scale(presolved: Presolved, units: Floats, tighten: bool = True) -> Presolved:
    """`units` are the sizes that the continuous variables are expected to have.

    With `tighten`, the side of a row of whole numbers is rounded when the row is divided.
    """
    program = presolved.program
    columns = np.where(program.integer, 1.0, _powers_of_two(units))
    program = Substitution(np.zeros(len(units)), columns, True).program(program)
    program = _with_unit_rows(program, tighten)
    curved = np.r_[program.hessian.diagonal() / 2, [*program.nonlinear_objective.atoms.values()]]
    unit = _typical(curved if curved.any() else np.r_[program.cost, program.hessian.data])
    step = ColumnMap.of(np.zeros(len(units)), columns)
    return replace(presolved.then(program.with_objective_times(1 / unit), step), unit=unit)


def _powers_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.rint(np.log2(np.where(sizes > 0, sizes, 1.0))))


def _typical(coefficients: Floats) -> float:
    sizes = np.abs(coefficients[coefficients != 0])
    return power_of_two(float(np.exp(np.log(sizes).mean()))) if len(sizes) else 1.0


def _with_unit_rows(program: Program, tighten: bool) -> Program:
    """The unit is a typical nonlinear term, or the largest continuous one, or the least of all."""
    matrix, count = program.matrix, len(program.row_names)
    row, sizes = np.repeat(np.arange(count), np.diff(matrix.indptr)), np.abs(matrix.data)
    largest, least = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(largest, row, sizes * ~program.integer[matrix.indices])
    np.minimum.at(least, row, sizes)
    least[np.isinf(least)] = 1.0
    exact = largest == 0
    exact[list(program.nonlinear_rows)] = False
    units = _powers_of_two(np.where(largest > 0, largest, least))
    for place, body in program.nonlinear_rows.items():
        units[place] = _typical(np.array([*body.atoms.values()]))
    # Whole coefficients on integer columns make a row's slack whole too, which cuts make use of.
    whole = np.zeros(count, dtype=bool)
    given_whole = exact & (np.bincount(row, sizes % 1 != 0, count) == 0)
    for candidate in (np.ones(count), least):
        remains = given_whole[row] & (sizes % candidate[row] != 0)
        fits = exact & (np.bincount(row, remains | ~_is_whole(sizes / candidate[row]), count) == 0)
        units[fits], whole = candidate[fits], whole | fits
    data = matrix.data / units[row]
    data = np.where(whole[row], np.rint(data), data)
    lower, upper = (
        sign * _upper_sides(sign * side, units, whole, given_whole & tighten)
        for sign, side in ((-1.0, program.row_lower), (1.0, program.row_upper))
    )
    return replace(
        program,
        matrix=sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape),
        row_lower=lower,
        row_upper=upper,
        nonlinear_rows={i: body * (1 / units[i]) for i, body in program.nonlinear_rows.items()},
    )


def _upper_sides(sides: Floats, units: Floats, whole: Bools, given_whole: Bools) -> Floats:
    """A row that was all whole numbers holds exactly, so its side is rounded down."""
    scaled = sides / units
    with np.errstate(invalid="ignore"):
        exact = whole & given_whole & (sides % 1 == 0)
        return np.select(
            [exact, whole & _is_whole(scaled)], [sides // units, scaled.round()], scaled
        )


def _is_whole(values: Floats) -> np.ndarray:
    """But for the rounding of a division."""
    with np.errstate(invalid="ignore"):
        return (np.abs(values - np.rint(values)) <= 1e-15 * np.abs(values)) & (
            np.abs(values) < 1e12
        )
