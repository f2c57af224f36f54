"""The Lagrangian bound, and the search for its multipliers.

For prices λ on the customers and multipliers ν >= 0 on rows ``A y <= b``, no solution within a
node's bounds costs less than

    Σλ − ν·b + min { Σ_i (c_i − gain_i(λ) + (Aᵀν)_i) y_i :  Σ_i s_i y_i >= Σ_j d_j,  y binary }

(Cornuéjols, Sridharan and Thizy 1991). `certify` computes that from the node, the multipliers and a
rent for each site, which limits its gain. `ascend` only looks for good ones, so nothing that is
proven rests on it.
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.problems.cfl.sites import Market, gains, shortlist, site_gain, take_shares
from relaxations.cfl.cover import Cover, rank, solve_cover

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


class Model(NamedTuple):
    market: Market
    opening_cost: Floats
    cover: Cover
    rows: Floats
    sides: Floats
    weight: Floats
    """The natural size of each multiplier, which scales its steps."""
    listed: Ints
    """Scratch space for each site's shortlist of customers."""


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


@kernel
def _charge_rows(model: Model, multipliers: Floats, value: Floats) -> tuple[float, float]:
    """Add ``c + Aᵀν`` to `value`. Returns ``Σλ − ν·b``, and the size of the terms in ν."""
    customers = len(model.market.demand)
    constant = size = 0.0
    for j in range(customers):
        constant += multipliers[j]
    for i in range(len(value)):
        value[i] += model.opening_cost[i]
    for k in range(len(model.sides)):
        pull = multipliers[customers + k]
        if pull > 0:
            constant -= pull * model.sides[k]
            size += pull * abs(model.sides[k])
            for i in range(len(value)):
                value[i] += pull * model.rows[k, i]
                size += pull * abs(model.rows[k, i])
    return constant, size


@kernel
def certify(
    model: Model, state: State, lower: Floats, upper: Floats, goal: float, sides: Floats
) -> float:
    """The bound at the state's best multipliers and rents.

    If it is below `goal`, `sides[v][i]` gets a bound with site i fixed at v.
    """
    multipliers = state.best
    value = gains(model.market, multipliers[: len(model.market.demand)], state.best_rent, upper)
    y, other = np.empty(len(value)), np.empty(len(value))
    for i in range(len(value)):
        value[i] = -value[i]
    constant, size = _charge_rows(model, multipliers, value)
    rank(model.cover, value)
    least = solve_cover(model.cover, value, lower, upper, np.inf, y)
    if least == np.inf:
        return np.inf
    for i in range(len(value)):
        size += abs(value[i]) * y[i]
    constant -= 1e-13 * (size + abs(constant))
    sides[:] = constant + least
    if constant + least < goal:
        lower, upper, enough = lower.copy(), upper.copy(), goal - constant + 1e-12 * abs(goal)
        for i in range(len(value)):
            if lower[i] < upper[i]:
                lower[i] = upper[i] = 1 - y[i]
                switched = solve_cover(model.cover, value, lower, upper, enough, other)
                switched *= 1 - 1e-13 * np.sign(switched)
                sides[int(upper[i]), i] = constant + max(least, switched)
                lower[i], upper[i] = 0.0, 1.0
    return constant + least


@kernel
def _step(model: Model, state: State, slope: Floats, goal: float) -> bool:
    """Polyak's step towards the goal, along a running mean of the slopes. False if it is zero."""
    point, direction, scalars = state.current, state.direction, state.scalars
    blend, norm = max(1 / scalars[STEPS], DEFLECTION), 0.0
    for j in range(len(point)):
        direction[j] += blend * (slope[j] - direction[j])
        if point[j] > 0 or direction[j] > 0:
            norm += model.weight[j] * direction[j] ** 2
    if norm == 0:
        return False
    best = scalars[BEST]
    room = max(2 * min(goal - best, 0.1 * abs(best) + model.weight[0]), 1e-5 * best)
    for j in range(len(point)):
        point[j] = max(point[j] + scalars[LENGTH] * room / norm * model.weight[j] * direction[j], 0)
    return True


@kernel
def ascend(
    model: Model, state: State, lower: Floats, upper: Floats, goal: float, effort: Effort
) -> bool:
    """Take deflected subgradient steps (Görtz and Klose 2012). True if there is no use in more."""
    market, listed, scalars, rent = model.market, model.listed, state.scalars, state.rent
    sites, customers = market.service_cost.shape
    price, top, work = state.current[:customers], np.full(customers, -1.0), np.empty((3, customers))
    count, floor, part = np.zeros(sites, np.int64), np.zeros(sites), np.zeros(sites)
    value, y, slope = np.zeros(sites), np.zeros(sites), np.zeros(len(state.current))
    age = 0
    for _ in range(effort.steps):
        # The shortlists hold for prices up to `top`, and for rents down to `floor`.
        age += 1
        stale = age > LONGEST_LIFE
        for j in range(customers):
            stale |= price[j] > top[j]
        if stale:
            if top[0] >= 0:
                factor = 1.5 if 4 * age < LONGEST_LIFE else 0.7 if age > LONGEST_LIFE else 1.0
                scalars[REACH] = min(max(scalars[REACH] * factor, 1e-3), 10.0)
            age = 0
            for j in range(customers):
                top[j] = price[j] + scalars[REACH] * model.weight[j]
        for i in range(sites):
            value[i] = 0.0
            for attempt in range(3 if upper[i] > 0 else 0):
                if stale or attempt:
                    floor[i] = rent[i] * max(1 - scalars[REACH], 0.0) if attempt < 2 else 0.0
                    count[i] = shortlist(market, i, top, floor[i], listed[i])
                gain, rent[i], part[i] = site_gain(
                    market, i, price, listed[i], count[i], rent[i], work
                )
                value[i] = -gain
                if rent[i] >= floor[i]:
                    break
        bound = _charge_rows(model, state.current, value)[0]
        rank(model.cover, value)
        bound += solve_cover(model.cover, value, lower, upper, np.inf, y)
        scalars[STEPS] += 1
        scalars[STALLS] += 1
        if bound > scalars[BEST]:
            scalars[BEST], scalars[STALLS] = bound, 0
            for j in range(len(slope)):
                state.best[j] = state.current[j]
            for i in range(sites):
                state.chosen[i], state.best_rent[i] = y[i], rent[i]
        elif scalars[STALLS] >= effort.patience:
            scalars[LENGTH], scalars[STALLS] = 0.6 * scalars[LENGTH], 0
        for j in range(len(slope)):
            slope[j] = 1.0 if j < customers else -model.sides[j - customers]
        for i in range(sites):
            state.y[i] += (y[i] - state.y[i]) / min(scalars[STEPS], effort.memory)
            if y[i] > 0:
                take_shares(market, i, price, listed[i, : count[i]], rent[i], part[i], slope)
                for k in range(len(model.sides)):
                    slope[customers + k] += model.rows[k, i]
        settled = scalars[BEST] >= goal or scalars[LENGTH] < effort.shortest
        if settled or not _step(model, state, slope, goal):
            return True
    return False
