"""Nonlinear functions for models. Each works entry by entry on an array of expressions."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bnb.algebra.nonlinear import Comparison, Nonlinear

__all__ = [
    "absolute",
    "ceil",
    "exp",
    "floor",
    "log",
    "maximum",
    "minimum",
    "norm",
    "power",
    "sqrt",
    "where",
]


def exp(argument: Any) -> Nonlinear:
    return Nonlinear.of(argument).apply("exp")


def log(argument: Any) -> Nonlinear:
    """The natural logarithm."""
    return Nonlinear.of(argument).apply("log")


def sqrt(argument: Any) -> Nonlinear:
    return Nonlinear.of(argument).apply("sqrt")


def absolute(argument: Any) -> Nonlinear:
    return Nonlinear.of(argument).apply("abs")


def floor(argument: Any) -> Nonlinear:
    return Nonlinear.of(argument).apply("floor")


def ceil(argument: Any) -> Nonlinear:
    return Nonlinear.of(argument).apply("ceil")


def where(condition: Any, then: Any, otherwise: Any) -> Nonlinear:
    """`then` where the condition holds, and `otherwise` elsewhere.

    The condition is a comparison such as `x >= 2`, or anything else, which holds unless it is zero.
    A branch need be defined only where it is taken.
    """
    if isinstance(condition, Comparison):
        return condition.choosing(then, otherwise)
    return (Nonlinear.of(condition) == 0).choosing(otherwise, then)


def power(base: Any, exponent: Any) -> Nonlinear:
    """`base ** exponent`."""
    result: Nonlinear = Nonlinear.of(base) ** exponent
    return result


def maximum(first: Any, *others: Any) -> Nonlinear:
    """The largest of the arguments, entry by entry; of a single array, its largest entry."""
    options = [Nonlinear.of(option) for option in (first, *others)]
    formulas = np.stack(np.broadcast_arrays(*(option.formulas for option in options)))
    sources = frozenset().union(*(option.sources for option in options))
    return Nonlinear(formulas, sources).largest(0 if others else None)


def minimum(first: Any, *others: Any) -> Nonlinear:
    """The counterpart of `maximum`."""
    return -maximum(*(-Nonlinear.of(option) for option in (first, *others)))


def _warning_of_bare_axis(function: Callable[..., Nonlinear]) -> Callable[..., Nonlinear]:
    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Nonlinear:
        result = function(*arguments, **keywords)
        if arguments[1:] in ((1,), (2,)) and "ord" not in keywords:
            number = arguments[1]
            warnings.warn(
                f"norm(x, {number}) is the Euclidean norm along axis {number}; write axis={number} "
                f"if you mean that, or ord={number} for the {number}-norm",
                stacklevel=2,
            )
        return result

    return checked


@_warning_of_bare_axis
def norm(argument: Any, axis: int | None = None, *, ord: float = 2) -> Nonlinear:
    """The norm of all entries, or along one axis. `ord` is 1, 2, `np.inf`, or a number between."""
    return Nonlinear.of(argument).norm(axis, ord)
