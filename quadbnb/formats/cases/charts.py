"""Mileage charts: tables of distances whose customers and sites are the same places."""

from collections.abc import Mapping

import numpy as np

from bnb.common import Floats, Ints
from quadbnb.formats.tables import Table

Entries = tuple[Ints, Ints, Floats]
"""For each cell, its places `down` and `across`, and its distance."""


def completion(
    table: Table,
    given: Entries,
    down: Mapping[str, int],
    across: Mapping[str, int],
    ways_back: Mapping[str, Floats],
) -> tuple[Entries, str]:
    """The cells to fill on the diagonal and in the other half, and words for what they are.

    `ways_back` gives, for places that are only `down`, the distances to them from those `across`.
    """
    shared, (row, column, value) = [name for name in across if name in down], given
    rows, columns = (np.array([ids[name] for name in shared], int) for ids in (down, across))
    as_column, as_row = np.full(len(down), -1), np.full(len(across), -1)
    as_column[rows], as_row[columns] = columns, rows
    own, numbered = as_column[row] == column, _merely_count(shared, len(down) + len(across))
    if not shared or (numbered and (value[own] > 0).any()):
        return (row[:0], column[:0], value[:0]), ""
    inner = (as_column[row] >= 0) & (as_row[column] >= 0) & ~own & (value > 0)
    ways = [(as_row[column[inner]], as_column[row[inner]], value[inner])]
    keys = (row * len(across) + column)[value > 0]
    if numbered and not own.any():
        known = np.union1d(keys[inner[value > 0]], ways[0][0] * len(across) + ways[0][1])
        if len(shared) < 3 or len(known) < len(shared) * (len(shared) - 1):
            raise table.error(
                f"are the customer and the site {shared[0]!r} one place? If so, give that pair the "
                "distance 0; if not, give it inf"
            )
    for name, way in ways_back.items():
        ends = columns[way[columns] > 0]
        ways.append((np.full(len(ends), down[name]), ends, way[ends]))
    blank = np.setdiff1d(rows, row[own])
    diagonal = blank, as_column[blank], np.zeros(len(blank))
    said, back = ", a place 0 from itself" * bool(len(blank)), joined(*ways)
    if not len(back[0]) or np.isin(back[0] * len(across) + back[1], keys).any():
        return diagonal, said
    return joined(diagonal, back), f"{said}, the same both ways"


def joined(*parts: Entries) -> Entries:
    row, column, value = map(np.concatenate, zip(*parts, strict=True))
    return row, column, value


def _merely_count(ids: list[str], rows: int) -> bool:
    """Whether the ids run as 1, 2, 3 or A, B, C do, and so may match by chance."""
    return all(len(name) == 1 or (name.isdecimal() and len(name) <= len(str(rows))) for name in ids)
