"""The cheapest sites that together hold the demand: a 0-1 knapsack with real sizes.

Dynamic programming over a core that grows from the greedy solution's last item (Pisinger 1997).
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel

SURPLUS, COST, TRAIL = range(3)


class Cover(NamedTuple):
    """``min value · y`` with ``size · y >= need``, and the space to solve it in."""

    size: Floats
    need: float
    order: Ints
    """The sites by rising value per size, as last found."""
    items: Ints
    rate: Floats
    states: Floats
    """Two lists of partial solutions, each with a SURPLUS, a COST and its place on the TRAIL."""
    trail: Ints
    """An earlier place on the trail, and the site that was switched after it."""

    @staticmethod
    def of(size: Floats, need: float, effort: int) -> "Cover":
        """`effort` is the most partial solutions that one solve may make."""
        order, items, rate = np.arange(len(size)), np.arange(len(size)), np.zeros(len(size))
        states, trail = np.zeros((2, 2 * effort + 2, 3)), np.zeros((2 * effort + 2, 2), np.int64)
        return Cover(size, need, order, items, rate, states, trail)


@kernel
def rank(cover: Cover, value: Floats) -> None:
    """Sort the sites anew, by insertion, since values change little from one call to the next."""
    order, rate = cover.order, cover.rate
    for place in range(len(order)):
        site = order[place]
        rate[site] = key = value[site] / cover.size[site] if value[site] > 0 else 0.0
        while place and rate[order[place - 1]] > key:
            order[place] = order[place - 1]
            place -= 1
        order[place] = site


@kernel
def solve_cover(
    cover: Cover, value: Floats, lower: Floats, upper: Floats, enough: float, y: Floats
) -> float:
    """A lower bound, after `rank`. It is the value of the solution `y`, unless effort ran out.

    Only values below `enough` are looked for: where there is none, the bound is `enough` or more.
    If `enough` is finite, the first such value ends the search.
    """
    size, need, order, items, rate, states, trail = cover
    surplus, cost, count = -need, 0.0, 0
    for site in order:
        y[site] = 0.0
        if lower[site] > 0 or (upper[site] > 0 and value[site] <= 0):
            y[site], surplus, cost = 1.0, surplus + size[site], cost + value[site]
        elif upper[site] > 0 and size[site] > 0:
            items[count] = site
            count += 1
    after = 0
    while surplus < 0:
        if after == count:
            return np.inf
        site, after = items[after], after + 1
        y[site], surplus, cost = 1.0, surplus + size[site], cost + value[site]
    if after == 0:
        return cost
    before, critical = after - 1, rate[items[after - 1]]
    fractional = bound = cost - surplus * critical
    best, best_place = min(cost, enough), 0
    states[0, 0, SURPLUS], states[0, 0, COST], states[0, 0, TRAIL] = surplus, cost, 0
    now, length, made, adding = 0, 1, 1, True
    while (
        length
        and not best < enough < np.inf
        and (before >= 0 or after < count)
        and made + length <= len(trail) // 2
    ):
        adding = before < 0 or (after < count and not adding)
        site = items[after if adding else before]
        before, after = (before, after + 1) if adding else (before - 1, after)
        step, price = (size[site], value[site]) if adding else (-size[site], -value[site])
        if fractional + price - critical * step >= best:
            continue
        refund = rate[items[before]] if before >= 0 else 0.0
        charge = rate[items[after]] if after < count else np.inf
        # Merge the list with its switched copy, by falling surplus; each state must cost less.
        a = b = kept = 0
        cheapest = bound = np.inf
        while a < length or b < length:
            switch = a == length or (
                b < length and states[now, b, SURPLUS] + step > states[now, a, SURPLUS]
            )
            source = b if switch else a
            a, b = a + (not switch), b + switch
            surplus = states[now, source, SURPLUS] + (step if switch else 0.0)
            cost = states[now, source, COST] + (price if switch else 0.0)
            if cost >= cheapest:
                continue
            # No completion costs less: a unit of size sells for `refund`, and costs `charge`.
            cheapest, least = cost, cost - surplus * (refund if surplus >= 0 else charge)
            if least >= best:
                continue
            place = int(states[now, source, TRAIL])
            if switch:
                trail[made, 0], trail[made, 1] = place, site
                place, made = made, made + 1
            if surplus >= 0 and cost < best:
                best, best_place = cost, place
            kept -= kept > 0 and states[1 - now, kept - 1, SURPLUS] == surplus
            states[1 - now, kept, SURPLUS], states[1 - now, kept, COST] = surplus, cost
            states[1 - now, kept, TRAIL] = place
            kept, bound = kept + 1, min(bound, least)
        now, length = 1 - now, kept
    while best_place:
        y[trail[best_place, 1]] = 1 - y[trail[best_place, 1]]
        best_place = trail[best_place, 0]
    unfinished = length and (before >= 0 or after < count)
    return max(fractional, min(bound, best) if unfinished else best)


@kernel
def cover_sides(cover: Cover, value: Floats, box: Floats, enough: float, sides: Floats) -> float:
    """The bound within `box`, whose rows are the lower and upper bounds and two for solutions.

    If it is below `enough`, `sides[v][i]` gets a bound with the free site i fixed at v, where v is
    not what the solution in `box[2]` has.
    """
    lower, upper, y, other = box[0], box[1], box[2], box[3]
    rank(cover, value)
    least = solve_cover(cover, value, lower, upper, np.inf, y)
    for i in range(len(value) if least < enough else 0):
        if lower[i] < upper[i]:
            lower[i] = upper[i] = 1 - y[i]
            sides[0 if y[i] else 1, i] = solve_cover(cover, value, lower, upper, enough, other)
            lower[i], upper[i] = 0.0, 1.0
    return least
