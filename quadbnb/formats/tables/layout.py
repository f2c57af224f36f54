"""Where in a file the table is: its sheet, its header, and the rows that are not data."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from bnb.common import InputError
from quadbnb.formats.tables import numerals
from quadbnb.formats.tables.grids import ERRORS, Grid, Line, csv_grids
from quadbnb.formats.tables.layers import frame_grid, layer_grids
from quadbnb.formats.tables.rows import Rows
from quadbnb.formats.tables.sheets import is_workbook, sheet_grids
from quadbnb.formats.text import read_bytes

TITLE_ROWS = 50
"""How many rows that are not empty may stand above the header."""
_SHEET_NAMES = {"customers": "users", "sites": "facilities", "distances": "distance"}
_NOTE = re.compile(r"(sources?|notes?|quelle|stand) ?:", re.IGNORECASE)
_REMARK_LINE = re.compile(f"\n(#|{_NOTE.pattern})", re.IGNORECASE)
_BATCH_CELLS = 900
"""Few enough to stay in the processor's cache, and to die before the garbage collector runs."""

Columns = dict[str, list[int]]
"""The columns that may have each role. More than one means a clash."""
Matcher = Callable[[Sequence[str]], Columns]
"""Gives the roles that these cells would have, were they the header."""


@dataclass(frozen=True)
class Source:
    """Where a table is, and what is said about reading it."""

    path: Path
    name: str
    """The case's key for it."""
    sheet: str | None = None
    encoding: str = "cp1252"
    decimal: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    """What the numbers of a role's column are multiplied by."""
    crs: Any = None
    """The reference system of x and y, unless the table has its own."""
    frame: Any = None
    """A pandas frame in place of the file; `path` is then only what messages call it."""
    in_case: bool = True
    """Whether there is a case file, in which a doubt can be settled."""

    def advice(self, in_case: str, otherwise: str) -> str:
        return in_case if self.in_case else otherwise


class Found(NamedTuple):
    grid: Grid
    top: list[Line]
    """The header, and the rows below it that were taken from the grid to find it."""
    columns: Columns
    titles: list[Line]


def plain(header: str) -> str:
    """Letters and digits only, in lower case, without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", header).casefold()))


def _grids(source: Source) -> list[Grid]:
    if source.frame is not None:
        return [frame_grid(source.frame)]
    data = read_bytes(source.path)
    grids = layer_grids(source.path, data, source.encoding) or (
        sheet_grids(data) if is_workbook(data) else csv_grids(data, source.encoding)
    )
    if source.sheet is None:
        return grids
    titles = {grid.sheet: grid for grid in grids if grid.sheet is not None}
    alike = [grid for title, grid in titles.items() if plain(title) == plain(source.sheet)]
    if not alike:
        known = ", ".join(titles) or "none"
        raise InputError(f"no {grids[0].part} {source.sheet!r:.40}; it has: {known}")
    return [titles[source.sheet]] if source.sheet in titles else alike


def find_header(source: Source, match: Matcher) -> Found:
    """The reading of the file whose header has most roles."""
    found, failure = [], None
    for grid in _grids(source):
        try:
            top = list(itertools.islice(grid.lines, TITLE_ROWS + 1))
        except InputError as error:
            failure = failure or error
            continue
        roles = [match(cells) for _, cells in top[: 1 if grid.indexed else None]]
        if roles:
            at = max(range(len(roles)), key=lambda k: len(roles[k]))
            found.append(Found(grid, top[at:], roles[at], top[:at]))
    if failure is not None and all(len(reading.columns) < 2 for reading in found):
        raise failure
    if not found:
        raise InputError("the file is empty")
    most = max(len(reading.columns) for reading in found)
    names = source.name, _SHEET_NAMES.get(source.name, f"{source.name}s")
    best = [each for each in found if each.columns and plain(each.grid.sheet or "") in names]
    best = best or [each for each in found if len(each.columns) == most]
    best = [each for each in best if not each.grid.hidden] or best
    if len(best) > 1 and best[0].grid.sheet is not None and most > 0:
        part, first, second = best[0].grid.part, best[0].grid.sheet, best[1].grid.sheet
        choose = f'choose with {source.name} = {{ file = "...", {part} = "..." }}'
        raise InputError(
            f"the {part}s {first!r} and {second!r} could both hold the {source.name}; "
            + source.advice(choose, f"name one of them {source.name!r}")
        )
    return best[0]


def is_lone(cells: list[str]) -> bool:
    return len(cells) - cells.count("") == 1


def data_rows(header: Line, lines: Iterator[Line], is_text: bool) -> Rows:
    """Without comments, repeats of the header, and notes below the table."""
    previous, names = header
    rows, repeat = Rows(len(names), share=is_text), [names[0].lstrip("# "), *names[1:]]

    def add(batch: list[Line]) -> None:
        firsts = [""] + [cells[0] for _, cells in batch]
        if repeat[0] in firsts or _REMARK_LINE.search("\n".join(firsts)):
            rows.notes += (" ".join(cells) for _, cells in batch if _is_remark(cells, names))
            batch = [line for line in batch if line[1] != repeat and not _is_remark(line[1], names)]
        rows.extend(batch)

    notes: list[Line] = []  # unless data follows
    while batch := list(itertools.islice(lines, _BATCH_CELLS // len(names) + 50)):
        end = len(batch)
        while end and _may_be_note(batch[end - 1][1], names):
            end -= 1
        if end:
            add(notes + batch[:end])
            notes, previous = [], batch[end - 1][0]
        notes += batch[end:]
    # No empty row parts these from the table.
    add([line for k, line in enumerate(notes, previous + 1) if line[0] == k])
    rows.notes += (" ".join(line[1]) for k, line in enumerate(notes, previous + 1) if line[0] != k)
    return rows


def _may_be_note(cells: list[str], names: list[str]) -> bool:
    if is_lone(names) and any(map(numerals.is_number, cells)):
        return False
    return is_lone(cells) or _is_remark(cells, names)


def _is_remark(cells: list[str], names: list[str]) -> bool:
    if cells[0].startswith("#") and cells[0] not in ERRORS:
        return is_lone(cells) or (cells[0][:2] == "# " and not any(map(numerals.is_number, cells)))
    return bool(_NOTE.match(cells[0])) and sum(map(bool, cells)) < sum(map(bool, names))


def slipped_row(rows: Rows, delimiter: str) -> tuple[int, str] | None:
    """A row of a CSV file whose cells have slid sideways or swallowed other rows, and the cause.

    A row may lack or add empty cells at its end. But a long one is suspect if the last column is
    empty in all other rows, and a short one if that column always holds a number.
    """
    width, suspects = len(rows.columns), set(rows.uneven)
    for column in rows.columns:
        if "\n" in "".join(column):
            suspects.update(row for row, cell in enumerate(column) if "\n" in cell)
    uneven = 0 < 2 * len(rows.uneven) <= len(rows)
    last = [c for row, c in enumerate(rows.columns[-1]) if row not in rows.uneven] if uneven else []
    always_empty = uneven and not any(last)
    always_number = uneven and all(map(numerals.is_number, last))
    for row in sorted(suspects):
        cells = rows.cells(row)
        if any("\n" in cell and _holds_a_row(cell, width, delimiter) for cell in cells):
            return row, "a quotation mark is left open"
        count = f"{len(cells)} cells, but the header has {width}"
        if len(cells) > width and any(cells[width - always_empty :]):
            return row, f"{count}; a cell that holds {delimiter!r} must be in quotation marks"
        if len(cells) < width and always_number and not is_lone(cells):
            return row, f"{count}; a cell that is left empty still needs its {delimiter!r}"
    return None


def _holds_a_row(cell: str, width: int, delimiter: str) -> bool:
    pieces = cell.replace("\n", delimiter).split(delimiter)
    return cell.count(delimiter) >= width - 1 and any(numerals.is_number(p.strip()) for p in pieces)
