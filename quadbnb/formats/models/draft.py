"""A model that is being read from a file which names its variables as it goes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bnb.algebra.formula import Formula
from bnb.algebra.monomials import quadratic
from bnb.common import Floats, InputError
from bnb.problems.model.logic import indicator_rows, ordered_set_row, semicontinuous
from bnb.problems.model.program import Program, Row, widen
from quadbnb.formats.tokens import number_or_nan


@dataclass
class Terms:
    """A running sum of constant, linear and quadratic terms."""

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    pairs: dict[tuple[int, int], float] = field(default_factory=dict)

    def add(self, coefficient: float, *columns: int) -> None:
        """Add `coefficient` times the product of up to two columns."""
        if not columns:
            self.constant += coefficient
        elif len(columns) == 1:
            self.linear[columns[0]] = self.linear.get(columns[0], 0.0) + coefficient
        else:
            pair = (min(columns), max(columns))
            self.pairs[pair] = self.pairs.get(pair, 0.0) + coefficient

    def formula(self) -> Formula:
        return Formula(self.constant, self.linear, quadratic(self.pairs).atoms)


@dataclass
class OrderedSet:
    name: str
    width: int
    line: int
    columns: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)

    def add(self, column: int, weight: float | None = None) -> None:
        """Without a weight, a member is ordered by its place."""
        self.columns.append(column)
        self.weights.append(len(self.columns) if weight is None else weight)

    def row(self) -> Row:
        try:
            return ordered_set_row(self.name, self.width, self.columns, self.weights)
        except InputError as error:
            raise InputError(f"line {self.line}: {error}") from None


class Draft:
    """Variables start continuous, between 0 and infinity."""

    def __init__(self) -> None:
        self.columns: dict[str, int] = {}
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integer: list[bool] = []
        self.lower_given: set[int] = set()
        self.semicontinuous: dict[int, int] = {}
        """Such columns, and the lines that say so."""
        self.sets: list[OrderedSet] = []
        self.objective = Terms()
        self.maximise = False

    def column(self, name: str) -> int:
        if name not in self.columns:
            self.columns[name] = len(self.columns)
            self.lower.append(0.0)
            self.upper.append(math.inf)
            self.integer.append(False)
        return self.columns[name]

    def bound(self, column: int, lower: float | None, upper: float | None) -> None:
        """Set the bounds that a file states."""
        if lower is not None:
            self.lower[column] = lower
            self.lower_given.add(column)
        if upper is not None:
            self.upper[column] = upper

    def make_binary(self, column: int) -> None:
        """Within the bounds that it has, as Gurobi writes a fixed binary."""
        self.bound(column, max(self.lower[column], 0.0), min(self.upper[column], 1.0))

    def program(self, rows: list[Row], threshold: float | None) -> Program:
        """`threshold` is the writer's lower bound for a semi-continuous variable without one."""
        names, rows = list(self.columns), [*rows, *(each.row() for each in self.sets)]
        for j, line in sorted(self.semicontinuous.items()):
            if j not in self.lower_given and self.lower[j] == 0 and not self.integer[j]:
                if threshold is None:
                    raise InputError(
                        f"line {line}: the semi-continuous {names[j]} has no lower bound, which "
                        "is 1 to Xpress and 0 to other programs; give it one among the bounds"
                    )
                self.lower[j] = threshold
            low, high = (end.item() for end in _uncrossed([self.lower[j]], [self.upper[j]]))
            self.lower[j], self.upper[j], own = semicontinuous(names[j], j, low, high)
            rows += own
        domain = (self.lower, self.upper, self.integer)
        return program_of(names, domain, rows, self.objective.formula(), self.maximise)

    def switched(self, row: Row, name: str, value: float, line: int) -> list[Row]:
        """The rows that make `row` hold where the binary of this name has this value."""
        j = self.columns.get(name)
        if j is None or not (self.integer[j] and self.lower[j] >= 0 and self.upper[j] <= 1):
            raise InputError(f"line {line}: {name} switches a row, but is not a binary variable")
        if value not in (0, 1):
            raise InputError(f"line {line}: an indicator's value is 0 or 1, not {value:g}")
        lower, upper = widen([row.lower, row.upper]).tolist()
        return indicator_rows(row._replace(lower=lower, upper=upper), j, int(value))


def program_of(
    names: Sequence[str],
    domain: tuple[ArrayLike, ArrayLike, ArrayLike],
    rows: Sequence[Row],
    objective: Formula,
    maximise: bool,
) -> Program:
    """`Program.from_formulas` for a file, whose bounds carry its writer's rounding errors."""
    integer, bounds = np.array(domain[2], dtype=bool), np.array(domain[:2], dtype=float)
    bounds = np.where(integer & _coincide(bounds, bounds.round()), bounds.round(), bounds)
    lower, upper = _uncrossed([row.lower for row in rows], [row.upper for row in rows])
    row_names = distinct([row.name for row in rows])
    rows = [*map(Row, row_names, (row.body for row in rows), lower.tolist(), upper.tolist())]
    return Program.from_formulas(names, (*_uncrossed(*bounds), integer), rows, objective, maximise)


def _coincide(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """|first − second| ≤ 2⁻⁵⁰·|second|, which is four to eight units in the last place."""
    return np.isclose(first, second, rtol=2.0**-50, atol=0)


def _uncrossed(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    """Huge bounds become infinite. Two that cross by rounding become the one with fewer digits."""
    low, high = widen(lower), widen(upper)
    for k in np.flatnonzero((low > high) & _coincide(low, high)):
        low[k] = high[k] = min(low[k], high[k], key=lambda bound: len(repr(bound)))
    return low, high


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with each repeat of `cap` called `cap_2`, `cap_3` and so on."""
    taken, counts, result = set(names), dict.fromkeys(names, 0), []
    for name in names:
        counts[name] += 1
        if counts[name] > 1:
            while f"{name}_{counts[name]}" in taken:
                counts[name] += 1
            name = f"{name}_{counts[name]}"
            taken.add(name)
        result.append(name)
    return result


def number(word: str, line: int) -> float:
    """A number as C or Fortran writes it."""
    value = number_or_nan(word.replace("D", "e").replace("d", "e"))
    if math.isnan(value) or "_" in word:
        raise InputError(f"line {line}: expected a number, found {word[:40]!r}")
    return value
