"""A model that lies far from zero, such as one in timestamps, measured from a point nearby.

Otherwise a variable's unit would be the size of its offset, and the subsolvers' tolerances would
cover all that matters about it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import ORDERED_SETS, Formula, columns_of
from bnb.algebra.matrices import linear_matrix, tidy
from bnb.algebra.monomials import quadratic, split_quadratic
from bnb.algebra.sums import accurate_product
from bnb.common import Bools, Floats
from bnb.problems.model.logic import as_indicator
from bnb.problems.model.program import Program, Row
from bnb.problems.model.tolerances import EPSILON, Tolerances
from bnb.problems.model.units import column_units, rough_bounds
from bnb.reformulation.substitution import Substitution

FAR = 1e4
"""An offset is looked at if it is so large, or so many times its range or a side of its rows."""
WORTHWHILE = 2.0**10
"""It is taken out if it is so many times the unit that the variable then has."""


class Moved(NamedTuple):
    """The old variables are `shift` plus the new ones, which have these `units`."""

    program: Program
    shift: Floats
    units: Floats


def move_origin(program: Program, tolerances: Tolerances) -> Moved:
    """Take out each offset that dwarfs the unit which its variable has without it."""
    bounds = rough_bounds(program)
    shift, fixed = _offsets(program, tolerances, *bounds), program.lower == program.upper
    while shift[~fixed].any():
        moved = _moved(program, shift)
        fitted = column_units(moved, shift)
        idle = (shift != 0) & (np.abs(shift) < WORTHWHILE * fitted) & ~fixed
        if not idle.any():
            return Moved(_widened(moved, program, shift, bounds, fitted), shift, fitted)
        shift[idle] = 0.0
    return Moved(program, np.zeros(len(shift)), tolerances.units)


def _offsets(program: Program, tolerances: Tolerances, lower: Floats, upper: Floats) -> Floats:
    """The bounds nearest to zero, moved on to where the arguments of nonlinear terms are least."""
    origin, width, written = np.clip(0.0, lower, upper), upper - lower, program.written
    arguments, movable = _arguments(program)
    cancelling = _in_cancelling_rows(program, tolerances, origin)
    forms = [(written.squares.matrix, written.squares.offsets), (written.hessian, written.cost)]
    if any(argument.constant for argument in arguments) or (arguments and origin.any()):
        constants = np.array([argument.constant for argument in arguments])
        forms.append((linear_matrix(arguments, len(origin)), constants))
    forms = [form for form in forms if form[0].nnz]
    loose = np.flatnonzero(movable & (width > np.abs(origin)))
    if (
        forms
        and len(loose)
        and (cancelling[loose].any() or any(_is_far(*f, origin) for f in forms))
    ):
        matrix = sparse.csr_array(sparse.vstack([form[0] for form in forms], format="csr"))
        constants = np.concatenate([form[1] for form in forms])
        for _ in range(2):
            misses = accurate_product(matrix, origin, constants)
            origin[loose] -= _least_squares(matrix[:, loose], misses)
        origin = np.clip(origin, lower, upper)
    size = np.abs(origin)
    narrow = (size > FAR * width) & (width > 1e-14 * size)
    wanted = (size >= FAR) | (~program.integer & (narrow | cancelling))
    return np.where(movable & wanted, np.where(program.integer, np.rint(origin), origin), 0.0)


def _is_far(matrix: sparse.csr_array, constants: Floats, x: Floats) -> bool:
    """Whether some affine function would need a long way from `x` to vanish."""
    used = np.flatnonzero(np.diff(matrix.indptr))
    slopes = np.add.reduceat(np.abs(matrix.data), matrix.indptr[used])
    return bool((np.abs(constants + matrix @ x)[used] > FAR * slopes).any())


def _in_cancelling_rows(program: Program, tolerances: Tolerances, x: Floats) -> Bools:
    """The columns of rows whose terms at `x` dwarf their side, in whatever units."""
    if not (x.any() or program.nonlinear_rows):
        return np.zeros(len(x), dtype=bool)
    sides = np.abs([program.row_lower, program.row_upper])
    side = np.where(sides > 0, sides, np.inf).min(axis=0)
    rows = tolerances.misses(x).rounding > EPSILON * FAR * side
    if not rows.any():
        return np.zeros(len(x), dtype=bool)
    found = abs(program.matrix).T @ rows > 0
    found[list(columns_of(body for i, body in program.nonlinear_rows.items() if rows[i]))] = True
    return found


def _arguments(program: Program) -> tuple[list[Formula], Bools]:
    """The affine arguments of all nonlinear terms, and the columns that are in no set."""
    movable = ~program.binary
    found: dict[Formula, None] = {}
    for body in (program.written.rest, *program.nonlinear_rows.values()):
        for atom in (atom for node in body.nodes() for atom in node.atoms):
            if atom.operator in ORDERED_SETS:
                movable[[j for member in atom.args for j in member.linear]] = False
            else:
                found.update((arg, None) for arg in atom.args if arg.is_affine and arg.linear)
    return list(found), movable


def _least_squares(matrix: sparse.csr_array, sides: Floats) -> Floats:
    """With rows and columns of unit length, so that the user's units do not weigh them."""
    from scipy.sparse.linalg import lsmr

    def inverse_lengths(entries: sparse.csr_array, axis: int) -> Floats:
        lengths = np.sqrt(entries.power(2).sum(axis=axis))
        return np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)

    rows = inverse_lengths(matrix, 1)
    matrix = sparse.diags_array(rows) @ matrix
    columns = inverse_lengths(matrix, 0)
    matrix = matrix @ sparse.diags_array(columns)
    return np.asarray(lsmr(matrix, sides * rows, atol=1e-12, btol=1e-12, maxiter=100)[0] * columns)


def _moved(program: Program, origin: Floats) -> Program:
    """Indicators are multiplied out again, since the offsets in their terms cancel."""
    moved = Substitution(origin, np.ones(len(origin))).program(program)
    bodies, linear = dict(moved.nonlinear_rows), [Formula()] * len(moved.row_names)
    for i, body in program.nonlinear_rows.items():
        row = Row("", program.row_formula(i), program.row_lower[i], program.row_upper[i])
        if origin[[*body.columns]].any() and as_indicator(row, program.binary.item):
            pairs, linear[i] = split_quadratic(bodies[i])
            bodies[i] = quadratic(pairs)
    matrix = tidy(moved.matrix + linear_matrix(linear, len(origin)))
    constants = np.array([part.constant for part in linear])
    lower, upper = moved.row_lower - constants, moved.row_upper - constants
    return replace(moved, matrix=matrix, row_lower=lower, row_upper=upper, nonlinear_rows=bodies)


def _widened(
    moved: Program, stated: Program, shift: Floats, bounds: tuple[Floats, Floats], units: Floats
) -> Program:
    """Let rows be missed by the rounding of the far numbers that were not whole.

    `1.7e9 + 0.1` is off by 1e-7. Measured from nearby that would pass for data, and could make a
    consistent model infeasible. A row of one entry is a bound, and the other rows allow for it.
    """

    def rounded(values: Floats) -> Floats:
        finite = np.where(np.isinf(values), 0.0, values)
        return np.abs(finite) * (finite % 1 != 0)

    numbers = np.r_[stated.lower, stated.upper, stated.row_lower, stated.row_upper]
    numbers = rounded(np.r_[numbers, stated.matrix.data])
    if not (np.ldexp(np.frexp(numbers)[0], 46) % 1).any():
        return moved  # all are short binary fractions
    sizes, own = abs(stated.matrix), abs(stated.matrix)
    own.data = rounded(own.data)
    columns = np.abs(shift) * (rounded(bounds[0]) + rounded(bounds[1]) > 0) * ~stated.integer
    terms = sizes @ columns + own @ np.abs(shift)
    scales, spared = sizes @ units, np.diff(sizes.indptr) == 1
    for i, body in stated.nonlinear_rows.items():
        row = Row("", stated.row_formula(i), stated.row_lower[i], stated.row_upper[i])
        indicator = as_indicator(row, stated.binary.item)
        spared[i] = indicator is None
        if indicator is not None and shift[[*body.columns]].any():
            slopes = indicator[2].body.linear.items()
            terms[i] += sum(abs(c) * (abs(shift[j]) if c % 1 else columns[j]) for j, c in slopes)
    sides = []
    for sign, side, old in (
        (-1, moved.row_lower, stated.row_lower),
        (1, moved.row_upper, stated.row_upper),
    ):
        room = EPSILON / 2 * (terms + rounded(old))
        sides.append(side + sign * np.where(spared | (room < 1e-11 * scales), 0.0, room))
    return replace(moved, row_lower=sides[0], row_upper=sides[1])
