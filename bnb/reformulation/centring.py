"""A new origin, at which functions such as `(x − 1e7)²` have no large terms that cancel."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.algebra.formula import ORDERED_SETS, Atom, Formula, columns_of
from bnb.algebra.matrices import linear_matrix, tidy, used_columns
from bnb.common import Floats
from bnb.problems.model.expansion import least_squares
from bnb.problems.model.program import Program
from bnb.reformulation.substitution import Substitution

FAR = 1e3
"""A range lies far from zero at so many times its width; a sum cancels by so many times."""


def centred(program: Program) -> tuple[Program, Floats]:
    """The program in `x − origin`, and the origin."""
    origin = _far_corner(program)
    if origin.any():
        program = Substitution(origin, np.ones(len(origin))).program(program)
    if (centre := _centre_of_squares(program)).any():
        moved = Substitution(centre, np.ones(len(centre))).program(program)
        if moved.is_quadratic:
            return moved, origin + centre
    return program, origin


def _far_corner(program: Program) -> Floats:
    """The nearest bounds of the columns whose far range cancels in an argument or a product."""
    corner = np.clip(0.0, program.lower, program.upper)
    width = program.upper - program.lower
    corner[np.abs(corner) <= FAR * np.where(np.isinf(width), FAR, width)] = 0.0
    if not corner.any():
        return corner
    written, atoms = program.written, dict[Atom, None]()
    for formula in (written.rest, *program.nonlinear_rows.values()):
        formula.bottom_up(atoms, lambda _: None)
    members = [arg for atom in atoms if atom.operator in ORDERED_SETS for arg in atom.args]
    corner[list(columns_of(members))] = 0.0
    arguments: list[Formula] = [arg for atom in atoms for arg in atom.args]
    parts = [linear_matrix(arguments, len(corner)), written.squares.matrix, written.hessian]
    matrix = sparse.csr_array(sparse.vstack(parts, format="csr"))
    constants = np.r_[[arg.constant for arg in arguments], written.squares.offsets, written.cost]
    cancels = FAR * np.abs(matrix @ corner + constants) < abs(matrix) @ np.abs(corner)
    origin, moved = np.zeros(len(corner)), used_columns(matrix[cancels])
    origin[moved] = corner[moved]
    return origin


def _centre_of_squares(program: Program) -> Floats:
    """Where the objective's squares are least, if they could not be multiplied out about zero."""
    written, nowhere = program.written, np.zeros(len(program.names))
    if program.is_multiplied_out or written.rest.atoms or program.nonlinear_rows:
        return nowhere
    free = tidy(written.squares.matrix @ sparse.diags_array(1.0 * ~program.binary))
    fit = least_squares(written.squares._replace(matrix=free))
    if fit is None or not fit.well_conditioned:
        return nowhere
    origin = np.where(fit.point != 0, np.clip(fit.point, program.lower, program.upper), 0.0)
    return np.where(program.integer, np.rint(origin), origin)
