"""A general model as matrices: the form that readers produce and solvers consume."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnb.algebra.formula import Formula, quadratic, split_quadratic, total
from bnb.common import Bools, Floats, InputError
from bnb.problems.model.cancellation import cancels, swamps

INFINITE = 1e20
"""Bounds of this size or more mean "no bound", as in every format that we read."""


class Row(NamedTuple):
    """`lower ≤ body ≤ upper`."""

    name: str
    body: Formula
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `offset + cost·x + ½ x'·hessian·x + nonlinear_objective(x)`, subject to

    `row_lower ≤ matrix·x + nonlinear_rows[row](x) ≤ row_upper` and `lower ≤ x ≤ upper`.

    The objective is in the user's sense; `sign` times it is to be minimised. `hessian` is
    symmetric, with both triangles stored. Quadratic rows are among `nonlinear_rows`.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    integer: Bools
    row_names: tuple[str, ...]
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    hessian: sparse.csr_array
    offset: float = 0.0
    maximise: bool = False
    nonlinear_objective: Formula = field(default_factory=Formula)
    nonlinear_rows: Mapping[int, Formula] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError("the model has no variables")
        _check_sides("variable", self.names, self.lower, self.upper)
        _check_sides("row", self.row_names, self.row_lower, self.row_upper)
        numbers = (self.cost, self.hessian.data, self.offset)
        if not all(np.isfinite(n).all() for n in numbers) or not self.nonlinear_objective.is_finite:
            raise InputError("the objective has a coefficient that is not a finite number")
        entries = self.matrix.tocoo()
        bad = [*entries.row[~np.isfinite(entries.data)]]
        bad += [row for row, body in self.nonlinear_rows.items() if not body.is_finite]
        if bad:
            name = self.row_names[bad[0]]
            raise InputError(f"row {name} has a coefficient that is not a finite number")

    @classmethod
    def from_formulas(
        cls,
        names: Sequence[str],
        domain: tuple[ArrayLike, ArrayLike, ArrayLike],
        rows: Sequence[Row],
        objective: Formula,
        maximise: bool = False,
    ) -> Program:
        """Sort the terms of formulas into matrices. `domain` is (lower, upper, is integer)."""
        size = len(names)
        constants = np.array([row.body.constant for row in rows])
        for row in rows:
            if not np.isfinite(row.body.constant):
                raise InputError(f"row {row.name} has a constant that is not a finite number")
        as_written = cls(
            names=tuple(names),
            lower=widen(domain[0]),
            upper=widen(domain[1]),
            integer=np.array(domain[2], dtype=bool),
            row_names=tuple(row.name for row in rows),
            matrix=linear_matrix([row.body for row in rows], size),
            row_lower=widen([row.lower for row in rows]) - constants,
            row_upper=widen([row.upper for row in rows]) - constants,
            cost=linear_matrix([objective], size).toarray()[0],
            hessian=hessian_of({}, size),
            offset=objective.constant,
            maximise=maximise,
            nonlinear_objective=Formula(atoms=objective.atoms),
            nonlinear_rows={
                i: Formula(atoms=row.body.atoms) for i, row in enumerate(rows) if row.body.atoms
            },
        )
        return as_written.multiplied_out()

    def multiplied_out(self, always: bool = False) -> Program:
        """With the objective's quadratic terms in its matrices.

        Unless `always`, squares such as `(x − 1e7)²` stay as they are where rounding would then
        hide the difference between one whole number and the next.
        """
        if not self.nonlinear_objective.atoms:
            return self
        linear = {j: float(self.cost[j]) for j in np.flatnonzero(self.cost).tolist()}
        pairs, rest = split_quadratic(Formula(self.offset, linear, self.nonlinear_objective.atoms))
        size, made = len(self.names), self.sign * (rest.constant - self.offset)
        hessian, cost = hessian_of(pairs, size), np.zeros(size)
        cost[list(rest.linear)] = list(rest.linear.values())
        at_risk = not always and made > 0 and swamps(self, hessian, made)
        if at_risk and cancels(hessian * self.sign, (cost - self.cost) * self.sign, made):
            return self
        return replace(
            self,
            cost=cost,
            hessian=self.hessian + hessian if self.hessian.nnz else hessian,
            offset=rest.constant,
            nonlinear_objective=Formula(atoms=rest.atoms),
        )

    @property
    def sign(self) -> float:
        return -1.0 if self.maximise else 1.0

    @cached_property
    def binary(self) -> Bools:
        return self.integer & (self.lower > -1) & (self.upper < 2)

    @property
    def is_quadratic(self) -> bool:
        """Whether the matrices say everything: linear rows and an at most quadratic objective."""
        return not self.nonlinear_rows and self.nonlinear_objective.is_constant

    @property
    def is_binary_quadratic(self) -> bool:
        return self.is_quadratic and bool(self.binary.all())

    def dense_parts(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Q and c of the minimised `x'Qx + c·x`, then the rows and their sides."""
        objective = self.sign * self.hessian.toarray() / 2, self.sign * self.cost
        return *objective, self.matrix.toarray(), self.row_lower, self.row_upper

    def row_formula(self, row: int) -> Formula:
        span = slice(self.matrix.indptr[row], self.matrix.indptr[row + 1])
        entries = zip(
            self.matrix.indices[span].tolist(), self.matrix.data[span].tolist(), strict=True
        )
        return Formula(0.0, dict(entries), self.nonlinear_rows.get(row, Formula()).atoms)

    def with_rows(self, kept: Bools) -> Program:
        if kept.all():
            return self
        places = (np.cumsum(kept) - 1).tolist()
        return replace(
            self,
            row_names=tuple(compress(self.row_names, kept.tolist())),
            matrix=self.matrix[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            nonlinear_rows={places[i]: body for i, body in self.nonlinear_rows.items() if kept[i]},
        )

    def rows(self) -> list[Row]:
        sides = zip(self.row_names, self.row_lower.tolist(), self.row_upper.tolist(), strict=True)
        return [Row(name, self.row_formula(i), *side) for i, (name, *side) in enumerate(sides)]

    def has_integral_objective(self) -> bool:
        """Whether the objective is a whole number at every solution."""
        used = (self.cost != 0) | (np.diff(self.hessian.indptr) > 0)
        halves = self.hessian.diagonal() / 2
        # For whole x, x² − x is even, so only these sums need be whole.
        numbers = np.r_[self.offset, self.cost + halves, self.hessian.data]
        whole = (numbers == np.rint(numbers)).all() and self.integer[used].all()
        return bool(whole and self.nonlinear_objective.is_constant)

    def objective_pairs(self) -> dict[tuple[int, int], float]:
        """The objective's coefficients of `x[i]·x[j]`, for i ≤ j."""
        upper = sparse.triu(self.hessian, format="coo")
        places = zip(upper.row.tolist(), upper.col.tolist(), strict=True)
        values = np.where(upper.row == upper.col, upper.data / 2, upper.data).tolist()
        return {place: value for place, value in zip(places, values, strict=True) if value}

    def objective_affine(self) -> Formula:
        return Formula(self.offset, dict(enumerate(self.cost.tolist())))

    def objective_formula(self) -> Formula:
        """The whole objective, in the user's sense."""
        products = quadratic(self.objective_pairs())
        return total([self.objective_affine(), products, self.nonlinear_objective])

    def objective_value(self, x: Floats) -> float:
        """The objective at `x`, in the user's sense. NaN outside its domain."""
        with np.errstate(all="ignore"):
            nonlinear = self.nonlinear_objective.evaluate(x)
        return float(self.offset + self.cost @ x + 0.5 * x @ (self.hessian @ x) + nonlinear)


def hessian_of(pairs: Mapping[tuple[int, int], float], size: int) -> sparse.csr_array:
    """The second derivatives of `Σ pairs[i, j]·x[i]·x[j]`."""
    first, second = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T
    triangle = sparse.csr_array((list(pairs.values()), (first, second)), (size, size), float)
    return sparse.csr_array(triangle + triangle.T)


def linear_matrix(formulas: Sequence[Formula], columns: int) -> sparse.csr_array:
    """The linear parts of formulas, one a row."""
    starts = np.cumsum([0, *(len(formula.linear) for formula in formulas)])
    indices = np.array([j for formula in formulas for j in formula.linear], dtype=np.int64)
    values = np.array([c for formula in formulas for c in formula.linear.values()], dtype=float)
    matrix = sparse.csr_array((values, indices, starts), shape=(len(formulas), columns))
    matrix.sort_indices()
    return matrix


def widen(bounds: ArrayLike) -> Floats:
    """Bounds as floats, with the huge ones made infinite."""
    values = np.array(bounds, dtype=float)
    return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)


def _check_sides(kind: str, names: Sequence[str], lower: Floats, upper: Floats) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"two {kind}s are called {name}")
        seen.add(name)
    for k in np.flatnonzero(~((lower < np.inf) & (upper > -np.inf))).tolist():
        raise InputError(f"{kind} {names[k]} has the unusable bounds {lower[k]} and {upper[k]}")
