"""Arrays of nonlinear expressions, which mix with the linear and quadratic ones."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb.algebra import formula
from bnb.algebra.conditions import choice, is_within
from bnb.algebra.evaluation import Tape
from bnb.algebra.formula import Formula, total
from bnb.algebra.printing import array_text
from bnb.algebra.symbolic import Symbolic, packed
from bnb.common import Floats, InputError


def _elementwise(function: Callable[[Formula, Formula], Formula], swap: bool = False) -> Any:
    def method(self: Nonlinear, other: Any) -> Nonlinear:
        other = Nonlinear.of(other)
        operands = (self.formulas, other.formulas)
        formulas = np.frompyfunc(function, 2, 1)(*(operands[::-1] if swap else operands))
        return Nonlinear(formulas, self.sources | other.sources)

    return method


class Nonlinear(Symbolic):
    """An array of formulas. It indexes, broadcasts and compares as `Expression` does."""

    generality = 1
    __hash__ = None

    def __init__(self, formulas: Any, sources: frozenset[Any] = frozenset()) -> None:
        self._formulas: NDArray[Any] = np.asarray(formulas, dtype=object)
        self.shape, self.sources = self._formulas.shape, sources

    @staticmethod
    def of(value: Any) -> Nonlinear:
        """From numbers, expressions, or a list of them."""
        value = packed(value)
        if isinstance(value, Symbolic):
            return value.nonlinear()
        numbers = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if numbers.dtype.kind not in "fiub":
            raise InputError(f"expected numbers or expressions, not {type(value).__name__}")
        return Nonlinear(np.frompyfunc(Formula, 1, 1)(numbers))

    @property
    def formulas(self) -> NDArray[Any]:
        return self._formulas

    def nonlinear(self) -> Nonlinear:
        return self

    @property
    def last_column(self) -> int:
        return max(formula.columns_of(self.formulas.flat), default=0)

    def evaluate(self, x: Floats) -> Floats:
        """The entries' values at `x`, with compensated sums."""
        tape = Tape(self.formulas.ravel().tolist(), np.zeros(len(x), dtype=bool))
        return tape.values(x).reshape(self.shape)

    @staticmethod
    def joined(parts: Sequence[Any]) -> Nonlinear:
        arrays = [Nonlinear.of(part) for part in parts]
        sources = frozenset().union(*(array.sources for array in arrays))
        return Nonlinear(np.concatenate([array.formulas.ravel() for array in arrays]), sources)

    def __getitem__(self, key: Any) -> Nonlinear:
        return Nonlinear(self.formulas[key], self.sources)

    def reshape(self, *shape: Any) -> Nonlinear:
        return Nonlinear(self.formulas.reshape(*shape), self.sources)

    @property
    def T(self) -> Nonlinear:
        return Nonlinear(self.formulas.T, self.sources)

    def apply(self, name: str) -> Nonlinear:
        function = np.frompyfunc(lambda entry: formula.apply(name, entry), 1, 1)
        return Nonlinear(function(self.formulas), self.sources)

    def _reduce(self, combine: Callable[[list[Formula]], Formula], axis: int | None) -> Nonlinear:
        lanes = self.formulas.reshape(-1) if axis is None else np.moveaxis(self.formulas, axis, -1)
        result = np.empty(lanes.shape[:-1], dtype=object)
        for place in np.ndindex(result.shape):
            result[place] = combine(list(lanes[place]))
        return Nonlinear(result, self.sources)

    def _summed(self, axis: int | None) -> Nonlinear:
        return self._reduce(total, axis)

    def largest(self, axis: int | None) -> Nonlinear:
        return self._reduce(formula.maximum, axis)

    def norm(self, axis: Any, order: Any) -> Nonlinear:
        if axis is not None and axis not in range(-self.ndim, self.ndim):
            raise InputError(
                f"norm's second argument is an axis, and the shape {self.shape} has no axis "
                f"{axis!r:.40}; give the order of a norm as ord=1 or ord=np.inf"
            )
        if order in (math.inf, "inf"):
            return abs(self).largest(axis)
        if not isinstance(order, int | float | np.number) or not order >= 1:
            raise InputError(f"ord is {order!r:.40}: the order of a norm is at least 1")
        sizes = self if order == 2 else abs(self)
        return (sizes**order).sum(axis) ** (1 / order)

    __add__ = __radd__ = _elementwise(operator.add)
    __mul__ = __rmul__ = _elementwise(operator.mul)
    __sub__, __rsub__ = _elementwise(operator.sub), _elementwise(operator.sub, swap=True)
    __pow__, __rpow__ = _elementwise(operator.pow), _elementwise(operator.pow, swap=True)
    __truediv__ = _elementwise(operator.truediv)
    __rtruediv__ = _elementwise(operator.truediv, swap=True)

    def __neg__(self) -> Nonlinear:
        return Nonlinear(-self.formulas, self.sources)

    def __matmul__(self, other: Any) -> Nonlinear:
        if hasattr(other, "tocsr"):
            return self.T._after_sparse(other.T).T
        return matrix_product(self, Nonlinear.of(other))

    def __rmatmul__(self, other: Any) -> Nonlinear:
        if hasattr(other, "tocsr"):
            return self._after_sparse(other)
        return matrix_product(Nonlinear.of(other), self)

    def _after_sparse(self, matrix: Any) -> Nonlinear:
        """``matrix @ self`` for a scipy.sparse matrix."""
        matrix = matrix.tocsr()
        if matrix.shape[1:] != self.shape[:1]:
            raise InputError(f"shapes {matrix.shape} and {self.shape} do not match in a product")
        result = np.empty((matrix.shape[0], *self.shape[1:]), dtype=object)
        for row, (start, stop) in enumerate(itertools.pairwise(matrix.indptr.tolist())):
            terms = self[matrix.indices[start:stop]].T * matrix.data[start:stop]
            result[row] = terms.sum(axis=-1).T.formulas[()]
        return Nonlinear(result, self.sources)

    def __le__(self, other: Any) -> NonlinearInequality:
        return NonlinearInequality(self - other, -np.inf, 0.0)

    def __ge__(self, other: Any) -> NonlinearInequality:
        return NonlinearInequality(self - other, 0.0, np.inf)

    def __eq__(self, other: Any) -> NonlinearInequality:  # type: ignore[override]
        return NonlinearInequality(self - other, 0.0, 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """``lower <= expression <= upper`` in every entry; each side is zero or infinite."""

    expression: Any
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError(
            "an inequality has no truth value: write a <= x <= b as two inequalities, "
            "and test a point with point.value()"
        )

    def choosing(self, then: Any, otherwise: Any) -> Nonlinear:
        """`then` in the entries where this holds, and `otherwise` in the rest."""

        def entry(tested: Formula, first: Formula, second: Formula) -> Formula:
            return choice(is_within(tested, self.lower, self.upper), first, second)

        parts = [Nonlinear.of(part) for part in (self.expression, then, otherwise)]
        formulas = np.frompyfunc(entry, 3, 1)(*(part.formulas for part in parts))
        return Nonlinear(formulas, frozenset().union(*(part.sources for part in parts)))

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where and len(arguments) == 3 and arguments[0] is self:
            return self.choosing(*arguments[1:])
        return function.__wrapped__(*arguments, **options)

    def __repr__(self) -> str:
        array, sides = self.expression, (self.lower, self.upper)
        return array_text(array.shape, lambda at: array[at].formulas.item(), array.sources, sides)


class NonlinearInequality(Comparison):
    expression: Nonlinear


def matrix_product(left: Any, right: Any) -> Any:
    if not {left.ndim, right.ndim} <= {1, 2} or left.shape[-1] != right.shape[0]:
        raise InputError(f"shapes {left.shape} and {right.shape} do not match in a product")
    if right.ndim == 1:
        return (right * left if isinstance(left, np.ndarray) else left * right).sum(axis=-1)
    return (left[..., None] * right).sum(axis=-2)
