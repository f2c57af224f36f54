"""Special ordered sets, semi-continuous variables and indicators, each as an ordinary row.

As rows they are checked, presolved and scaled like any other. The functions named `as_...` tell
them again by their shape.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from bnb.algebra.formula import (
    ORDERED_SETS,
    Formula,
    maximum,
    of_atom,
    ordered_set,
    total,
    variable,
)
from bnb.algebra.monomials import split_quadratic
from bnb.common import Floats, InputError
from bnb.problems.model.program import Row


def ordered_set_row(
    name: str, width: int, columns: Sequence[int], weights: Sequence[float] | None = None
) -> Row:
    """At most `width` of the columns are nonzero, and those are neighbours in order of weight."""
    if len(set(columns)) < len(columns):
        raise InputError(f"the set {name} lists a variable twice")
    if weights is not None:
        if width > 1 and len(set(weights)) < len(weights):
            raise InputError(f"two members of the set {name} have one weight, so it has no order")
        columns = [column for _, column in sorted(zip(weights, columns, strict=True))]
    return Row(name, ordered_set(width, [variable(j) for j in columns]), -math.inf, 0.0)


def as_ordered_set(row: Row) -> tuple[int, tuple[Formula, ...]] | None:
    """The set's type, and its members in order."""
    for atom in row.body.atoms:
        if atom.operator in ORDERED_SETS:
            if row.body.linear or len(row.body.atoms) > 1 or row.upper or row.lower > 0:
                raise InputError("the row of a special ordered set cannot be given other sides")
            return ORDERED_SETS[atom.operator], atom.args
    return None


def semicontinuous(
    name: str, column: int, lower: float, upper: float
) -> tuple[float, float, list[Row]]:
    """The bounds and the rows of a variable that is zero, or else between `lower` and `upper`."""
    if lower > upper:
        return 0.0, 0.0, []
    if lower <= 0 <= upper:
        return lower, upper, []
    x = variable(column)
    outside = maximum([-x, x - lower] if lower > 0 else [x, -x + upper])
    return min(lower, 0.0), max(upper, 0.0), [Row(f"{name}_semi", outside, 0.0, math.inf)]


def as_gap(row: Row) -> tuple[int, float, float] | None:
    """The column, and the open interval that the row keeps it out of."""
    if row.body.linear or len(row.body.atoms) != 1 or len(row.body.columns) != 1:
        return None
    ((atom, weight),), (column,) = row.body.atoms.items(), row.body.columns
    least, most = sorted(side / weight for side in (row.lower, row.upper))
    if atom.operator != "max" or len(atom.args) != 2 or most < math.inf or math.isinf(least):
        return None
    falling, rising = sorted(atom.args, key=lambda arg: arg.linear.get(column, 0.0))
    slopes = falling.linear.get(column, 0.0), rising.linear.get(column, 0.0)
    if falling.atoms or rising.atoms or not slopes[0] < 0 < slopes[1]:
        return None
    low, high = (least - falling.constant) / slopes[0], (least - rising.constant) / slopes[1]
    return (column, low + 0.0, high + 0.0) if low < high else None


def keep_choice(row: Row, x: Floats, lower: Floats, upper: Floats) -> None:
    """Narrow the bounds to the members of a set, or the side of a gap, that `x` leans to."""
    if (found := as_ordered_set(row)) is not None:
        width, members = found
        sizes = [abs(member.evaluate(x)) for member in members]
        first = int(np.convolve(sizes, np.ones(width), "valid").argmax())
        for j in (j for m in (*members[:first], *members[first + width :]) for j in m.linear):
            if lower[j] <= 0 <= upper[j]:
                lower[j] = upper[j] = 0.0
    elif (gap := as_gap(row)) is not None:
        j, low, high = gap
        if lower[j] <= low and (x[j] - low < high - x[j] or upper[j] < high):
            upper[j] = min(upper[j], low)
        elif upper[j] >= high:
            lower[j] = max(lower[j], high)


def indicator_rows(row: Row, column: int, value: int) -> list[Row]:
    """The row need hold only where the binary `column` has this value."""
    on = variable(column) if value else -variable(column) + 1.0
    terms = [variable(j) * c for j, c in row.body.linear.items()]
    terms += [of_atom(atom, weight) for atom, weight in row.body.atoms.items()]
    body = total(on * term for term in terms)
    sides = {"_lower": (row.lower, 0.0, math.inf), "_upper": (row.upper, -math.inf, 0.0)}
    sides = {ending: side for ending, side in sides.items() if math.isfinite(side[0])}
    if row.lower == row.upper:
        sides = {"": (row.lower, 0.0, 0.0)}
    rows = []
    for ending, (side, lower, upper) in sides.items():
        excess = body + on * (row.body.constant - side)
        name, shift = row.name + ending * (len(sides) > 1), excess.constant
        rows.append(Row(name, excess - shift, lower - shift, upper - shift))
    return rows


def is_logical(row: Row, is_binary: Callable[[int], bool]) -> bool:
    """Whether a row has the very shape that one of the functions here gives it."""
    return bool(
        as_ordered_set(row) or as_semicontinuous(row) or as_stated_indicator(row, is_binary)
    )


def as_semicontinuous(row: Row) -> tuple[int, float, float] | None:
    """As `as_gap`, if the gap ends at zero."""
    gap = as_gap(row)
    return gap if gap and 0 in gap[1:] and row.name.endswith("_semi") else None


def as_stated_indicator(row: Row, is_binary: Callable[[int], bool]) -> tuple[int, int, Row] | None:
    """As `as_indicator`, if the row has no slack while it is switched off."""
    if (found := as_indicator(row, is_binary)) is None:
        return None
    x = defaultdict(float, {found[0]: 1.0 - found[1]})
    return found if row.body.evaluate(x) in (row.lower, row.upper) else None


def as_indicator(row: Row, is_binary: Callable[[int], bool]) -> tuple[int, int, Row] | None:
    """The binary, its value, and the linear row that must hold at that value."""
    if not row.body.atoms or not all(atom.is_quadratic for atom in row.body.atoms):
        return None
    shared = frozenset.intersection(*(of_atom(atom).columns for atom in row.body.atoms))
    for column in sorted(filter(is_binary, shared)):
        pairs, off = split_quadratic(row.body)
        if not all(column in pair for pair in pairs):
            continue
        own = off.linear.get(column, 0.0)
        off = off - variable(column) * own
        partners = {i + j - column: c for (i, j), c in pairs.items() if i != j}
        on = off + Formula(own + pairs.get((column, column), 0.0), partners)
        for value, (idle, active) in enumerate(((on, off), (off, on))):
            noise = 1e-15 * abs(own)
            if idle.is_constant and row.lower - noise <= idle.constant <= row.upper + noise:
                sides = row.lower - active.constant, row.upper - active.constant
                return column, value, Row(row.name, active - active.constant, *sides)
    return None
