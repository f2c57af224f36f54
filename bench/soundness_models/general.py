"""Families with nonlinear rows, with exponentials, logarithms and powers, or with none of them."""

import math

import numpy as np
from numpy.random import Generator

from .cases import Case, Function, dot, total
from .quadratic import big_m, squares
from .reference import Array, best_vertex, fill, grid, supports


def tracking_error(rng: Generator) -> Case:
    """The best return from few assets within a quadratic row, whose limit may be out of reach."""
    case, size = Case(noise=3e-5), int(rng.integers(3, 6))
    most, gain = int(rng.integers(2, size)), rng.uniform(0.5, 1.5, size)
    factors, index = rng.normal(size=(size + 3, size)), rng.dirichlet(np.full(size, 4.0))
    ellipsoids = []
    for chosen in supports(size, most)[1:]:
        # The shares are the first asset's whole budget, plus moves from it to the others.
        first, *others = np.eye(size)[chosen]
        moves = (np.reshape(others, (-1, size)) - first).T
        inverse = moves @ np.linalg.inv(moves.T @ factors.T @ factors @ moves) @ moves.T
        centre = first + inverse @ factors.T @ factors @ (index - first)
        ellipsoids.append((np.square(factors @ (centre - index)).sum(), centre, inverse @ gain))
    floors = np.array([floor for floor, _, _ in ellipsoids])
    limit = floors.min() * rng.choice([0.6, 0.95, 1.3, 3, 10])
    while (np.abs(floors / limit - 1) < 0.02).any():
        limit *= 1.03
    largest = 1.0
    for floor, centre, direction in ellipsoids:
        if floor < limit:
            best = centre + direction * math.sqrt((limit - floor) / (gain @ direction or 1))
            case.optimum, largest = min(case.optimum, -gain @ best), max(largest, *np.abs(best))
    cap = big_m(case, rng, largest)
    shares, held = [case.variable() for _ in range(size)], case.binaries(size)
    for share, on in zip(shares, held, strict=True):
        case.require(share - on * cap, upper=0)
        case.require(share + on * cap, lower=0)
    case.require(total(shares), 1, 1)
    case.require(total(held), upper=most)
    misses = [dot(row, shares) - row @ index for row in factors]
    case.require(squares(case, rng, misses) * (1 / limit), upper=1)
    case.objective = dot(-gain, shares)
    return case


def _switched(case: Case, rng: Generator, caps: Array) -> tuple[list[Function], Array, Array]:
    """Amounts that each need a priced binary; then every choice's caps, and its price."""
    size = len(caps)
    most, prices = int(rng.integers(1, size + 1)), rng.uniform(0.05, 1, size)
    amounts, used = [case.variable(0) for _ in range(size)], case.binaries(size)
    for amount, on, cap in zip(amounts, used, caps, strict=True):
        case.require(amount - on * cap, upper=0)
    case.require(total(used), upper=most)
    case.objective = dot(prices, used)
    chosen = supports(size, most)
    return amounts, chosen * caps, chosen @ prices


def wireless(rng: Generator) -> Case:
    """Water-filling on chosen channels: the most rate for a power, or the reverse."""
    case, size = Case(noise=3e-5), int(rng.integers(2, 6))
    gain, budget = np.exp(rng.normal(1, 1, size)), rng.uniform(1, 4)
    for_rate = rng.random() < 0.5
    cap = big_m(case, rng, budget) if for_rate and rng.random() < 0.5 else budget
    powers, caps, prices = _switched(case, rng, np.full(size, cap))
    rate = total((power * g + 1).through("log") for power, g in zip(powers, gain, strict=True))

    def levelled(level: Array) -> Array:
        return np.clip(level - 1 / gain, 0, caps)

    def rates(power: Array) -> Array:
        return np.log1p(power * gain).sum(axis=1)

    if for_rate:
        case.require(total(powers), upper=budget)
        case.objective -= rate
        values = prices - rates(fill(levelled, lambda power: power.sum(axis=1), budget))
    else:
        wanted = rates(caps).max() * rng.choice([0.3, 0.6, 0.9, 1.1])
        case.require(rate, lower=wanted)
        case.objective += total(powers)
        values = prices + fill(levelled, rates, wanted).sum(axis=1)
        values = values[rates(caps) >= wanted]
    case.optimum = float(values.min(initial=math.inf))
    return case


def production(rng: Generator) -> Case:
    """A demand shared among chosen plants with exponential or power costs."""
    case, size = Case(noise=1e-4), int(rng.integers(2, 6))
    weight, rate = rng.uniform(0.3, 2, size), rng.uniform(0.3, 1.2, size)
    outputs, caps, prices = _switched(case, rng, rng.uniform(1, 3, size))
    demand = caps.sum(axis=1).max() * rng.choice([0.3, 0.6, 0.9, 1.05])
    case.require(total(outputs), demand, rng.choice([demand, math.inf]))
    exponent = rng.choice([0, 0, 1.5, 3])
    case.traits.append(f"power {exponent:g}" if exponent else "exp")
    loads = [output * r for output, r in zip(outputs, rate, strict=True)]
    cost = dot(weight, [load**exponent if exponent else load.through("exp") for load in loads])
    case.objective += cost

    def levelled(level: Array) -> Array:
        slope = level / (weight * rate)
        load = (slope / exponent) ** (1 / (exponent - 1)) if exponent else np.log(slope)
        return np.clip(load / rate, 0, caps)

    values = prices + cost.value(fill(levelled, lambda output: output.sum(axis=1), demand).T)
    case.optimum = float(values[caps.sum(axis=1) >= demand].min(initial=math.inf))
    return case


def integer_convex(rng: Generator) -> Case:
    """Integers alone, which a ball keeps finite, with norms, exponentials and absolute values."""
    case, size = Case(noise=1e-5), int(rng.integers(2, 5))
    box = rng.choice([6, math.inf])
    x = [case.variable(-box, box, True) for _ in range(size)]
    points = grid(np.full(size, -6), np.full(size, 6)).T

    def affine() -> Function:
        return dot(rng.normal(size=size) / 2, x) + rng.normal()

    def convex() -> Function:
        norm = (affine() ** 2 + affine() ** 2 + 1) ** 0.5
        curves = [norm, affine().through("exp"), affine().through("abs"), affine() ** 2]
        return affine() + curves[rng.integers(len(curves))]

    ball = total((entry - rng.uniform(-2, 2)) ** 2 for entry in x)
    limits = [(ball, rng.choice([0.2, 1, 3]) ** 2), (convex(), rng.uniform(1, 6))]
    for body, limit in limits[: rng.integers(1, 3)]:
        values = body.value(points)
        while (np.abs(values - limit) < 1e-3).any():
            limit += 1e-3
        case.require(body, upper=limit)
        points = points[:, values <= limit]
    case.objective = convex() if rng.random() < 0.7 else affine()
    case.optimum = float(np.min(case.objective.value(points), initial=math.inf))
    return case


def mixed_linear(rng: Generator) -> Case:
    """No curvature at all. The continuous variables are free, and held by a simplex of rows."""
    case, whole, real = Case(noise=1e-4), int(rng.integers(1, 4)), int(rng.integers(1, 4))
    first = rng.integers(-2, 2, whole)
    last = first + rng.integers(1, 4, whole)
    x = [case.variable(*sides, True) for sides in zip(first, last, strict=True)]
    x += [case.variable() for _ in range(real)]
    simplex = (
        np.r_[-np.eye(real), np.ones((1, real))] @ np.linalg.qr(rng.normal(size=(real,) * 2))[0]
    )
    normals = np.r_[simplex, rng.normal(size=(rng.integers(3), real))]
    rows = np.c_[rng.normal(size=(len(normals), whole)), normals]
    sides = rows[:, :whole] @ rng.uniform(first, last) + rng.uniform(-0.4, 1.5, len(rows))
    for row, side in zip(rows, sides, strict=True):
        case.require(dot(row, x), upper=side)
    cost, points = rng.normal(size=whole + real), grid(first, last)
    case.objective = dot(cost, x)
    rest = best_vertex(cost[whole:], normals, sides - points @ rows[:, :whole].T)
    case.optimum = float((points @ cost[:whole] + rest).min())
    return case
