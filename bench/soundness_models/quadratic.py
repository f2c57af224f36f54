"""Families with a quadratic objective over linear rows."""

import math

import numpy as np
from numpy.random import Generator

from .cases import Case, Function, dot, total
from .reference import Array, grid, least_squares, supports

CONVEX = ("qp", "outer", "nlp")


def squares(case: Case, rng: Generator, parts: list[Function]) -> Function:
    """The sum of their squares, at times through a residual variable for each."""
    if rng.random() < 0.3:
        case.traits.append("residuals")
        residuals = [case.variable() for _ in parts]
        for residual, part in zip(residuals, parts, strict=True):
            case.require(residual - part, 0, 0)
        parts = residuals
    return total(part**2 for part in parts)


def big_m(case: Case, rng: Generator, needed: float) -> float:
    factor = rng.choice([1.5, 10, 1e3, 1e5], p=[0.4, 0.3, 0.2, 0.1])
    case.traits.append(f"M x{factor:g}")
    return float(needed * factor)


def _design(rng: Generator, size: int) -> Array:
    count = size + int(rng.integers(2, 6))
    return rng.normal(size=(count, size)) + rng.choice([0, 1, 2]) * rng.normal(size=(count, 1))


def _fit(case: Case, rng: Generator, design: Array, truth: Array, x: list[Function]) -> Array:
    """Make the objective a fit to noisy, nearly exact or exact data, and return the data."""
    error = rng.choice([1, 0.2, 1e-3, 0], p=[0.4, 0.3, 0.2, 0.1])
    target = design @ truth + error * rng.normal(size=len(design))
    case.traits.append(f"error {error:g}")
    misses = [dot(row, x) - value for row, value in zip(design, target, strict=True)]
    case.objective = squares(case, rng, misses)
    case.noise = 1e-12 * float(np.square(np.abs(design) @ np.abs(truth) + np.abs(target)).sum())
    case.relaxations = CONVEX
    return target


def integer_least_squares(rng: Generator) -> Case:
    """Free, one-sided and bounded integers, and up to two free continuous variables."""
    case, size, extra = Case(), int(rng.integers(2, 6)), int(rng.choice([0, 0, 1, 2]))
    design = _design(rng, size + extra)
    truth = np.r_[rng.integers(-6, 7, size), rng.normal(size=extra)]
    bounded = rng.random((2, size)) < rng.choice([0, 0.5, 1])
    corner = truth[:size] - rng.integers(-1, 5, size)
    lower = np.where(bounded[0], corner, -math.inf)
    upper = np.where(bounded[1], corner + rng.integers(1, 8, size), math.inf)
    x = [case.variable(*sides, True) for sides in zip(lower, upper, strict=True)]
    target = _fit(case, rng, design, truth, x + [case.variable() for _ in range(extra)])
    rest = np.linalg.qr(design[:, size:], mode="complete")[0][:, extra:].T
    q, r = np.linalg.qr(rest @ design[:, :size], mode="complete")
    target = q.T @ rest @ target
    # Every point as good as a known one, built up from the last coordinate.
    radius = np.square(r @ np.clip(truth[:size], lower, upper) - target).sum() + 1e-9
    points, values = np.zeros((1, 0)), np.array([np.square(target[size:]).sum()])
    for j in reversed(range(size)):
        centre = (target[j] - points @ r[j, j + 1 :]) / r[j, j]
        reach = math.ceil(math.sqrt(radius) / abs(r[j, j])) + 1
        tried = np.rint(centre)[:, None] + np.arange(-reach, reach + 1)
        sums = values[:, None] + np.square(r[j, j] * (tried - centre[:, None]))
        kept = (sums <= radius) & (tried >= lower[j]) & (tried <= upper[j])
        points, values = np.c_[tried[kept], points[kept.nonzero()[0]]], sums[kept]
    case.optimum = float(values.min())
    return case


def subset_regression(rng: Generator) -> Case:
    """At most so many features, or a price for each; the big M binds now and then."""
    case, size, extra = Case(), int(rng.integers(3, 7)), int(rng.integers(2))
    design, most = _design(rng, size + extra), int(rng.integers(1, size))
    truth = rng.normal(size=size + extra) + rng.choice([-1, 1], size + extra)
    truth[rng.permutation(size)[most + int(rng.random() < 0.3) :]] = 0
    limit = big_m(case, rng, np.abs(truth).max() * rng.choice([0.5, 1, 1]))
    least = -limit if rng.random() < 0.8 else 0.0
    box = (least, limit) if rng.random() < 0.4 else (-math.inf, math.inf)
    weights, used = [case.variable(*box) for _ in range(size)], case.binaries(size)
    target = _fit(case, rng, design, truth, weights + [case.variable() for _ in range(extra)])
    for weight, on in zip(weights, used, strict=True):
        case.require(weight - on * limit, upper=0)
        case.require(weight - on * least, lower=0)
    price = rng.uniform(0.1, 3) if rng.random() < 0.25 else 0.0
    if price:
        case.objective, most = case.objective + total(used) * price, size
    else:
        case.require(total(used), rng.choice([-math.inf, most]), most)
    for chosen in supports(size, most):
        count = int(chosen.sum())
        sides = np.full(count, least), np.full(count, limit)
        columns = design[:, np.r_[chosen, [True] * extra].astype(bool)]
        value = least_squares(columns, target, np.eye(count, count + extra), *sides)
        case.optimum = min(case.optimum, value + price * count)
    return case


def portfolio(rng: Generator) -> Case:
    """Least variance with few assets, buy-in thresholds and a return that may be out of reach."""
    case, size = Case(relaxations=CONVEX), int(rng.integers(3, 7))
    factors, gain = _design(rng, size) / 2, rng.uniform(0.5, 1.5, size)
    most, wanted = int(rng.integers(2, size)), rng.uniform(0.7, 1.3)
    least, cap = rng.choice([0, rng.uniform(0.05, 0.3)]), rng.choice([1, rng.uniform(0.4, 0.9)])
    shares = [case.variable(0, rng.choice([1, math.inf])) for _ in range(size)]
    held = case.binaries(size)
    for share, on in zip(shares, held, strict=True):
        case.require(share - on * cap, upper=0)
        case.require(share - on * least, lower=0)
    case.require(total(shares), 1, 1)
    case.require(dot(gain, shares), lower=wanted)
    case.require(total(held), upper=most)
    case.objective = squares(case, rng, [dot(row, shares) for row in factors])
    for chosen in supports(size, most)[1:]:
        ones = np.ones(chosen.sum())
        rows = np.vstack([ones, gain[chosen], np.diag(ones)])
        sides = np.r_[1, wanted, least * ones], np.r_[1, math.inf, cap * ones]
        value = least_squares(factors[:, chosen], np.zeros(len(factors)), rows, *sides)
        case.optimum = min(case.optimum, value)
    case.noise = 1e-5
    return case


def mixed_quadratic(rng: Generator) -> Case:
    """Random rows and equations; some integers have no curvature."""
    case, whole, real = Case(relaxations=CONVEX), int(rng.integers(1, 4)), int(rng.integers(1, 5))
    size = whole + real
    first = rng.integers(-3, 2, whole)
    last = first + rng.integers(1, 3, whole)
    lower = np.where(rng.random(real) < 0.5, -rng.uniform(0, 2, real), -math.inf)
    upper = np.where(rng.random(real) < 0.5, rng.uniform(0.1, 2, real), math.inf)
    x = [case.variable(*sides, True) for sides in zip(first, last, strict=True)]
    x += [case.variable(*sides) for sides in zip(lower, upper, strict=True)]
    design, cost = _design(rng, size), 3 * rng.normal(size=whole)
    design[:, :whole] *= rng.random(whole) < 0.6
    target = 2 * rng.normal(size=len(design))
    count = int(rng.integers(1, 5))
    rows = rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.7)
    centre = rows @ np.r_[rng.uniform(first, last), rng.normal(size=real) / 2]
    kinds = rng.integers(4, size=count)
    below = centre - np.choose(kinds, [0, math.inf, 0.3, 0.6])
    above = centre + np.choose(kinds, [0, 0.3, math.inf, 0.6])
    for row, low, high in zip(rows, below, above, strict=True):
        case.require(dot(row, x), low, high)
    misses = [dot(row, x) - value for row, value in zip(design, target, strict=True)]
    case.objective = squares(case, rng, misses) + dot(cost, x[:whole])
    for point in grid(first, last):
        used = rows[:, :whole] @ point
        sides = np.r_[below - used, lower], np.r_[above - used, upper]
        left = target - design[:, :whole] @ point
        value = least_squares(design[:, whole:], left, np.r_[rows[:, whole:], np.eye(real)], *sides)
        case.optimum = min(case.optimum, value + cost @ point)
    case.noise = 1e-4
    return case


def binary_quadratic(rng: Generator) -> Case:
    """Any products of binaries, with whole or real coefficients, under up to two rows."""
    case, size = Case(relaxations=("sdp", "sdp", "outer", "nlp")), int(rng.integers(3, 9))
    x, points = case.binaries(size), grid(np.zeros(size), np.ones(size))
    weights = np.triu(5 * rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.7))
    weights = np.rint(weights) if rng.random() < 0.5 else weights
    weights[0, 1] = weights[0, 1] or 1.0
    products = (x[i] * x[j] * weights[i, j] for i, j in np.argwhere(np.triu(weights, 1)))
    case.objective = total(products) + dot(weights.diagonal(), x) + int(rng.integers(-3, 4))
    for _ in range(rng.integers(3)):
        row, side = rng.integers(-2, 7, size), int(rng.integers(-1, 2 * size))
        lower = rng.choice([side, -math.inf])
        case.require(dot(row, x), lower, side)
        points = points[(points @ row >= lower) & (points @ row <= side)]
    case.optimum = float(np.min(case.objective.value(points.T), initial=math.inf))
    case.noise = 1e-11 * np.abs(weights).sum()
    return case


def facility_location(rng: Generator) -> Case:
    """The quadratic UFL, which the solver may recognise."""
    case = Case(relaxations=(None, *CONVEX), noise=1e-5)
    sites, customers = int(rng.integers(2, 5)), int(rng.integers(1, 4))
    opening, service = rng.uniform(0.2, 3, sites), rng.uniform(0.5, 8, (customers, sites))
    opened = case.binaries(sites)
    case.objective = dot(opening, opened)
    for costs in service:
        flows = [case.variable(0) for _ in range(sites)]
        case.require(total(flows), 1, 1)
        for flow, on in zip(flows, opened, strict=True):
            case.require(flow - on, upper=0)
        case.objective += dot(costs, [flow**2 for flow in flows])
    chosen = supports(sites, sites)[1:]
    case.optimum = float((chosen @ opening + (1 / (chosen @ (1 / service.T))).sum(axis=1)).min())
    return case
