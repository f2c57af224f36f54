"""Primal-dual steps on lists of pairs, for the saddle function of `ascent`.

It is linear in y, so y steps along the extrapolated reduced costs, and each price takes its exact
proximal step down its sorted list (Hamedani and Aybat 2021). Step sizes are diagonal.
"""

from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.location.certificate import Limits

NOW, MEAN, STEP = range(3)
COST, LOWER, SURPLUS, EARLIER = range(3, 7)
TOP = 3


class Restriction(NamedTuple):
    """The problem on some sites. Each array has a line for NOW and the names beside it."""

    lists: Any
    """By customer, the pairs up to its TOP price."""
    limits: Limits
    site: Floats
    customer: Floats
    row: Floats


@kernel
def size_steps(part: Restriction, scale: Floats) -> None:
    """Pock and Chambolle's (2011) sizes, from the pairs below or near their customer's price."""
    start, index, cost = part.lists
    load, y = part.site[STEP], part.site[NOW]
    for j in range(len(scale)):
        users, near = 0.0, part.customer[NOW, j] + 0.02 * scale[j]
        for k in range(start[j], start[j + 1]):
            if cost[k] <= near:
                load[index[k]] += scale[j]
                users += 1.0 if y[index[k]] > 0 else 0.4
        part.customer[STEP, j] = scale[j] / max(users, 1.0)


@kernel(fastmath={"reassoc", "contract"})
def _count_shift(target: Floats, site: Floats, limits: Limits, shift: float) -> float:
    """What to add to every reduced cost so that the step keeps the count: Newton's, bracketed."""
    step, lower, low, high = site[STEP], site[LOWER], -np.inf, np.inf
    for _ in range(50):
        total = rate = full = 0.0
        for a in range(len(target)):
            moved = target[a] - step[a] * shift
            total += min(max(moved, lower[a]), 1.0)
            rate += step[a] if (moved > lower[a]) & (moved < 1) else 0.0
            full += step[a]
        wanted = min(max(total, limits.fewest), limits.most)
        wanted = limits.most if shift > 0 else limits.fewest if shift < 0 else wanted
        if abs(total - wanted) < 1e-7:
            break
        low, high = (shift, high) if total > wanted else (low, shift)
        move = (total - wanted) / (rate if rate > 0 else full / len(target))
        new = shift + (move if rate > 0 else move + np.sign(move) * abs(shift) / 8)
        new = new if low < new < high else (low + high) / 2
        shift = 0.0 if limits.fewest < limits.most and new * shift < 0 else new
    return shift


@kernel(fastmath={"contract"})
def _move_prices(part: Restriction, pace: float, share: float) -> None:
    """Each price's proximal step of this pace, and the sites' surplus at the new prices."""
    (start, index, cost), customer = part.lists, part.customer
    y, surplus = part.site[NOW], part.site[SURPLUS]
    price, mean, steps, top = customer[NOW], customer[MEAN], customer[STEP], customer[TOP]
    for j in range(len(price)):
        step = pace * steps[j]
        new = free = price[j] + step
        first = k = np.uint64(start[j])
        while k < np.uint64(start[j + 1]) and cost[k] < new:
            free -= step * y[index[k]]
            new = max(free, cost[k])
            k += np.uint64(1)
        price[j] = new = min(new, top[j])
        mean[j] += share * (new - mean[j])
        for place in range(first, k):
            surplus[index[place]] += new - cost[place]


@kernel(fastmath={"contract"})
def take_steps(part: Restriction, count: int, shift: float) -> float:
    """Leaves the means of the iterates, the later weighing more. Returns the count's multiplier."""
    site, row, limits = part.site, part.row, part.limits
    y, surplus, earlier, rows = site[NOW], site[SURPLUS], site[EARLIER], limits.rows
    _move_prices(part, 0.0, 1.0)
    for a in range(len(y)):
        earlier[a] = surplus[a]
    for k in range(len(rows)):
        row[EARLIER, k] = row[NOW, k]
    for taken in range(count):
        share = 2 / (taken + 2)
        for a in range(len(y)):
            earlier[a] += site[COST, a] - 2 * surplus[a]
        for k in range(len(rows)):
            ahead = 2 * row[NOW, k] - row[EARLIER, k]
            for a in range(len(y) if ahead else 0):
                earlier[a] += ahead * rows[k, a]
        for a in range(len(y)):
            y[a] -= site[STEP, a] * earlier[a]
            earlier[a], surplus[a] = surplus[a], 0.0
        shift = _count_shift(y, site, limits, shift)
        for a in range(len(y)):
            y[a] = min(max(y[a] - site[STEP, a] * shift, site[LOWER, a]), 1.0)
            site[MEAN, a] += share * (y[a] - site[MEAN, a])
        _move_prices(part, 1.0, share)
        for k in range(len(rows)):
            activity = 0.0
            for a in range(len(y)):
                activity += rows[k, a] * y[a]
            over = row[NOW, k] + row[STEP, k] * (activity - limits.upper[k])
            under = row[NOW, k] + row[STEP, k] * (activity - limits.lower[k])
            row[EARLIER, k], row[NOW, k] = row[NOW, k], max(over, min(under, 0.0))
            row[MEAN, k] += share * (row[NOW, k] - row[MEAN, k])
    return shift


@kernel
def primal_value(part: Restriction) -> float:
    """The cost of the mean y, where what a customer's list cannot serve pays its TOP price.

    That share takes the place of the customer's STEP.
    """
    (start, index, cost), y, total = part.lists, part.site[MEAN], 0.0
    for a in range(len(y)):
        total += part.site[COST, a] * y[a]
    for j in range(len(start) - 1):
        left = 1.0
        for k in range(start[j], start[j + 1]):
            served = min(left, y[index[k]])
            total, left = total + served * cost[k], left - served
        total += left * part.customer[TOP, j]
        part.customer[STEP, j] = left
    return total
