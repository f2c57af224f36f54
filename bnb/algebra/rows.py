"""Cuts and constraints as relaxations hold them: one sparse row each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.conic import convex_parts
from bnb.algebra.cut import AnyInequality, Convex, ConvexInequality
from bnb.algebra.expressions import NO_FACTOR, Expression
from bnb.algebra.nonlinear import NonlinearInequality
from bnb.algebra.variables import Variables
from bnb.common import Bools, Floats, InputError, Ints


@dataclass(eq=False, slots=True)
class Row:
    """``lower <= value · x[index] + function(x) <= upper``, compared and hashed by identity.

    `index` is sorted and has no repeats. A row with a function has no lower side.
    """

    index: Ints
    value: Floats
    lower: float
    upper: float
    function: Convex | None = None
    family: str = ""
    local: bool = False
    optimality: bool = False
    image: Row | None = None
    """The row in other columns that this one was made from."""

    def activity(self, x: Floats) -> tuple[float, float]:
        """The row's value at `x`, and the sum of its terms' sizes."""
        terms = self.value * x[self.index]
        curved = 0.0
        if self.function is not None:
            curved = float(self.function.value(x[self.function_columns]))
            if curved != curved:
                raise InputError("a convex function returned NaN")
        return float(terms.sum()) + curved, float(np.abs(terms).sum()) + abs(curved)

    @property
    def function_columns(self) -> Ints:
        assert self.function is not None
        return self.function.variables.first.reshape(-1)

    @property
    def columns(self) -> Ints:
        """Every column that it involves."""
        if self.function is None:
            return self.index
        return np.concatenate((self.index, self.function_columns))

    def violation(self, x: Floats) -> float:
        """By how much `x` misses the row, relative to its terms; negative where it is slack."""
        activity, size = self.activity(x)
        if np.isinf(activity):
            return 1.0
        return float(relative_violation(activity, size, self.lower, self.upper))

    def tangent(self, x: Floats) -> Row:
        """The linear row that touches this convex one at `x`."""
        assert self.function is not None
        at = x[self.function_columns]
        slope = np.asarray(self.function.gradient(at), dtype=float).reshape(at.shape)
        upper = self.upper - float(self.function.value(at)) + float(slope @ at)
        if not np.isfinite(upper):
            raise InputError("a convex function or its gradient is not finite within the bounds")
        index, value = _merged(self.columns, np.concatenate((self.value, slope)))
        return Row(index, value, -np.inf, upper, None, self.family, self.local, self.optimality)

    def text(self, variables: Variables, most: int | None = None) -> str:
        """The row in the problem's names, with at most `most` terms."""
        pairs = list(zip(self.index[:most], self.value[:most], strict=True))
        terms = [f"{value:+.10g} {variables.label(column)}" for column, value in pairs]
        if len(pairs) < len(self.index):
            terms.append("+ ...")
        if self.function is not None:
            names = [variables.label(column) for column in self.function_columns[:most]]
            more = ", ..." if len(names) < len(self.function_columns) else ""
            terms.append(f"+ convex({', '.join(names)}{more})")
        body = " ".join(terms) or "0"
        if self.lower == self.upper:
            return f"{body} == {self.upper:.10g}"
        if self.upper == np.inf:
            return f"{body} >= {self.lower:.10g}"
        return f"{body} <= {self.upper:.10g}"


def relative_violation(activity: Any, size: Any, lower: Any, upper: Any) -> Any:
    """The miss of one or many rows, as a share of the terms and side involved."""
    side = np.where(np.isfinite(upper), upper, lower)
    return np.maximum(lower - activity, activity - upper) / (size + np.abs(side) + 1e-300)


class SparseRows(NamedTuple):
    """``lower <= value · x[column] <= upper``, with row i in ``start[i]:start[i + 1]``.

    Compressed sparse rows in plain arrays, so that kernels take them as they are.
    """

    start: Ints
    column: Ints
    value: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def of(rows: Sequence[Row]) -> SparseRows:
        """The linear parts of these rows."""
        return SparseRows(
            np.cumsum([0, *(len(row.index) for row in rows)]),
            np.concatenate([np.zeros(0, np.int64), *(row.index for row in rows)]),
            np.concatenate([np.zeros(0), *(row.value for row in rows)]),
            np.array([row.lower for row in rows], dtype=float),
            np.array([row.upper for row in rows], dtype=float),
        )

    @staticmethod
    def from_csr(matrix: Any, lower: Floats | None, upper: Floats) -> SparseRows:
        """Shares the values and sides. With None for `lower`, the rows have no lower sides."""
        start, column = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        lower = np.full(len(upper), -np.inf) if lower is None else lower
        return SparseRows(start, column, matrix.data, lower, upper)

    @property
    def row(self) -> Ints:
        """The row of each entry."""
        return np.arange(len(self.lower)).repeat(self.start[1:] - self.start[:-1])

    def copy(self) -> SparseRows:
        return SparseRows._make(part.copy() for part in self)

    def csr(self, columns: int) -> Any:
        from scipy import sparse

        parts = (self.value, self.column, self.start)
        matrix = sparse.csr_array(parts, shape=(len(self.lower), columns), copy=True)
        matrix.sum_duplicates()
        return matrix

    def dense(self, columns: int) -> Floats:
        matrix = np.zeros((len(self.lower), columns))
        matrix[self.row, self.column] = self.value
        return matrix

    def select(self, chosen: Bools) -> SparseRows:
        """`chosen` may cover only the first rows."""
        rows = chosen.nonzero()[0]
        first = self.start[rows]
        lengths = self.start[rows + 1] - first
        start = np.zeros(len(rows) + 1, np.int64)
        lengths.cumsum(out=start[1:])
        at = (first - start[:-1]).repeat(lengths) + np.arange(start[-1])
        sides = self.lower[rows], self.upper[rows]
        return SparseRows(start, self.column[at], self.value[at], *sides)

    def joined(self, more: SparseRows) -> SparseRows:
        start = np.concatenate((self.start, self.start[-1] + more.start[1:]))
        return SparseRows._make([start, *map(np.concatenate, zip(self[1:], more[1:], strict=True))])

    def largest(self, sizes: Floats) -> Floats:
        """Each row's largest of the entries' `sizes`, or 1 if it has none above zero."""
        largest = np.zeros(len(self.lower))
        np.maximum.at(largest, self.row, sizes)
        return np.where(largest > 0, largest, 1.0)

    def times(self, x: Floats) -> Floats:
        """Each row's activity."""
        return np.bincount(self.row, self.value * x[self.column], len(self.lower)).astype(float)

    def violations(self, x: Floats) -> Floats:
        row, terms = self.row, self.value * x[self.column]
        activity = np.bincount(row, terms, len(self.lower))
        size = np.bincount(row, np.abs(terms), len(self.lower))
        return relative_violation(activity, size, self.lower, self.upper)


def violations_of(rows: Sequence[Row], x: Floats) -> Floats:
    """`Row.violation` for many rows at once."""
    violations = SparseRows.of(rows).violations(x)
    for place, row in enumerate(rows):
        if row.function is not None:
            violations[place] = row.violation(x)
    return violations


def rows_of(inequality: AnyInequality) -> list[Row]:
    """One row for each entry of an inequality."""
    if isinstance(inequality, NonlinearInequality):
        parts = (p <= 0 if isinstance(p, Expression) else p for p in convex_parts(inequality))
        return [row for part in parts for row in rows_of(part)]
    if isinstance(inequality, ConvexInequality):
        if not inequality.function.variables.columns.size:
            raise InputError("a convex function needs at least one variable")
        (row,) = rows_of(-inequality.limit <= 0)
        row.function = inequality.function
        return [row]
    flat = inequality.expression.reshape(-1)
    if not np.isfinite(flat.coefficient).all() or np.isnan(flat.constant).any():
        raise InputError("an inequality has a coefficient that is not finite")
    lower, upper = inequality.lower, inequality.upper
    if np.isinf(flat.constant).any():
        void = (flat.constant < 0) if lower < 0 else (flat.constant > 0) & (upper > 0)
        if (np.isinf(flat.constant) & ~void).any():
            raise InputError("an inequality has an infinite side that nothing can meet")
        flat = flat[np.isfinite(flat.constant)]
    if flat.second is not None:
        return [_quadratic_row(entry, lower, upper) for entry in flat]
    width = int(flat.first.max(initial=0)) + 1
    keys = flat.first + width * np.arange(len(flat))[:, None]
    keys, value = _merged(keys.reshape(-1), flat.coefficient.reshape(-1))
    start = np.searchsorted(keys, width * np.arange(len(flat) + 1)).tolist()
    index = keys % width
    return [
        Row(index[a:b], value[a:b], lower - constant, upper - constant)
        for a, b, constant in zip(start, start[1:], flat.constant.tolist(), strict=False)
    ]


def _merged(index: Ints, value: Floats) -> tuple[Ints, Floats]:
    """Add up the values of repeated indices, and drop the zeros."""
    unique, position = np.unique(index, return_inverse=True)
    total = np.bincount(position, value, len(unique)).astype(float)
    return unique[total != 0], total[total != 0]


def _quadratic_row(entry: Expression, lower: float, upper: float) -> Row:
    if lower == upper:
        raise InputError("a quadratic equation is not convex")
    if upper > 0:
        entry = -entry
    assert entry.second is not None
    linear = entry.second == NO_FACTOR
    (row,) = rows_of(Expression(entry.first, entry.coefficient * linear, entry.constant) <= 0)
    if linear.all():
        return row
    factors = np.stack((entry.first[~linear], entry.second[~linear]))
    columns, place = np.unique(factors.reshape(-1), return_inverse=True)
    half = np.zeros((len(columns), len(columns)))
    np.add.at(half, tuple(place.reshape(factors.shape)), entry.coefficient[~linear])
    hessian = half + half.T
    spectrum = np.linalg.eigvalsh(hessian)
    if spectrum[0] < -1e-12 * abs(spectrum[-1]):
        raise InputError("a quadratic inequality is not convex")
    row.function = Convex(
        Expression.of_columns(columns),
        lambda v: float(v @ hessian @ v) / 2,
        lambda v: hessian @ v,
        lambda v: hessian,
    )
    return row
