"""The bound that any multipliers give for linear service costs (after Erlenkotter 1978).

With a price λ for each customer, ν for each row and μ for the count of open sites, it is

    Σλ − Σ ν·side + μ·count + min over the box of g·y,    g = c − Σ_j (λ_j − q_ij)⁺ + Aᵀν − μ.

It is computed from the instance's own numbers, so it holds whatever found the multipliers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb.common import Floats
from bnb.kernels import kernel

Singles = NDArray[np.float32]
plain = kernel(fastmath=False)
lean = kernel(fastmath={"reassoc", "contract", "nnan", "nsz"})
"""Kernels of either kind allocate nothing. A lean one may take its sums in any order."""
EMPTY = 1e300
"""The bound of a box that cannot hold the count of open sites."""


class Costs(NamedTuple):
    service: Floats
    opening: Floats
    least: Floats
    """Each customer's least cost."""
    excess: Singles
    """``(service − least) / unit``, with rows padded by zeros to a whole number of vectors."""
    most_excess: Singles
    unit: float


class Limits(NamedTuple):
    """Dense rows on `open`, with entries within one, and the count of open sites."""

    rows: Floats
    lower: Floats
    upper: Floats
    fewest: int
    most: int


@plain
def _ranked(values: Floats, count: int, rank: int) -> float:
    """The value of this rank among the first `count`, which it reorders (Hoare 1961)."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return values[rank]


@lean
def bound_from_surplus(
    opening: Floats,
    limits: Limits,
    box: tuple[Floats, ...],
    price: Floats,
    multiplier: Floats,
    reduced_cost: Floats,
) -> tuple[float, float]:
    """The bound at the best μ, less a margin for rounding; and that μ.

    `box` is the lower bounds, the upper ones, and scratch; `multiplier` is ν. `reduced_cost`
    holds ``Σ_j (λ_j − q_ij)⁺`` for each site that may open and zero for the others, and gets g.
    """
    (lower, upper, undecided), sites = box, len(reduced_cost)
    bound = size = 0.0
    for j in range(len(price)):
        bound += price[j]
        size += abs(price[j])
    for k in range(len(multiplier)):
        if multiplier[k] != 0:
            side = limits.upper[k] if multiplier[k] > 0 else limits.lower[k]
            bound -= multiplier[k] * side
            size += abs(multiplier[k]) * (abs(side) + sites) * 1e3  # a plan may miss a row by 1e-12
    free = opened = wanted = 0
    for i in range(sites):
        if upper[i] > 0:
            reduced_cost[i] = opening[i] - reduced_cost[i]
            for k in range(len(multiplier)):
                reduced_cost[i] += multiplier[k] * limits.rows[k, i]
            if lower[i] > 0:
                opened += 1
            else:
                undecided[free] = reduced_cost[i]
                free += 1
                wanted += reduced_cost[i] < 0
    if opened > limits.most or opened + free < limits.fewest:
        return EMPTY, 0.0
    level, count = 0.0, 0
    if opened + wanted > limits.most:
        level, count = _ranked(undecided, free, limits.most - opened), limits.most
    elif opened + wanted < limits.fewest:
        level, count = _ranked(undecided, free, limits.fewest - opened - 1), limits.fewest
    for i in range(sites):
        if upper[i] > 0:
            reduced_cost[i] -= level
            if reduced_cost[i] <= 0 or lower[i] > 0:
                bound += reduced_cost[i]
                size += abs(opening[i]) + abs(reduced_cost[i]) + 2 * abs(level)
    return bound + level * count - 1e-14 * size, level


@lean
def bound_at(
    costs: Costs,
    limits: Limits,
    box: tuple[Floats, ...],
    price: Floats,
    multiplier: Floats,
    reduced_cost: Floats,
) -> tuple[float, float]:
    """`bound_from_surplus` for a matrix of costs."""
    upper, service = box[1], costs.service
    for i in range(len(reduced_cost)):
        surplus = 0.0
        for j in range(len(price) if upper[i] > 0 else 0):
            saving = price[j] - service[i, j]
            surplus += saving if saving > 0 else 0.0
        reduced_cost[i] = surplus
    return bound_from_surplus(costs.opening, limits, box, price, multiplier, reduced_cost)


@plain
def rounded_cost(costs: Costs, limits: Limits, y: Floats, nearest: Floats) -> float:
    """A little less than it costs to open the sites above a half; EMPTY if that breaks a limit."""
    for j in range(len(nearest)):
        nearest[j] = EMPTY
    total = size = count = 0.0
    for i in range(len(y)):
        if y[i] > 0.5:
            count += 1
            total += costs.opening[i]
            size += abs(costs.opening[i])
            for j in range(len(nearest)):
                nearest[j] = min(nearest[j], costs.service[i, j])
    if not limits.fewest <= count <= limits.most:
        return EMPTY
    for k in range(len(limits.rows)):
        activity = 0.0
        for i in range(len(y)):
            activity += limits.rows[k, i] if y[i] > 0.5 else 0.0
        if max(limits.lower[k] - activity, activity - limits.upper[k]) > 1e-9 * count:
            return EMPTY
    for cost in nearest:
        total += cost
        size += abs(cost)
    return total - 1e-14 * size
