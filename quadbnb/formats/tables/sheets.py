"""The sheets of an xlsx workbook as rows of cells."""

import functools
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import ParseError

from bnb.common import InputError
from quadbnb.formats.tables.grids import UNSAVED, Grid, Line, Numeric, cell_of, limited
from quadbnb.formats.text import open_archive

MAX_SHEET_ROWS = 1_048_576
"""What a sheet can hold, by the xlsx format."""

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, ParseError, EOFError, OSError),
    *(LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError),
)
"""What openpyxl and the libraries below it raise on a damaged workbook."""
_BARE_FORMULA = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")
_RECALCULATE = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")
_CALCULATED = re.compile(rb'<c r="([A-Z]+)\d+"[^<>]*><f[^<>]*(?:/>|>[^<>]*</f>)<v>(?!0</v>|</v>)')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^<>]*hidden="(?:1|true)")(?:[^<>]* )?r="(\d+)"')


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0"))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"damaged or not an xlsx workbook: {cause}") from None


def sheet_grids(data: bytes) -> list[Grid]:
    """One reading for each sheet; rows are parsed only when asked for."""
    import openpyxl

    if not data.startswith(b"PK"):
        raise InputError("an .xls or password-protected workbook; save it as .xlsx or CSV")
    with open_archive(data) as archive, _reading():
        names = archive.namelist()
        if "[Content_Types].xml" not in names:
            raise InputError("an .ods, .numbers or other zip file; save it as .xlsx or CSV")
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        stale = any(_RECALCULATE.search(archive.read(n)) for n in names if "workbook.xml" in n)
        wanted, grids = re.compile(rb"<f[ >]") if stale else _BARE_FORMULA, []
        formulas = functools.cache(lambda: openpyxl.load_workbook(io.BytesIO(data), read_only=True))
        for sheet in sheets:
            xml = archive.read(sheet._worksheet_path)
            twin = formulas()[sheet.title] if wanted.search(xml) else None
            known = {*map(bytes.decode, _CALCULATED.findall(xml))} if twin and stale else None
            lines = limited(_lines(sheet, twin, known))
            hidden_rows = frozenset(map(int, _HIDDEN_ROW.findall(xml)))
            grids.append(Grid(lines, sheet.title, sheet.sheet_state != "visible", hidden_rows))
        return grids


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the stated size may be wrong, or huge
    yield from sheet.iter_rows()


def _lines(sheet: Any, formulas: Any | None, calculated: set[str] | None) -> Iterator[Line]:
    """`formulas` is the same sheet with its formulas in place of their values.

    A program that cannot calculate stores 0 and asks for a calculation on opening. Then a formula's
    0 is believed only in the `calculated` columns, where some formula has another value.
    """
    twins = itertools.repeat(()) if formulas is None else _rows(formulas)
    rows = enumerate(zip(_rows(sheet), twins, strict=False), 1)
    while True:
        with _reading():
            batch = [(k, _texts(*pair, calculated)) for k, pair in itertools.islice(rows, 64)]
        if not batch:
            return
        if batch[-1][0] > MAX_SHEET_ROWS:
            raise InputError(f"has rows past {MAX_SHEET_ROWS:,}, the last that a sheet can hold")
        yield from batch


def _texts(cells: Any, formulas: Any, calculated: set[str] | None) -> list[str]:
    texts = ["" if cell.value is None else _text(cell) for cell in cells]
    for column, twin in enumerate(formulas):
        if twin.data_type == "f" and cells[column].data_type == "n":
            doubted = calculated is not None and twin.column_letter not in calculated
            if not texts[column] or (doubted and cells[column].value == 0):
                texts[column] = UNSAVED
    return texts


def _text(cell: Any) -> str:
    text = cell_of(cell.value)
    if (
        isinstance(text, Numeric)
        and text.isdigit()
        and re.fullmatch("0+", cell.number_format or "")
    ):
        text = Numeric(text.zfill(len(cell.number_format)))  # a postcode shown with leading zeros
        text.value = float(cell.value)
    return text
