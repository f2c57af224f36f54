"""Branching on a sum of integer columns: its two halves, and the rows that hold a node to them."""

import functools
import math
from typing import Any

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.algebra.rows import Row, rows_of
from bnb.algebra.variables import Variables
from bnb.common import Bools, Floats
from bnb.node import Ranges, Sum

BRANCHING = "branching"
"""The family of the rows made here."""
UNLIMITED = (-math.inf, math.inf)
LARGEST_COEFFICIENT = 2**31


def sum_of(expression: Expression, integer: Bools) -> Sum:
    """A user's expression as a sum, in lowest terms. Its constant does not matter."""
    if math.prod(expression.shape) != 1:
        raise ValueError(f"it chose an array of shape {expression.shape}, not one expression")
    if expression.second is not None:
        raise ValueError("it chose a quadratic expression; a sum to branch on must be linear")
    (row,) = rows_of(
        Expression(expression.first, expression.coefficient, 0 * expression.constant) <= 0
    )
    if not len(row.index):
        raise ValueError("it chose an expression without variables")
    if row.index[-1] >= len(integer) or not integer[row.index].all():
        raise ValueError("it chose a sum with a variable that is not integer")
    odd = (row.value != np.rint(row.value)) | (np.abs(row.value) > LARGEST_COEFFICIENT)
    if odd.any():
        raise ValueError(
            f"it chose a sum with the coefficient {row.value[odd][0]:.17g}; "
            f"each must be a whole number, and {LARGEST_COEFFICIENT} at most"
        )
    divisor = np.gcd.reduce(row.value.astype(np.int64)) * np.sign(row.value[0])
    return Sum(row.index, row.value / divisor)


def range_text(total: Sum, lower: float, upper: float, variables: Variables) -> str:
    """Such as ``open[3] + open[7] <= 1``."""
    terms = (
        f"{'-' if value < 0 else '+'} {'' if abs(value) == 1 else f'{abs(value):.0f} '}{label}"
        for value, label in zip(total.value, map(variables.label, total.index), strict=True)
    )
    body = " ".join(terms).removeprefix("+ ")
    if lower == upper:
        return f"{body} = {lower:.0f}"
    if upper == math.inf:
        return f"{body} >= {lower:.0f}"
    return (
        f"{body} <= {upper:.0f}" if lower == -math.inf else f"{lower:.0f} <= {body} <= {upper:.0f}"
    )


class SumRows:
    """Turns a node's ranges into rows. Equal ranges give the same row, for warm starts."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._lower, self._upper = lower, upper
        self._held = functools.lru_cache(maxsize=2**14)(self._hold)
        self._parts: tuple[tuple[Row, ...], tuple[Row, ...]] = ((), ())
        self._joined: tuple[Row, ...] = ()

    def _hold(self, total: Sum, sides: tuple[float, float]) -> Any:
        """The row, or the one point that it leaves its columns, if that is all."""
        low, high = sides
        lower, upper, rising = self._lower[total.index], self._upper[total.index], total.value > 0
        least, most = np.where(rising, lower, upper), np.where(rising, upper, lower)
        for corner, side in ((least, high), (most, low)):
            if math.isfinite(side) and total.value @ corner == side:
                return corner
        return Row(total.index, total.value, low, high, family=BRANCHING, local=True)

    def impose(self, ranges: Ranges, lower: Floats, upper: Floats) -> tuple[Row, ...]:
        """The rows for these ranges. One that fixes all its columns goes into the bounds."""
        rows, columns, values = [], [], []
        for total, sides in ranges.items():
            held = self._held(total, sides)
            if type(held) is Row:
                rows.append(held)
            else:
                columns.append(total.index)
                values.append(held)
        if columns:
            fixed, value = np.concatenate(columns), np.concatenate(values)
            np.maximum.at(lower, fixed, value)
            np.minimum.at(upper, fixed, value)
        return tuple(rows)

    def joined(self, cuts: tuple[Row, ...], rows: tuple[Row, ...]) -> tuple[Row, ...]:
        """Both, as the same object for as long as they are the same."""
        if not rows:
            return cuts
        if cuts is not self._parts[0] or rows != self._parts[1]:
            self._parts, self._joined = (cuts, rows), cuts + rows
        return self._joined
