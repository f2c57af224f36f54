"""What a non-convex model adds to its lifted form: exact terms, and choices between bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints

PRODUCT, EVEN_POWER, ODD_POWER, ENTROPY, SIN = range(5)
"""Two columns multiplied; `|u|^p`; `sign(u)·|u|^p`; `u·log(u)`; `sin(u)`."""
EXP, LOG, ACOSH, TANH, ATAN, ASINH, SINH, ASIN, ATANH = range(5, 14)

UNDER, OVER, BOTH = 1, 2, 3
"""Which estimates of a term the model needs: it gains from too low a value, too high, or either."""


class Terms(NamedTuple):
    """Term k says `x[out] = weight·x[first]·x[second]`, or `x[out] = weight·f(u)`.

    There `u = slope·x[first] + shift`, `second` repeats `first`, and f is chosen by `kind` and
    `power`. The weight is positive, and the bounds of `first` keep u within the domain of f. A
    `lenient` term may take any large value at a pole, where the model may still be defined.
    """

    kind: Ints
    out: Ints
    first: Ints
    second: Ints
    sides: Ints
    lenient: Ints
    power: Floats
    weight: Floats
    slope: Floats
    shift: Floats

    @staticmethod
    def from_table(rows: list[list[float]]) -> Terms:
        table = np.array(rows, dtype=float).reshape(-1, len(Terms._fields)).T.copy()
        return Terms._make([*table[:6].astype(np.int64), *table[6:]])


class Choices(NamedTuple):
    """Special ordered sets (Beale and Tomlin, 1970), and columns with a gap in their range.

    Of the columns `member[start[k]:start[k + 1]]`, only `width[k]` neighbours may be nonzero.
    `x[gapped[k]]` does not lie strictly between `gap_lower[k]` and `gap_upper[k]`.
    """

    start: Ints
    member: Ints
    width: Ints
    gapped: Ints
    gap_lower: Floats
    gap_upper: Floats

    @staticmethod
    def of(sets: list[tuple[int, list[int]]], gaps: list[tuple[int, float, float]]) -> Choices:
        table = np.array(gaps, dtype=float).reshape(-1, 3).T.copy()
        return Choices(
            np.cumsum([0, *(len(members) for _, members in sets)], dtype=np.int64),
            np.array([j for _, members in sets for j in members], dtype=np.int64),
            np.array([width for width, _ in sets], dtype=np.int64),
            table[0].astype(np.int64),
            table[1],
            table[2],
        )
