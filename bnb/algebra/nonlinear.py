"""Arrays of nonlinear expressions, which mix with the linear and quadratic ones."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb.algebra.expressions import NO_FACTOR, Expression
from bnb.algebra.formula import Formula, quadratic, total
from bnb.common import InputError


def _elementwise(function: Callable[[Formula, Formula], Formula], swap: bool = False) -> Any:
    def method(self: Nonlinear, other: Any) -> Nonlinear:
        operands = (self.formulas, formulas_of(other))
        return Nonlinear(np.frompyfunc(function, 2, 1)(*(operands[::-1] if swap else operands)))

    return method


class Nonlinear:
    """An array of formulas. It indexes, broadcasts and compares as `Expression` does."""

    __array_ufunc__ = None  # makes `array * nonlinear` call our reflected methods
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, formulas: Any) -> None:
        self.formulas: NDArray[Any] = np.asarray(formulas, dtype=object)

    def __array__(self, *_arguments: Any, **_options: Any) -> NDArray[Any]:
        """One opaque object, which makes scipy.sparse call our reflected methods too."""
        box = np.empty((), dtype=object)
        box[()] = self
        return box

    @property
    def shape(self) -> tuple[int, ...]:
        return self.formulas.shape

    def __len__(self) -> int:
        return len(self.formulas)

    def __iter__(self) -> Iterator[Nonlinear]:
        return map(Nonlinear, self.formulas)

    def __getitem__(self, key: Any) -> Nonlinear:
        return Nonlinear(self.formulas[key])

    def reduce(self, combine: Callable[[list[Formula]], Formula], axis: int | None) -> Nonlinear:
        lanes = self.formulas.reshape(-1) if axis is None else np.moveaxis(self.formulas, axis, -1)
        result = np.empty(lanes.shape[:-1], dtype=object)
        for place in np.ndindex(result.shape):
            result[place] = combine(list(lanes[place]))
        return Nonlinear(result)

    def sum(self, axis: int | None = None, **_numpy_options: Any) -> Nonlinear:
        return self.reduce(total, axis)

    __add__ = __radd__ = _elementwise(operator.add)
    __mul__ = __rmul__ = _elementwise(operator.mul)
    __sub__, __rsub__ = _elementwise(operator.sub), _elementwise(operator.sub, swap=True)
    __pow__, __rpow__ = _elementwise(operator.pow), _elementwise(operator.pow, swap=True)
    __truediv__ = _elementwise(operator.truediv)
    __rtruediv__ = _elementwise(operator.truediv, swap=True)

    def __neg__(self) -> Nonlinear:
        return Nonlinear(-self.formulas)

    def __matmul__(self, other: Any) -> Nonlinear:
        return _matrix_product(self.formulas, formulas_of(other))

    def __rmatmul__(self, other: Any) -> Nonlinear:
        return _matrix_product(formulas_of(other), self.formulas)

    def __le__(self, other: Any) -> NonlinearInequality:
        return NonlinearInequality(self - other, -np.inf, 0.0)

    def __ge__(self, other: Any) -> NonlinearInequality:
        return NonlinearInequality(self - other, 0.0, np.inf)

    def __eq__(self, other: Any) -> NonlinearInequality:  # type: ignore[override]
        return NonlinearInequality(self - other, 0.0, 0.0)

    def __repr__(self) -> str:
        return f"<nonlinear expression {self.shape}>"


@dataclass(frozen=True, eq=False)
class NonlinearInequality:
    expression: Nonlinear
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError("an inequality has no truth value: write a <= x <= b as two inequalities")


def _matrix_product(left: NDArray[Any], right: NDArray[Any]) -> Nonlinear:
    if not {left.ndim, right.ndim} <= {1, 2} or left.shape[-1] != right.shape[0]:
        raise InputError(f"shapes {left.shape} and {right.shape} do not match in a product")
    if right.ndim == 1:
        return Nonlinear(left * right).sum(axis=-1)
    return Nonlinear(left[..., None] * right).sum(axis=-2)


def formulas_of(value: Any) -> NDArray[Any]:
    """Numbers, expressions, or a list of them, as an array of formulas."""
    if isinstance(value, Nonlinear):
        return value.formulas
    if isinstance(value, list | tuple) and value:
        return np.stack([formulas_of(item) for item in value])
    if isinstance(value, Expression):
        result = np.empty(value.shape, dtype=object)
        for place in np.ndindex(value.shape):
            result[place] = _entry(value, place)
        return result
    numbers = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if numbers.dtype.kind not in "fiub":
        raise InputError(f"expected numbers or expressions, not {type(value).__name__}")
    return np.asarray(np.frompyfunc(Formula, 1, 1)(numbers), dtype=object)


def _entry(expression: Expression, place: tuple[int, ...]) -> Formula:
    used = expression.coefficient[place] != 0
    first, weights = expression.first[place][used], expression.coefficient[place][used]
    second = np.full(len(first), NO_FACTOR)
    if expression.second is not None:
        second = expression.second[place][used]
    linear: dict[int, float] = {}
    pairs: dict[tuple[int, int], float] = {}
    for i, j, weight in zip(first.tolist(), second.tolist(), weights.tolist(), strict=True):
        if j == NO_FACTOR:
            linear[i] = linear.get(i, 0.0) + weight
        else:
            pairs[i, j] = pairs.get((i, j), 0.0) + weight
    return Formula(expression.constant[place], linear, quadratic(pairs).atoms)
