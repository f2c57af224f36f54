"""A vertex of an LP, with the dense inverse of its tight rows on its basic columns.

A vertex is where n constraints are *active*, and a column's bounds count as a constraint like any
row. As many columns are basic as rows are tight, and only that square part of the matrix is
inverted. No other row takes part, so rows come and go for free, and other columns cost little.

Column j's bounds have the *place* j, and the r-th tight row has the place n + r.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uintp

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints
from bnb.kernels import kernel

LIVE, CLOCK, PIVOTS, EFFORT, HOT, TIGHT = range(6)
"""The counters: live constraints, solves, pivots on this inverse, entries visited, hot constraints
and tight rows."""
ASLEEP, AWAKE, PINNED = range(3)
NEXT, PREVIOUS, OWNER = range(3)

_inlined = kernel(forceinline=True)
_vectorised = kernel(fastmath={"reassoc", "contract"})


class Vertex(NamedTuple):
    inverse: Floats
    """Line i gives the column `basic[i]` in terms of the tight rows."""
    basic: Ints
    line: Ints
    """Of each basic column."""
    x: Floats
    """The columns, then the objective."""
    active: Ints
    """The constraint at each place; −1 at that of a basic column."""
    level: Floats
    """Where it is held."""
    way: Floats
    """How it may move from there: 1 up, −1 down, 0 not at all."""
    dual: Floats
    head: Ints
    links: Ints
    """Each column's entries in the tight rows, as a doubly linked list that starts at `head`."""
    rates: Floats
    """The pivot row: one constraint in terms of all the active ones."""
    short: Floats
    """Scratch by tight row. Lines 0 and 1 are the *slots* of `express`."""
    steps: Floats
    places: Ints
    listed: Ints
    counters: Ints

    @staticmethod
    def cold(size: int) -> Vertex:
        """With all columns at their bounds, and no room yet for a tight row."""
        whole, real = np.zeros((4, 2 * size + 2), np.int64), np.zeros((5, 2 * size + 2))
        whole[0, :size] = np.arange(size)
        return Vertex(
            np.zeros((1, 1)), whole[1], np.zeros(size, np.int64), np.zeros(size + 1), whole[0],
            real[0], real[1], real[2], np.full(size, -1), np.zeros((0, 3), np.int32), real[3],
            np.zeros((4, size + 2)), real[4], whole[2], whole[3], np.zeros(6, np.int64),
        )  # fmt: skip

    def with_room(self, tight: int, entries: int) -> Vertex:
        """For so many tight rows, and so many entries in all constraints."""
        inverse, used = self.inverse, self.counters.item(TIGHT)
        if tight >= len(inverse):
            inverse = np.zeros((tight + 1, 16 * (tight // 16) + 24))
            inverse[:used, :used] = self.inverse[:used, :used]
        links = np.pad(self.links, ((0, max(entries - len(self.links), 0)), (0, 0)))
        return self._replace(inverse=inverse, links=links)


class Ledger(NamedTuple):
    """One entry for each constraint ever added."""

    place: Ints
    """Among the active ones, or −1."""
    used: Ints
    """The last solve in which it was active or violated."""
    state: Ints
    weight: Floats
    """The squared length of its row of the inverse, when that was last seen."""
    norm: Floats
    """Its own squared length."""
    wanted: Ints
    live: Ints
    """The constraints that are not asleep."""
    hot: Ints
    """Those used of late. The others are looked at only when these hold."""


@_inlined
def activity(rows: SparseRows, c: int, x: Floats) -> float:
    """Unsigned indices spare numba the test for negative ones."""
    total = 0.0
    for k in range(uintp(rows.start[uintp(c)]), uintp(rows.start[uintp(c + 1)])):
        total += rows.value[k] * x[uintp(rows.column[k])]
    return total


@_vectorised
def express(rows: SparseRows, v: Vertex, book: Ledger, c: int, slot: int) -> None:
    """Write the part of constraint c on the basic columns in terms of the tight rows."""
    tight, inverse, short, basic = v.counters[TIGHT], v.inverse, v.short, 0
    for r in range(tight):
        short[slot, r] = 0.0
    for k in range(rows.start[c], rows.start[c + 1]):
        a, j = rows.value[k], uintp(rows.column[k])
        if book.place[j] < 0:
            basic, i = basic + 1, uintp(v.line[j])
            for r in range(tight):
                short[slot, r] += a * inverse[i, r]
    v.counters[EFFORT] += tight * (4 + basic) + 6 * (rows.start[c + 1] - rows.start[c])


@kernel
def complete(rows: SparseRows, v: Vertex, c: int, slot: int) -> None:
    """Make the pivot row of constraint c, which is expressed in a slot."""
    size, rates, entries = len(v.line), v.rates, 0
    for j in range(size):
        rates[j] = 0.0
    for k in range(rows.start[c], rows.start[c + 1]):
        rates[uintp(rows.column[k])] += rows.value[k]
    for r in range(v.counters[TIGHT]):
        rate = v.short[slot, r] if abs(v.short[slot, r]) > 1e-13 else 0.0
        rates[size + r] = rate
        if rate != 0:
            row = v.active[size + r]
            entries += 8 + rows.start[row + 1] - rows.start[row]
            for k in range(uintp(rows.start[row]), uintp(rows.start[row + 1])):
                rates[uintp(rows.column[k])] -= rate * rows.value[k]
    v.counters[EFFORT] += size + 5 * entries


@kernel
def _link(rows: SparseRows, v: Vertex, c: int, tight: bool) -> None:
    """Put a row's entries on their columns' lists, or take them off."""
    links = v.links
    for k in range(rows.start[c], rows.start[c + 1]):
        j = uintp(rows.column[k])
        if tight:
            links[k, NEXT], links[k, PREVIOUS], links[k, OWNER] = v.head[j], -1, c
            if v.head[j] >= 0:
                links[v.head[j], PREVIOUS] = k
            v.head[j] = k
            continue
        if links[k, NEXT] >= 0:
            links[links[k, NEXT], PREVIOUS] = links[k, PREVIOUS]
        if links[k, PREVIOUS] >= 0:
            links[links[k, PREVIOUS], NEXT] = links[k, NEXT]
        else:
            v.head[j] = links[k, NEXT]
    v.counters[EFFORT] += 12 * (rows.start[c + 1] - rows.start[c])


@_vectorised
def _response(v: Vertex, count: int) -> None:
    """Line 3 of `short` gets the basic columns' moves, if the rows `listed` move by line 2."""
    tight, inverse, short, listed = v.counters[TIGHT], v.inverse, v.short, v.listed
    for i in range(tight):
        move = 0.0
        for k in range(count):
            move += inverse[i, uintp(listed[k])] * short[2, k]
        short[3, i] = move
    v.counters[EFFORT] += tight * (10 + 5 * count)


@_vectorised
def pivot(rows: SparseRows, v: Vertex, book: Ledger, c: int, q: int, step: float) -> int:
    """Make c active in exchange for place q, and move its activity by `step`. Returns its place."""
    size, inverse, rates, short, listed = len(v.line), v.inverse, v.rates, v.short, v.listed
    tight, rate, count = v.counters[TIGHT], v.rates[q], 0
    if q >= size:
        listed[0], short[2, 0], count = q - size, 1.0, 1
    k = v.head[q] if q < size else -1
    while k >= 0:
        listed[count], short[2, count] = book.place[v.links[k, OWNER]] - size, -rows.value[k]
        k, count = v.links[k, NEXT], count + 1
    _response(v, count)
    price, lines, spot = v.dual[q] / rate, tight, q - size
    v.x[size] += price * step
    for p in range(size + tight if price != 0 else 0):
        v.dual[p] -= price * rates[p]
    book.place[v.active[q]] = -1
    if q < size:  # the column gets a line, and the inverse a border for now
        for r in range(tight):
            inverse[tight, r] = 0.0
        v.basic[tight], v.line[q], short[3, tight], lines, spot = q, tight, 1.0, tight + 1, tight
        v.active[q], v.way[q], v.dual[q] = -1, 0.0, 0.0
    else:
        _link(rows, v, v.active[q], False)
    count = touched = 0
    for r in range(tight):
        listed[uintp(count)], short[2, r] = r, rates[size + r]
        count += rates[size + r] != 0
    for i in range(lines):
        factor = short[3, i] / rate if abs(short[3, i]) > 1e-14 else 0.0
        if factor != 0:
            touched += 1
            v.x[uintp(v.basic[i])] += factor * step
            if 6 * count > tight:
                for r in range(tight):
                    inverse[i, r] -= factor * short[2, r]
            else:
                for k in range(count):
                    inverse[i, uintp(listed[k])] -= factor * short[2, uintp(listed[k])]
        inverse[i, spot] = factor
    place = size + spot
    if c >= size:
        _link(rows, v, c, True)
    else:  # the last tight row and the last line fill the gaps
        lines, place, gap = lines - 1, c, v.line[c]
        if spot != lines:
            for i in range(lines + 1):
                inverse[i, spot] = inverse[i, lines]
            to, last = size + spot, size + lines
            v.active[to], v.level[to], v.way[to] = v.active[last], v.level[last], v.way[last]
            v.dual[to], book.place[v.active[to]] = v.dual[last], to
        for r in range(lines):
            short[2, r] = inverse[lines, r]
        for r in range(lines):
            inverse[gap, r] = short[2, r]
        v.basic[gap], v.line[v.basic[lines]] = v.basic[lines], gap
    v.active[place], book.place[c], v.dual[place] = c, place, price
    v.counters[TIGHT] = lines
    v.counters[PIVOTS] += 1
    v.counters[EFFORT] += touched * (20 + min(tight, 6 * count)) + size + 20 * tight + 500
    return int(place)


@kernel
def shift(rows: SparseRows, v: Vertex, book: Ledger, count: int) -> None:
    """Move the point, so that the active constraints at `places[:count]` move by `steps`."""
    size, tight, short, moved = len(v.line), v.counters[TIGHT], v.short, 0
    for r in range(tight):
        short[3, r] = 0.0
    for n in range(count):
        p, step = v.places[n], v.steps[n]
        v.x[size] += v.dual[p] * step
        if p >= size:
            short[3, p - size] += step
            continue
        v.x[p] += step
        k = v.head[p]
        while k >= 0:
            short[3, book.place[v.links[k, OWNER]] - size] -= rows.value[k] * step
            k = v.links[k, NEXT]
    for r in range(tight):
        v.listed[moved], short[2, moved] = r, short[3, r]
        moved += short[3, r] != 0
    if moved:
        _response(v, moved)
        for i in range(tight):
            v.x[uintp(v.basic[i])] += short[3, i]


@kernel
def write_codes(v: Vertex, codes: Ints) -> None:
    """The active constraints, doubled; the odd ones are at their upper sides."""
    count = 0
    for p in range(len(v.line) + v.counters[TIGHT]):
        if v.active[p] >= 0:
            codes[count] = 2 * v.active[p] + (v.way[p] < 0)
            count += 1


@kernel
def move_to(rows: SparseRows, v: Vertex, book: Ledger, codes: Ints, afresh: bool) -> None:
    """Pivot to a vertex that `write_codes` gave; `afresh`, from that of all the columns' bounds."""
    size, spare, count = len(v.line), v.places, 0
    if afresh:
        for r in range(v.counters[TIGHT]):
            book.place[v.active[size + r]] = -1
        for j in range(size):
            v.active[j], book.place[j], v.way[j], v.x[j], v.head[j] = j, j, 1.0, 0.0, -1
        v.counters[TIGHT] = 0
    for code in codes:
        book.wanted[code >> 1] = 1
    for p in range(size + v.counters[TIGHT]):
        v.dual[p] *= not afresh
        if v.active[p] >= 0 and not book.wanted[v.active[p]]:
            spare[count] = v.active[p]
            count += 1
    for code in codes:
        c = code >> 1
        book.wanted[c] = 0
        if book.place[c] < 0:
            express(rows, v, book, c, 0)
            complete(rows, v, c, 0)
            best, largest = -1, 1e-9
            for n in range(count):
                if abs(v.rates[book.place[spare[n]]]) > largest:
                    best, largest = n, abs(v.rates[book.place[spare[n]]])
            if best < 0 or v.counters[TIGHT] + 1 >= len(v.inverse):
                continue
            q, count = book.place[spare[best]], count - 1
            spare[best], v.dual[q] = spare[count], v.dual[q] * (not afresh)
            pivot(rows, v, book, c, q, 0.0)
        v.way[book.place[c]] = -1.0 if code & 1 else 1.0
        if book.state[c] == ASLEEP:
            book.state[c], book.live[v.counters[LIVE]] = AWAKE, c
            v.counters[LIVE] += 1
    v.counters[EFFORT] += 15 * size
    if afresh:
        v.counters[PIVOTS] = 0
