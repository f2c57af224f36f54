"""A general model as matrices: the form that readers produce and solvers consume."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnb.algebra.evaluation import Tape
from bnb.algebra.formula import Formula, affine, total
from bnb.algebra.matrices import hessian_of, linear_matrix, pairs_of
from bnb.algebra.monomials import quadratic
from bnb.algebra.sums import accurate_product, accurate_sum
from bnb.common import Bools, Floats, InputError
from bnb.problems.model.expansion import Region, objective_may_expand
from bnb.problems.model.objective import FactoredObjective

INFINITE = 1e20
"""A bound or side of this size or more means "none" in a file, and most likely elsewhere."""


class Row(NamedTuple):
    """`lower ≤ body ≤ upper`."""

    name: str
    body: Formula
    lower: float
    upper: float


class _Source(NamedTuple):
    """An objective as written, and the fields of a program that were made from it."""

    written: FactoredObjective
    offset: float
    parts: tuple[Floats, sparse.csr_array, Formula]


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `offset + cost·x + ½ x'·hessian·x + nonlinear_objective(x)`, subject to

    `row_lower ≤ matrix·x + nonlinear_rows[row](x) ≤ row_upper` and `lower ≤ x ≤ upper`.

    The objective is in the user's sense; `sign` times it is to be minimised. `hessian` is
    symmetric, with both triangles stored. Quadratic rows are among `nonlinear_rows`.

    Squares and products of sums are multiplied out into these fields where that is exact enough,
    and are otherwise atoms of `nonlinear_objective`. Either way `written` has their factors.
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
    source: _Source | None = field(default=None, repr=False)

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
        for place in np.flatnonzero(~np.isfinite(constants)).tolist():
            raise InputError(f"row {rows[place].name} has a constant that is not a finite number")
        if not objective.is_finite:
            raise InputError("the objective has a coefficient that is not a finite number")
        feasible_set = cls(
            names=tuple(names),
            lower=np.array(domain[0], dtype=float),
            upper=np.array(domain[1], dtype=float),
            integer=np.array(domain[2], dtype=bool),
            row_names=tuple(row.name for row in rows),
            matrix=linear_matrix([row.body for row in rows], size),
            row_lower=np.array([row.lower for row in rows], dtype=float) - constants,
            row_upper=np.array([row.upper for row in rows], dtype=float) - constants,
            cost=np.zeros(size),
            hessian=hessian_of({}, size),
            maximise=maximise,
            nonlinear_rows={i: row.body.curved for i, row in enumerate(rows) if row.body.atoms},
        )
        return feasible_set.with_objective(FactoredObjective.of(objective, size))

    @cached_property
    def written(self) -> FactoredObjective:
        """The objective as it was written. Replacing one of its fields here forgets the factors."""
        source, parts = self.source, (self.cost, self.hessian, self.nonlinear_objective)
        if source and source.offset == self.offset and all(map(operator.is_, source.parts, parts)):
            return source.written
        size = len(self.names)
        plain = FactoredObjective.of(Formula(), size)
        plain = replace(plain, offset=self.offset, cost=self.cost, hessian=self.hessian)
        return plain + FactoredObjective.of(self.nonlinear_objective, size)

    def with_objective(self, written: FactoredObjective, expand: bool | None = None) -> Program:
        """With another objective, which by default is multiplied out if that is exact enough."""
        if expand is None and written.has_factors:
            region = Region._make(getattr(self, part) for part in Region._fields)
            expand = objective_may_expand(written, region)
        if expand and written.has_factors:
            held = written.multiplied_out()
        else:
            held = replace(written, rest=written.squares.formula() + written.rest)
        return self._holding(written, held.offset, held.cost, held.hessian, held.rest)

    def with_objective_times(self, factor: float) -> Program:
        parts = self.cost * factor, self.hessian * factor, self.nonlinear_objective * factor
        return self._holding(self.written * factor, self.offset * factor, *parts)

    def _holding(
        self,
        written: FactoredObjective,
        offset: float,
        cost: Floats,
        hessian: sparse.csr_array,
        rest: Formula,
    ) -> Program:
        source = _Source(written, offset, (cost, hessian, rest))
        return replace(
            self, offset=offset, cost=cost, hessian=hessian, nonlinear_objective=rest, source=source
        )

    def multiplied_out(self) -> Program:
        """With all the objective's quadratic terms in its matrices, whatever digits that loses."""
        return self if self.is_multiplied_out else self.with_objective(self.written, expand=True)

    @property
    def is_multiplied_out(self) -> bool:
        return not any(atom.is_quadratic for atom in self.nonlinear_objective.atoms)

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
        linear = affine(0.0, self.matrix.indices[span], self.matrix.data[span])
        curved = self.nonlinear_rows.get(row)
        return Formula(0.0, linear.linear, curved.atoms) if curved else linear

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
        return (self.objective_step() or 0.5) % 1 == 0

    def objective_step(self) -> float | None:
        """A multiple of 2⁻¹⁰ that divides the objective at every solution, if one is known."""
        used = (self.cost != 0) | (np.diff(self.hessian.indptr) > 0)
        if not (self.integer[used].all() and self.nonlinear_objective.is_constant):
            return None
        # For whole x, x² − x is even, so only these sums need be whole.
        numbers = np.r_[self.offset, self.cost + self.hessian.diagonal() / 2, self.hessian.data]
        if np.abs(numbers).max() > 2**40:
            return 1.0 if (numbers == np.rint(numbers)).all() else None
        numbers = numbers * 1024
        if (numbers != np.rint(numbers)).any():
            return None
        return int(np.gcd.reduce(numbers.astype(np.int64))) / 1024 or 1.0

    def objective_pairs(self) -> dict[tuple[int, int], float]:
        """The objective's coefficients of `x[i]·x[j]`, for i ≤ j."""
        return pairs_of(self.hessian)

    def objective_affine(self) -> Formula:
        return Formula(self.offset, dict(enumerate(self.cost.tolist())))

    def objective_formula(self) -> Formula:
        """The whole objective as the fields here hold it, in the user's sense."""
        products = quadratic(self.objective_pairs())
        return total([self.objective_affine(), products, self.nonlinear_objective])

    def objective_value(self, x: Floats) -> float:
        """The objective as written at `x`, in the user's sense. NaN outside its domain."""
        written = self.written
        parts = [np.array([written.polynomial_value(x)])]
        if len(written.squares.weights):
            with np.errstate(over="ignore"):
                parts.append(written.squares.weights * written.squares.residuals(x) ** 2)
        if written.rest.atoms:
            parts.append(self._objective_tape.values(x))
        return accurate_sum(*parts)

    def objective_size(self, x: Floats) -> float:
        """The sum of the sizes of the objective's terms as written; see `activities`."""
        written, sizes = self.written, np.abs(x)
        size = abs(written.offset) + np.abs(written.cost) @ sizes
        if written.hessian.nnz:
            size += sizes @ (abs(written.hessian) @ sizes) / 2
        if len(written.squares.weights):
            size += written.squares.size(x, self.integer)
        return float(size + (self._objective_tape.measure(x)[1][0] if written.rest.atoms else 0.0))

    def activities(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's value as written, compensated, and the sum of the sizes of its terms.

        A term `f(u)` counts `|f| + |f'|·size(u)`. The value is NaN outside the row's domain.
        """
        curved, sizes = np.zeros(len(self.row_names)), self.magnitudes @ np.abs(x)
        if self.nonlinear_rows:
            rows = np.fromiter(self.nonlinear_rows, np.int64)
            curved[rows], more = self._row_tape.measure(x)
            sizes[rows] += more
        return accurate_product(self.matrix, x, curved), sizes

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    @cached_property
    def _row_tape(self) -> Tape:
        return Tape([*self.nonlinear_rows.values()], self.integer)

    @cached_property
    def _objective_tape(self) -> Tape:
        return Tape([self.written.rest], self.integer)


def widen(bounds: ArrayLike) -> Floats:
    """Bounds as floats, with the huge ones made infinite."""
    values = np.array(bounds, dtype=float)
    return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)


def _check_sides(kind: str, names: Sequence[str], lower: Floats, upper: Floats) -> None:
    seen: set[str] = set()
    for name in names if len(set(names)) < len(names) else ():
        if name in seen:
            raise InputError(f"two {kind}s are called {name}")
        seen.add(name)
    for k in np.flatnonzero(~((lower < np.inf) & (upper > -np.inf))).tolist():
        raise InputError(f"{kind} {names[k]} has the unusable bounds {lower[k]} and {upper[k]}")
