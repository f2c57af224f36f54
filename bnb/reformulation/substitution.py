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
    LongAffine,
    affine,
    apply,
    maximum,
    of_atom,
    ordered_set,
    product,
    total,
)
from bnb.algebra.matrices import linear_matrix, tidy
from bnb.algebra.sums import accurate_product, accurate_sum, two_product
from bnb.common import Floats
from bnb.problems.model.objective import FactoredObjective, Squares
from bnb.problems.model.program import Program

MOST_BALANCED = 3
"""Deeper sums keep their size: the factors taken out would multiply from level to level."""


def power_of_two(size: float) -> float:
    """The nearest factor that can be divided out without rounding."""
    return 2.0 ** round(math.log2(size)) if 0 < size < math.inf else 1.0


class Substitution:
    """A scale of zero takes a column out. With `balance`, inner sums are brought to unit size."""

    def __init__(self, origin: Floats, scale: Floats, balance: bool = False) -> None:
        self._origin, self._scale, self._balance = origin, scale, balance
        self._origins, self._scales = origin.tolist(), scale.tolist()
        self._moves = bool(origin.any())
        self._known: dict[Atom, Formula] = {}
        self._factors: dict[Formula, Formula] = {}

    def program(self, program: Program, objective: FactoredObjective | None = None) -> Program:
        """Columns that were taken out are left in no row, as integers fixed at zero.

        `objective`, in the old variables, takes the place of the program's own.
        """
        origin, scale, size = self._origin, self._scale, len(program.names)
        bodies = {row: self.formula(body) for row, body in program.nonlinear_rows.items()}
        matrix, constants = self._scaled(program.matrix), np.zeros(len(program.row_names))
        if bodies:
            parts = [Formula()] * len(constants)
            for row, body in bodies.items():
                parts[row], constants[row] = body, body.constant
            matrix = tidy(matrix + linear_matrix(parts, size))
        sides = [constants - side for side in (program.row_lower, program.row_upper)]
        if self._moves:
            sides = [accurate_product(program.matrix, origin, side) for side in sides]
        gone = scale == 0
        divisor = np.where(gone, 1.0, scale)
        moved = replace(
            program,
            lower=np.where(gone, 0.0, (program.lower - origin) / divisor),
            upper=np.where(gone, 0.0, (program.upper - origin) / divisor),
            integer=program.integer | gone,
            matrix=matrix,
            row_lower=0.0 - sides[0],
            row_upper=0.0 - sides[1],
            nonlinear_rows={row: body.curved for row, body in bodies.items() if body.atoms},
        )
        # New units do not change what multiplying out loses.
        expand = None if self._moves or gone.any() else program.is_multiplied_out
        return moved.with_objective(self.objective(objective or program.written), expand)

    def objective(self, written: FactoredObjective) -> FactoredObjective:
        origin, (weights, matrix, offsets) = self._origin, written.squares
        offset, cost = written.offset, written.cost
        if self._moves:
            offset, offsets = written.polynomial_value(origin), written.squares.residuals(origin)
            cost = accurate_product(written.hessian, origin, cost)
        matrix = self._scaled(matrix)
        live = np.diff(matrix.indptr) > 0
        if not live.all():
            offset = accurate_sum([offset], (weights * offsets**2)[~live])
            weights, matrix, offsets = weights[live], matrix[live], offsets[live]
        if self._balance and len(weights):
            sizes = np.exp2(np.rint(np.log2(abs(matrix).max(axis=1).toarray().ravel())))
            matrix.data /= np.repeat(sizes, np.diff(matrix.indptr))
            weights, offsets = weights * sizes**2, offsets / sizes
        hessian = self._scaled(written.hessian, rows=True)
        squares, rest = Squares(weights, matrix, offsets), self.formula(written.rest)
        result = FactoredObjective(offset, cost * self._scale, hessian, squares, Formula())
        return result + FactoredObjective.of(rest, len(origin)) if written.rest.atoms else result

    def _scaled(self, matrix: sparse.csr_array, rows: bool = False) -> sparse.csr_array:
        if not matrix.nnz:
            return matrix
        data = matrix.data * (np.repeat(self._scale, np.diff(matrix.indptr)) if rows else 1.0)
        entries = data * self._scale[matrix.indices], matrix.indices.copy(), matrix.indptr.copy()
        return tidy(sparse.csr_array(entries, matrix.shape))

    def formula(self, formula: Formula) -> Formula:
        formula.bottom_up(self._known, self._atom)
        return self._sum(formula)

    def _sum(self, formula: Formula, factor: bool = False) -> Formula:
        """A `factor` of a product keeps the logarithms in it as they are, as in `x·log(x)`."""
        origins, scales, constant = self._origins, self._scales, formula.constant
        long = isinstance(formula, LongAffine)
        if self._moves and (long or any(origins[j] for j in formula.linear)):
            index, value = formula.arrays()
            constant = accurate_sum([constant], *two_product(value, self._origin[index]))
        if long:
            index, value = formula.arrays()
            return affine(constant, index, value * self._scale[index])
        linear = Formula(constant, {j: c * scales[j] for j, c in formula.linear.items()})
        if not formula.atoms:
            return linear
        parts = [] if linear.is_constant and not constant else [linear]
        for atom, weight in formula.atoms.items():
            kept = factor and atom.operator == "log"
            parts.append(
                (apply("log", self._sum(atom.args[0])) if kept else self._known[atom]) * weight
            )
        return parts[0] if len(parts) == 1 else total(parts)

    def _size(self, *formulas: Formula) -> float:
        if not self._balance or any(f.depth > MOST_BALANCED for f in formulas):
            return 1.0
        return power_of_two(max(f.largest for f in formulas))

    def _factor(self, base: Formula) -> Formula:
        if base not in self._factors:
            self._factors[base] = self._sum(base, factor=True)
        return self._factors[base]

    def _atom(self, atom: Atom) -> Formula:
        if (pair := atom.monomial) and not self._origins[pair[0]] and not self._origins[pair[1]]:
            return of_atom(atom, self._scales[pair[0]] * self._scales[pair[1]])
        if atom.operator == "product":
            bases = [self._factor(base) for base in atom.args]
            sizes = [self._size(base) for base in bases]
            if tuple(bases) == atom.args and set(sizes) == {1}:
                return of_atom(atom)
            parts = list(zip(bases, sizes, atom.powers, strict=True))
            inner = product((base * (1 / size), power) for base, size, power in parts)
            return inner * math.prod(size**power for _, size, power in parts)
        arguments = [self._sum(argument) for argument in atom.args]
        if atom.operator in ORDERED_SETS:
            return ordered_set(ORDERED_SETS[atom.operator], arguments)
        size = self._size(*arguments)
        if atom.operator == "max":
            return maximum([argument * (1 / size) for argument in arguments]) * size
        if atom.operator == "abs":
            return apply("abs", arguments[0] * (1 / size)) * size
        if atom.operator == "log":
            return apply("log", arguments[0] * (1 / size)) + math.log(size)
        return apply(atom.operator, arguments[0])
