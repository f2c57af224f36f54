"""An objective as it was written: a sum of squares keeps its matrix, and a product its factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Atom, Formula, total
from bnb.algebra.matrices import Products, affine_rows, hessian_of, linear_matrix, pairs_of, tidy
from bnb.algebra.monomials import quadratic
from bnb.algebra.sums import accurate_product, accurate_sum, product_in_two_parts, two_product
from bnb.common import Bools, Floats


class Squares(NamedTuple):
    """`Σ weights[k]·(matrix[k]·x + offsets[k])²`. The weights may have either sign."""

    weights: Floats
    matrix: sparse.csr_array
    offsets: Floats

    def residuals(self, x: Floats) -> Floats:
        """`matrix @ x + offsets`, compensated."""
        return accurate_product(self.matrix, x, self.offsets)

    def size(self, x: Floats, integer: Bools) -> float:
        """`Σ|w|·(r² + 2·|r|·size(r))`, where whole numbers in a residual r are exact."""
        sizes, offsets, residuals = abs(self.matrix), self.offsets, np.abs(self.residuals(x))
        sizes.data[integer[sizes.indices] & (sizes.data == np.rint(sizes.data))] = 0.0
        spread = sizes @ np.abs(x) + np.abs(offsets) * (offsets != np.rint(offsets))
        return float(np.abs(self.weights) * residuals @ (residuals + 2 * spread))

    def as_products(self) -> Products:
        return Products(*self, *self[1:])

    def formula(self) -> Formula:
        roots = affine_rows(self.matrix, self.offsets)
        return total(root**2 * w for root, w in zip(roots, self.weights.tolist(), strict=True))

    def joined(self, other: Squares) -> Squares:
        if not len(self.weights) or not len(other.weights):
            return self if len(self.weights) else other
        matrix = sparse.csr_array(sparse.vstack([self.matrix, other.matrix], format="csr"))
        return Squares(
            np.r_[self.weights, other.weights], matrix, np.r_[self.offsets, other.offsets]
        )


@dataclass(frozen=True, eq=False)
class FactoredObjective:
    """`offset + cost·x + ½ x'·hessian·x + squares(x) + rest(x)`.

    `hessian` has only the terms that were written as `x[i]·x[j]`. `rest` is a sum of atoms:
    products of two affine terms, and all that is not quadratic.
    """

    offset: float
    cost: Floats
    hessian: sparse.csr_array
    squares: Squares
    rest: Formula

    @staticmethod
    def of(formula: Formula, columns: int) -> FactoredObjective:
        pairs: dict[tuple[int, int], float] = {}
        roots, weights, rest = [], [], {}
        for atom, weight in formula.atoms.items():
            if (pair := atom.monomial) is not None:
                pairs[pair] = pairs.get(pair, 0.0) + weight
            elif atom.powers == (2.0,) and atom.args[0].is_affine:
                roots.append(atom.args[0])
                weights.append(weight)
            else:
                rest[atom] = weight
        offsets = np.array([root.constant for root in roots])
        result = FactoredObjective(
            formula.constant,
            linear_matrix([formula], columns).toarray()[0],
            hessian_of(pairs, columns),
            Squares(np.array(weights, dtype=float), linear_matrix(roots, columns), offsets),
            Formula(atoms=rest),
        )
        result.__dict__["formula"] = formula
        return result

    @cached_property
    def formula(self) -> Formula:
        affine = Formula(self.offset, dict(enumerate(self.cost.tolist())))
        return total([affine, quadratic(pairs_of(self.hessian)), self.squares.formula(), self.rest])

    @cached_property
    def products(self) -> Products:
        """The quadratic atoms of `rest`."""
        atoms = {atom: weight for atom, weight in self.rest.atoms.items() if atom.is_quadratic}
        return Products.of(atoms, len(self.cost))

    @property
    def has_factors(self) -> bool:
        """Whether there is anything to multiply out."""
        return bool(len(self.squares.weights)) or any(a.is_quadratic for a in self.rest.atoms)

    def __add__(self, other: FactoredObjective) -> FactoredObjective:
        return FactoredObjective(
            self.offset + other.offset,
            self.cost + other.cost,
            tidy(self.hessian + other.hessian) if other.hessian.nnz else self.hessian,
            self.squares.joined(other.squares),
            self.rest + other.rest,
        )

    def __mul__(self, factor: float) -> FactoredObjective:
        squares = self.squares._replace(weights=self.squares.weights * factor)
        cost, hessian, rest = self.cost * factor, self.hessian * factor, self.rest * factor
        return FactoredObjective(self.offset * factor, cost, hessian, squares, rest)

    def multiplied_out(self) -> FactoredObjective:
        """The same function but for rounding, with all its quadratic terms in `hessian`."""
        others: dict[Atom, float] = {a: w for a, w in self.rest.atoms.items() if not a.is_quadratic}
        result = FactoredObjective.of(Formula(atoms=others), len(self.cost))
        offset, cost, hessian = self.offset, self.cost, self.hessian
        for products in (self.squares.as_products(), self.products):
            if len(products.weights):
                constant, slopes, bends = products.multiplied_out()
                offset, cost = offset + constant, cost + slopes
                hessian = tidy(hessian + bends) if hessian.nnz else bends
        return replace(result, offset=offset, cost=cost, hessian=hessian)

    def polynomial_value(self, x: Floats) -> float:
        """`offset + cost·x + ½ x'·hessian·x`, compensated."""
        parts = [*two_product(self.cost, x)]
        if self.hessian.nnz:
            high, low = product_in_two_parts(self.hessian, x)
            parts += [*two_product(high, x / 2), low * x / 2]
        return accurate_sum([self.offset], *parts)
