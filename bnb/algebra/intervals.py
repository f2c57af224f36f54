"""The range of a formula over a box, by interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bnb.algebra.formula import ORDERED_SETS, Atom, Formula, too_spread
from bnb.algebra.univariate import UNARY
from bnb.common import Floats

Interval = tuple[float, float]
LARGEST = 1e300
"""An end that overflows towards the inside stops here, so that a logarithm of it stays valid."""


def interval(
    formula: Formula,
    lower: Sequence[float],
    upper: Sequence[float],
    known: dict[Atom, Interval] | None = None,
) -> Interval:
    """An interval that holds the formula's value wherever it is defined in the box.

    `known` keeps the atoms' intervals for further calls on this box, or on a part of it.
    """
    ranges = {} if known is None else known

    def of_atom(atom: Atom) -> Interval:
        low, high = _of_atom(atom, [_of_sum(arg, lower, upper, ranges) for arg in atom.args])
        return min(low, LARGEST), max(high, -LARGEST)

    if formula.atoms:
        formula.bottom_up(ranges, of_atom)
    return _of_sum(formula, lower, upper, ranges)


def _of_sum(
    formula: Formula, lower: Sequence[float], upper: Sequence[float], known: dict[Atom, Interval]
) -> Interval:
    low = high = formula.constant
    terms = [(c, (lower[j], upper[j])) for j, c in formula.linear.items()]
    terms += [(c, known[atom]) for atom, c in formula.atoms.items()]
    for weight, (least, most) in terms:
        low += weight * (least if weight > 0 else most)
        high += weight * (most if weight > 0 else least)
    low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    return min(low, LARGEST), max(high, -LARGEST)


def least_of_form(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> float:
    """The lower end of the interval of `x'·matrix·x`."""
    entries = matrix.tocoo()
    first, second = (np.array([lower[at], upper[at]]) for at in (entries.row, entries.col))
    with np.errstate(all="ignore"):
        corners = (first[:, None] * second).reshape(4, -1)
        corners[np.isnan(corners)] = 0.0
        least, most = corners.min(axis=0), corners.max(axis=0)
        least = np.where(entries.row == entries.col, least.clip(min=0), least)
        terms = entries.data * np.where(entries.data > 0, least, most)
    return float(terms[entries.data != 0].sum())


def _of_atom(atom: Atom, ranges: list[Interval]) -> Interval:
    low, high = ranges[0]
    if atom.operator == "product":
        low = high = 1.0
        for base, power in zip(ranges, atom.powers, strict=True):
            corners = [a * b if a and b else 0.0 for a in (low, high) for b in _power(base, power)]
            low, high = min(corners), max(corners)
        return low, high
    if atom.operator == "max":
        return max(low for low, _ in ranges), max(high for _, high in ranges)
    if atom.operator in ORDERED_SETS:
        nonzero = np.array([low > 0 or high < 0 for low, high in ranges])
        return float(too_spread(nonzero, atom.operator)), 1.0
    if atom.operator == "abs":
        return _magnitude(low, high)
    return _of_function(atom.operator, low, high)


def _of_function(name: str, low: float, high: float) -> Interval:
    """All but the periodic functions are monotone."""
    function, (first, last) = UNARY[name].value, UNARY[name].domain
    with np.errstate(all="ignore"):
        least, most = sorted(
            function(np.array([min(max(u, first), last) for u in (low, high)])).tolist()
        )
    if name == "exp":  # an underflow must not make it zero throughout
        return least, max(most, 1 / LARGEST)
    if name == "tan" and _meets(low, high, math.pi / 2, math.pi):
        return -math.inf, math.inf
    if name in ("sin", "cos"):
        crest = math.pi / 2 if name == "sin" else 0.0
        least = -1.0 if _meets(low, high, crest + math.pi, 2 * math.pi) else least
        most = 1.0 if _meets(low, high, crest, 2 * math.pi) else most
    return least, most


def _meets(low: float, high: float, point: float, period: float) -> bool:
    """Whether the interval holds the point, or another a whole number of periods from it."""
    return not high - low < period or (point - low) % period <= high - low


def _magnitude(low: float, high: float) -> Interval:
    return max(low, -high, 0.0), max(-low, high)


def _power(base: Interval, power: float) -> Interval:
    if power == 1:
        return base
    low, high = base
    if power % 2 == 0:
        low, high = _magnitude(low, high)
    elif not power.is_integer() or low >= 0:
        low, high = abs(max(low, 0.0)), abs(max(high, 0.0))
    elif power < 0 and high >= 0:
        return -math.inf, math.inf
    with np.errstate(all="ignore"):
        ends = np.power((low, high), power)
    return float(ends.min()), float(ends.max())
