"""Rows of cells, before any column has a meaning, and how a CSV file gives them."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from bnb.common import InputError
from quadbnb.formats.text import decode

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
MAX_CELL_LENGTH = 2**24
"""Room for the outline of a district, as map programs export it."""

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')

Line = tuple[int, list[str]]
"""A row's number from 1, and its cells."""


class Numeric(str):
    """A cell that a workbook stores as a number: its text as an id, and its exact value."""

    __slots__ = ("value",)
    value: float


UNSAVED = "=(no saved value)"
"""Stands for a formula whose value the workbook does not hold."""
ERRORS = ("#N/A", "#NV", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")
MISSING = frozenset(("", "-", "–", "—", "na", "n/a", "nan", "null", "none"))
"""How people and programs write that there is no value, in lower case."""


@dataclass(frozen=True)
class Grid:
    """One reading of a file: a sheet, or a text split at one delimiter. Empty rows are left out."""

    lines: Iterator[Line]
    sheet: str | None = None
    hidden: bool = False
    hidden_rows: frozenset[int] = frozenset()
    delimiter: str | None = None
    indexed: bool = False
    """Whether this is a frame or a layer: the header is on top, and the rows' labels come first."""
    crs: Any = None
    """The reference system of its geometry, as pyproj takes it."""

    @property
    def part(self) -> str:
        return "layer" if self.indexed else "sheet"


def visible(cell: str) -> str:
    """A cell as a spreadsheet shows it: ``="007"`` is how exports protect leading zeros."""
    cell = (cell if cell.isascii() else _INVISIBLE.sub("", cell)).strip()
    return kept[1] if cell[:1] == "=" and (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell


def cell_of(value: Any) -> str:
    """The cell for a stored value. None and NaN are empty, and a whole number has no decimals."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else visible(str(value))
    if value != value:
        return ""
    cell = Numeric(int(value) if abs(value) < 1e16 and value == int(value) else value)
    cell.value = float(value) if abs(value) < 1e300 else math.inf
    return cell


def limited(lines: Iterator[Line]) -> Iterator[Line]:
    """The rows that are not empty, of a table whose size is not known beforehand."""
    cells = 0
    for number, row in lines:
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            _check_size(number, cells)
        if any(row):
            yield number, row


def _check_size(rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"larger than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def csv_grids(data: bytes, encoding: str) -> list[Grid]:
    """One reading for each delimiter; rows are parsed only when asked for."""
    text = decode(data, encoding)
    if re.match(r"\s*<(!doctype|html|table|\?xml)\b", text, re.IGNORECASE):
        raise InputError("a web page or XML, not a table; save it as .xlsx or CSV")
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiters = declared.group(1) if declared else ",;\t|"
    _check_size(text.count("\n"), max(map(text.count, delimiters)))
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL_LENGTH))
    tidy = _tidier(text)
    return [Grid(_csv_lines(text, mark, tidy), delimiter=mark) for mark in delimiters]


def _tidier(text: str) -> Callable[[str], str] | None:
    """The quickest function that makes each cell of this text `visible`, if any is needed."""
    if '="' in text or (not text.isascii() and _INVISIBLE.search(text)):
        return visible
    bare = text.isascii() and not any(mark in text for mark in '" \t\v\f\x1c\x1d\x1e\x1f')
    return None if bare else str.strip


def _csv_lines(text: str, delimiter: str, tidy: Callable[[str], str] | None) -> Iterator[Line]:
    """The rows that are not empty."""
    if delimiter in '" ':
        raise InputError(f"row 1: {delimiter!r} cannot separate cells")
    blocks = (block.group() for block in re.finditer(r"(?s).{1,65536}[^\n]*\n?", text))
    pieces = itertools.chain.from_iterable(io.StringIO(block, newline="\n") for block in blocks)
    reader = csv.reader(pieces, delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            if any(cells := [*map(tidy, row)] if tidy else row):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None
