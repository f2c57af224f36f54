"""The searched program itself, without extra columns, as Ipopt wants it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.algebra.derivatives import KINKED, Derivatives, TooDense
from bnb.algebra.formula import ORDERED_SETS, Atom
from bnb.common import Floats
from bnb.problems.model.program import Program


def smooth_program(program: Program) -> SmoothProgram | None:
    """None if a function has a kink, or the derivatives are too dense."""
    operators: dict[Atom, str] = {}
    for formula in (*program.nonlinear_rows.values(), program.nonlinear_objective):
        formula.bottom_up(operators, lambda atom: atom.operator)
    try:
        return (
            SmoothProgram(program)
            if {*KINKED, *ORDERED_SETS}.isdisjoint(operators.values())
            else None
        )
    except TooDense:
        return None


class SmoothProgram:
    """A `SmoothModel` but for convexity."""

    def __init__(self, program: Program) -> None:
        self._program, self._rows = program, np.fromiter(program.nonlinear_rows, np.int64)
        formulas = [*program.nonlinear_rows.values(), program.nonlinear_objective]
        self._curves = Derivatives(formulas, len(program.names))
        self.row_lower, self.row_upper = program.row_lower, program.row_upper
        rows, columns = self._curves.jacobian_structure
        self._split = split = int(np.searchsorted(rows, len(self._rows)))
        linear, square = program.matrix.tocoo(), sparse.tril(program.hessian, format="coo")
        self._linear, self._square = linear.data, program.sign * square.data
        self.jacobian_structure = (
            np.r_[linear.row, self._rows[rows[:split]]],
            np.r_[linear.col, columns[:split]],
        )
        high, low = self._curves.hessian_structure
        self.hessian_structure = np.r_[square.row, high], np.r_[square.col, low]
        self._point, self._values = b"", np.zeros(0)
        self.iterations = 0

    def _at(self, x: Floats) -> Floats:
        if (point := x.tobytes()) != self._point:
            self._point, self._values = point, self._curves.move_to(x)
        return self._values

    def objective(self, x: Floats) -> float:
        program = self._program
        polynomial = program.offset + (program.cost + program.hessian @ x / 2) @ x
        return float(program.sign * (polynomial + self._at(x)[-1]))

    def gradient(self, x: Floats) -> Floats:
        self._at(x)
        program, curves, split = self._program, self._curves, self._split
        slope = program.cost + program.hessian @ x
        slope[curves.jacobian_structure[1][split:]] += curves.jacobian()[split:]
        return program.sign * slope

    def constraints(self, x: Floats) -> Floats:
        values = self._program.matrix @ x
        values[self._rows] += self._at(x)[:-1]
        return values

    def jacobian(self, x: Floats) -> Floats:
        self._at(x)
        return np.concatenate((self._linear, self._curves.jacobian()[: self._split]))

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        self._at(x)
        self.iterations += 1
        weights = np.append(multipliers[self._rows], self._program.sign * objective_factor)
        return np.concatenate((objective_factor * self._square, self._curves.hessian(weights)))
