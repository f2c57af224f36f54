"""A program in new variables, one for each of the old: `x = origin + scale·x'`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.algebra.formula import (
    ORDERED_SETS,
    Atom,
    Formula,
    apply,
    maximum,
    of_atom,
    ordered_set,
    product,
    total,
)
from bnb.common import Floats
from bnb.problems.model.program import Program, linear_matrix


def power_of_two(size: float) -> float:
    """The nearest factor that can be divided out without rounding."""
    return 2.0 ** round(math.log2(size)) if 0 < size < math.inf else 1.0


class Substitution:
    """A scale of zero takes a column out. With `balance`, inner sums are brought to unit size."""

    def __init__(self, origin: Floats, scale: Floats, balance: bool = False) -> None:
        self._origin, self._scale, self._balance = origin, scale, balance
        self._origins, self._scales = origin.tolist(), scale.tolist()
        self._known: dict[Formula, Formula] = {}

    def program(self, program: Program) -> Program:
        """Columns that were taken out are left in no row, as integers fixed at zero."""
        origin, scale, size = self._origin, self._scale, len(program.names)
        bodies = {row: self.formula(body) for row, body in program.nonlinear_rows.items()}
        factors = sparse.diags_array(scale)
        matrix, shift = program.matrix @ factors, program.matrix @ origin
        if bodies:
            parts = [Formula()] * len(shift)
            for row, body in bodies.items():
                parts[row], shift[row] = body, shift[row] + body.constant
            matrix = matrix + linear_matrix(parts, size)
        rest, pull = self.formula(program.nonlinear_objective), program.hessian @ origin
        gone = scale == 0
        divisor = np.where(gone, 1.0, scale)
        return replace(
            program,
            lower=np.where(gone, 0.0, (program.lower - origin) / divisor),
            upper=np.where(gone, 0.0, (program.upper - origin) / divisor),
            integer=program.integer | gone,
            matrix=tidy(matrix),
            row_lower=program.row_lower - shift,
            row_upper=program.row_upper - shift,
            cost=(program.cost + pull) * scale + linear_matrix([rest], size).toarray()[0],
            hessian=tidy(factors @ program.hessian @ factors),
            offset=float(program.offset + (program.cost + pull / 2) @ origin + rest.constant),
            nonlinear_objective=Formula(atoms=rest.atoms),
            nonlinear_rows={row: Formula(atoms=b.atoms) for row, b in bodies.items() if b.atoms},
        )

    def formula(self, formula: Formula, factor: bool = False) -> Formula:
        """A `factor` of a product keeps the logarithms in it as they are, as in `x·log(x)`."""
        origins, scales, linear = self._origins, self._scales, formula.linear.items()
        constant = formula.constant + sum(c * origins[j] for j, c in linear)
        affine = Formula(constant, {j: c * scales[j] for j, c in linear})
        atoms = (self._atom(atom, factor) * weight for atom, weight in formula.atoms.items())
        return total([affine, *atoms]) if formula.atoms else affine

    def _size(self, *formulas: Formula) -> float:
        weights = [abs(c) for f in formulas for c in (*f.linear.values(), *f.atoms.values())]
        return power_of_two(max(weights, default=1.0)) if self._balance else 1.0

    def _factor(self, base: Formula) -> Formula:
        if base not in self._known:
            self._known[base] = self.formula(base, factor=True)
        return self._known[base]

    def _atom(self, atom: Atom, factor: bool) -> Formula:
        if atom.operator == "product":
            bases = [self._factor(base) for base in atom.args]
            if tuple(bases) == atom.args and all(self._size(base) == 1 for base in bases):
                return of_atom(atom)
            sizes = [self._size(base) for base in bases]
            parts = list(zip(bases, sizes, atom.powers, strict=True))
            inner = product((base * (1 / size), power) for base, size, power in parts)
            return inner * math.prod(size**power for _, size, power in parts)
        arguments = [self.formula(argument) for argument in atom.args]
        if atom.operator in ORDERED_SETS:
            return ordered_set(ORDERED_SETS[atom.operator], arguments)
        size = self._size(*arguments)
        if atom.operator == "max":
            return maximum([argument * (1 / size) for argument in arguments]) * size
        if atom.operator == "abs":
            return apply("abs", arguments[0] * (1 / size)) * size
        if atom.operator == "log" and not factor:
            return apply("log", arguments[0] * (1 / size)) + math.log(size)
        return apply(atom.operator, arguments[0])


def tidy(matrix: sparse.sparray) -> sparse.csr_array:
    """In rows, with sorted columns and no stored zeros."""
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
