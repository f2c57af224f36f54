"""The dual simplex method (Lemke, 1954), for programs with few tight rows.

Nothing here is trusted: the caller proves each bound from the multipliers.
"""

from __future__ import annotations

import math

from numpy import uintp

from bnb.algebra.rows import SparseRows
from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.engines.vertex import (
    ASLEEP,
    CLOCK,
    EFFORT,
    HOT,
    LIVE,
    PINNED,
    TIGHT,
    Ledger,
    Vertex,
    activity,
    complete,
    express,
    pivot,
    shift,
)

OPTIMAL, STOPPED, INFEASIBLE, LOST = range(4)

_TOLERANCE = 1e-9
_FAR = 1e7
"""Stands in for an infinite side that a multiplier asks for."""
_EITHER_WAY = 2.0
_CANDIDATES = 4
_HOT_SOLVES = 2
_MOST_EFFORT = 500_000_000

_inlined = kernel(forceinline=True)
_vectorised = kernel(fastmath={"reassoc", "contract"})


@_vectorised
def _refine_multipliers(rows: SparseRows, v: Vertex, cost: Floats) -> float:
    """Price the columns, and take one step of iterative refinement. Returns the error met."""
    size, tight, dual, worst, entries = len(cost), v.counters[TIGHT], v.dual, 0.0, 0
    for j in range(size):
        dual[j] = cost[j]
    for r in range(tight):
        c, price = uintp(v.active[size + r]), dual[size + r]
        v.short[2, r] = price
        if price != 0:
            entries += rows.start[c + uintp(1)] - rows.start[c]
            for k in range(uintp(rows.start[c]), uintp(rows.start[c + uintp(1)])):
                dual[uintp(rows.column[k])] -= price * rows.value[k]
    for i in range(tight):
        error = dual[uintp(v.basic[i])]
        if abs(error) > 1e-14:
            worst = max(worst, abs(error))
            v.counters[EFFORT] += tight
            for r in range(tight):
                v.short[2, r] += error * v.inverse[i, r]
    for r in range(tight):
        dual[size + r] = v.short[2, r]
    v.counters[EFFORT] += 5 * entries
    return worst


@kernel
def _choose_sides(rows: SparseRows, v: Vertex) -> bool:
    """Hold each active constraint where its multiplier asks. False if some side is infinite."""
    real = True
    for p in range(len(v.line) + v.counters[TIGHT]):
        if v.active[p] < 0:
            continue
        low, high, dual = rows.lower[uintp(v.active[p])], rows.upper[uintp(v.active[p])], v.dual[p]
        up = v.way[p] < 0 if abs(dual) <= _TOLERANCE else dual < 0
        if abs(high if up else low) == math.inf and abs(dual) <= 30 * _TOLERANCE:
            up = not up
        v.level[p] = high if up else low
        v.way[p] = 0.0 if low == high else -1.0 if up else 1.0
        if abs(v.level[p]) == math.inf:
            if abs(dual) <= 30 * _TOLERANCE:
                v.level[p], v.way[p] = 0.0, _EITHER_WAY
            else:
                v.level[p], real = max(low, 0.0) + _FAR if up else min(high, 0.0) - _FAR, False
    return real


@kernel
def _refine_point(rows: SparseRows, v: Vertex, book: Ledger, cost: Floats) -> float:
    """Move the point to where the active constraints are held. Returns the error that it met."""
    size, count, worst, entries = len(cost), 0, 0.0, 0
    for j in range(size):
        v.x[j] = v.level[j] if v.active[j] >= 0 else v.x[j]
    for p in range(size, size + v.counters[TIGHT]):
        c = v.active[p]
        error = v.level[p] - activity(rows, c, v.x)
        entries += 8 + rows.start[c + 1] - rows.start[c]
        if not abs(error) <= 1e-13:
            v.places[count], v.steps[count] = p, error
            worst = max(worst, abs(error) / (1 + 1e-3 * abs(v.level[p])))
            count += 1
    shift(rows, v, book, count)
    value = 0.0
    for j in range(size):
        value += cost[j] * v.x[j]
    v.x[size] = value
    v.counters[EFFORT] += 15 * size + 5 * entries
    return worst


@_inlined
def _violation(rows: SparseRows, c: int, x: Floats) -> float:
    """How far the activity must rise; negative if it must fall."""
    value = activity(rows, c, x)
    slack = _TOLERANCE + 1e-12 * abs(value)
    below, above = rows.lower[uintp(c)] - value, rows.upper[uintp(c)] - value
    return float(below if below > slack else above if above < -slack else 0.0)


@kernel
def _price(rows: SparseRows, v: Vertex, book: Ledger) -> tuple[int, int]:
    """The violated constraint of steepest edge (Forrest and Goldfarb, 1992), and its slot.

    Only the few that look best by their old weights are measured.
    """
    counters, scores, found = v.counters, v.steps, v.places
    count = first = entries = 0
    while True:
        for i in range(first, counters[TIGHT] + counters[HOT]):
            c = v.basic[i] if i < counters[TIGHT] else book.hot[i - counters[TIGHT]]
            if book.place[c] >= 0:
                continue
            gap = _violation(rows, c, v.x)
            entries += 5 + rows.start[c + 1] - rows.start[c]
            if gap == 0:
                continue
            book.used[c], score, k = counters[CLOCK], gap * gap / book.weight[c], count
            while k > 0 and scores[k - 1] < score:
                scores[k], found[k] = scores[k - 1], found[k - 1]
                k -= 1
            scores[k], found[k] = score, c
            count = min(count + 1, _CANDIDATES)
        if count:
            break
        first = counters[TIGHT] + counters[HOT]
        for i in range(counters[LIVE]):
            c = book.live[i]
            if book.used[c] < counters[CLOCK] - _HOT_SOLVES:
                entries += 5 + rows.start[c + 1] - rows.start[c]
                if _violation(rows, c, v.x) != 0:
                    book.used[c], book.hot[counters[HOT]] = counters[CLOCK], c
                    counters[HOT] += 1
        if first == counters[TIGHT] + counters[HOT]:
            break
    counters[EFFORT] += 5 * entries
    chosen, best, slot = -1, -1.0, 0
    for k in range(count):
        c = found[k]
        score = scores[k] * book.weight[c]
        express(rows, v, book, c, 1 - slot)
        length = book.norm[c]
        for r in range(counters[TIGHT]):
            length += v.short[1 - slot, r] ** 2 * book.norm[uintp(v.active[len(v.line) + r])]
        book.weight[c] = length
        if score / book.weight[c] > best:
            chosen, best, slot = c, score / book.weight[c], 1 - slot
    return chosen, slot


@kernel
def _ratio_test(
    rows: SparseRows, v: Vertex, book: Ledger, gap: float, shake: int
) -> tuple[int, float]:
    """Harris's two-pass ratio test (1973), with bound flipping (Fourer, 1994).

    Returns the place to give up, or −1, and what the flips leave of the gap. `shake` varies ties,
    against cycles.
    """
    size, places, count, flipped = len(v.line) + v.counters[TIGHT], v.places, 0, 0
    sign, left = 1.0 if gap > 0 else -1.0, abs(gap)
    for e in range(size):
        rate = sign * v.rates[e] * v.way[e]
        places[uintp(count)] = e
        count += (rate > 1e-9) | ((rate < -1e-9) & (v.way[e] == _EITHER_WAY))
    v.counters[EFFORT] += 6 * size
    while flipped < count:
        limit = math.inf
        for k in range(flipped, count):
            p = uintp(places[k])
            rate = abs(v.rates[p] * v.way[p])
            limit = min(limit, (max(v.dual[p] * v.way[p], 0.0) + _TOLERANCE) / rate)
        q, largest, reach, passed = -1, 0.0, 0.0, flipped
        for k in range(flipped, count):
            place = places[k]
            rate = abs(v.rates[place] * v.way[place])
            if v.dual[place] * v.way[place] <= limit * rate:
                reach += rate * (rows.upper[v.active[place]] - rows.lower[v.active[place]])
                places[k], places[passed] = places[passed], place
                passed += 1
                merit = rate * (1 + (shake * (place + 7) * 2654435761 >> 12) % 16)
                if merit > largest:
                    q, largest = place, merit
        v.counters[EFFORT] += 15 * (count - flipped)
        if q < 0 or not reach < left - 1e-6 * (1 + abs(gap)):
            for k in range(flipped):
                place = places[k]
                c = v.active[place]
                side = rows.upper[c] if v.way[place] > 0 else rows.lower[c]
                v.steps[k] = side - v.level[place]
                v.level[place], v.way[place] = side, -v.way[place]
            if flipped:
                shift(rows, v, book, flipped)
            return q, sign * left
        flipped, left = passed, left - reach
    return -1, gap


@kernel
def _warm_up(v: Vertex, book: Ledger, idle: int) -> None:
    """List the hot constraints, and put those to sleep that have been idle for so many solves."""
    counters, kept, hot = v.counters, 0, 0
    for r in range(counters[TIGHT]):
        book.used[v.active[len(v.line) + r]] = counters[CLOCK]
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

    The multipliers of the tight rows, or with that one a Farkas ray, are left in `steps`.
    """
    size, steps, most = len(cost), 0, v.counters[EFFORT] + _MOST_EFFORT
    _warm_up(v, book, idle)
    for _ in range(8):
        for _ in range(3):
            if _refine_multipliers(rows, v, cost) < 1e-11:
                break
        real, error = _choose_sides(rows, v), 0.0
        for _ in range(4):
            error = _refine_point(rows, v, book, cost)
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
            complete(rows, v, c, slot)
            q, gap = _ratio_test(rows, v, book, gap, steps if steps > 50 + size else 0)
            if q < 0:
                for r in range(v.counters[TIGHT]):
                    v.steps[r] = -sign * v.rates[size + r]
                v.steps[v.counters[TIGHT]] = sign
                return INFEASIBLE, c
            full = v.counters[TIGHT] + 1 >= len(v.inverse)
            if full or steps > 500 + 10 * size or v.counters[EFFORT] > most:
                return LOST, -1
            if v.dual[q] * v.way[q] < 0:
                v.dual[q] = 0.0
            q = pivot(rows, v, book, c, q, gap)
            v.level[q] = rows.lower[c] if gap > 0 else rows.upper[c]
            v.way[q] = 0.0 if rows.lower[c] == rows.upper[c] else sign
            steps += 1
        if steps == before:
            for r in range(v.counters[TIGHT]):
                v.steps[r] = v.dual[size + r]
            return ending if real else LOST, -1
    return LOST, -1
