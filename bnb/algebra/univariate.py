"""The functions of one variable that a formula may hold."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

ROUNDING = 1e-11


class Univariate(NamedTuple):
    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    bend: Callable[[Any], Any]
    """The second derivative."""
    domain: tuple[float, float] = (-math.inf, math.inf)


def floor(u: Any) -> Any:
    """An argument that rounding may have put below a whole number counts as that number."""
    return np.floor(u + (ROUNDING + 1e-15 * np.minimum(np.abs(u), 1e12)))


def step(u: Any) -> Any:
    """1 from zero on, and 0 below, with the same allowance."""
    return np.heaviside(u + ROUNDING, 1.0)


JUMPS = ("floor", "step")
_UNIT = (-1.0, 1.0)


def _rest(u: Any) -> Any:
    return 1 - u * u


UNARY = {
    "floor": Univariate(floor, np.zeros_like, np.zeros_like),
    "step": Univariate(step, np.zeros_like, np.zeros_like),
    "exp": Univariate(np.exp, np.exp, np.exp),
    "log": Univariate(np.log, np.reciprocal, lambda u: -1 / (u * u), (0.0, math.inf)),
    "abs": Univariate(np.abs, np.sign, np.zeros_like),
    "sin": Univariate(np.sin, np.cos, lambda u: -np.sin(u)),
    "cos": Univariate(np.cos, lambda u: -np.sin(u), lambda u: -np.cos(u)),
    "tan": Univariate(np.tan, lambda u: np.cos(u) ** -2, lambda u: 2 * np.tan(u) / np.cos(u) ** 2),
    "sinh": Univariate(np.sinh, np.cosh, np.sinh),
    "tanh": Univariate(
        np.tanh, lambda u: np.cosh(u) ** -2, lambda u: -2 * np.tanh(u) * np.cosh(u) ** -2
    ),
    "asin": Univariate(np.arcsin, lambda u: _rest(u) ** -0.5, lambda u: u / _rest(u) ** 1.5, _UNIT),
    "acos": Univariate(
        np.arccos, lambda u: -(_rest(u) ** -0.5), lambda u: -u / _rest(u) ** 1.5, _UNIT
    ),
    "atan": Univariate(np.arctan, lambda u: 1 / (1 + u * u), lambda u: -2 * u / (1 + u * u) ** 2),
    "asinh": Univariate(
        np.arcsinh, lambda u: (u * u + 1) ** -0.5, lambda u: -u / (u * u + 1) ** 1.5
    ),
    "acosh": Univariate(
        np.arccosh,
        lambda u: (u * u - 1) ** -0.5,
        lambda u: -u / (u * u - 1) ** 1.5,
        (1.0, math.inf),
    ),
    "atanh": Univariate(np.arctanh, lambda u: 1 / _rest(u), lambda u: 2 * u / _rest(u) ** 2, _UNIT),
}
