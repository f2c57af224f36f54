"""CSV files and workbook sheets as rows of cells, before any column has a meaning."""

import csv
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import ParseError

from bnb.common import InputError
from quadbnb.formats.text import decode, open_archive

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
MAX_SHEET_ROWS = 1_048_576
"""What a sheet can hold, by the xlsx format."""

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, ParseError, EOFError, OSError),
    *(LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError),
)
"""What openpyxl and the libraries below it raise on a damaged workbook."""


class Numeric(str):
    """A cell that a workbook stores as a number: its text as an id, and its exact value."""

    __slots__ = ("value",)
    value: float


Line = tuple[int, list[str]]
"""A row's number from 1, and its cells, stripped."""


@dataclass(frozen=True)
class Grid:
    """One reading of a file: a sheet, or a text split at one delimiter. Empty rows are left out."""

    lines: Iterator[Line]
    sheet: str | None = None
    delimiter: str | None = None


def grids(data: bytes, encoding: str | None) -> list[Grid]:
    """The ways to read a file; rows are parsed only when asked for."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("an .xls or password-protected workbook; save it as .xlsx or CSV")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _sheets(data)
    text = decode(data, encoding)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiters = declared.group(1) if declared else ",;\t|"
    return [Grid(_limited(_csv_lines(text, mark)), delimiter=mark) for mark in delimiters]


def _limited(lines: Iterator[Line]) -> Iterator[Line]:
    cells = 0
    for number, row in lines:
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS:
            raise InputError(f"larger than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        if any(row):
            yield number, row


def _csv_lines(text: str, delimiter: str) -> Iterator[Line]:
    if delimiter in '" ':
        raise InputError(f"row 1: {delimiter!r} cannot separate cells")
    pieces = (line.group() for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(pieces, delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            yield number, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"damaged or not an xlsx workbook: {cause}") from None


def _sheets(data: bytes) -> list[Grid]:
    import openpyxl

    open_archive(data).close()
    with _reading_workbook():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        return [Grid(_limited(_sheet_lines(sheet)), sheet=sheet.title) for sheet in sheets]


def _sheet_lines(sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # the stated size may be wrong, or huge
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with _reading_workbook():
            batch = [
                (n, [_cell_text(cell) for cell in row]) for n, row in itertools.islice(rows, 64)
            ]
        if not batch:
            return
        if batch[-1][0] > MAX_SHEET_ROWS:
            raise InputError(f"has rows past {MAX_SHEET_ROWS:,}, the last that a sheet can hold")
        yield from batch


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    text = str(int(value)) if abs(value) < 1e16 and value == int(value) else repr(value)
    if text.isdigit() and re.fullmatch("0+", cell.number_format or ""):
        text = text.zfill(len(cell.number_format))  # a postcode shown with leading zeros
    numeric = Numeric(text)
    numeric.value = float(value)
    return numeric
