"""A new origin, at which functions such as `(x − 1e7)²` have no large terms that cancel."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.algebra.matrices import tidy
from bnb.common import Floats
from bnb.problems.model.expansion import least_squares
from bnb.problems.model.program import Program
from bnb.reformulation.substitution import Substitution


def centred(program: Program) -> tuple[Program, Floats]:
    """The program in `x − origin`, and the origin."""
    if (centre := _centre_of_squares(program)).any():
        moved = Substitution(centre, np.ones(len(centre))).program(program)
        if moved.is_quadratic:
            return moved, centre
    return program, np.zeros(len(centre))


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
