"""A general model as matrices: the form that readers produce and solvers consume."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnb.algebra.formula import Formula, of_atom, quadratic, split_quadratic, total
from bnb.common import Bools, Floats, InputError

FEASIBILITY_TOLERANCE = 1e-6
"""How far a solution may miss a bound or a row."""

ROUNDING_SHARE = 1e-3
"""A row's tolerance is multiplied by this share of the size of its terms, where that exceeds 1."""

EXACT_SHARE = 1e-5
"""Terms that are exact, or that cancel, count only so much, to cover their rounding."""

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
        pairs, rest = split_quadratic(objective)
        cost = np.zeros(size)
        cost[list(rest.linear)] = list(rest.linear.values())
        first, second = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T
        triangle = sparse.csr_array((list(pairs.values()), (first, second)), (size, size), float)
        constants = np.array([row.body.constant for row in rows])
        for row in rows:
            if not np.isfinite(row.body.constant):
                raise InputError(f"row {row.name} has a constant that is not a finite number")
        return cls(
            names=tuple(names),
            lower=widen(domain[0]),
            upper=widen(domain[1]),
            integer=np.array(domain[2], dtype=bool),
            row_names=tuple(row.name for row in rows),
            matrix=linear_matrix([row.body for row in rows], size),
            row_lower=widen([row.lower for row in rows]) - constants,
            row_upper=widen([row.upper for row in rows]) - constants,
            cost=cost,
            hessian=sparse.csr_array(triangle + triangle.T),
            offset=rest.constant,
            maximise=maximise,
            nonlinear_objective=Formula(atoms=rest.atoms),
            nonlinear_rows={
                i: Formula(atoms=row.body.atoms) for i, row in enumerate(rows) if row.body.atoms
            },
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

    def objective_unit(self) -> float:
        """The scale for absolute tolerances: 1, or less if all the coefficients are small."""
        weights = np.r_[self.cost, self.hessian.data, [*self.nonlinear_objective.atoms.values()]]
        return min(1.0, float(np.abs(weights).max())) or 1.0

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

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    @cached_property
    def _row_units(self) -> Floats:
        """1, or a row's largest coefficient if that is less: scaling a row must not loosen it."""
        units = self._magnitudes.max(axis=1).toarray().ravel() if self.row_names else np.zeros(0)
        for row, body in self.nonlinear_rows.items():
            units[row] = max(units[row], *map(abs, body.atoms.values()))
        return np.minimum(units, 1.0)

    def _inexact_size(self, row: int, x: Floats) -> float:
        """The size of those terms of a row that carry a subsolver's error.

        Integer columns are exact, so `M·(1 − b)` is not among them. The quadratic part counts as
        its tangent: multiplied out, `(x − c)²` has terms of the size of c², which cancel.
        """
        pairs, rest = split_quadratic(self.row_formula(row))
        slopes = defaultdict(float, rest.linear)
        for (i, j), weight in pairs.items():
            slopes[i] += weight * x[j]
            slopes[j] += weight * x[i]
        terms = [slope * x[j] for j, slope in slopes.items() if not self.integer[j]]
        with np.errstate(all="ignore"):
            for atom, weight in rest.atoms.items():
                if not self.integer[list(of_atom(atom).columns)].all():
                    terms.append(weight * atom.evaluate(x))
        return float(np.abs(terms).sum())

    def violation(self, x: Floats) -> str | None:
        """Say what `x` violates, or None if it is feasible."""
        slack = FEASIBILITY_TOLERANCE * np.maximum(1.0, ROUNDING_SHARE * np.abs(x))
        for j in np.flatnonzero(~((x >= self.lower - slack) & (x <= self.upper + slack))):
            return f"{self.names[j]} = {x[j]:.10g} is outside its bounds"
        for j in np.flatnonzero(self.integer & (np.abs(x - np.rint(x)) > 1e-9)):
            return f"{self.names[j]} = {x[j]:.10g} is not a whole number"
        activity, size = self.matrix @ x, self._magnitudes @ np.abs(x)
        with np.errstate(all="ignore"):
            for row, body in self.nonlinear_rows.items():
                terms = [weight * atom.evaluate(x) for atom, weight in body.atoms.items()]
                activity[row] += sum(terms)
                size[row] += sum(map(abs, terms))
            excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        for i in np.flatnonzero(~np.isfinite(activity)):
            return f"row {self.row_names[i]} is undefined at this point"
        for row in np.flatnonzero(excess > FEASIBILITY_TOLERANCE * self._row_units).tolist():
            needed = excess[row] / (FEASIBILITY_TOLERANCE * ROUNDING_SHARE)
            if needed > size[row] or needed > self._inexact_size(row, x) + EXACT_SHARE * size[row]:
                return f"row {self.row_names[row]} is violated by {excess[row]:.3g}"
        if not np.isfinite(self.objective_value(x)):
            return "the objective is undefined at this point"
        return None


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
