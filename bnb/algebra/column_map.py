"""An affine, one-to-one change of columns, and what it does to points, bounds and rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bnb.algebra.cut import Convex
from bnb.algebra.expressions import Expression
from bnb.algebra.rows import Row
from bnb.common import Floats, Ints

SHIFT_ROUNDING = 1e-14
"""The share of the terms moved into a row's sides by which those sides are widened."""


@dataclass(frozen=True, eq=False)
class ColumnMap:
    """`old[j] = origin[j] + factor[j]·new[place[j]]`, where factors are powers of two.

    A factor of zero marks a removed column, whose new value is `fill[j]`.
    """

    place: Ints
    factor: Floats
    origin: Floats
    fill: Floats

    @staticmethod
    def of(origin: Floats, factor: Floats) -> ColumnMap:
        """Columns keep their places, and removed ones become zero."""
        return ColumnMap(np.arange(len(origin)), factor, origin, np.zeros(len(origin)))

    def then(self, following: ColumnMap) -> ColumnMap:
        """Both changes in turn. The following one may have further columns."""
        size, more = len(self.place), len(following.place) - len(self.place)
        place = np.r_[self.place, size : size + more]
        factor = np.pad(self.factor, (0, more), constant_values=1.0)
        origin = np.pad(self.origin, (0, more)) + factor * following.origin[place]
        factor = factor * following.factor[place]
        return ColumnMap(following.place[place], factor, origin, np.zeros(len(place)))

    @cached_property
    def _reciprocal(self) -> Floats:
        return np.divide(1.0, self.factor, np.zeros(len(self.factor)), where=self.factor != 0)

    @cached_property
    def inverse(self) -> ColumnMap:
        place, gone = np.argsort(self.place), self.factor == 0
        origin = np.where(gone, self.fill, -self.origin * self._reciprocal)
        return ColumnMap(place, self._reciprocal[place], origin[place], (gone * self.origin)[place])

    def vector(self, x: Floats) -> Floats:
        """A point or a side of a box, on all columns or on leading ones that keep together."""
        size, new = len(x), np.empty(len(x))
        moved = np.where(self.factor[:size] == 0, 0.0, x - self.origin[:size])
        new[self.place[:size]] = moved * self._reciprocal[:size] + self.fill[:size]
        return new

    def bounds(self, column: Any, lower: Any, upper: Any) -> tuple[Any, Any, Any]:
        """Bounds on some columns. Those on a removed column are dropped, so become infinite."""
        origin, gone = self.origin[column], self.factor[column] == 0
        factor = np.where(gone, 1.0, self.factor[column])
        lower = np.where(gone, -np.inf, (lower - origin) / factor)
        return self.place[column], lower, np.where(gone, np.inf, (upper - origin) / factor)

    def terms(self, index: Ints, value: Floats) -> tuple[Ints, Floats, float]:
        """`value·old[index]` as sorted terms in the new columns, and a constant."""
        place, scaled = self.place[index], value * self.factor[index]
        order = np.argsort(place)
        order = order[scaled[order] != 0]
        return place[order], scaled[order], float(value @ self.origin[index])

    def row(self, row: Row) -> Row:
        """The same inequality. A row that the inverse map has made gets its old self back."""
        if row.image is not None:
            return row.image
        index, value, shift = self.terms(row.index, row.value)
        noise = SHIFT_ROUNDING * float(np.abs(row.value) @ np.abs(self.origin[row.index]))
        if shift % 1 == 0 and not ((row.value * self.origin[row.index]) % 1).any():
            noise *= noise > 1  # sums of whole numbers are exact
        function = row.function and self._function(row.function, row.function_columns)
        lower, upper = row.lower - shift - noise, row.upper - shift + noise
        return replace(
            row, index=index, value=value, lower=lower, upper=upper, function=function, image=row
        )

    def _function(self, function: Convex, columns: Ints) -> Convex:
        origin, factor = self.origin[columns], self.factor[columns]
        return Convex(
            Expression.of_columns(self.place[columns]),
            _Composed(function.value, origin, factor, 1.0),
            _Composed(function.gradient, origin, factor, factor),
            function.hessian
            and _Composed(function.hessian, origin, factor, np.outer(factor, factor)),
        )


@dataclass(frozen=True, eq=False)
class _Composed:
    """A function or derivative in the new columns; `chain` is the chain rule's factor."""

    __wrapped__: Callable[[Floats], Any]
    origin: Floats
    factor: Floats
    chain: Any

    def __call__(self, x: Floats) -> Any:
        return self.__wrapped__(self.origin + self.factor * x) * self.chain
