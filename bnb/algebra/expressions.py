"""Arrays of linear and quadratic expressions that index and broadcast as numpy arrays do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, Ints

NO_FACTOR = -1


class Expression:
    """An array whose entries are ``constant + Σ_t coefficient[t] · x[first[t]] · x[second[t]]``.

    The term arrays have the expression's shape plus one last axis over the terms, padded with
    zero coefficients. ``second`` is None when all is linear, and NO_FACTOR in a linear term.
    `sources` says how the blocks it came from are laid out, to catch another problem's variables.
    """

    __slots__ = ("coefficient", "constant", "first", "second", "sources")
    __array_ufunc__ = None  # makes `array @ expression` and the like call our reflected methods

    def __init__(
        self,
        first: Ints,
        coefficient: Floats,
        constant: Floats,
        second: Ints | None = None,
        sources: frozenset[Any] = frozenset(),
    ) -> None:
        self.first = first
        self.coefficient = coefficient
        self.constant = constant
        self.second = second
        self.sources = sources

    @staticmethod
    def of_columns(columns: Ints) -> Expression:
        """The variables with these column numbers."""
        return Expression(columns[..., None], np.ones((*columns.shape, 1)), np.zeros(columns.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def columns(self) -> Ints:
        """The column number of each entry, for an expression of plain variables."""
        plain = self.second is None and self.first.shape[-1] == 1
        if not plain or (self.coefficient != 1).any() or self.constant.any():
            raise InputError("expected plain variables, not an expression of them")
        return self.first[..., 0]

    def evaluate(self, x: Floats) -> Floats:
        terms = self.coefficient * x[self.first]
        if self.second is not None:
            terms = terms * np.where(self.second == NO_FACTOR, 1.0, x[self.second])
        return terms.sum(axis=-1) + self.constant

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """One opaque object, which makes scipy.sparse hand a product over to us."""
        box = np.empty((), dtype=object)
        box[()] = self
        return box

    def __len__(self) -> int:
        return len(self.constant)

    def __iter__(self) -> Iterator[Expression]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Expression:
        at = (*key, slice(None)) if isinstance(key, tuple) else (key, slice(None))
        second = None if self.second is None else self.second[at]
        constant = np.asarray(self.constant[at[:-1]])
        return Expression(self.first[at], self.coefficient[at], constant, second, self.sources)

    def _rearranged(self, move: Any, constant: Floats) -> Expression:
        second = None if self.second is None else move(self.second)
        first, coefficient = move(self.first), move(self.coefficient)
        return Expression(first, coefficient, np.asarray(constant), second, self.sources)

    def reshape(self, *shape: Any) -> Expression:
        constant = self.constant.reshape(*shape)
        full = (*constant.shape, self.first.shape[-1])
        return self._rearranged(lambda terms: terms.reshape(full), constant)

    @property
    def T(self) -> Expression:
        axes = (*reversed(range(len(self.shape))), len(self.shape))
        return self._rearranged(lambda terms: terms.transpose(axes), self.constant.T)

    def _broadcast(self, shape: tuple[int, ...]) -> Expression:
        if shape == self.shape:
            return self
        full = (*shape, self.first.shape[-1])
        constant = np.broadcast_to(self.constant, shape)
        return self._rearranged(lambda terms: np.broadcast_to(terms, full), constant)

    def sum(self, axis: int | None = None, **_numpy_options: Any) -> Expression:
        if axis is None:
            return self._rearranged(lambda terms: terms.reshape(-1), self.constant.sum())
        constant = np.asarray(self.constant.sum(axis=axis))
        axis %= len(self.shape)
        full = (*constant.shape, self.shape[axis] * self.first.shape[-1])
        return self._rearranged(lambda terms: np.moveaxis(terms, axis, -2).reshape(full), constant)

    def _second_factors(self) -> Ints:
        return np.full(self.first.shape, NO_FACTOR) if self.second is None else self.second

    def __add__(self, other: Any) -> Expression:
        if not isinstance(other, Expression):
            number = _numbers(other)
            if number is None:
                return NotImplemented
            constant = np.asarray(self.constant + number)
            wide = self._broadcast(constant.shape)
            return Expression(wide.first, wide.coefficient, constant, wide.second, self.sources)
        constant = np.asarray(self.constant + other.constant)
        left, right = self._broadcast(constant.shape), other._broadcast(constant.shape)
        second = None
        if left.second is not None or right.second is not None:
            second = np.concatenate((left._second_factors(), right._second_factors()), axis=-1)
        return Expression(
            np.concatenate((left.first, right.first), axis=-1),
            np.concatenate((left.coefficient, right.coefficient), axis=-1),
            constant,
            second,
            self.sources | other.sources,
        )

    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            return self._times(other)
        number = _numbers(other)
        if number is None:
            return NotImplemented
        constant = np.asarray(self.constant * number)
        wide = self._broadcast(constant.shape)
        coefficient = wide.coefficient * number[..., None]
        return Expression(wide.first, coefficient, constant, wide.second, self.sources)

    def _times(self, other: Expression) -> Expression:
        if self.second is not None or other.second is not None:
            raise InputError("a product of expressions may be quadratic at most")
        shape = np.broadcast_shapes(self.shape, other.shape)
        left, right = self._broadcast(shape), other._broadcast(shape)
        coefficient = left.coefficient[..., :, None] * right.coefficient[..., None, :]
        full = (*shape, left.first.shape[-1] * right.first.shape[-1])
        product = Expression(
            np.broadcast_to(left.first[..., :, None], coefficient.shape).reshape(full),
            coefficient.reshape(full),
            np.asarray(left.constant * right.constant),
            np.broadcast_to(right.first[..., None, :], coefficient.shape).reshape(full),
            self.sources | other.sources,
        )
        for terms, factor in ((left, right.constant), (right, left.constant)):
            if factor.any():
                product = product + (terms - terms.constant) * factor
        return product

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        constant = np.asarray(-self.constant)
        return Expression(self.first, -self.coefficient, constant, self.second, self.sources)

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Any) -> Expression:
        operand = other if isinstance(other, Expression) else _numbers(other)
        return NotImplemented if operand is None else self + -operand

    def __rsub__(self, other: Any) -> Expression:
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            return other.__rtruediv__(self)
        number = _numbers(other)
        return NotImplemented if number is None else self * (1 / number)

    def __rtruediv__(self, other: Any) -> Expression:
        raise InputError("/ cannot divide by a variable; in a Model use functions.power(x, -1)")

    def __pow__(self, exponent: float) -> Expression:
        if exponent not in (1, 2):
            raise InputError(f"** takes the exponent 1 or 2, not {exponent}; see functions.power")
        return self if exponent == 1 else self._times(self)

    def __matmul__(self, other: Any) -> Expression:
        if hasattr(other, "tocsr"):
            return self.T._after_sparse(other.T).T
        return _matrix_product(self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        if hasattr(other, "tocsr"):
            return self._after_sparse(other)
        return _matrix_product(other, self)

    def _after_sparse(self, matrix: Any) -> Expression:
        """``matrix @ self`` for a scipy.sparse matrix."""
        matrix = matrix.tocsr()
        if matrix.shape[1:] != self.shape[:1]:
            raise InputError(f"shapes {matrix.shape} and {self.shape} do not match in a product")
        lengths = np.diff(matrix.indptr)
        used = np.arange(lengths.max(initial=0)) < lengths[:, None]
        picks, weights = np.zeros(used.shape, dtype=np.int64), np.zeros(used.shape)
        picks[used], weights[used] = matrix.indices, matrix.data
        return (self[picks] * weights.reshape(used.shape + (1,) * (len(self.shape) - 1))).sum(1)

    def _compared(self, other: Any, lower: float, upper: float) -> Inequality:
        difference = self.__sub__(other)
        if difference is NotImplemented:
            return NotImplemented
        return Inequality(difference, lower, upper)

    def __le__(self, other: Any) -> Inequality:
        return self._compared(other, -np.inf, 0.0)

    def __ge__(self, other: Any) -> Inequality:
        return self._compared(other, 0.0, np.inf)

    def __eq__(self, other: Any) -> Inequality:  # type: ignore[override]
        return self._compared(other, 0.0, 0.0)

    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> bool:
        raise InputError("an expression has no truth value; ask point.value() for its number")

    def __repr__(self) -> str:
        return f"<{'linear' if self.second is None else 'quadratic'} expression {self.shape}>"


@dataclass(frozen=True, eq=False)
class Inequality:
    """``lower <= expression <= upper`` in every entry; each side is zero or infinite."""

    expression: Expression
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError(
            "an inequality has no truth value: write a <= x <= b as two inequalities, "
            "and test a point with point.value()"
        )


def _numbers(value: Any) -> Floats | None:
    """`value` as an array of floats, or None for a type that may know how to combine with us."""
    if isinstance(value, int | float | np.number | np.bool_ | np.ndarray | list | tuple | range):
        return np.asarray(value, dtype=float)
    return np.asarray(value, dtype=float) if hasattr(value, "to_numpy") else None


def _matrix_product(left: Any, right: Any) -> Expression:
    left, right = (v if isinstance(v, Expression) else _numbers(v) for v in (left, right))
    if left is None or right is None:
        return NotImplemented
    ranks = {len(left.shape), len(right.shape)}
    if not ranks <= {1, 2} or left.shape[-1] != right.shape[0]:
        raise InputError(f"shapes {left.shape} and {right.shape} do not match in a product")
    if len(right.shape) == 1:
        return (left * right).sum(axis=-1)
    return (left[..., None] * right).sum(axis=-2)
