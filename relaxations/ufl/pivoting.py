"""What forcing a count of open sites up or down would cost, on the bound's quadratic model.

The model's optimality conditions form the symmetric matrix ``[[H, Aᵀ], [A, −ε]]`` over the sites
and then the rows. *Sweeping* it (Goodnight 1979) on the fractional sites and the binding rows gives
how everything responds to a force on a region. As the force grows, sites and rows reach or leave
their limits, and each such event is one more sweep, kept in product form.
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel

SUMS = {"reassoc", "contract"}
MOST_EVENTS = 60
MOST_FLIPS = 40
TRIED = 5
"""How many regions are followed through their events."""
STANDS_IN = 0.45
"""A site at a bound joins a region if opening it would close this much of the region."""
CLEAR_FRACTION = 0.01


class Tableau(NamedTuple):
    """An index with `side` 0 lies between `low` and `high`, and its `value` is −y or the row's
    activity. One at its `low` (side −1) or `high` (+1) has its reduced cost or −ν as `value`."""

    matrix: Floats
    side: Floats
    value: Floats
    low: Floats
    high: Floats
    y: Floats


@kernel(allocates=True, fastmath=SUMS)
def sweep(model: Tableau) -> None:
    """Four sweeps go into each pass over the matrix.

    One on p takes off ``l lᵀ / t_pp``, where l is line p with 1 less at p, and then 2 at (p, p).
    """
    t, size, p = model.matrix, len(model.side), 0
    lines, factors = np.zeros((4, size)), np.zeros((4, size))
    while p < size:
        k = 0
        while p < size and k < 4:
            if (model.side[p] == 0) == (p < len(model.y)):
                for j in range(size):
                    lines[k, j] = t[p, j]
                for earlier in range(k):
                    factor = factors[earlier, p]
                    for j in range(size):
                        lines[k, j] -= factor * lines[earlier, j]
                inverse = 1 / lines[k, p]
                lines[k, p] -= 1
                t[p, p] -= 2
                for j in range(size):
                    factors[k, j] = lines[k, j] * inverse
                k += 1
            p += 1
        for i in range(size if k else 0):
            a, b = factors[0, i], factors[1, i] * (k > 1)
            c, d = factors[2, i] * (k > 2), factors[3, i] * (k > 3)
            for j in range(size):
                t[i, j] -= a * lines[0, j] + b * lines[1, j] + c * lines[2, j] + d * lines[3, j]


@kernel(fastmath=SUMS)
def response(model: Tableau, region: Floats, rate: Floats) -> tuple[float, float]:
    """Fill in the values' rates under a unit force. Returns the count, and its own rate."""
    t, count, give = model.matrix, 0.0, 0.0
    for j in range(len(rate)):
        rate[j] = region[j] if j < len(region) and model.side[j] != 0 else 0.0
    for i in range(len(region)):
        if region[i] != 0 and model.side[i] == 0:
            for j in range(len(rate)):
                rate[j] -= t[i, j]
    for i in range(len(region)):
        count += region[i] * model.y[i]
        give += region[i] * rate[i] if model.side[i] == 0 else 0.0
    return count, give


@kernel(allocates=True, fastmath=SUMS)
def _push(model: Tableau, region: Floats, up: int, enough: float, end: Floats) -> float:
    """The gain from rounding the region's count down or up, followed no further than `enough`.

    `end` gets the sites' y, the rows' multipliers, and last the region's own.
    """
    t, sites, size = model.matrix, len(model.y), len(model.side)
    rate, value, side = np.empty(size), model.value.copy(), model.side.copy()
    lines, pivots = np.empty((MOST_EVENTS, size)), np.empty(MOST_EVENTS)
    diagonal = np.zeros(size)
    count, give = response(model, region, rate)
    left, sign = abs(count - np.floor(count) - up), 1.0 - 2 * up
    force = gain = 0.0
    for event in range(MOST_EVENTS + 1):
        step, p = left / max(give, 1e-12), -1
        for i in range(size if event < MOST_EVENTS else 0):
            change, inward = sign * rate[i], side[i] if i < sites else -side[i]
            if side[i] == 0:
                room = model.high[i] - value[i] if change > 0 else value[i] - model.low[i]
            elif inward * change < 0 and model.low[i] < model.high[i]:
                room = inward * value[i]
            else:
                continue
            if room < step * abs(change) and abs(change) > 1e-9:
                step, p = max(room, 0.0) / abs(change), i
        moved = step * max(give, 1e-12)
        gain += moved * (force + step / 2)
        force, left = force + step, left - moved
        for i in range(size):
            value[i] += step * sign * rate[i]
        if p < 0 or gain + force * left > enough:
            break
        line = lines[event]
        for i in range(size):
            line[i] = t[p, i]
        line[p] += diagonal[p]
        for earlier in range(event):
            factor = lines[earlier, p] / pivots[earlier]
            for i in range(size):
                line[i] -= factor * lines[earlier, i]
        turn = 1.0 if (side[p] != 0) == (p < sites) else -1.0
        pivots[event] = line[p]
        line[p] -= turn
        diagonal[p] -= 2 * turn
        if side[p] == 0:
            side[p], value[p] = (1.0 if sign * rate[p] > 0 else -1.0), 0.0
        else:
            side[p], value[p] = 0.0, (model.high[p] if side[p] > 0 else model.low[p])
        factor = rate[p] / pivots[event]
        give += factor * rate[p]
        for i in range(size):
            rate[i] -= factor * line[i]
    for i in range(size):
        end[i] = -value[i] if (side[i] == 0) == (i < sites) else 1.0 * (i < sites and side[i] < 0)
    end[size] = sign * force
    return min(gain + force * left, enough)


@kernel(fastmath=SUMS)
def _grow(model: Tableau, region: Floats, rate: Floats) -> float:
    """Add and drop sites while that makes the count stiffer and more fractional; returns how much.

    A site at a bound then joins if it would stand in for the region's sites.
    """
    t = model.matrix
    count, give = response(model, region, rate)
    score = (count - np.floor(count)) * (np.ceil(count) - count) / (give + 1e-9)
    for _ in range(MOST_FLIPS):
        best, p = 1.1 * score, -1
        for i in range(len(region)):
            if model.side[i] == 0:
                flip = 1 - 2 * region[i]
                new = count + flip * model.y[i]
                spread = (new - np.floor(new)) * (np.ceil(new) - new)
                softness = max(give + 2 * flip * rate[i] - t[i, i], 0.0) + 1e-9
                if spread > 2 * CLEAR_FRACTION and spread > best * softness:
                    best, p = spread / softness, i
        if p < 0:
            break
        flip = 1 - 2 * region[p]
        region[p] += flip
        count, give, score = count + flip * model.y[p], give + 2 * flip * rate[p] - t[p, p], best
        for j in range(len(rate)):
            rate[j] -= flip * t[p, j]
    for i in range(len(region)):
        if model.side[i] != 0:
            region[i] = region[i] - rate[i] > STANDS_IN
    return score


@kernel(allocates=True)
def best_region(model: Tableau, enough: float, chosen: Floats, ends: Floats) -> bool:
    """Fill in the region of most ``larger gain⁷ · smaller gain³``, and `ends` as in `_push`.

    Regions grow from each fractional site, and from all sites together. False if none will do.
    """
    sites, size = len(model.y), len(model.side)
    regions, scores = np.zeros((sites + 1, sites)), np.zeros(sites + 1)
    rate, trial = np.empty(size), np.empty((2, size + 1))
    for seed in range(sites + 1):
        if seed == sites or model.side[seed] == 0:
            for i in range(sites):
                regions[seed, i] = seed in (i, sites)
            scores[seed] = _grow(model, regions[seed], rate)
    record, last = 0.0, np.inf
    for _ in range(TRIED):
        seed, score = -1, 0.0
        for k in range(sites + 1):
            if score < scores[k] < (1 - 1e-7) * last:
                seed, score = k, scores[k]
        if seed < 0:
            break
        region, last = regions[seed], score
        count = response(model, region, rate)[0]
        if abs(count - np.rint(count)) < CLEAR_FRACTION:
            continue
        down = _push(model, region, np.int64(0), enough, trial[0])
        up = _push(model, region, np.int64(1), enough, trial[1])
        merit = max(down, up) ** 0.7 * min(down, up) ** 0.3
        if merit > record:
            record = merit
            for i in range(sites):
                chosen[i] = region[i]
            for i in range(size + 1):
                ends[0, i], ends[1, i] = trial[0, i], trial[1, i]
    return record > 0
