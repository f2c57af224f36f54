"""A small model in well-scaled base units, which can be evaluated without the solver."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
CURVES: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "log", "abs", *_INVERTIBLE)},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERTIBLE},
}


class Term(NamedTuple):
    """`weight·first·second`, `weight·first**exponent`, or `weight·curve(first)`."""

    weight: float
    kind: str
    first: Function
    second: Function | None = None
    exponent: float = 1.0

    def value(self, x: Any) -> Any:
        inner = self.first.value(x)
        if self.second is not None:
            return self.weight * inner * self.second.value(x)
        if self.kind == "power":
            return self.weight * np.power(inner, self.exponent)
        return self.weight * CURVES[self.kind](inner)


@dataclass(frozen=True)
class Function:
    constant: float = 0.0
    linear: Mapping[int, float] = field(default_factory=dict)
    terms: tuple[Term, ...] = ()

    def __add__(self, other: Function | float) -> Function:
        if not isinstance(other, Function):
            return Function(self.constant + float(other), self.linear, self.terms)
        linear = dict(self.linear)
        for column, value in other.linear.items():
            linear[column] = linear.get(column, 0.0) + value
        return Function(self.constant + other.constant, linear, self.terms + other.terms)

    def __mul__(self, other: Function | float) -> Function:
        if isinstance(other, Function):
            return Function(terms=(Term(1.0, "product", self, other),))
        factor = float(other)
        linear = {column: value * factor for column, value in self.linear.items()}
        terms = tuple(term._replace(weight=term.weight * factor) for term in self.terms)
        return Function(self.constant * factor, linear, terms)

    def __sub__(self, other: Function | float) -> Function:
        return self + other * -1.0

    def __pow__(self, exponent: float) -> Function:
        return Function(terms=(Term(1.0, "power", self, exponent=exponent),))

    def through(self, curve: str) -> Function:
        return Function(terms=(Term(1.0, curve, self),))

    def parts(self, x: Any) -> list[Any]:
        """The summands at `x`, whose entries may be arrays of points."""
        linear = (value * x[column] for column, value in self.linear.items())
        return [self.constant, *linear, *(term.value(x) for term in self.terms)]

    def value(self, x: Any) -> Any:
        return sum(self.parts(x))


def total(parts: Iterable[Function]) -> Function:
    return sum(parts, Function())


def dot(weights: Iterable[float], parts: Iterable[Function]) -> Function:
    return total(part * weight for weight, part in zip(weights, parts, strict=True) if weight)


class Column(NamedTuple):
    lower: float
    upper: float
    integer: bool


class Row(NamedTuple):
    body: Function
    lower: float
    upper: float


@dataclass
class Case:
    """A family fills this in as a minimisation."""

    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    sets: list[tuple[int, list[int]]] = field(default_factory=list)
    """Special ordered sets: the type, and the columns in order."""
    gaps: list[tuple[int, float]] = field(default_factory=list)
    """Semi-continuous columns, each with its least value above zero."""
    indicators: list[tuple[int, int, Row]] = field(default_factory=list)
    """A binary column, its value, and the row that holds at that value."""
    objective: Function = field(default_factory=Function)
    optimum: float = math.inf
    """Infinite if there is no solution."""
    points: Any = None
    """The solutions that were enumerated, one a row, if the family keeps them."""
    noise: float = 0.0
    """What rounding, and rows that are met only within their tolerance, may do to the objective."""
    relaxations: tuple[str | None, ...] = ("outer", "nlp")
    any_units: bool = True
    """False if in other units the ten-digit tolerance of a row of integers would decide it."""
    traits: list[str] = field(default_factory=list)
    """How it is written, for the report of a failure."""

    def variable(
        self, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> Function:
        self.columns.append(Column(float(lower), float(upper), integer))
        return Function(0.0, {len(self.columns) - 1: 1.0})

    def binaries(self, count: int) -> list[Function]:
        return [self.variable(0, 1, True) for _ in range(count)]

    def require(self, body: Function, lower: float = -math.inf, upper: float = math.inf) -> None:
        self.rows.append(Row(body, float(lower), float(upper)))
