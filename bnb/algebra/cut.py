"""Cuts as plugins write them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bnb.algebra.expressions import Expression
from bnb.algebra.nonlinear import Comparison
from bnb.common import Floats, InputError


@dataclass(frozen=True, eq=False)
class Convex:
    """A smooth convex function of a vector of variables. Compare it: ``Convex(...) <= y.sum()``.

    The three callables take the variables' values as one array. Without `hessian`, Ipopt gets
    differences of the gradient. Convexity over the variables' bounds is the author's promise.
    """

    variables: Expression
    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    hessian: Callable[[Floats], Floats] | None = None

    def __le__(self, limit: Any) -> ConvexInequality:
        if not isinstance(limit, Expression):
            limit = Expression.of_numbers(limit)
        if limit.shape or limit.second is not None:
            raise InputError("a convex function is limited by one number or linear expression")
        return ConvexInequality(self, limit)

    def __ge__(self, limit: Any) -> ConvexInequality:
        raise InputError("a convex function may only be limited from above")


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
