"""Rows learned from pruned nodes: dual proof analysis (Witzig, Berthold and Heinz, 2017).

The multipliers that bound one node give an inequality for the whole tree,
`priced·objective ≥ constant + value·x`. `priced` is 1 for a bound and 0 for a Farkas ray. Such rows
are only propagated, and never enter the LP. Reduced-cost fixing propagates a node's own row.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import uintp

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from relaxations.engines.safe_bound import Box

KEPT = 24
"""So many rows are kept, after the node's own in place 0. The one longest out of use gives way."""
MARGIN = 1e-12
"""The share of a sum's terms that is taken off it for rounding."""
FADING = 0.98
"""Of the columns' scores, with each conflict."""
CONSTANT, PRICED, USED = range(3)


class Conflicts(NamedTuple):
    length: Ints
    column: Ints
    value: Floats
    facts: Floats
    """For each row, its constant, whether it is priced, and when it was last of use."""
    score: Floats
    """How much each column's bounds took part in recent conflicts. The last entry is their sum."""
    root: Box
    integer: Bools

    @staticmethod
    def empty(lower: Floats, upper: Floats, integer: Bools) -> Conflicts:
        shape = KEPT + 1, len(lower)
        return Conflicts(
            np.zeros(KEPT + 1, np.int64), np.zeros(shape, np.int64), np.zeros(shape),
            np.zeros((KEPT + 1, 3)), np.zeros(len(lower) + 1), (lower.copy(), upper.copy()),
            integer.copy(),
        )  # fmt: skip


@kernel
def write(rows: Conflicts, i: int, bound: float, slope: Floats, box: Box, priced: bool) -> None:
    """Make row i of a safe bound over this box and its reduced costs.

    A continuous column that is at its root bound, or a column of negligible slope, is taken there.
    """
    count, constant, size = 0, bound, abs(bound)
    for j in range(len(slope)):
        if slope[j] == 0:
            continue
        side = 0 if slope[j] > 0 else 1
        end, root = box[side][j], rows.root[side][j]
        width = rows.root[1][j] - rows.root[0][j]
        if abs(slope[j]) * width < 1e-12 or (end == root and not (rows.integer[j] and width > 0)):
            term = slope[j] * (end - root)
        else:
            term = slope[j] * end
            rows.column[i, count], rows.value[i, count] = j, slope[j]
            count += 1
        constant -= term
        size += abs(term)
    rows.length[i] = count
    rows.facts[i, CONSTANT], rows.facts[i, PRICED] = constant - MARGIN * size, priced


@kernel
def learn(rows: Conflicts, bound: float, slope: Floats, box: Box, priced: bool, now: int) -> None:
    """Keep the row that pruned this box, and credit the columns whose bounds it rests on."""
    i = 1
    for other in range(2, len(rows.length)):
        if rows.facts[other, USED] < rows.facts[i, USED]:
            i = other
    write(rows, i, bound, slope, box, priced)
    rows.facts[i, USED] = now
    total = 0.0
    for j in range(len(slope)):
        side = 0 if slope[j] > 0 else 1
        moved = rows.integer[j] and abs(slope[j]) > 1e-9 and box[side][j] != rows.root[side][j]
        rows.score[j] = FADING * rows.score[j] + moved + 1e-30
        total += rows.score[j]
    rows.score[-1] = total


@kernel
def apply(
    rows: Conflicts, i: int, box: Box, cutoff: float, changed: Ints, count: int
) -> tuple[int, float]:
    """Tighten integer columns by row i, and list them in `changed` after the first `count`.

    Returns the new count, or −1 if nothing is left, and a bound on what was left out.
    """
    (lower, upper), priced = box, rows.facts[i, PRICED] > 0
    least, size, widest = rows.facts[i, CONSTANT], 0.0, 0.0
    for k in range(rows.length[i]):
        a, j = rows.value[i, k], uintp(rows.column[i, k])
        low, high = a * lower[j], a * upper[j]
        least += min(low, high)
        size += abs(min(low, high))
        widest = max(widest, abs(high - low))
    least -= MARGIN * size
    room, discarded = (cutoff if priced else 0.0) - least, math.inf
    if room < 0:
        return -1, least if priced else discarded
    for k in range(rows.length[i] if widest > room else 0):
        a, j = rows.value[i, k], uintp(rows.column[i, k])
        if rows.integer[j] and abs(a) * (upper[j] - lower[j]) > room and count < len(changed):
            steps = np.floor(room / abs(a) + 1e-9)
            if steps < min(upper[j] - lower[j], 1e9):
                if a > 0:
                    upper[j] = lower[j] + steps
                else:
                    lower[j] = upper[j] - steps
                changed[count] = j
                count += 1
                if priced:
                    discarded = min(discarded, max(cutoff, least + abs(a) * (steps + 1)))
    return count, discarded
