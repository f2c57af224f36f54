"""A table's rows, held by column so that millions of them fit in memory."""

from array import array
from collections.abc import Sequence

from quadbnb.formats.tables.grids import Line


class Rows:
    """With `share`, equal cells of a column that repeats itself are stored once."""

    def __init__(self, width: int, share: bool) -> None:
        self.numbers = array("q")
        self.columns: list[list[str]] = [[] for _ in range(width)]
        self.uneven: dict[int, list[str]] = {}
        """The rows with more or fewer cells than the header, as they were written."""
        self.notes: list[str] = []
        """The lines among and below the rows that are no data."""
        self._seen: list[dict[str, str] | None] = [{} if share else None for _ in range(width)]

    def __len__(self) -> int:
        return len(self.numbers)

    def cells(self, row: int) -> list[str]:
        return self.uneven.get(row) or [column[row] for column in self.columns]

    def extend(self, lines: Sequence[Line]) -> None:
        if not lines:
            return
        width, first = len(self.columns), len(self)
        rows: Sequence[list[str]]
        numbers, rows = zip(*lines, strict=True)
        self.numbers.extend(numbers)
        if set(map(len, rows)) != {width}:
            self.uneven |= {k: row for k, row in enumerate(rows, first) if len(row) != width}
            rows = [row[:width] + [""] * (width - len(row)) for row in rows]
        for place, cells in enumerate(zip(*rows, strict=True)):
            seen = self._seen[place]
            self.columns[place] += cells if seen is None else map(seen.setdefault, cells, cells)
            if seen is not None and len(seen) > max(len(self) // 2, 50_000 // width):
                self._seen[place] = None

    def remove(self, row: int) -> None:
        self.uneven = {k - (k > row): cells for k, cells in self.uneven.items() if k != row}
        del self.numbers[row]
        for column in self.columns:
            del column[row]
