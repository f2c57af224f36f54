"""Kernels for the perspective bound's customers.

A customer's cost at fractional y is ``max_λ λ − Σ_i y_i h(λ, q_i)``, where
``h = max over u in [0, 1] of λu − q u^r`` (Fischetti, Ljubić and Sinnl 2015, for r = 2). Taking
``(λ − centre)² / 2ρ`` off the maximand makes it smooth in y; the best λ, the *price*, then solves

    Σ_i y_i u(λ, q_i) + (λ − centre) / ρ = 1.
"""

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel

SUMS = {"reassoc", "contract"}


@kernel(inline="always")
def share(price: float, q: float, r: float) -> float:
    """The maximiser u."""
    if price >= r * q:
        return 1.0
    if r == 1 or price <= 0:
        return 0.0
    return (price / (r * q)) ** (1 / (r - 1))


@kernel(fastmath=SUMS)
def surplus(q: Floats, price: Floats, r: float) -> float:
    """``Σ_j h(λ_j, q_j)`` for one site."""
    total = 0.0
    if r == 2:
        for j in range(len(q)):
            u = 1.0 if price[j] >= 2 * q[j] else price[j] / (2 * q[j])
            total += u * (price[j] - q[j] * u)
    elif r == 1:
        for j in range(len(q)):
            total += max(price[j] - q[j], 0.0)
    else:
        for j in range(len(q)):
            u = share(price[j], q[j], r)
            total += price[j] - q[j] if u == 1 else price[j] * u * (1 - 1 / r)
    return total


@kernel
def weighted_shares(q: Floats, price: Floats, r: float, weight: Floats, out: Floats) -> None:
    if r == 2:
        for j in range(len(q)):
            out[j] = weight[j] * (1.0 if price[j] >= 2 * q[j] else price[j] / (2 * q[j]))
    else:
        for j in range(len(q)):
            out[j] = weight[j] * share(price[j], q[j], r)


@kernel
def _quadratic_prices(
    q: Floats, y: Floats, used: Ints, centre: Floats, rho: Floats, price: Floats, give: Floats
) -> None:
    """The equation is concave and piecewise linear, so Newton's method ends after a few passes."""
    n = len(price)
    rest, slope = np.empty(n), np.empty(n)
    for _ in range(len(used) + 3):
        for j in range(n):
            rest[j], slope[j] = 1 + centre[j] / rho[j], 1 / rho[j]
        for i in used:
            row, mass = q[i], y[i]
            for j in range(n):
                full = price[j] >= 2 * row[j]
                rest[j] -= mass if full else 0.0
                slope[j] += 0.0 if full else mass / (2 * row[j])
        moved = 0
        for j in range(n):
            new = max(rest[j], 0.0) / slope[j]
            moved += abs(new - price[j]) > 1e-13 * new
            price[j], give[j] = new, (1 / slope[j] if rest[j] >= 0 else 0.0)
        if moved == 0:
            return


@kernel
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


@kernel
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


@kernel
def service_value(
    q: Floats, r: float, y: Floats, centre: Floats, rho: Floats, price: Floats, give: Floats
) -> float:
    """The smoothed cost of all customers. Updates the prices, and ``give = −∂λ/∂(Σ y u)``."""
    used = np.flatnonzero(y > 0)
    if r == 2:
        _quadratic_prices(q, y, used, centre, rho, price, give)
    else:
        costs, mass = np.empty(len(used)), np.empty(len(used))
        for j in range(len(price)):
            for k, i in enumerate(used):
                costs[k], mass[k] = q[i, j], y[i]
            if r == 1:
                price[j], give[j] = _linear_price(costs, mass, centre[j], rho[j], price[j])
            else:
                price[j], give[j] = _power_price(costs, mass, r, centre[j], rho[j], price[j])
    value = 0.0
    for j in range(len(price)):
        value += price[j] - (price[j] - centre[j]) ** 2 / (2 * rho[j])
    for i in used:
        value -= y[i] * surplus(q[i], price, r)
    return value
