"""A table with a header: its ids as text, and its numbers, with errors that name the cell."""

import itertools
import math
import re
import unicodedata
from functools import cached_property

import numpy as np

from bnb.common import Floats, InputError, Ints
from bnb.memory import rare_full_collections
from quadbnb.formats.tables import layout, numerals, totals, units
from quadbnb.formats.tables.grids import ERRORS, MISSING, UNSAVED, Numeric
from quadbnb.formats.tables.layers import AXES
from quadbnb.formats.tables.layout import Matcher, Source
from quadbnb.formats.tables.units import unit_of
from quadbnb.formats.text import naming

_ID_ROLES = ("id", "customer", "site")
_INFINITE = ("inf", "+inf", "infinity", "∞")
_MOVE_IT = "move it between other rows"
_UNUSABLE = {
    "": "the cell is empty",
    UNSAVED: "a formula with no saved value; recalculate the workbook in a spreadsheet and save it",
    **{error: f"the cell holds the error {error}" for error in ERRORS},
}


class Table:
    """The rows below the header that `match` likes best."""

    def __init__(self, source: Source, match: Matcher) -> None:
        self.source = source
        self.used: dict[str, int] = {}
        """The roles that have been asked for, and their columns."""
        self.factors: dict[str, float] = {}
        """What their numbers have been multiplied by."""
        with naming(source.path):
            self._grid, top, self._columns, titles = layout.find_header(source, match)
            self.header_row, self.header = top[0]
            self.names = self.header
            """The header as written; `header` also has the units from a row below it."""
            self.crs = source.crs if self._grid.crs is None else self._grid.crs
            """The reference system of the columns x and y, if it is known."""
            if (
                self._grid.indexed
                and source.name in ("customers", "sites")
                and 0 in self.spare_columns()
            ):
                self._columns |= {} if "id" in (*self._columns, *source.columns) else {"id": [0]}
            ids = [k for role in _ID_ROLES for k in self._columns.get(role, ())[:1]] or [0]
            above, below = top[0], top[1:]
            may_have_units = len(below) > 1 and not self._grid.indexed
            if may_have_units and units.is_unit_row(below[0][1], below[1][1], ids):
                above = (below[0][0], self.names)
                self.header = units.with_units(self.names, below.pop(0)[1])
            lines = itertools.chain(below, self._grid.lines)
            with rare_full_collections():
                self._rows = layout.data_rows(above, lines, self._grid.sheet is None)
        self._sheet = f", {self._grid.part} {self._grid.sheet!r}" if self._grid.sheet else ""
        if not len(self):
            raise self.error("there are no rows below the header")
        mark = self._grid.delimiter if self._columns else None
        if mark and (slip := layout.slipped_row(self._rows, mark)):
            raise self.error(slip[1], slip[0])
        texts = [*(" ".join(cells).strip() for _, cells in titles), *self._rows.notes[:50]]
        self.captions = [clause for text in texts for clause in re.split(r";|, | and ", text)]
        """The clauses of the titles above the table, and of the notes in and below it."""
        for end in (-1, 0):
            if len(self) > 1 and totals.says_total(self._rows.cells(row := end % len(self))):
                if not totals.adds_up(self._rows, row, [k for k in range(len(self)) if k != row]):
                    cause = "seems to be a total, but is not the sum of the other rows"
                    raise self.error(f"{cause}; remove it, or if it is data, {_MOVE_IT}", row)
                self._rows.remove(row)

    def __len__(self) -> int:
        return len(self._rows)

    def row_number(self, row: int) -> int:
        """As a spreadsheet counts, for a row counted from the first below the header."""
        return self._rows.numbers[row]

    @property
    def title(self) -> str:
        """The file's name, and the sheet's."""
        return self.source.path.name + self._sheet

    @property
    def summary(self) -> str:
        hidden = self._grid.hidden_rows and self._grid.hidden_rows.intersection(self._rows.numbers)
        counted = f", of which {len(hidden):,} hidden and counted" if hidden else ""
        return f"{len(self):,} rows from {self.title}{counted}"

    @property
    def account(self) -> str:
        """The summary, with the columns that have been read."""

        def shown(role: str, column: int) -> str:
            factor = self.factors.get(role, 1)
            return f"{role} = {self.header[column]!r:.50}" + f" × {factor:,.10g}" * (factor != 1)

        columns = sorted(self.used.items(), key=lambda entry: entry[1])
        units = ", with units below the header" if self.header is not self.names else ""
        return f"{self.summary}{units}; {', '.join(shown(*entry) for entry in columns)}"

    def has(self, *roles: str) -> bool:
        return all(role in self._columns for role in roles)

    def spare_columns(self) -> list[int]:
        """Those that have no role."""
        taken = {column for columns in self._columns.values() for column in columns}
        return [column for column in range(len(self.header)) if column not in taken]

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error at a row, counted from the first below the header, and maybe a column."""
        place = f"{self.source.path}{self._sheet}"
        if row is not None:
            place += f", row {self.row_number(row)}"
        if column is not None:
            place += f", column {self.header[column] or column + 1!r:.40}"
        return InputError(f"{place}: {cause}")

    def shown_header(self) -> str:
        cells = ", ".join(repr(cell[:30]) for cell in self.header[:12] if cell)
        return f"the header, row {self.header_row} ({cells})"

    def column(self, role: str) -> int:
        fix = self.source.advice(
            f', or name it in the case with columns = {{ {role} = "..." }}', ""
        )
        if role not in self._columns:
            wanted = self.source.columns.get(role) or role
            raise self.error(f"no column {wanted!r} in {self.shown_header()}; rename one{fix}")
        first, *others = self._columns[role]
        if others:
            names = " and ".join(f"{self.header[k]!r:.40}" for k in (first, *others[:5]))
            each = "each" if others[1:] else "both"
            raise self.error(f"the columns {names} could {each} be the {role}: keep one{fix}")
        self.used[role] = first
        return first

    def cells(self, column: int) -> list[str]:
        return self._rows.columns[column]

    def is_numeric(self, column: int) -> bool:
        """Whether the first cells of a column that hold anything are numbers."""
        given = [cell for cell in self.cells(column)[:1000] if cell.casefold() not in MISSING]
        return 2 * sum(map(numerals.is_number, given)) > len(given)

    def texts(self, column: int) -> list[str]:
        """The cells of a column in which each must hold something."""
        cells = self.cells(column)
        if not _UNUSABLE.keys().isdisjoint(cells):
            row = next(row for row, cell in enumerate(cells) if cell in _UNUSABLE)
            if self.header[column] in AXES:
                raise self.error("the geometry is missing, empty or not valid", row)
            raise self.error(_UNUSABLE[cells[row]], row, column)
        return cells

    def labels(self, column: int) -> list[str]:
        distinct, codes = self.coded(column)
        return [distinct[code] for code in codes.tolist()]

    def coded(self, column: int) -> tuple[list[str], Ints]:
        """A column's different texts in order of appearance, and each row's place among them.

        They are for comparing: an accent is the same whether stored in its letter or after it.
        """
        cells = self.texts(column)
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
        return [unicodedata.normalize("NFC", str(cell)) for cell in places], codes

    def ids(self, column: int) -> dict[str, int]:
        """Each id and its row."""
        rows: dict[str, int] = {}
        for row, name in enumerate(self.labels(column)):
            if rows.setdefault(name, row) != row:
                first = self.row_number(rows[name])
                raise self.error(f"the id {name!r:.40} is also in row {first}", row, column)
        marked = [row for row, cell in enumerate(self.cells(0)) if cell.startswith("#")]
        if 0 < len(marked) < len(self):
            raise self.error("is this row commented out? Remove the row, or its '#'", marked[0])
        if (subtotal := totals.subtotal(self._rows)) is not None:
            raise self.error("adds up other rows; remove it, or if it is data, rename it", subtotal)
        return rows

    def factor(self, role: str, header: str) -> float:
        """The case's `scale` for a role, else the multiplier in its header's unit.

        One elsewhere in the header, or in a title or note, may be about other things: an error.
        """
        if role in self.source.scale:
            return self.source.scale[role]
        if (factor := units.multiplier(unit_of(header))) > 1:
            return factor
        priced = role == "opening_cost" or units.is_money(header)
        about = (text for text in self.captions if priced or not units.is_money(text))
        for text in (header, *about):
            in_m = text is header and unit_of(text) == "m" and role != "distance"
            factor = 1e6 if in_m else units.multiplier(text)
            if factor != 1:
                scale = f"{{ {role} = {factor if factor > 1 else 1000:.0f} }}"
                advice = self.source.advice(
                    f"If so, give the {self.source.name} the factor, as in scale = {scale}; "
                    f"{{ {role} = 1 }} keeps the numbers as they stand",
                    "Write the numbers in full, and take those words out",
                )
                raise self.error(f"does {text!r:.80} give the unit of the {role}? {advice}")
        return 1.0

    def amounts(self, role: str) -> Floats:
        """A column that is not negative, times its factor."""
        values = self.numbers(column := self.column(role), 0)
        for row in (0, len(self) - 1) if role == "demand" and len(self) > 3 else ():
            if values[row] > 10 * len(self) and abs(2 * values[row] - values.sum()) < 1e-6:
                cause = "is the sum of all the other rows; remove it, or if it is data"
                raise self.error(f"{cause}, {_MOVE_IT}", row, column)
        self.factors[role] = self.factor(role, self.header[column])
        return values * self.factors[role]

    def numbers(self, column: int, low: float = -math.inf, high: float = math.inf) -> Floats:
        cells = self.texts(column)
        return self._within(column, self._values(column, range(len(cells)), cells), low, high)

    def lengths(self, column: int) -> Floats:
        """Numbers that are not negative, infinity where a cell says so, and NaN for a blank."""
        cells, values = self.cells(column), np.full(len(self), np.nan)
        words = {cell for cell in cells if not cell[-1:].isdigit()}
        absent = {w for w in words if w.casefold() in MISSING or w.casefold() in _INFINITE}
        for cell in words & (_UNUSABLE.keys() - absent):
            raise self.error(_UNUSABLE[cell], cells.index(cell), column)
        if endless := {word for word in absent if word.casefold() in _INFINITE}:
            values[[cell in endless for cell in cells]] = np.inf
        given = ~np.fromiter(map(absent.__contains__, cells), bool, len(cells))
        cells = list(itertools.compress(cells, given.tolist())) if absent else cells
        values[given] = self._values(column, np.flatnonzero(given), cells)
        return self._within(column, values, 0, math.inf)

    def _values(self, column: int, rows: Ints | range, cells: list[str]) -> Floats:
        decimal = self.source.decimal or self._decimal(column, cells)
        if (plain := numerals.plain_values(cells, decimal)) is not None:
            values = np.array(plain)
            if (np.abs(values) < 1e100).all():
                return values
        pairs = zip(rows, cells, strict=True)
        return np.array([self._value(row, column, cell, decimal) for row, cell in pairs])

    def shares(self, column: int) -> Floats:
        """Values from 0 to 1. A cell, or the header, may say that they are percentages."""
        in_percent, values = unit_of(self.header[column]) in ("%", "percent"), []
        cells = self.texts(column)
        for row, cell in enumerate(cells):
            value = self._value(row, column, cell, unit="%")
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
            values.append(self._value(row, column, cell) if angle is None else angle)
        if layout.plain(unit_of(self.header[column])).upper() == hemispheres[1]:
            values = [-value for value in values] if min(values) >= 0 else values
        most = 90 if hemispheres == "NS" else 180
        return self._within(column, values, -most, most)

    def _value(self, row: int, column: int, cell: str, mark: str = "", unit: str = "") -> float:
        """Without a decimal `mark`, the number is too small to have thousands."""
        text = numerals.bare(cell.removesuffix(unit).rstrip())
        mark = mark or self.source.decimal or ("," if "," in text else ".")
        value = cell.value if isinstance(cell, Numeric) else numerals.value_of(text, mark)
        if value is None or not abs(value) < 1e100:
            other = value is None and numerals.is_number(text)
            cause = f"is not a number{f' with the decimal mark {mark!r}' if other else ''}"
            raise self.error(f"{cell!r:.40} {cause}", row, column)
        return value

    def _within(self, column: int, values: list[float] | Floats, low: float, high: float) -> Floats:
        array = np.array(values)
        if (outside := (array < low) | (array > high)).any():
            row = int(outside.argmax())
            rule = f"is not within {low:g} to {high:g}" if high < np.inf else "must not be negative"
            raise self.error(f"{self.cells(column)[row]:.40} {rule}", row, column)
        return array

    def _decimal(self, column: int, cells: list[str]) -> str:
        """The column's decimal mark: by its own cells, else by the file, else an error."""
        doubtful: dict[str, str] = {}
        others = False
        for cell in cells:
            if isinstance(cell, Numeric) or cell in doubtful:
                continue
            if cell.isdigit():
                others = True
            elif numerals.is_ambiguous(text := numerals.bare(cell)):
                doubtful[cell] = text
            elif marks := numerals.decimal_marks([text]):
                return marks.pop()  # the first cell that shows a mark sets it for the others
            else:
                others = True
        if not doubtful:
            return "."
        cell, text = next(iter(doubtful.items()))
        mark, elsewhere, delimiter = text[-4], self._marks_in_file, self._grid.delimiter
        if all(other[-4] == mark for other in doubtful.values()):
            if elsewhere == {numerals.OTHER_MARK[mark]} and (mark == "." or delimiter == ","):
                return numerals.OTHER_MARK[mark]
            usual = (mark, delimiter) == (".", ",") or (mark == "," and elsewhere == {","})
            # No program writes 26.510 beside 800 unless the mark is for thousands.
            padded = others and any(other.endswith("0") for other in doubtful.values())
            if usual and not padded:
                return mark
        advice = self.source.advice(
            'Say in the case which the decimal mark is, with decimal = "." or decimal = ","',
            "Leave out the mark for thousands, or add a fourth decimal",
        )
        cause = f"{text!r} is ambiguous: is {mark!r} a decimal mark, or for thousands?"
        raise self.error(f"{cause} {advice}", self.cells(column).index(cell), column)

    @cached_property
    def _marks_in_file(self) -> set[str]:
        marks: set[str] = set()
        for role, columns in self._columns.items():
            for column in columns if role not in (*_ID_ROLES, "group") else ():
                cells = {cell for cell in self.cells(column) if not isinstance(cell, Numeric)}
                texts = [numerals.bare(cell) for cell in cells]
                marks |= numerals.decimal_marks(texts)
                if role in ("latitude", "longitude"):  # these never reach a thousand
                    marks |= {text[-4] for text in texts if numerals.is_ambiguous(text)}
        return marks
