"""The Lagrangian bound, and the search for its multipliers.

For prices λ on the customers and multipliers ν >= 0 on rows ``A y <= b``, no solution within a
node's bounds costs less than

    Σλ − ν·b + min { Σ_i (c_i − gain_i(λ) + (Aᵀν)_i) y_i :  Σ_i s_i y_i >= Σ_j d_j,  y binary }

(Cornuéjols, Sridharan and Thizy 1991). `proven_bound` computes that from the node, the multipliers
and a price of each site's capacity, which limits its gain. `ascend` only looks for good ones, so
nothing that is proven rests on it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb.common import Floats
from bnb.kernels import kernel
from bnb.problems.cfl.sites import Market, gains, shortlist, site_gain, take_shares
from relaxations.cfl.cover import Cover, cover_sides, rank, solve_cover

BEST, LENGTH, STALLS, STEPS, REACH = range(5)
DEFLECTION = 0.25
"""The newest slope's share in the direction."""
LONGEST_LIFE = 40
"""Shortlists are made anew after this many steps. Their REACH adapts to last about as long."""


class Effort(NamedTuple):
    steps: int
    patience: int
    """Steps get shorter after this many in a row without a better bound."""
    shortest: float
    """The ascent ends when they have shrunk to this share."""
    memory: int
    """The point is a mean of about this many solutions."""


class DualData(NamedTuple):
    market: Market
    highest: Floats
    """No price may pass the end of its lists, or what it costs to leave its customer unserved."""
    opening_cost: Floats
    cover: Cover
    rows: Floats
    sides: Floats
    weight: Floats
    """The natural size of each multiplier, which scales its steps."""
    listed: NDArray[np.int32]
    """Scratch space for the sites' shortlists, laid out as the market's lists."""
    by_site: Floats
    by_multiplier: Floats
    work: Floats
    """More scratch space, of five, two and three rows."""


class State(NamedTuple):
    """Multipliers are the prices, followed by those of the rows."""

    best: Floats
    current: Floats
    direction: Floats
    y: Floats
    """A running mean of the knapsack's solutions."""
    chosen: Floats
    """The knapsack's solution at the best multipliers."""
    rent: Floats
    best_rent: Floats
    """Of each site's capacity, at the current and at the best multipliers."""
    scalars: Floats
    """Indexed by BEST and the names beside it."""


def proven_bound(
    model: DualData, state: State, lower: Floats, upper: Floats, goal: float
) -> tuple[float, Floats]:
    """The bound at the state's best multipliers and rents, and `sides`.

    `sides[v][i]` is a bound with site i fixed at v. It is worked on only below the `goal`.
    """
    customers = len(model.market.demand)
    price, of_rows = state.best[:customers], state.best[customers:]
    value = model.opening_cost - gains(model.market, price, state.best_rent, upper)
    constant, size = float(price.sum()), 0.0
    if len(of_rows):
        value += of_rows @ model.rows
        constant -= float(of_rows @ model.sides)
        size = float(of_rows @ (np.abs(model.sides) + np.abs(model.rows).sum(axis=1)))
    constant -= 1e-13 * (size + abs(constant))
    box, sides = np.array((lower, upper, lower, lower)), np.full((2, len(value)), -np.inf)
    least = cover_sides(model.cover, value, box, goal - constant + 1e-12 * abs(goal), sides)
    constant -= 1e-13 * (np.abs(value) @ box[2])
    return constant + least, constant + np.maximum(least, sides * (1 - 1e-13 * np.sign(sides)))


@kernel
def _step(state: State, slope: Floats, weight: Floats, most: Floats, goal: float) -> bool:
    """Polyak's step towards the goal, along a running mean of the slopes. False if it is zero.

    The prices, which come first, are held to their `most`.
    """
    point, direction, scalars = state.current, state.direction, state.scalars
    blend, norm = max(1 / scalars[STEPS], DEFLECTION), 0.0
    for j in range(len(point)):
        direction[j] += blend * (slope[j] - direction[j])
        held = j < len(most) and point[j] >= most[j] and direction[j] > 0
        if (point[j] > 0 or direction[j] > 0) and not held:
            norm += weight[j] * direction[j] ** 2
    if norm == 0:
        return False
    best = scalars[BEST]
    room = max(2 * min(goal - best, 0.1 * abs(best) + weight[0]), 1e-5 * best)
    for j in range(len(point)):
        point[j] = max(point[j] + scalars[LENGTH] * room / norm * weight[j] * direction[j], 0)
    for j in range(len(most)):
        point[j] = min(point[j], most[j])
    return True


@kernel
def ascend(
    model: DualData, state: State, lower: Floats, upper: Floats, goal: float, effort: Effort
) -> bool:
    """Take deflected subgradient steps (Görtz and Klose 2012). True if there is no use in more."""
    market, highest, opening_cost, cover, rows, sides, weight = model[:7]
    listed, by_site, by_multiplier, work = model[7:]
    current, scalars, rent = state.current, state.scalars, state.rent
    sites, customers = len(opening_cost), len(market.demand)
    price, top, slope = current[:customers], by_multiplier[0], by_multiplier[1]
    floor, part, value, y = by_site[0], by_site[1], by_site[2], by_site[3]
    length = by_site[4]
    age = 0
    for taken in range(effort.steps):
        # The shortlists hold for prices up to `top`, and for rents down to `floor`.
        age += 1
        stale = taken == 0 or age > LONGEST_LIFE
        for j in range(customers):
            stale |= price[j] > top[j]
        if stale:
            if taken:
                factor = 1.5 if 4 * age < LONGEST_LIFE else 0.7 if age > LONGEST_LIFE else 1.0
                scalars[REACH] = min(max(scalars[REACH] * factor, 1e-3), 10.0)
            age = 0
            for j in range(customers):
                top[j] = price[j] + scalars[REACH] * weight[j]
        for i in range(sites):
            value[i] = opening_cost[i]
            count, own = np.int64(length[i]), listed[market.start[i] :]
            for attempt in range(3 if upper[i] > 0 else 0):
                if stale or attempt:
                    floor[i] = rent[i] * max(1 - scalars[REACH], 0.0) if attempt < 2 else 0.0
                    length[i] = count = shortlist(market, i, top, floor[i], own)
                gain, rent[i], part[i] = site_gain(market, i, price, own, count, rent[i], work)
                value[i] = opening_cost[i] - gain
                if rent[i] >= floor[i]:
                    break
        bound = 0.0
        for j in range(customers):
            bound += price[j]
            slope[j] = 1.0
        for k in range(len(sides)):
            bound -= current[customers + k] * sides[k]
            for i in range(sites):
                value[i] += current[customers + k] * rows[k, i]
        rank(cover, value)
        bound += solve_cover(cover, value, lower, upper, np.inf, y)
        scalars[STEPS] += 1
        scalars[STALLS] += 1
        if bound > scalars[BEST]:
            scalars[BEST], scalars[STALLS] = bound, 0
            for j in range(len(slope)):
                state.best[j] = current[j]
            for i in range(sites):
                state.chosen[i], state.best_rent[i] = y[i], rent[i]
        elif scalars[STALLS] >= effort.patience:
            scalars[LENGTH], scalars[STALLS] = 0.6 * scalars[LENGTH], 0
        for k in range(len(sides)):
            slope[customers + k] = -sides[k]
            for i in range(sites):
                slope[customers + k] += rows[k, i] * y[i]
        for i in range(sites):
            state.y[i] += (y[i] - state.y[i]) / min(scalars[STEPS], effort.memory)
            if y[i] > 0:
                served = listed[market.start[i] : market.start[i] + int(length[i])]
                take_shares(market, i, price, served, rent[i], part[i], slope)
        settled = scalars[BEST] >= goal or scalars[LENGTH] < effort.shortest
        if settled or not _step(state, slope, weight, highest, goal):
            return True
    return False
