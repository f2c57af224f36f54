"""Kernels for the perspective bound's customers.

A customer's cost at fractional y is ``max_λ λ − Σ_i y_i h(λ, q_i)``, where
``h = max over u in [0, 1] of λu − q u^r`` (Fischetti, Ljubić and Sinnl 2015, for r = 2). Taking
``(λ − centre)² / 2ρ`` off the maximand makes it smooth in y; the best λ, the *price*, then solves

    Σ_i y_i u(λ, q_i) + (λ − centre) / ρ = 1.

An exponent of None stands for 2. The code for the other exponents is then not compiled.
"""

import math

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel

lean = kernel(compact=True, fastmath={"reassoc", "contract"})
"""For kernels that allocate nothing, and whose sums may be taken in any order."""
PRICE, RHO, ROOT, SPARE, MASS, COSTS = range(6)
"""The lines of a work array, each with room for all customers or all sites.

ROOT is the square root of ``−∂λ/∂(Σ y u)``. The last three are scratch.
"""


@lean
def share(price: float, q: float, r: float) -> float:
    """The maximiser u."""
    if price >= r * q:
        return 1.0
    if r == 1 or price <= 0:
        return 0.0
    return (price / (r * q)) ** (1 / (r - 1))


@lean
def surplus(q: Floats, price: Floats, r: float | None) -> float:
    """``Σ_j h(λ_j, q_j)`` for one site."""
    total = 0.0
    for j in range(len(q)):
        if r is None:
            u = 1.0 if price[j] >= 2 * q[j] else price[j] / (2 * q[j])
            total += u * (price[j] - q[j] * u)
        elif r == 1:
            total += max(price[j] - q[j], 0.0)
        else:
            u = share(price[j], q[j], r)
            total += price[j] - q[j] if u == 1 else price[j] * u * (1 - 1 / r)
    return total


@lean
def weighted_shares(q: Floats, price: Floats, r: float | None, weight: Floats, out: Floats) -> None:
    for j in range(len(q)):
        if r is None:
            out[j] = weight[j] * (1.0 if price[j] >= 2 * q[j] else price[j] / (2 * q[j]))
        else:
            out[j] = weight[j] * share(price[j], q[j], r)


@lean
def _quadratic_prices(q: Floats, y: Floats, centre: Floats, work: Floats) -> None:
    """The equation is concave and piecewise linear, so Newton's method ends after a few passes."""
    price, rho, rest, slope = work[PRICE], work[RHO], work[SPARE], work[ROOT]
    for _ in range(len(y) + 3):
        for j in range(len(centre)):
            rest[j], slope[j] = 1 + centre[j] / rho[j], 1 / rho[j]
        for i in range(len(y)):
            mass = y[i]
            for j in range(len(centre) if mass > 0 else 0):
                full = price[j] >= 2 * q[i, j]
                rest[j] -= mass if full else 0.0
                slope[j] += 0.0 if full else mass / (2 * q[i, j])
        moved = 0
        for j in range(len(centre)):
            give = 1 / slope[j] if rest[j] >= 0 else 0.0
            new = rest[j] * give
            moved += abs(new - price[j]) > 1e-13 * new
            price[j], slope[j] = new, math.sqrt(give)
        if moved == 0:
            return


@lean
def _linear_price(
    q: Floats, mass: Floats, centre: float, rho: float, price: float
) -> tuple[float, float]:
    """Walk from cost to cost until the step function crosses one."""
    for _ in range(2 * len(q) + 2):
        below, level, previous, following = 0.0, 0.0, -np.inf, np.inf
        for i in range(len(q)):
            if q[i] < price:
                below += mass[i]
                previous = max(previous, q[i])
            elif q[i] == price:
                level += mass[i]
            else:
                following = min(following, q[i])
        left, right = centre + rho * (1 - below), centre + rho * (1 - below - level)
        if left < price:
            if left > previous:
                return left, rho
            price = previous
        elif right > price:
            if right < following:
                return right, rho
            price = following
        else:
            return price, (0.0 if level > 0 else rho)
    return price, 0.0


@lean
def _power_price(
    q: Floats, mass: Floats, r: float, centre: float, rho: float, price: float
) -> tuple[float, float]:
    """Newton's method in log λ, kept within a bracket."""
    low, high, slope = 1e-200 * rho, centre + rho, 1 / rho
    price = min(max(price, 1e-30 * rho), high)
    for _ in range(200):
        excess, partial = (price - centre) / rho - 1, 0.0
        for i in range(len(q)):
            u = share(price, q[i], r)
            excess += mass[i] * u
            partial += mass[i] * u if u < 1 else 0.0
        slope = partial / ((r - 1) * price) + 1 / rho
        low, high = (price, high) if excess < 0 else (low, price)
        step = -excess / (slope * price)
        if abs(step) < 1e-13 or high - low < 1e-14 * high:
            break
        price *= np.exp(min(max(step, -50.0), 50.0))
        if not low < price < high:
            price = np.sqrt(low) * np.sqrt(high)
    return price, 1 / slope


@lean
def _other_prices(q: Floats, r: float, y: Floats, centre: Floats, work: Floats) -> None:
    used, count = work[SPARE], 0
    for i in range(len(y)):
        if y[i] > 0:
            used[count], work[MASS, count] = i, y[i]
            count += 1
    costs, mass = work[COSTS, :count], work[MASS, :count]
    for j in range(len(centre)):
        for k in range(count):
            costs[k] = q[int(used[k]), j]
        if r == 1:
            price, give = _linear_price(costs, mass, centre[j], work[RHO, j], work[PRICE, j])
        else:
            price, give = _power_price(costs, mass, r, centre[j], work[RHO, j], work[PRICE, j])
        work[PRICE, j], work[ROOT, j] = price, math.sqrt(give)


@lean
def update_prices(q: Floats, r: float | None, y: Floats, centre: Floats, work: Floats) -> None:
    """Solve for the lines PRICE and ROOT of `work`, from the prices that are there."""
    if r is None:
        _quadratic_prices(q, y, centre, work)
    else:
        _other_prices(q, r, y, centre, work)
