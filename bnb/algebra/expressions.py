"""Arrays of linear and quadratic expressions that index and broadcast as numpy arrays do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb.algebra.formula import LONG, Formula, affine
from bnb.algebra.monomials import quadratic, split_quadratic
from bnb.algebra.nonlinear import Comparison, Nonlinear, NonlinearInequality, matrix_product
from bnb.algebra.printing import Names
from bnb.algebra.symbolic import Symbolic, packed
from bnb.common import Floats, InputError, Ints

NO_FACTOR = -1


class Expression(Symbolic):
    """An array whose entries are ``constant + Σ_t coefficient[t] · x[first[t]] · x[second[t]]``.

    The term arrays have the expression's shape plus one last axis over the terms, padded with
    zero coefficients. ``second`` is None when all is linear, and NO_FACTOR in a linear term.
    An operation whose result is not quadratic gives a `Nonlinear`. So does a product of sums of a
    general model's variables, which keeps its factors.
    `sources` says how the blocks it came from are laid out, to catch another problem's variables.
    """

    __slots__ = ("coefficient", "constant", "first", "second", "sources")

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
    def of_columns(columns: Ints, sources: frozenset[Any] = frozenset()) -> Expression:
        """The variables with these column numbers."""
        ones, zeros = np.ones((*columns.shape, 1)), np.zeros(columns.shape)
        return Expression(columns[..., None], ones, zeros, None, sources)

    @staticmethod
    def of_numbers(numbers: Any) -> Expression:
        constant = np.asarray(numbers, dtype=float)
        no_terms = np.zeros((*constant.shape, 0))
        return Expression(no_terms.astype(np.int64), no_terms, constant)

    @staticmethod
    def of_quadratic(formula: Formula) -> Expression:
        pairs, rest = split_quadratic(formula)
        terms = {(j, NO_FACTOR): weight for j, weight in rest.linear.items()} | pairs
        first, second = np.array(list(terms), dtype=np.int64).reshape(-1, 2).T
        weights = np.array(list(terms.values()), dtype=float)
        return Expression(first, weights, np.asarray(rest.constant), second if pairs else None)

    @staticmethod
    def joined(parts: Sequence[Any]) -> Expression:
        flat = [
            (p if isinstance(p, Expression) else Expression.of_numbers(p)).ravel() for p in parts
        ]
        ends = np.cumsum([len(part) for part in flat])
        shape = (ends[-1], max(part.first.shape[-1] for part in flat))
        first, coefficient = np.zeros(shape, np.int64), np.zeros(shape)
        second = None if all(p.second is None for p in flat) else np.full(shape, NO_FACTOR)
        for part, end in zip(flat, ends, strict=True):
            at = slice(end - len(part), end), slice(part.first.shape[-1])
            first[at], coefficient[at] = part.first, part.coefficient
            if second is not None and part.second is not None:
                second[at] = part.second
        constant = np.concatenate([part.constant for part in flat])
        sources = frozenset().union(*(part.sources for part in flat))
        return Expression(first, coefficient, constant, second, sources)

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

    @property
    def last_column(self) -> int:
        return int(self.first.max(initial=0))

    def evaluate(self, x: Floats) -> Floats:
        terms = self.coefficient * x[self.first]
        if self.second is not None:
            terms = terms * np.where(self.second == NO_FACTOR, 1.0, x[self.second])
        return terms.sum(axis=-1) + self.constant

    @property
    def formulas(self) -> NDArray[Any]:
        shape = self.size, self.first.shape[-1]
        first, weights = self.first.reshape(shape), self.coefficient.reshape(shape)
        constants, result = self.constant.ravel().tolist(), np.empty(self.size, dtype=object)
        if self.second is None and shape[1] >= LONG:
            result[:] = [*map(_long_formula, constants, first, weights)]
        else:
            terms = first.tolist(), self._second_factors().reshape(shape).tolist(), weights.tolist()
            result[:] = [*map(_formula, constants, *terms)]
        return result.reshape(self.shape)

    def nonlinear(self) -> Nonlinear:
        return Nonlinear(self.formulas, self.sources)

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

    def _summed(self, axis: int | None) -> Expression:
        if axis is None:
            return self._rearranged(lambda terms: terms.reshape(-1), self.constant.sum())
        constant = np.asarray(self.constant.sum(axis=axis))
        axis %= len(self.shape)
        full = (*constant.shape, self.shape[axis] * self.first.shape[-1])
        return self._rearranged(lambda terms: np.moveaxis(terms, axis, -2).reshape(full), constant)

    def _second_factors(self) -> Ints:
        return np.full(self.first.shape, NO_FACTOR) if self.second is None else self.second

    def __add__(self, other: Any) -> Expression:
        if (other := _operand(other)) is None:
            return NotImplemented
        if isinstance(other, Nonlinear):
            return self.nonlinear() + other
        if not isinstance(other, Expression):
            constant = np.asarray(self.constant + other)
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

    def __mul__(self, other: Any) -> Any:
        if (number := _operand(other)) is None:
            return NotImplemented
        if isinstance(number, Nonlinear):
            return self.nonlinear() * number
        if isinstance(number, Expression):
            return self._times(number)
        constant = np.asarray(self.constant * number)
        wide = self._broadcast(constant.shape)
        coefficient = wide.coefficient * number[..., None]
        return Expression(wide.first, coefficient, constant, wide.second, self.sources)

    def _is_monomial(self) -> bool:
        return self.first.shape[-1] == 1 and not self.constant.any()

    def _times(self, other: Expression) -> Any:
        general = any(isinstance(source, Names) for source in self.sources | other.sources)
        factored = general and not (self._is_monomial() and other._is_monomial())
        if factored or self.second is not None or other.second is not None:
            return self.nonlinear() ** 2 if other is self else self.nonlinear() * other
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

    def __sub__(self, other: Any) -> Expression:
        operand = _operand(other)
        return NotImplemented if operand is None else self + -operand

    def __rsub__(self, other: Any) -> Expression:
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> Any:
        if (divisor := _operand(other)) is None:
            return NotImplemented
        return self.nonlinear() / divisor if isinstance(divisor, Symbolic) else self * (1 / divisor)

    def __rtruediv__(self, other: Any) -> Any:
        return self.nonlinear().__rtruediv__(other)

    def __pow__(self, exponent: Any) -> Any:
        if np.ndim(exponent) or isinstance(exponent, Symbolic) or exponent not in (1, 2):
            return self.nonlinear() ** exponent
        if exponent == 1:
            return self
        return self._times(self)

    def __rpow__(self, base: Any) -> Any:
        return self.nonlinear().__rpow__(base)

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
        kind: Any = Inequality if isinstance(difference, Expression) else NonlinearInequality
        return kind(difference, lower, upper)

    def __le__(self, other: Any) -> Inequality:
        return self._compared(other, -np.inf, 0.0)

    def __ge__(self, other: Any) -> Inequality:
        return self._compared(other, 0.0, np.inf)

    def __eq__(self, other: Any) -> Inequality:  # type: ignore[override]
        return self._compared(other, 0.0, 0.0)

    __hash__ = None


class Inequality(Comparison):
    expression: Expression


def _formula(constant: float, first: list[int], second: list[int], weights: list[float]) -> Formula:
    linear: dict[int, float] = {}
    pairs: dict[tuple[int, int], float] = {}
    for i, j, weight in zip(first, second, weights, strict=True):
        if weight and j == NO_FACTOR:
            linear[i] = linear.get(i, 0.0) + weight
        elif weight:
            pairs[i, j] = pairs.get((i, j), 0.0) + weight
    return Formula(constant, linear, quadratic(pairs).atoms if pairs else None)


def _long_formula(constant: float, columns: Ints, weights: Floats) -> Formula:
    if not weights.all():
        columns, weights = columns[weights != 0], weights[weights != 0]
    if (columns[1:] > columns[:-1]).all():
        return affine(constant, columns, weights)
    return _formula(constant, columns.tolist(), [NO_FACTOR] * len(columns), weights.tolist())


def _operand(value: Any) -> Any:
    """An array of ours or of floats; None for a type that may know how to combine with us."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, int | float | np.number | np.bool_ | range):
        return np.asarray(value, dtype=float)
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if not isinstance(value, np.ndarray | list | tuple):
        return None
    value = packed(value)
    return value if isinstance(value, Symbolic) else np.asarray(value, dtype=float)


def _matrix_product(left: Any, right: Any) -> Expression:
    left, right = _operand(left), _operand(right)
    return NotImplemented if left is None or right is None else matrix_product(left, right)
