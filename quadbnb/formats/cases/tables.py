"""A table with a header: its ids as text, and its numbers, with errors that name the cell."""

import itertools
import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from bnb.common import Floats, InputError
from quadbnb.formats.cases import headers, numerals
from quadbnb.formats.cases.grids import Grid, Line, Numeric, grids
from quadbnb.formats.text import naming, read_bytes

TITLE_ROWS = 50
"""How many rows that are not empty may stand above the header."""
_NUMERIC_ROLES = ("demand", "capacity", "opening_cost", "latitude", "longitude", "x", "y")


@dataclass(frozen=True)
class Source:
    """Where a table is, and what the case says about reading it."""

    path: Path
    name: str
    """The case's key for it."""
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)


Matcher = Callable[[Sequence[str]], dict[str, list[int]]]
"""Gives the columns that may have each role, were these cells the header."""


class Table:
    """The rows below the header that `match` likes best."""

    def __init__(self, source: Source, match: Matcher) -> None:
        self.source = source
        with naming(source.path):
            grid, above, self._columns = _find_header(source, match)
            self.where = str(source.path) + (f", sheet {grid.sheet!r}" if grid.sheet else "")
            self.delimiter = grid.delimiter
            self.header_row, self.header = above[0]
            self.lines = _without_notes([*above[1:], *grid.lines], self.header_row)
        if not self.lines:
            raise self.error("there are no rows below the header")
        if self.delimiter is not None:
            self._check_widths(self.delimiter)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, *roles: str) -> bool:
        return all(role in self._columns for role in roles)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error at a row, counted from the first below the header, and maybe a column."""
        place = self.where if row is None else f"{self.where}, row {self.lines[row][0]}"
        if column is not None:
            place += f", column {self.header[column]!r:.40}"
        return InputError(f"{place}: {cause}")

    def column(self, role: str) -> int:
        if role not in self._columns:
            found = ", ".join(repr(cell[:30]) for cell in self.header[:12] if cell)
            wanted = self.source.columns.get(role, role)
            raise self.error(
                f"no column {wanted!r} in the header, row {self.header_row} ({found}); rename one, "
                f'or name it in the case with columns = {{ {role} = "..." }}'
            )
        columns = self._columns[role]
        if len(columns) > 1:
            raise self.error(str(headers.clash(role, [self.header[k] for k in columns])))
        return columns[0]

    def _cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.lines]

    def texts(self, column: int) -> list[str]:
        cells = self._cells(column)
        if not all(cells):
            raise self.error("the cell is empty", cells.index(""), column)
        return cells

    def labels(self, column: int) -> list[str]:
        """Text to compare: an accent is the same whether stored in its letter or after it."""
        return [unicodedata.normalize("NFC", str(cell)) for cell in self.texts(column)]

    def ids(self, column: int) -> dict[str, int]:
        """Each id and its row."""
        rows: dict[str, int] = {}
        for row, name in enumerate(self.labels(column)):
            if rows.setdefault(name, row) != row:
                first = self.lines[rows[name]][0]
                raise self.error(f"the id {name!r:.40} is also in row {first}", row, column)
        return rows

    def numbers(self, column: int, low: float = -math.inf, high: float = math.inf) -> Floats:
        """A column's values. Where `high` is 1, a cell may be a percentage."""
        cells, values = self.texts(column), np.empty(len(self))
        texts = [numerals.bare(cell) for cell in cells]
        decimal = self.source.decimal or (None if high < 1000 else self._decimal(column, texts))
        for row, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            divisor = 1
            if high == 1 and text.endswith("%"):
                text, divisor = text[:-1].rstrip(), 100
            if isinstance(cell, Numeric):
                value: float | None = cell.value
            else:
                value = numerals.value_of(text, decimal or ("," if "," in text else "."))
            if value is None or not abs(value) < 1e100:
                other = decimal and numerals.value_of(text, numerals.OTHER_MARK[decimal])
                cause = f"is not a number{f' with the decimal mark {decimal!r}' if other else ''}"
                raise self.error(f"{cell!r:.40} {cause}", row, column)
            values[row] = value / divisor
        outside = (values < low) | (values > high)
        if outside.any():
            row = int(outside.argmax())
            rule = (
                "must not be negative" if high == math.inf else f"is not within {low:g} to {high:g}"
            )
            raise self.error(f"{cells[row]:.40} {rule}", row, column)
        return values

    def _decimal(self, column: int, texts: list[str]) -> str:
        """The column's decimal mark: by its own cells, else by the file, else an error."""
        written = [(row, text) for row, text in enumerate(texts) if not isinstance(text, Numeric)]
        own = numerals.decimal_marks(text for _, text in written)
        if len(own) == 1:
            return own.pop()
        if own:  # mixed: the first cell that shows a mark sets it, and the others are refused
            return next(marks for _, t in written if (marks := numerals.decimal_marks([t]))).pop()
        doubtful = [(row, text) for row, text in written if numerals.is_ambiguous(text)]
        if not doubtful:
            return "."
        row, text = doubtful[0]
        mark, elsewhere = text[-4], self._marks_in_file
        if all(other[-4] == mark for _, other in doubtful):
            if elsewhere == {numerals.OTHER_MARK[mark]} and (mark == "." or self.delimiter == ","):
                return numerals.OTHER_MARK[mark]
            usual = (mark, self.delimiter) == (".", ",") or (mark == "," and elsewhere == {","})
            # No program writes 26.510 beside 800 unless the mark is for thousands.
            padded = any(t.endswith("0") for _, t in doubtful) and len(doubtful) < len(written)
            if usual and not padded:
                return mark
        raise self.error(
            f"{text!r} is ambiguous: is {mark!r} a decimal mark, or for thousands? Say in the "
            f'case which the decimal mark is, with decimal = "." or decimal = ","',
            row,
            column,
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        marks: set[str] = set()
        for role in _NUMERIC_ROLES:
            for column in self._columns.get(role, ()):
                cells = (cell for cell in self._cells(column) if not isinstance(cell, Numeric))
                texts = [numerals.bare(cell) for cell in cells]
                marks |= numerals.decimal_marks(texts)
                if role in ("latitude", "longitude"):  # these never reach a thousand
                    marks |= {text[-4] for text in texts if numerals.is_ambiguous(text)}
        return marks

    def _check_widths(self, delimiter: str) -> None:
        """Refuse rows whose cells have slid sideways, or have swallowed the rows below."""
        width = len(self.header)
        for row, (_, cells) in enumerate(self.lines):
            if len(cells) > width and any(cells[width:]):
                raise self.error(
                    f"{len(cells)} cells, but the header has {width}; "
                    f"a cell that holds {delimiter!r} must be in quotation marks",
                    row,
                )
            if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in cells):
                raise self.error("a quotation mark is left open", row)


def _find_header(source: Source, match: Matcher) -> tuple[Grid, list[Line], dict[str, list[int]]]:
    """The reading of the file whose header has most roles, its first rows from there, the roles."""
    choices = grids(read_bytes(source.path), source.encoding)
    if source.sheet is not None:
        titles = [grid.sheet for grid in choices if grid.sheet is not None]
        choices = [
            g for g in choices if headers.plain(g.sheet or "") == headers.plain(source.sheet)
        ]
        if not choices or not titles:
            raise InputError(
                f"no sheet {source.sheet!r:.40}; it has: {', '.join(titles) or 'none'}"
            )
    found, failure = [], None
    for grid in choices:
        try:
            top = list(itertools.islice(grid.lines, TITLE_ROWS + 1))
        except InputError as error:
            failure = failure or error
            continue
        roles = [match(cells) for _, cells in top]
        if roles:
            at = max(range(len(top)), key=lambda k: len(roles[k]))
            found.append((grid, top[at:], roles[at]))
    if failure is not None and all(len(roles) < 2 for _, _, roles in found):
        raise failure
    if not found:
        raise InputError("the file is empty")
    most = max(len(roles) for _, _, roles in found)
    own_names = {"customers": ("customers", "users"), "sites": ("sites", "facilities")}
    names = own_names.get(source.name, (source.name, f"{source.name}s"))
    best = [entry for entry in found if entry[2] and headers.plain(entry[0].sheet or "") in names]
    best = best or [entry for entry in found if len(entry[2]) == most]
    if len(best) > 1 and best[0][0].sheet is not None and most > 1:
        raise InputError(
            f"the sheets {best[0][0].sheet!r} and {best[1][0].sheet!r} could both hold the "
            f'{source.name}; choose with {source.name} = {{ file = "...", sheet = "..." }}'
        )
    return best[0]


def _without_notes(lines: list[Line], header_row: int) -> list[Line]:
    """Drop ``# comments``, and one-cell notes that an empty row parts from the table's end."""

    def is_lone(cells: list[str]) -> bool:
        return len(cells) - cells.count("") == 1

    end = len(lines)
    while end and is_lone(lines[end - 1][1]):
        end -= 1
    while end < len(lines) and lines[end][0] == (lines[end - 1][0] if end else header_row) + 1:
        end += 1
    return [line for line in lines[:end] if not (line[1][0].startswith("#") and is_lone(line[1]))]
