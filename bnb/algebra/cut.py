"""Cuts as plugins write them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.algebra.nonlinear import Comparison
from bnb.common import Floats, InputError

NOT_A_FORMULA = (
    "a Convex function is opaque, so a model cannot hold it: pass the inequality as "
    "solve(model, constraints=[...]), or write the function with quadbnb.functions"
)


class ConvexSum:
    """``weight · function + affine``, on its way to an inequality."""

    __array_ufunc__ = None

    def __init__(self, function: Convex, weight: float, affine: Expression) -> None:
        self._terms = function, weight, affine

    def _parts(self) -> tuple[Convex, float, Expression]:
        return self._terms

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise InputError(NOT_A_FORMULA)

    def __add__(self, other: Any) -> ConvexSum:
        function, weight, affine = self._parts()
        return ConvexSum(function, weight, affine + _one_affine(other))

    def __mul__(self, factor: Any) -> ConvexSum:
        if not isinstance(factor, Real) or not 0 < abs(float(factor)) < math.inf:
            raise InputError("a Convex function is multiplied only by a number other than zero")
        function, weight, affine = self._parts()
        return ConvexSum(function, weight * float(factor), affine * float(factor))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> ConvexSum:
        return self * -1

    def __sub__(self, other: Any) -> ConvexSum:
        return self + -_one_affine(other)

    def __rsub__(self, other: Any) -> ConvexSum:
        return -self + other

    def __truediv__(self, divisor: Any) -> ConvexSum:
        return self * (1 / divisor)

    def __le__(self, limit: Any) -> ConvexInequality:
        function, weight, affine = self._parts()
        if weight < 0:
            raise InputError("a convex function may only be limited from above")
        return ConvexInequality(function, (_one_affine(limit) - affine) / weight)

    def __ge__(self, limit: Any) -> ConvexInequality:
        return -self <= -_one_affine(limit)


def _one_affine(value: Any) -> Expression:
    if isinstance(value, Real | np.ndarray):
        value = Expression.of_numbers(value)
    if not isinstance(value, Expression) or value.shape or value.second is not None:
        raise InputError(
            "a Convex function is combined with one number or linear expression; "
            "put any other term into its value and gradient"
        )
    return value


@dataclass(frozen=True, eq=False)
class Convex(ConvexSum):
    """A smooth convex function of a vector of variables. Compare it: ``Convex(...) <= y.sum()``.

    It may be scaled, and added to a linear expression. The three callables take the variables'
    values as one array. Without `hessian`, Ipopt gets differences of the gradient. Convexity over
    the variables' bounds is the author's promise.
    """

    variables: Expression
    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    hessian: Callable[[Floats], Floats] | None = None

    def _parts(self) -> tuple[Convex, float, Expression]:
        return self, 1.0, Expression.of_numbers(0.0)


@dataclass(frozen=True, eq=False)
class ConvexInequality:
    """``function <= limit``."""

    function: Convex
    limit: Expression


AnyInequality = Comparison | ConvexInequality


@dataclass(frozen=True, eq=False)
class Cut:
    """An inequality, or an array of them, and what it holds for.

    `local`: it holds only below the node where it was found. `optimality`: it may remove
    feasible points, but no optimal one; such cuts are left out when a user's constraint
    could void them.
    """

    inequality: AnyInequality
    _: KW_ONLY
    local: bool = False
    optimality: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.inequality, AnyInequality):
            raise InputError(
                "a Cut takes an inequality on variables, such as y[3] + y[7] <= 1, "
                f"not {type(self.inequality).__name__}"
            )
