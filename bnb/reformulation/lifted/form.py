"""A model as linear rows plus simple convex pieces and exact terms, over extra columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Atom, Formula
from bnb.algebra.matrices import tidy
from bnb.common import Bools, Floats, Ints
from bnb.reformulation.definitions import Definition
from bnb.reformulation.lifted.terms import Choices, Terms
from bnb.reformulation.substitution import Substitution

EXP = 0
"""f(r) = exp(r)"""
LOG = 1
"""f(r) = −log(r)"""
EVEN = 2
"""f(r) = |r|^p, for p > 1"""
RISING = 3
"""f(r) = max(r, 0)^p, for p > 1"""
ROOT = 4
"""f(r) = −r^p on r ≥ 0, for 0 < p < 1"""
INVERSE = 5
"""f(r) = r^p on r > 0, for p < 0"""
SATURATING = 6
"""f(r) = −tanh(r) on r ≥ 0, and −r to the left of that"""


class Pieces(NamedTuple):
    """Piece k says `x[out] ≥ weight·s·f(u/s)`, with f chosen by `kind` and `power`.

    Here `u = arg_slope·x[arg] + arg_shift` and `s = scale_slope·x[scale] + scale_shift ≥ 0`. A
    plain piece has `scale_slope = 0` and `scale_shift = 1`; the others are perspectives.
    """

    kind: Ints
    out: Ints
    arg: Ints
    scale: Ints
    power: Floats
    weight: Floats
    arg_slope: Floats
    arg_shift: Floats
    scale_slope: Floats
    scale_shift: Floats

    @staticmethod
    def from_table(rows: list[tuple[float, ...]]) -> Pieces:
        table = np.array(rows, dtype=float).reshape(-1, len(Pieces._fields)).T.copy()
        return Pieces._make([*table[:4].astype(np.int64), *table[4:]])


class Assumed(NamedTuple):
    """`x[out] ≥ formula(x)`, for a formula that is convex on the user's word alone."""

    out: int
    formula: Formula


@dataclass(frozen=True, eq=False)
class Lifted:
    """Minimise `offset + cost·x` over rows, bounds, pieces, assumed pieces, terms and choices.

    The model's own columns come first. Every solution of the model extends to a solution of this
    program with the same objective (negated, for a maximisation).
    """

    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    offset: float
    pieces: Pieces
    absorbing: Bools
    """The pieces whose `out` also holds the slack of their row, so may exceed their value."""
    meanings: tuple[tuple[int, Formula], ...]
    """What each extra column stands for, in terms of the model's and those listed before."""
    assumed: tuple[Assumed, ...]
    definitions: tuple[Definition, ...]
    assumptions: tuple[str, ...]
    """The rows (or "the objective") whose convexity was assumed, not proven."""
    unwatched: tuple[int, ...]
    """Columns of functions that are in no row here, yet must stay within their domains."""
    terms: Terms
    choices: Choices
    nonconvex: tuple[str, ...]
    """The rows (or "the objective") that needed terms."""
    implied_rows: int
    """So many of the last rows follow from the others and the terms."""
    as_given: bool = False
    """The user has turned presolve off, so bounds and coefficients are not to be tightened."""

    @property
    def is_convex(self) -> bool:
        return not (len(self.terms.out) or len(self.choices.width) or len(self.choices.gapped))

    def with_objective_in(self, unit: float) -> tuple[Lifted, Floats]:
        """The objective and the columns of its pieces in a new unit; and each column's factor."""
        pieces, factors = self.pieces, np.ones(len(self.cost))
        factors[pieces.out[self.cost[pieces.out] != 0]] = unit
        change = Substitution(np.zeros(len(factors)), factors).formula
        pieces = pieces._replace(
            weight=pieces.weight / factors[pieces.out],
            arg_slope=pieces.arg_slope * factors[pieces.arg],
            scale_slope=pieces.scale_slope * factors[pieces.scale],
        )
        scaled = replace(
            self,
            lower=self.lower / factors,
            upper=self.upper / factors,
            matrix=tidy(self.matrix @ sparse.diags_array(factors)),
            cost=self.cost * factors / unit,
            offset=self.offset / unit,
            pieces=pieces,
            meanings=tuple((j, change(meaning) * (1 / factors[j])) for j, meaning in self.meanings),
        )
        return scaled, factors

    def extend(self, x: Floats) -> Floats:
        """A solution of the model, with the extra columns filled in."""
        full = np.pad(x, (0, len(self.lower) - len(x)))
        known: dict[Atom, float] = {}
        with np.errstate(all="ignore"):
            for column, meaning in self.meanings:
                value = meaning.evaluate(full, known)
                full[column] = value if np.isfinite(value) else 0.0  # a perspective at its apex
        return full
