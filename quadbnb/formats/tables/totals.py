"""Rows that add up other rows, and so are no places."""

import itertools
import math
import re
from collections.abc import Sequence

from quadbnb.formats.tables import numerals
from quadbnb.formats.tables.grids import UNSAVED
from quadbnb.formats.tables.layout import plain
from quadbnb.formats.tables.rows import Rows

_WORDS = "(?:sub|grand)?total[se]?|sum|(?:zwischen|gesamt)?summe|(?:ins)?gesamt"
_MENTION = re.compile(rf"\b(?:{_WORDS}|all)\b", re.IGNORECASE)


def says_total(cells: list[str]) -> bool:
    label = next((cell for cell in cells if cell and not cell.isdigit()), "")
    return re.fullmatch(_WORDS, plain(label[:40])) is not None


def adds_up(rows: Rows, row: int, others: Sequence[int]) -> bool:
    """Whether a cell of the row is, but for rounding, the sum of those in the other rows."""
    if UNSAVED in rows.cells(row):
        return True
    for column, mark in itertools.product(rows.columns, ".,"):
        if total := numerals.value_of(numerals.bare(column[row]), mark):
            values = (numerals.value_of(numerals.bare(column[k]), mark) or 0 for k in others)
            if math.isclose(sum(values), total, rel_tol=1e-3):
                return True
    return False


def subtotal(rows: Rows) -> int | None:
    """A row such as `North total` that adds up the rows above or below it, as far as the next."""
    labels = map(" ".join, zip(*rows.columns[:3], strict=True))
    marked = [-1, *(row for row, label in enumerate(labels) if _MENTION.search(label)), len(rows)]
    for before, row, after in zip(marked, marked[1:], marked[2:], strict=False):
        spans = range(before + 1, row), range(row + 1, after)
        if any(len(span) > 1 and adds_up(rows, row, span) for span in spans):
            return row
    return None
