"""The right-hand sides asked about: ranges with steps, or the user's own points."""

import difflib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.validation import number_array, real_number

MOST_POINTS = 250_000
MOST_SIDES = 100
FEWEST_AIMS = 9
"""Where the steps miss the end of a range, at least so many even points stand for it."""


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    step: float

    @property
    def count(self) -> int:
        return math.floor(min((self.high - self.low) / self.step + 1e-9, 1e18)) + 1

    def listed(self) -> Floats:
        values = self.low + self.step * np.arange(self.count)
        if self.step != round(self.step) or self.low != round(self.low):
            values = np.array([float(f"{value:.14g}") for value in values])  # 0.3, not 0.30…04
        return values.clip(self.low, self.high)

    def aims(self) -> Floats:
        values = self.listed()
        if values[-1] == self.high:
            return values
        return np.linspace(self.low, self.high, max(len(values), FEWEST_AIMS))


class Question(NamedTuple):
    """Arrays have one column for each of `rows`."""

    rows: tuple[str, ...]
    points: Floats
    """The points to list."""
    aims: Floats
    """The points that stand for the range."""
    ends: Floats
    """The lowest and the highest value of each side."""


def _range(row: str, given: Any) -> Range:
    if isinstance(given, range) and len(given):
        given = (min(given[0], given[-1]), max(given[0], given[-1]), abs(given.step))
    if not isinstance(given, tuple | list) or len(given) not in (2, 2 + isinstance(given, tuple)):
        raise InputError(
            f"the range of {row} is {given!r:.40}: it must be (low, high) or (low, high, step); "
            "single values go in `points`"
        )
    words = ("low end", "high end", "step")
    low, high, step = (
        real_number(f"the {word} of {row}", value)
        for word, value in zip(words, (*given, 1), strict=False)
    )
    if low > high:
        raise InputError(f"the range of {row} is empty: {low:g} is above {high:g}")
    if step <= 0:
        raise InputError(f"the step of {row} is {step:g}: it must be positive")
    return Range(low, high, step)


def _grid(axes: Sequence[Floats]) -> Floats:
    points = np.zeros((1, 0))
    for axis in axes:
        points = np.c_[points.repeat(len(axis), axis=0), np.tile(axis, len(points))]
    return points


def question_of(vary: Any, points: Any, known: Sequence[str]) -> Question:
    """`known` are the names that the header of a file of points may hold."""
    if vary is not None and not isinstance(vary, Mapping):
        raise InputError(f'vary must be like {{"budget": (10, 20)}}, not {vary!r:.40}')
    ranges = {str(row): _range(row, given) for row, given in (vary or {}).items()}
    if points is None and not ranges:
        raise InputError("say what varies: give ranges (--vary ROW=LO:HI) or points (--points)")
    rows, listed = tuple(ranges), None
    if points is not None:
        rows, listed = _own_points(points, rows, known)
    if len(rows) > MOST_SIDES:
        raise InputError(f"{len(rows):,} rows vary; the limit is {MOST_SIDES}")
    count = math.prod(each.count for each in ranges.values()) if listed is None else len(listed)
    if count > MOST_POINTS:
        advice = "give a step (LO:HI:STEP), or" if listed is None else "give fewer of"
        raise InputError(
            f"{count:,} points are too many to list; the limit is {MOST_POINTS:,}: "
            f"{advice} the points that you want (--points)"
        )
    stated = np.array([(each.low, each.high) for each in ranges.values()]).T
    if listed is not None:
        every = np.vstack([listed, stated]) if ranges else listed
        return Question(rows, listed, listed, np.array([every.min(axis=0), every.max(axis=0)]))
    listed = _grid([each.listed() for each in ranges.values()])
    aims = [each.aims() for each in ranges.values()]
    if math.prod(map(len, aims)) > MOST_POINTS:
        return Question(rows, listed, np.vstack([listed, stated]), stated)
    return Question(rows, listed, _grid(aims), stated)


def _own_points(
    points: Any, rows: tuple[str, ...], known: Sequence[str]
) -> tuple[tuple[str, ...], Floats]:
    if isinstance(points, str | os.PathLike):
        points = _read_points(Path(points), rows, known)
    elif isinstance(points, list | tuple) and points and isinstance(points[0], Mapping):
        if not all(isinstance(p, Mapping) and p.keys() == points[0].keys() for p in points):
            raise InputError("every point must name the same rows")
        points = {row: [point[row] for point in points] for row in points[0]}
    if not isinstance(points, Mapping):
        if not rows:
            raise InputError('points need the names of their rows, like {"budget": [10, 15]}')
        flat = len(rows) == 1 and np.ndim(np.asarray(points, dtype=object)) == 1
        return rows, number_array("points", points, (None,) if flat else (None, len(rows))).reshape(
            -1, len(rows)
        )
    rows = rows or tuple(points)
    if not rows or set(points) != set(rows):
        raise InputError(f"the points must give exactly the rows that vary: {', '.join(rows)}")
    length = len(number_array(f"points[{rows[0]!r}]", points[rows[0]], (None,)))
    columns = [number_array(f"points[{row!r}]", points[row], (length,)) for row in rows]
    return tuple(map(str, rows)), np.column_stack(columns)


def _read_points(path: Path, rows: tuple[str, ...], known: Sequence[str]) -> dict[str, Floats]:
    """A CSV or xlsx table with a column for each row. Names may differ in case."""
    from quadbnb.formats.tables import Source, Table

    names = {name.casefold(): name for name in rows or known} | {n: n for n in rows or known}

    def match(cells: Sequence[str]) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, cell in enumerate(cells):
            if name := names.get(cell) or names.get(cell.casefold()):
                found.setdefault(name, []).append(column)
        return found

    table = Table(Source(path, "points", in_case=False), match)
    columns = match(table.header)
    for row in rows:
        if row not in columns:
            raise table.error(f"the header has no column {row!r}")
    if not columns:
        raise table.error("the header names nothing that can vary")
    for cell in table.header:
        if not rows and not match([cell]):
            absent = [name for name in names if names[name] not in columns]
            for name in difflib.get_close_matches(cell.casefold(), absent, 1, 0.8):
                raise table.error(
                    f"is the column {cell!r:.40} meant for the row {names[name]}? Rename it, or "
                    "say with --vary which columns count"
                )
    return {row: table.numbers(table.column(row)) for row in columns}
