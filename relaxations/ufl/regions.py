"""The perspective bound's own branching: on the region that its quadratic model says gains most."""

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from relaxations.ufl.box_qp import dot
from relaxations.ufl.newton import LOOSENESS, PerspectiveProgram, Work, fill_hessian
from relaxations.ufl.pivoting import STANDS_IN, Tableau, best_region, response, sweep
from relaxations.ufl.prices import (
    MASS,
    PRICE,
    RHO,
    ROOT,
    SPARE,
    lean,
    update_prices,
    weighted_shares,
)

MOST_SITES = 400
SPARE_SITES = 8
"""The model has the sites in use, and those of least reduced cost: a fifth as many, and these."""


@lean
def _choose_sites(y: Floats, slope: Floats, lower: Floats, upper: Floats, sites: Ints) -> int:
    """Fill in the model's sites, and return how many they are: none if too many are in use."""
    used = 0
    for i in range(len(y)):
        if lower[i] < upper[i] and y[i] > 0:
            sites[used] = i
            used += 1
    count, room = used, min(used + used // 5 + SPARE_SITES, MOST_SITES)
    for i in range(len(y) if used < room else 0):
        if lower[i] < upper[i] and y[i] == 0:
            place = count
            while place > used and slope[sites[place - 1]] > slope[i]:
                sites[place] = sites[place - 1]
                place -= 1
            sites[place] = i
            count += count < room
    return count if used <= room else 0


@lean
def _curvature(
    model: PerspectiveProgram, work: Work, y: Floats, prices: Floats, count: int, zero: Floats
) -> float:
    """Put the service cost's Hessian at y into `work`, and return the mean of its diagonal."""
    mean = 1e-300
    for price in prices:
        mean += price / len(prices)
    for j in range(len(prices)):
        work.prices[PRICE, j], work.prices[RHO, j] = prices[j], 1e3 * (prices[j] + mean)
    update_prices(model.service_cost, model.exponent, y, prices, work.prices)
    fill_hessian(model, zero, work, count, zero[:0])
    mean = 0.0
    for a in range(count):
        mean += work.hessian[a, a] / count
    return mean


@lean
def _members(
    model: PerspectiveProgram,
    work: Work,
    tableau: Tableau,
    rate: Floats,
    unit: float,
    region: Floats,
) -> None:
    """Mark each site, in the model or not, that would stand in for the region with these rates."""
    q, r, count = model.service_cost, model.exponent, len(tableau.y)
    price, root, customers = work.prices[PRICE], work.prices[ROOT], q.shape[1]
    shares, moved = work.prices[SPARE], work.prices[MASS]
    for j in range(customers):
        moved[j] = 0.0
    for a in range(count):
        if tableau.side[a] == 0:
            weighted_shares(q[work.sites[a]], price, r, root, shares)
            for j in range(customers):
                moved[j] += rate[a] / unit * shares[j]
    for i in range(len(region)):
        if region[i]:
            weighted_shares(q[i], price, r, root, shares)
            share = dot(shares, moved, customers)
            for k in range(len(model.rows)):
                share += rate[count + k] * model.rows[k, i] * (tableau.side[count + k] != 0)
            region[i] = share > STANDS_IN


@kernel(allocates=True, compact=True)
def split_region(
    model: PerspectiveProgram,
    work: Work,
    at: tuple[Floats, ...],
    gap: float,
    region: Floats,
    ends: Floats,
) -> float:
    """Mark a region's sites in `region`, and return its count of open sites; NaN if none will do.

    `at` is y, the customers' prices, the rows' multipliers, the reduced costs and y's two bounds.
    `ends` gets a line for the count rounded down and one for up: where the model expects y and the
    rows' multipliers, and last the multiplier of the count.
    """
    y, prices, multipliers, slope, lower, upper = at
    sites, rows = work.sites, model.rows
    count = _choose_sites(y, slope, lower, upper, sites)
    unit = _curvature(model, work, y, prices, count, np.zeros(LOOSENESS))
    if not unit > 0:
        return np.nan
    size = count + len(multipliers)
    matrix, lines = np.zeros((size, size)), np.zeros((7, size))
    side, value, low, high = lines[0], lines[1], lines[2], lines[3]
    rate, own, chosen = lines[4], lines[5, :count], lines[6, :count]
    for a in range(count):
        for b in range(count):
            matrix[a, b] = work.hessian[a, b] / unit
        matrix[a, a] += 1e-6
        own[a], low[a] = y[sites[a]], -1.0
        side[a] = 1.0 if own[a] < 1e-9 else -1.0 if own[a] > 1 - 1e-9 else 0.0
        value[a] = -own[a] if side[a] == 0 else slope[sites[a]] / unit
    for k in range(len(multipliers)):
        p, activity = count + k, 0.0
        for a in range(count):
            matrix[p, a] = matrix[a, p] = rows[k, sites[a]]
        for i in range(len(y)):
            activity += rows[k, i] * y[i]
        matrix[p, p], low[p], high[p] = -1e-5, model.row_lower[k], model.row_upper[k]
        side[p] = np.sign(multipliers[k])
        value[p] = activity if side[p] == 0 else -multipliers[k] / unit
    tableau, found = Tableau(matrix, side, value, low, high, own), np.empty((2, size + 1))
    sweep(tableau)
    if not best_region(tableau, 1.3 * gap / unit, chosen, found):
        return np.nan
    response(tableau, chosen, rate)
    for i in range(len(y)):
        region[i] = lower[i] < upper[i]
    _members(model, work, tableau, rate, unit, region)
    total = 0.0
    for a in range(count):
        region[sites[a]] = chosen[a]
        total += chosen[a] * own[a]
    for half in range(2):
        for i in range(len(y)):
            ends[half, i] = y[i]
        for p in range(size + 1):
            total += 0.0 * found[half, p]  # NaN unless it is finite
            if p < count:
                ends[half, sites[p]] = found[half, p]
            else:
                ends[half, len(y) + p - count] = unit * found[half, p]
    return total
