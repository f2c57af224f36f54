"""The lifted program while it is being built."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sized
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnb.algebra.formula import DEEP, Atom, Formula, apply, maximum, of_atom, variable
from bnb.algebra.intervals import Interval, interval
from bnb.common import Floats
from bnb.limits import spend
from bnb.problems.model.program import Program, Row
from bnb.reformulation.lifted.form import EVEN, EXP, INVERSE, LOG, ROOT, SATURATING, Assumed

ONE = Formula(1.0)
LARGEST_BOUND = 1e10
"""Derived bounds beyond this would only harm the LP."""


class UndecidedError(Exception):
    """No rule proves this function convex."""


class NonconvexError(Exception):
    """This function is shown not to be convex."""


class Deferred(NamedTuple):
    """`column ≥ sign·atom`, or with a sign of zero `column = atom`, is still to be lifted."""

    column: Formula
    atom: Atom
    sign: float
    lenient: bool
    owner: str


class Workspace:
    """Columns, rows and pieces. `lower` and `upper` are bounds that every solution satisfies."""

    def __init__(self, program: Program, lower: Floats, upper: Floats, assume: bool) -> None:
        self.program = program
        self.assume = assume
        self.leaned_on_assumption = False
        self.sharing = True
        """Whether a piece may serve several rows."""
        self.lower: list[float] = lower.tolist()
        self.upper: list[float] = upper.tolist()
        self.rows: list[Row] = []
        self.pieces: list[tuple[float, ...]] = []
        self.assumed: list[Assumed] = []
        self.spatial = False
        """Whether what is not convex may be lifted to exact terms."""
        self.nested = False
        """Whether the part in hand is the argument of a convex function."""
        self.terms: list[list[float]] = []
        self.sets: list[tuple[int, list[int]]] = []
        self.gaps: list[tuple[int, float, float]] = []
        self.term_of: dict[tuple[float, ...], int] = {}
        self.known: dict[object, Formula] = {}
        self.meanings: dict[int, Formula] = {}
        self.uses: Counter[int] = Counter()
        self.owner = "the objective"
        """The row in hand, as notes call it."""
        self.deferred: list[Deferred] = []
        self._deep_ranges: dict[Atom, Interval] = {}

    def mark(self) -> tuple[int, ...]:
        parts: list[Sized] = [
            self.lower,
            self.rows,
            self.pieces,
            self.assumed,
            self.known,
            self.terms,
            self.deferred,
            self._deep_ranges,
        ]
        return tuple(map(len, parts))

    def undo(self, mark: tuple[int, ...]) -> None:
        """Forget all that was added since `mark`."""
        stale = len(self.lower) > mark[0]  # ranges may be of columns that go
        for column in range(mark[0], len(self.lower)):
            del self.meanings[column]
        del self.lower[mark[0] :], self.upper[mark[0] :], self.rows[mark[1] :]
        del self.pieces[mark[2] :], self.assumed[mark[3] :]
        while len(self.known) > mark[4]:
            self.known.popitem()
        while len(self.terms) > mark[5]:
            self.terms.pop()
            self.term_of.popitem()
        del self.deferred[mark[6] :]
        while stale and len(self._deep_ranges) > mark[7]:
            self._deep_ranges.popitem()

    def range(self, formula: Formula) -> Interval:
        known = self._deep_ranges if formula.depth > DEEP else None
        return interval(formula, self.lower, self.upper, known)

    def defer(self, atom: Atom, sign: float, lenient: bool = False) -> Formula:
        """A column for a deep atom, which is lifted later and once, however often it is used."""
        key = ("deferred", atom, sign, lenient)
        if key not in self.known:
            self.known[key] = self.column(of_atom(atom, sign or 1.0))
            self.deferred.append(Deferred(self.known[key], atom, sign, lenient, self.owner))
        return self.known[key]

    def is_binary(self, column: int) -> bool:
        return (
            column < len(self.program.names)
            and bool(self.program.integer[column])
            and self.lower[column] >= 0
            and self.upper[column] <= 1
        )

    @cached_property
    def switched(self) -> frozenset[int]:
        """The columns that share a row of two entries with a binary, as in `x ≤ u·b`."""
        matrix = self.program.matrix
        first = matrix.indptr[:-1][np.diff(matrix.indptr) == 2]
        pairs = matrix.indices[np.array([first, first + 1])]
        return frozenset(pairs[self.program.binary[pairs[::-1]]].tolist())

    def column(self, meaning: Formula, bounded: bool = True) -> Formula:
        """A new column that stands for a formula, and by default has its range for bounds."""
        spend(1 + meaning.length // 16)
        lower, upper = self.range(meaning) if bounded else (-math.inf, math.inf)
        self.lower.append(lower if lower > -LARGEST_BOUND else -math.inf)
        self.upper.append(upper if upper < LARGEST_BOUND else math.inf)
        self.meanings[len(self.lower) - 1] = meaning
        return variable(len(self.lower) - 1)

    def at_most_zero(self, affine: Formula) -> None:
        self.rows.append(Row("", affine, -math.inf, 0.0))

    def single(self, affine: Formula) -> Formula:
        """The same affine function, in terms of at most one column."""
        return affine if affine.length <= 1 else self.named(affine)

    def named(self, affine: Formula) -> Formula:
        """A column that equals an affine function."""
        if affine not in self.known:
            self.known[affine] = self.column(affine)
            self.rows.append(Row("", affine - self.known[affine], 0.0, 0.0))
        return self.known[affine]

    def piece(
        self, shape: tuple[int, float], weight: float, argument: Formula, scale: Formula = ONE
    ) -> Formula:
        """A column that is at least `weight·scale·f(argument/scale)`; `shape` is (kind, power)."""
        key = (shape, weight, argument, scale, None if self.sharing else len(self.pieces))
        if key not in self.known:
            kind, power = shape
            argument, scale = self.single(argument), self.single(scale)
            if kind in (LOG, ROOT, INVERSE):
                self.keep_nonnegative(argument)
            self.keep_nonnegative(scale)
            out = self.column(_value(shape, argument, scale) * weight, bounded=False)
            self.known[key] = out
            (arg, arg_slope), (scale_column, scale_slope) = (
                next(iter(part.linear.items()), (0, 0.0)) for part in (argument, scale)
            )
            self.pieces.append((
                kind, *out.linear, arg, scale_column, power, weight,
                arg_slope, argument.constant, scale_slope, scale.constant,
            ))  # fmt: skip
        self.uses.update(self.known[key].linear.keys())
        return self.known[key]

    def keep_nonnegative(self, affine: Formula) -> None:
        """By a bound on its only column."""
        for column, slope in affine.linear.items():
            if slope > 0:
                self.lower[column] = max(self.lower[column], -affine.constant / slope + 0.0)
            else:
                self.upper[column] = min(self.upper[column], -affine.constant / slope + 0.0)


def _value(shape: tuple[int, float], argument: Formula, scale: Formula) -> Formula:
    kind, power = shape
    if shape == (EVEN, 2.0) and scale is ONE and not argument.is_constant:
        return of_atom(Atom("product", (argument,), (2.0,)))
    ratio = argument if scale is ONE else argument / scale
    if kind == EXP:
        value = apply("exp", ratio)
    elif kind == LOG:
        value = -apply("log", ratio)
    elif kind == SATURATING:
        value = -apply("tanh", ratio)
    elif kind == EVEN:
        value = apply("abs", ratio) ** power
    else:
        value = maximum([ratio, Formula()]) ** power * (-1.0 if kind == ROOT else 1.0)
    return value if scale is ONE else value * scale
