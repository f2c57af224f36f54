"""Nonlinear functions for models. Each works entry by entry on an array of expressions."""

from __future__ import annotations

from typing import Any

import numpy as np

from bnb.algebra import formula
from bnb.algebra.nonlinear import Nonlinear, formulas_of

__all__ = ["absolute", "exp", "log", "maximum", "minimum", "norm", "power", "sqrt"]


def _apply(name: str, argument: Any) -> Nonlinear:
    function = np.frompyfunc(lambda entry: formula.apply(name, entry), 1, 1)
    return Nonlinear(function(formulas_of(argument)))


def exp(argument: Any) -> Nonlinear:
    return _apply("exp", argument)


def log(argument: Any) -> Nonlinear:
    """The natural logarithm."""
    return _apply("log", argument)


def sqrt(argument: Any) -> Nonlinear:
    return _apply("sqrt", argument)


def absolute(argument: Any) -> Nonlinear:
    return _apply("abs", argument)


def power(base: Any, exponent: Any) -> Nonlinear:
    """`base ** exponent`, for any exponent: `power(x, -1)` is 1/x."""
    result: Nonlinear = Nonlinear(formulas_of(base)) ** exponent
    return result


def maximum(first: Any, *others: Any) -> Nonlinear:
    """The largest of the arguments, entry by entry; of a single array, its largest entry."""
    options = np.stack(np.broadcast_arrays(*map(formulas_of, (first, *others))))
    return Nonlinear(options).reduce(formula.maximum, 0 if others else None)


def minimum(first: Any, *others: Any) -> Nonlinear:
    """The counterpart of `maximum`."""
    return -maximum(*(-Nonlinear(formulas_of(option)) for option in (first, *others)))


def norm(argument: Any, axis: int | None = None) -> Nonlinear:
    """The Euclidean norm of all entries, or along one axis."""
    return sqrt(power(argument, 2).sum(axis))
