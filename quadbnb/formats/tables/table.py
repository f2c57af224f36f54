"""A table with a header: its ids as text, and its numbers, with errors that name the cell."""

import math
import re
import unicodedata
from functools import cached_property

import numpy as np

from bnb.common import Floats, InputError
from quadbnb.formats.tables import layout, numerals
from quadbnb.formats.tables.grids import ERRORS, UNSAVED, Numeric
from quadbnb.formats.tables.layout import Matcher, Source
from quadbnb.formats.text import naming

_NUMERIC_ROLES = ("demand", "capacity", "opening_cost", "latitude", "longitude", "x", "y")
_UNIT = re.compile(r"\s*[(\[]([^)\]]{0,40})[)\]]\s*$|[ _](km|m)$| ?(%)$", re.IGNORECASE)
_UNUSABLE = {
    "": "the cell is empty",
    UNSAVED: "a formula with no saved value; open the workbook in a spreadsheet, and save it",
    **{error: f"the cell holds the error {error}" for error in ERRORS},
}
_GARBLED = re.compile(
    r"^(?![^A-Za-z]*[A-Za-z]).*[^\x00-\x7f]{5}"  # a word of accents alone
    r"|[^\W\d_][£¥³¹¼¾¿¶¤±§©¯¸][^\W\d_]|^[£¥][^\W\d_]|Ã[¡-¿]"
)
"""What other code pages look like in Windows-1252, and Western names do not."""


def unit_of(header: str) -> str:
    """The unit at the end of a header, as in ``x (m)`` or ``x_km``."""
    found = _UNIT.search(header[:200])
    return "".join(filter(None, found.groups())).strip().casefold() if found else ""


def without_unit(header: str) -> str:
    return _UNIT.sub("", header[:200])


class Table:
    """The rows below the header that `match` likes best."""

    def __init__(self, source: Source, match: Matcher) -> None:
        self.source = source
        with naming(source.path):
            self._grid, top, self._columns = layout.find_header(source, match)
            self.header_row, self.header = top[0]
            self.lines = layout.data_rows(top[0], [*top[1:], *self._grid.lines])
        if not self.lines:
            raise self.error("there are no rows below the header")
        mark = self._grid.delimiter if self._columns else None
        if mark and (slip := layout.slipped_row(len(self.header), self.lines, mark)):
            raise self.error(slip[1], slip[0])
        if len(self) > 1 and layout.says_total(self.lines[-1][1]):
            cause = "seems to be a total, but is not the sum of the rows above"
            raise self.error(f"{cause}; remove it, or if it is data, move it up", len(self) - 1)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, *roles: str) -> bool:
        return all(role in self._columns for role in roles)

    def spare_columns(self) -> list[int]:
        """Those that have no role."""
        taken = {column for columns in self._columns.values() for column in columns}
        return [column for column in range(len(self.header)) if column not in taken]

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error at a row, counted from the first below the header, and maybe a column."""
        place = str(self.source.path)
        if self._grid.sheet:
            place += f", sheet {self._grid.sheet!r}"
        if row is not None:
            place += f", row {self.lines[row][0]}"
        if column is not None:
            place += f", column {self.header[column] or column + 1!r:.40}"
        return InputError(f"{place}: {cause}")

    def shown_header(self) -> str:
        cells = ", ".join(repr(cell[:30]) for cell in self.header[:12] if cell)
        return f"the header, row {self.header_row} ({cells})"

    def column(self, role: str) -> int:
        naming_it = f', or name it in the case with columns = {{ {role} = "..." }}'
        otherwise = self.source.advice(naming_it, "")
        if role not in self._columns:
            wanted = self.source.columns.get(role) or role
            raise self.error(
                f"no column {wanted!r} in {self.shown_header()}; rename one{otherwise}"
            )
        first, *others = self._columns[role]
        if others:
            both = f"{self.header[first]!r:.40} and {self.header[others[0]]!r:.40}"
            raise self.error(f"the columns {both} could both be the {role}: remove one{otherwise}")
        return first

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.lines]

    def texts(self, column: int) -> list[str]:
        """The cells of a column in which each must hold something."""
        cells = self.cells(column)
        if not _UNUSABLE.keys().isdisjoint(cells):
            row = next(row for row, cell in enumerate(cells) if cell in _UNUSABLE)
            raise self.error(_UNUSABLE[cells[row]], row, column)
        return cells

    def labels(self, column: int) -> list[str]:
        """Text to compare: an accent is the same whether stored in its letter or after it."""
        cells = self.texts(column)
        for row, cell in enumerate(cells if self._grid.guessed_encoding else ()):
            if _GARBLED.search(cell):
                raise self.error(
                    f"{cell!r:.40} seems to be in another code page than Windows-1252; save the "
                    'file as UTF-8, or say which in the case, such as encoding = "cp1250"',
                    row,
                    column,
                )
        return [unicodedata.normalize("NFC", str(cell)) for cell in cells]

    def ids(self, column: int) -> dict[str, int]:
        """Each id and its row."""
        rows: dict[str, int] = {}
        for row, name in enumerate(self.labels(column)):
            if rows.setdefault(name, row) != row:
                first = self.lines[rows[name]][0]
                raise self.error(f"the id {name!r:.40} is also in row {first}", row, column)
        marked = [row for row, (_, cells) in enumerate(self.lines) if cells[0].startswith("#")]
        if 0 < len(marked) < len(self):
            raise self.error("is this row commented out? Remove the row, or its '#'", marked[0])
        return rows

    def numbers(self, column: int, low: float = -math.inf, high: float = math.inf) -> Floats:
        cells = self.texts(column)
        texts = [numerals.bare(cell) for cell in cells]
        decimal = self.source.decimal or self._decimal(column, texts)
        values = [
            self._value(row, column, cell, text, decimal)
            for row, (cell, text) in enumerate(zip(cells, texts, strict=True))
        ]
        return self._within(column, values, low, high)

    def shares(self, column: int) -> Floats:
        """Values from 0 to 1. A cell, or the header, may say that they are percentages."""
        in_percent, values = unit_of(self.header[column]) in ("%", "percent"), []
        cells = self.texts(column)
        for row, cell in enumerate(cells):
            value = self._value(row, column, cell, numerals.bare(cell.removesuffix("%").rstrip()))
            values.append(value / 100 if cell.endswith("%") else value)
        if in_percent and not any(cell.endswith("%") for cell in cells):
            if 0 < max(values) <= 1:
                cause = "no value is above 1, so are they percentages? If so, write them as 0.5%"
                raise self.error(f"{cause}; if not, take the % out of the header", None, column)
            return self._within(column, values, 0, 100) / 100
        return self._within(column, values, 0, 1)

    def degrees(self, column: int, hemispheres: str) -> Floats:
        """Latitudes for the hemispheres "NS", longitudes for "EW"."""
        values = []
        for row, cell in enumerate(self.texts(column)):
            angle = numerals.angle_of(cell, hemispheres)
            values.append(
                self._value(row, column, cell, numerals.bare(cell)) if angle is None else angle
            )
        if layout.plain(unit_of(self.header[column])).upper() == hemispheres[1]:
            values = [-value for value in values] if min(values) >= 0 else values
        most = 90 if hemispheres == "NS" else 180
        return self._within(column, values, -most, most)

    def _value(self, row: int, column: int, cell: str, text: str, mark: str | None = None) -> float:
        """Without a decimal `mark`, the number is too small to have thousands."""
        mark = mark or self.source.decimal or ("," if "," in text else ".")
        value = cell.value if isinstance(cell, Numeric) else numerals.value_of(text, mark)
        if value is None or not abs(value) < 1e100:
            other = value is None and numerals.is_number(text)
            cause = f"is not a number{f' with the decimal mark {mark!r}' if other else ''}"
            raise self.error(f"{cell!r:.40} {cause}", row, column)
        return value

    def _within(self, column: int, values: list[float], low: float, high: float) -> Floats:
        array = np.array(values)
        if (outside := (array < low) | (array > high)).any():
            row = int(outside.argmax())
            rule = (
                "must not be negative" if high == math.inf else f"is not within {low:g} to {high:g}"
            )
            raise self.error(f"{self.lines[row][1][column]:.40} {rule}", row, column)
        return array

    def _decimal(self, column: int, texts: list[str]) -> str:
        """The column's decimal mark: by its own cells, else by the file, else an error."""
        written = [(row, text) for row, text in enumerate(texts) if not isinstance(text, Numeric)]
        for _, text in written:  # the first cell that shows a mark sets it for the others
            if marks := numerals.decimal_marks([text]):
                return marks.pop()
        doubtful = [(row, text) for row, text in written if numerals.is_ambiguous(text)]
        if not doubtful:
            return "."
        row, text = doubtful[0]
        mark, elsewhere, delimiter = text[-4], self._marks_in_file, self._grid.delimiter
        if all(other[-4] == mark for _, other in doubtful):
            if elsewhere == {numerals.OTHER_MARK[mark]} and (mark == "." or delimiter == ","):
                return numerals.OTHER_MARK[mark]
            usual = (mark, delimiter) == (".", ",") or (mark == "," and elsewhere == {","})
            # No program writes 26.510 beside 800 unless the mark is for thousands.
            padded = any(t.endswith("0") for _, t in doubtful) and len(doubtful) < len(written)
            if usual and not padded:
                return mark
        advice = self.source.advice(
            'Say in the case which the decimal mark is, with decimal = "." or decimal = ","',
            "Leave out the mark for thousands, or add a fourth decimal",
        )
        cause = f"{text!r} is ambiguous: is {mark!r} a decimal mark, or for thousands?"
        raise self.error(f"{cause} {advice}", row, column)

    @cached_property
    def _marks_in_file(self) -> set[str]:
        marks: set[str] = set()
        for role in _NUMERIC_ROLES:
            for column in self._columns.get(role, ()):
                cells = (cell for cell in self.cells(column) if not isinstance(cell, Numeric))
                texts = [numerals.bare(cell) for cell in cells]
                marks |= numerals.decimal_marks(texts)
                if role in ("latitude", "longitude"):  # these never reach a thousand
                    marks |= {text[-4] for text in texts if numerals.is_ambiguous(text)}
        return marks
