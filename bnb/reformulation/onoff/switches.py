"""Detection of on/off variables, however the model states them.

A row of one binary and one other column gives that column a range for each value of the binary:
a big M, a buy-in, an indicator, `|x| ≤ M·z`, `x² ≤ M·z`, or a set that pairs x with `1 − z`. If
one of the two ranges is a single point, the binary is the column's switch. A semi-continuous
variable, and a member of any other set of type 1, has a switch that is no column of the model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula
from bnb.common import Bools, Floats, Ints
from bnb.problems.model.logic import as_gap, as_indicator, as_ordered_set
from bnb.problems.model.program import Program, Row

NO_SWITCH, IMPLICIT = -2, -1
SAME = 1e-13
"""The ends of a range that cross by at most this share are one point."""
CHAIN = 3
"""The most rows that may lie between a binary and a column that it switches off."""

Link = tuple[int, int, int, float, float, float, float]
"""A row, its column and its binary; then the column's range at 0, and its range at 1."""


@dataclass(eq=False)
class Switches:
    """By column: what switches it, where it rests while off, and its range while on."""

    switch: Ints
    """The binary's column, IMPLICIT or NO_SWITCH."""
    rest: Floats
    low: Floats
    high: Floats
    off: Floats
    """For a binary that is a switch, the value at which it is off; otherwise NaN."""
    covered: Bools
    """By row: whether the other fields say all that it says, or it was passed over."""
    gaps: list[tuple[int, float, float]]
    """Columns, each with an open interval that it must keep out of."""
    sets: list[Ints]
    """Columns of which at most one is nonzero."""


def find_switches(program: Program, eligible: Bools, rows: Bools) -> Switches:
    """Only the `eligible` binaries may be switches, and only these `rows` are looked at."""
    size = len(program.names)
    found = Switches(
        np.full(size, NO_SWITCH), np.zeros(size), program.lower.copy(), program.upper.copy(),
        np.full(size, np.nan), ~rows, [], [],
    )  # fmt: skip
    links = _linear_links(program, eligible, rows)
    sets: dict[int, Ints] = {}
    logical = np.array([*_logical_links(program, eligible, found, sets)]).reshape(-1, 7)
    links = np.r_[links, logical, np.array([*_set_links(links, sets)]).reshape(-1, 7)]
    _assign(found, links)
    for _ in range(CHAIN):
        if not _follow_rows(program, eligible, found):
            break
    switched = found.switch >= 0  # rounding may have put a resting point just outside its bounds
    found.rest[switched] = found.rest.clip(program.lower, program.upper)[switched]
    for row, members in sets.items():
        if not found.covered[row]:
            found.covered[row] = True
            found.sets.append(members)
    _assign_implicit(program, found)
    return found


def _between(lower: Floats, upper: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """The range of x in `lower ≤ slope·x ≤ upper`."""
    return np.where(slope > 0, lower, upper) / slope, np.where(slope > 0, upper, lower) / slope


def _linear_links(program: Program, eligible: Bools, usable: Bools) -> Floats:
    matrix, pair = program.matrix, usable & (np.diff(program.matrix.indptr) == 2)
    pair[list(program.nonlinear_rows)] = False
    rows = np.flatnonzero(pair)
    first = matrix.indptr[rows]
    swapped = eligible[matrix.indices[first]]
    own, other = first + swapped, first + ~swapped
    kept = eligible[matrix.indices[other]] & ~program.binary[matrix.indices[own]]
    kept &= matrix.data[own] != 0
    rows, own, other = rows[kept], own[kept], other[kept]
    lower, upper = program.row_lower[rows], program.row_upper[rows]
    slope, step = matrix.data[own], matrix.data[other]
    ranges = (*_between(lower, upper, slope), *_between(lower - step, upper - step, slope))
    return np.column_stack((rows, matrix.indices[own], matrix.indices[other], *ranges))


def _logical_links(
    program: Program, eligible: Bools, found: Switches, sets: dict[int, Ints]
) -> Iterator[Link]:
    """The links among the nonlinear rows. Gaps are put into `found`, and sets into `sets`."""
    for index, curved in program.nonlinear_rows.items():
        if len(curved.atoms) > 2:
            continue
        sides = program.row_lower.item(index), program.row_upper.item(index)
        row = Row("", program.row_formula(index), *sides)
        if (chosen := as_ordered_set(row)) is not None:
            members = [member for member in chosen[1] if member.length or member.constant]
            if chosen[0] == 1 and all(m.is_affine and m.length == 1 for m in members):
                columns = np.array([next(iter(m.linear)) for m in members], dtype=np.int64)
                if any(member.constant for member in members):
                    continue
                sets[index] = columns
                for column, binary in (columns, columns[::-1]) if len(columns) == 2 else ():
                    if eligible[binary] and not program.binary[column]:
                        yield index, column, binary, -math.inf, math.inf, 0.0, 0.0
        elif (gap := as_gap(row)) is not None:
            found.gaps.append(gap)
            found.covered[index] = True
        elif (link := _indicator(index, row, eligible) or _magnitude(index, row, eligible)) and (
            not program.binary[link[1]]
        ):
            yield link


def _indicator(index: int, row: Row, eligible: Bools) -> Link | None:
    if (found := as_indicator(row, eligible.item)) is None or found[2].body.length != 1:
        return None
    binary, value, (_, body, lower, upper) = found
    ((column, slope),) = body.linear.items()
    low, high = (lower / slope, upper / slope)[:: 1 if slope > 0 else -1]
    if value:
        return index, column, binary, -math.inf, math.inf, low, high
    return index, column, binary, low, high, -math.inf, math.inf


def _magnitude(index: int, row: Row, eligible: Bools) -> Link | None:
    """`|a·x + b|` or its square, kept below an affine function of a binary."""
    if len(row.body.atoms) != 1 or row.body.length != 1:
        return None
    ((atom, weight),), ((binary, step),) = row.body.atoms.items(), row.body.linear.items()
    inner: Formula = atom.args[0]
    side, other = (row.upper, -row.lower) if weight > 0 else (row.lower, row.upper)
    known = atom.operator == "abs" or atom.powers == (2.0,)
    if not (known and inner.is_affine and inner.length == 1 and eligible[binary]):
        return None
    limits = side / weight, (side - step) / weight
    if other < math.inf or min(limits) < -SAME * max(limits):
        return None
    limits = max(limits[0], 0.0), max(limits[1], 0.0)
    ((column, slope),) = inner.linear.items()
    at_0, at_1 = (v / abs(slope) if atom.operator == "abs" else v**0.5 / abs(slope) for v in limits)
    centre = -inner.constant / slope
    return index, column, binary, centre - at_0, centre + at_0, centre - at_1, centre + at_1


def _set_links(links: Floats, sets: dict[int, Ints]) -> Iterator[Link]:
    """Sets of x and w, where an equation makes w zero at just one value of a binary."""
    equation = (links[:, 3::2] == links[:, 4::2]).all(axis=1)
    tied = links[equation & ((links[:, 3] == 0) != (links[:, 5] == 0))]
    zero_at = {int(link[1]): (int(link[2]), link[3] != 0) for link in tied}
    for row, members in sets.items():
        for column, other in (members, members[::-1]) if len(members) == 2 else ():
            if other in zero_at and column not in zero_at:
                binary, at_1 = zero_at[other]
                if at_1:
                    yield row, column, binary, 0.0, 0.0, -math.inf, math.inf
                else:
                    yield row, column, binary, -math.inf, math.inf, 0.0, 0.0


def _is_point(low: Floats, high: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.isfinite(low) & (low >= high) & (low - high <= SAME * np.abs(low))


def _assign(found: Switches, links: Floats) -> None:
    """Give each column the first binary that leaves it one point. A binary is off at one value."""
    row, column, binary = links[:, :3].astype(np.int64).T
    size = len(found.switch)
    pairs, place = np.unique(column * size + binary, return_inverse=True)
    column, binary = np.divmod(pairs, size)
    low, high = (np.repeat(side[column, None], 2, axis=1) for side in (found.low, found.high))
    np.maximum.at(low, place, links[:, 3::2])
    np.minimum.at(high, place, links[:, 4::2])
    point, used = _is_point(low, high), np.zeros(len(pairs), dtype=bool)
    # A column with one point at both values goes along with whatever the others need.
    for wanted in (point & ~point[:, ::-1], point):
        for value in (0, 1):
            free = (found.switch[column] == NO_SWITCH) & (found.off[binary] != 1 - value)
            chosen = np.flatnonzero(wanted[:, value] & free)
            chosen = chosen[np.unique(column[chosen], return_index=True)[1]]
            own, used[chosen] = column[chosen], True
            found.switch[own], found.off[binary[chosen]] = binary[chosen], value
            found.rest[own] = low[chosen, value]
            found.low[own], found.high[own] = low[chosen, 1 - value], high[chosen, 1 - value]
    found.covered[row[used[place]]] = True


def _follow_rows(program: Program, eligible: Bools, found: Switches) -> bool:
    """Switch off what rests once a switch's columns do, as x in `−t ≤ x ≤ t ≤ M·z`.

    So too the columns that a row then holds at their bounds, as in `Σ x ≤ M·z`. The rows stay.
    """
    open_rows = ~found.covered
    open_rows[list(program.nonlinear_rows)] = False
    is_switch = ~np.isnan(found.off)
    owner = np.where(program.binary, np.arange(len(is_switch)), found.switch)
    at_rest = np.where(is_switch, found.off, found.rest)
    rows = np.flatnonzero(open_rows)
    entries = sparse.coo_array(program.matrix[rows])
    row, column, value, count = entries.row, entries.col, entries.data, len(rows)
    owned = owner[column] >= 0
    first, last = np.full(count, len(owner)), np.full(count, -1)
    np.minimum.at(first, row[owned], owner[column[owned]])
    np.maximum.at(last, row[owned], owner[column[owned]])
    usable = (first == last) & eligible[last]
    loose = ~owned & usable[row] & (value != 0)
    if not loose.any():
        return False
    known = np.bincount(row, value * at_rest[column] * owned, count)
    row, column, value = row[loose], column[loose], value[loose]
    lower, upper = (side[rows] - known for side in (program.row_lower, program.row_upper))
    low, high = _between(lower[row], upper[row], value)
    alone = np.bincount(row, minlength=count)[row] == 1
    low[~alone], high[~alone] = -np.inf, np.inf
    for sign, side in ((1, upper), (-1, lower)):
        ends = np.where(sign * value > 0, found.low[column], found.high[column])
        forced = np.isfinite(side) & (np.bincount(row, value * ends, count) == side)
        low[forced[row]] = high[forced[row]] = ends[forced[row]]
    size = len(owner)
    pairs, place = np.unique(column * np.int64(size) + last[row], return_inverse=True)
    column, binary = np.divmod(pairs, size)
    least, most = found.low[column], found.high[column]
    np.maximum.at(least, place, low)
    np.minimum.at(most, place, high)
    chosen = np.flatnonzero(_is_point(least, most) & (found.low < found.high)[column])
    chosen = chosen[np.unique(column[chosen], return_index=True)[1]]
    own, binary = column[chosen], binary[chosen]
    found.switch[own], found.rest[own] = binary, least[chosen]
    found.off[binary] = at_rest[binary]
    return bool(len(chosen))


def _assign_implicit(program: Program, found: Switches) -> None:
    """Such a switch is on exactly where its column has left the point at which it rests."""
    for column, low, high in found.gaps:
        if found.switch[column] == NO_SWITCH:
            if found.low[column] == low:
                found.switch[column], found.rest[column], found.low[column] = IMPLICIT, low, high
            elif found.high[column] == high:
                found.switch[column], found.rest[column], found.high[column] = IMPLICIT, high, low
    for members in found.sets:
        free = (found.switch[members] == NO_SWITCH) & ~program.binary[members]
        found.switch[members[free]] = IMPLICIT
