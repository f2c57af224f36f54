"""The dual simplex method (Lemke, 1954) on a dense inverse, for programs with few columns.

A vertex is where n constraints are *active*, and a column's bounds count as a constraint like any
row. Row j of the inverse gives column j in terms of the active constraints, and its last row gives
the objective, so it holds the multipliers. No other row takes part, so rows come and go for free.

Nothing here is trusted: the caller proves each bound from the multipliers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from numpy import uintp

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints
from bnb.kernels import kernel

OPTIMAL, STOPPED, INFEASIBLE, LOST = range(4)
LIVE, CLOCK, PIVOTS, EFFORT, HOT = range(5)
"""The counters: live constraints, solves, pivots on this inverse, entries visited, hot ones."""
ASLEEP, AWAKE, PINNED = range(3)

_TOLERANCE = 1e-9
_FAR = 1e7
"""Stands in for an infinite side that a multiplier asks for."""
_EITHER_WAY = 2.0
_CANDIDATES = 4
_HOT_SOLVES = 2
_MOST_EFFORT = 500_000_000

_inlined = kernel(forceinline=True)
_vectorised = kernel(fastmath={"reassoc", "contract"})


class Vertex(NamedTuple):
    inverse: Floats
    x: Floats
    """The columns, then the objective."""
    active: Ints
    level: Floats
    """Where each active constraint is held."""
    way: Floats
    """How it may move from there: 1 up, −1 down, 0 not at all."""
    scratch: Floats
    places: Ints
    counters: Ints


class Ledger(NamedTuple):
    """One entry for each constraint ever added."""

    place: Ints
    """Among the active ones, or −1."""
    used: Ints
    """The last solve in which it was active or violated."""
    state: Ints
    weight: Floats
    """The squared length of its row of the tableau, when that was last seen."""
    live: Ints
    """The constraints that are not asleep."""
    hot: Ints
    """Those used of late. The others are looked at only when these hold."""


@_inlined
def _activity(rows: SparseRows, c: int, x: Floats) -> float:
    """Unsigned indices spare numba the test for negative ones."""
    total = 0.0
    for k in range(uintp(rows.start[uintp(c)]), uintp(rows.start[uintp(c + 1)])):
        total += rows.value[k] * x[uintp(rows.column[k])]
    return total


@_vectorised
def _express(rows: SparseRows, v: Vertex, c: int, slot: int) -> float:
    """Write constraint c in terms of the active ones; return the squared length of what moves."""
    size, inverse, scratch, way = len(v.active), v.inverse, v.scratch, v.way
    for e in range(size):
        scratch[slot, e] = 0.0
    for k in range(rows.start[c], rows.start[c + 1]):
        a, j = rows.value[k], rows.column[k]
        for e in range(size):
            scratch[slot, e] += a * inverse[j, e]
    v.counters[EFFORT] += size * (2 + rows.start[c + 1] - rows.start[c])
    length = 1e-12
    for e in range(size):
        length += (scratch[slot, e] * way[e]) * (scratch[slot, e] * way[e])
    return length


@_vectorised
def _pivot(v: Vertex, book: Ledger, c: int, slot: int, q: int, step: float) -> None:
    """Make c, as expressed in a slot, active in place q, and move its activity by `step`."""
    size, inverse, scratch, places = len(v.active), v.inverse, v.scratch, v.places
    count = touched = 0
    for e in range(size):
        if abs(scratch[slot, e]) > 1e-13:
            places[count] = e
            count += 1
        else:
            scratch[slot, e] = 0.0
    for j in range(size + 1):
        if inverse[j, q] == 0:
            continue
        factor = inverse[j, q] / scratch[slot, q] if abs(inverse[j, q]) > 1e-14 else 0.0
        if factor != 0:
            touched += 1
            v.x[j] += factor * step
            if 6 * count > size:
                for e in range(size):
                    inverse[j, e] -= factor * scratch[slot, e]
            else:
                for k in range(count):
                    inverse[j, uintp(places[k])] -= factor * scratch[slot, uintp(places[k])]
        inverse[j, q] = factor
    book.place[v.active[q]] = -1
    v.active[q], book.place[c] = c, q
    v.counters[PIVOTS] += 1
    v.counters[EFFORT] += touched * min(size, 6 * count) + 20 * size


@kernel
def move_to(rows: SparseRows, v: Vertex, book: Ledger, wanted: Ints, afresh: bool) -> None:
    """Pivot to the constraints `wanted // 2`, the odd ones at their upper sides."""
    size, spare = len(v.active), v.scratch[2]
    if afresh:
        for j in range(size + 1):
            for e in range(size):
                v.inverse[j, e] = 1.0 if j == e else 0.0
        for e in range(size):
            book.place[v.active[e]] = -1
        for e in range(size):
            v.active[e], book.place[e], v.way[e], v.x[e] = e, e, 1.0, 0.0
    for e in range(size):
        spare[e] = 1.0
    for code in wanted:
        if book.place[code >> 1] >= 0:
            spare[book.place[code >> 1]] = 0.0
    slot = 0
    for code in wanted:
        c = code >> 1
        if book.place[c] < 0:
            _express(rows, v, c, slot)
            q, largest = -1, 1e-9
            for e in range(size):
                if abs(v.scratch[slot, e]) * spare[e] > largest:
                    q, largest = e, abs(v.scratch[slot, e])
            if q < 0:
                continue
            _pivot(v, book, c, slot, q, 0.0)
            spare[q] = 0.0
        v.way[book.place[c]] = -1.0 if code & 1 else 1.0
        if book.state[c] == ASLEEP:
            book.state[c], book.live[v.counters[LIVE]] = AWAKE, c
            v.counters[LIVE] += 1
    if afresh:
        v.counters[PIVOTS] = 0


@kernel
def _refine_multipliers(rows: SparseRows, v: Vertex, cost: Floats) -> float:
    """One step of iterative refinement. Returns the error that it met."""
    size, inverse, residual, worst = len(v.active), v.inverse, v.scratch[2], 0.0
    for j in range(size):
        residual[j] = cost[j]
    for e in range(size):
        for k in range(rows.start[v.active[e]], rows.start[v.active[e] + 1]):
            residual[rows.column[k]] -= inverse[size, e] * rows.value[k]
    for j in range(size):
        error = residual[j]
        if abs(error) > 1e-14:
            worst = max(worst, abs(error))
            v.counters[EFFORT] += size
            for e in range(size):
                inverse[size, e] += error * inverse[j, e]
    return worst


@kernel
def _choose_sides(rows: SparseRows, v: Vertex) -> bool:
    """Hold each active constraint where its multiplier asks. False if some side is infinite."""
    size, real = len(v.active), True
    for e in range(size):
        low, high, dual = rows.lower[v.active[e]], rows.upper[v.active[e]], v.inverse[size, e]
        up = v.way[e] < 0 if abs(dual) <= _TOLERANCE else dual < 0
        if abs(high if up else low) == math.inf and abs(dual) <= 30 * _TOLERANCE:
            up = not up
        v.level[e] = high if up else low
        v.way[e] = 0.0 if low == high else -1.0 if up else 1.0
        if abs(v.level[e]) == math.inf:
            if abs(dual) <= 30 * _TOLERANCE:
                v.level[e], v.way[e] = 0.0, _EITHER_WAY
            else:
                v.level[e], real = max(low, 0.0) + _FAR if up else min(high, 0.0) - _FAR, False
    return real


@kernel
def _refine_point(rows: SparseRows, v: Vertex, cost: Floats) -> float:
    """Move the point to where the active constraints are held. Returns the error that it met."""
    size, residual, count, worst = len(v.active), v.scratch[2], 0, 0.0
    for e in range(size):
        error = v.level[e] - _activity(rows, v.active[e], v.x)
        if not abs(error) <= 1e-13:
            v.places[count], residual[count] = e, error
            worst = max(worst, abs(error) / (1 + 1e-3 * abs(v.level[e])))
            count += 1
    v.x[size] = 0.0
    for j in range(size):
        move = 0.0
        for k in range(count):
            move += v.inverse[j, uintp(v.places[k])] * residual[k]
        v.x[j] += move
        v.x[size] += cost[j] * v.x[j]
    v.counters[EFFORT] += 4 * size * count
    return worst


@_inlined
def _violation(rows: SparseRows, c: int, x: Floats) -> float:
    """How far the activity must rise; negative if it must fall."""
    activity = _activity(rows, c, x)
    slack = _TOLERANCE + 1e-12 * abs(activity)
    below, above = rows.lower[uintp(c)] - activity, rows.upper[uintp(c)] - activity
    return float(below if below > slack else above if above < -slack else 0.0)


@kernel
def _price(rows: SparseRows, v: Vertex, book: Ledger) -> tuple[int, int]:
    """The violated constraint of steepest edge (Forrest and Goldfarb, 1992), and its slot.

    Only the few that look best by their old weights are measured.
    """
    counters, scores, found = v.counters, v.scratch[2], v.places
    count = first = 0
    while True:
        for i in range(first, counters[HOT]):
            c = book.hot[i]
            gap = _violation(rows, c, v.x) if book.place[c] < 0 else 0.0
            if gap == 0:
                continue
            book.used[c], score, k = counters[CLOCK], gap * gap / book.weight[c], count
            while k > 0 and scores[k - 1] < score:
                scores[k], found[k] = scores[k - 1], found[k - 1]
                k -= 1
            scores[k], found[k] = score, c
            count = min(count + 1, _CANDIDATES)
        counters[EFFORT] += 25 * (counters[HOT] - first)
        if count:
            break
        first = counters[HOT]
        for i in range(counters[LIVE]):
            c = book.live[i]
            if book.used[c] < counters[CLOCK] - _HOT_SOLVES and _violation(rows, c, v.x) != 0:
                book.used[c], book.hot[counters[HOT]] = counters[CLOCK], c
                counters[HOT] += 1
        counters[EFFORT] += 25 * counters[LIVE]
        if first == counters[HOT]:
            break
    chosen, best, slot = -1, -1.0, 0
    for k in range(count):
        c = found[k]
        score = scores[k] * book.weight[c]
        book.weight[c] = _express(rows, v, c, 1 - slot)
        if score / book.weight[c] > best:
            chosen, best, slot = c, score / book.weight[c], 1 - slot
    return chosen, slot


@kernel
def _ratio_test(v: Vertex, slot: int, sign: float, shake: int) -> int:
    """The place to give up, by the two passes of Harris (1973). `shake` varies ties, for cycles."""
    size, count, limit = len(v.active), 0, math.inf
    for e in range(size):
        rate = sign * v.scratch[slot, e] * v.way[e]
        if rate > 1e-9 or (rate < -1e-9 and v.way[e] == _EITHER_WAY):
            v.places[count] = e
            count += 1
            limit = min(limit, (max(v.inverse[size, e] * v.way[e], 0.0) + _TOLERANCE) / abs(rate))
    q, largest = -1, 0.0
    for k in range(count):
        e = v.places[k]
        rate = abs(v.scratch[slot, e] * v.way[e])
        merit = rate * (1 + (shake * (e + 7) * 2654435761 >> 12) % 16)
        if v.inverse[size, e] * v.way[e] <= limit * rate and merit > largest:
            q, largest = e, merit
    return q


@kernel
def _warm_up(v: Vertex, book: Ledger, idle: int) -> None:
    """List the hot constraints, and put those to sleep that have been idle for so many solves."""
    counters, kept, hot = v.counters, 0, 0
    for c in v.active:
        book.used[c] = counters[CLOCK]
    for i in range(counters[LIVE]):
        c = book.live[i]
        if book.state[c] != PINNED and book.used[c] < counters[CLOCK] - idle:
            book.state[c] = ASLEEP
            continue
        book.live[kept] = c
        kept += 1
        if book.used[c] >= counters[CLOCK] - _HOT_SOLVES:
            book.hot[hot] = c
            hot += 1
    counters[LIVE], counters[HOT] = kept, hot


@kernel
def optimise(
    rows: SparseRows, v: Vertex, book: Ledger, cost: Floats, cutoff: float, limit: int, idle: int
) -> tuple[int, int]:
    """How it ended, and the constraint that cannot be met, if any.

    The multipliers of the active constraints, or with that one a Farkas ray, are left in slot 2.
    """
    size, steps, most = len(v.active), 0, v.counters[EFFORT] + _MOST_EFFORT
    _warm_up(v, book, idle)
    for _ in range(8):
        for _ in range(3):
            if _refine_multipliers(rows, v, cost) < 1e-9:
                break
        real, error = _choose_sides(rows, v), 0.0
        for _ in range(4):
            error = _refine_point(rows, v, cost)
            if error < 1e-10:
                break
        if not (error < 1e-7 or not real) or not abs(v.x[size]) < math.inf:
            break
        before, ending = steps, OPTIMAL
        while True:
            if steps >= limit or (real and v.x[size] > cutoff):
                ending = STOPPED
                break
            c, slot = _price(rows, v, book)
            if c < 0:
                break
            gap = _violation(rows, c, v.x)
            sign = 1.0 if gap > 0 else -1.0
            q = _ratio_test(v, slot, sign, steps if steps > 50 + size else 0)
            if q < 0:
                for e in range(size):
                    v.scratch[2, e] = -sign * v.scratch[slot, e]
                v.scratch[2, size] = sign
                return INFEASIBLE, c
            if steps > 500 + 10 * size or v.counters[EFFORT] > most:
                return LOST, -1
            if v.inverse[size, q] * v.way[q] < 0:
                v.inverse[size, q] = 0.0
            _pivot(v, book, c, slot, q, gap)
            v.level[q] = rows.lower[c] if gap > 0 else rows.upper[c]
            v.way[q] = 0.0 if rows.lower[c] == rows.upper[c] else sign
            steps += 1
        if steps == before:
            for e in range(size):
                v.scratch[2, e] = v.inverse[size, e]
            return ending if real else LOST, -1
    return LOST, -1
