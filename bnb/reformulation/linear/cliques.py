"""The clique table: sets of literals of which at most one holds (Atamtürk et al., 2000)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.common import Floats, Ints
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.subsolver import Implications

MARGIN = 1e-6
"""Two literals conflict if they overfill a row by this share of its terms and side."""
MOST_EXTRA = 200_000
"""Entries, in the cliques of a row beyond its largest."""


def clique_table(lifted: Lifted, implications: Implications | None = None) -> sparse.csr_array:
    """One clique a row, valid for all solutions. Column j is `x[j] = 1`, and n + j is `x[j] = 0`.

    The cliques of the rows come first, then the pairs that probing found. Some may repeat.
    """
    size = len(lifted.lower)
    binary = lifted.integer & (lifted.lower == 0) & (lifted.upper == 1)
    sides = np.r_[lifted.row_upper, -lifted.row_lower]
    rows = sparse.vstack([lifted.matrix, -lifted.matrix], format="csr")[np.isfinite(sides)]
    rows.eliminate_zeros()
    sides, entries = sides[np.isfinite(sides)], rows.tocoo()
    row, column, value = entries.row, entries.col, entries.data
    least = value * np.where(value > 0, lifted.lower[column], lifted.upper[column])
    room = sides - np.bincount(row, least, len(sides))
    room += MARGIN * (np.abs(sides) + np.bincount(row, np.abs(least), len(sides)))
    own = binary[column] & np.isfinite(room[row])
    literal = column + size * (value < 0)
    lengths, literals = _of_knapsacks(row[own], literal[own], np.abs(value[own]), room)
    if implications is not None:
        cause, effect, lower, upper = implications
        usable = binary[cause] & binary[effect]
        for setting in (0, 1):
            for barred, shift in ((upper[setting] < 0.5, 0), (lower[setting] > 0.5, size)):
                pairs = np.c_[cause + size * (1 - setting), effect + shift][usable & barred]
                lengths, literals = np.r_[lengths, [2] * len(pairs)], np.r_[literals, pairs.ravel()]
    parts = np.ones(len(literals)), literals, np.r_[0, lengths.cumsum()].astype(np.int64)
    table = sparse.csr_array(parts, shape=(len(lengths), 2 * size))
    table.sort_indices()
    return table


def _of_knapsacks(row: Ints, literal: Ints, weight: Floats, room: Floats) -> tuple[Ints, Ints]:
    """The lengths and members of the cliques: each is a literal and the heaviest of its row."""
    order = np.lexsort((-weight, row))
    row, literal, weight = row[order], literal[order], weight[order] * (1 - MARGIN)
    first, place = np.searchsorted(row, row), np.arange(len(row))
    rivals = np.searchsorted(row - 1j * weight, row - 1j * (room[row] - weight)) - first
    rivals = np.minimum(rivals, place - first)  # among the heavier ones
    chained = rivals == place - first
    largest = chained & ~np.r_[chained[1:] & (rivals[1:] > 0), False][: len(row)]
    extra = ~chained & (np.cumsum((rivals + 1) * (~chained & (rivals > 0))) <= MOST_EXTRA)
    last = np.flatnonzero((largest | extra) & (rivals > 0))
    lengths = rivals[last] + 1
    ends = lengths.cumsum()
    members = np.arange(lengths.sum()) + np.repeat(first[last] - (ends - lengths), lengths)
    members[ends - 1] = last
    return lengths, literal[members]
