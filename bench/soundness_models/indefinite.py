"""Quadratic objectives of any curvature over linear rows: for `sdp`, and for cuts on products."""

import math

import numpy as np
from numpy.random import Generator

from .cases import Case, Function, dot, total
from .reference import Array, grid, least_stationary

RELAXATIONS = (None, "sdp", "sdp", "sdp")


def _objective(case: Case, rng: Generator, x: list[Function]) -> tuple[Array, Array]:
    """Set a random objective, with ties and zeros at times. Returns its matrix and its costs."""
    count = len(x)
    shape = str(rng.choice(["dense", "ties", "bilinear", "one concave", "convex"]))
    factors = rng.normal(size=(count, count))
    matrix = {
        "dense": factors,
        "ties": np.rint(factors),
        "bilinear": np.triu(factors, 1),
        "one concave": factors.T @ factors - 2 * np.outer(factors[0], factors[0]),
        "convex": factors.T @ factors,
    }[shape]
    matrix, cost = (matrix + matrix.T) / 2, rng.normal(size=count) * rng.choice([0, 1, 3])
    matrix[0, 1] = matrix[1, 0] = matrix[0, 1] or 1.0
    cost = np.rint(cost) if shape == "ties" else cost
    case.traits.append(shape)
    case.objective = dot(cost, x) + total(
        x[i] * x[j] * (matrix[i, j] * (1 if i == j else 2)) for i, j in np.argwhere(np.triu(matrix))
    )
    return matrix, cost


def _variables(case: Case, lower: Array, upper: Array, integer: Array) -> list[Function]:
    return [case.variable(*column) for column in zip(lower, upper, integer.tolist(), strict=True)]


def box_quadratic(rng: Generator) -> Case:
    """Continuous variables with bounds alone, so that dominance applies to all of them."""
    case, count = Case(relaxations=RELAXATIONS, noise=1e-8), int(rng.integers(3, 7))
    lower = rng.choice([-30.0, -1.0, 0.0, 0.0, 0.3], count)
    upper = lower + rng.choice([0.01, 1.0, 1.0, 2.5, 60.0], count)
    matrix, cost = _objective(case, rng, _variables(case, lower, upper, np.zeros(count, bool)))
    case.optimum = least_stationary(matrix, cost, np.eye(count), lower, upper)
    return case


def polytope_quadratic(rng: Generator) -> Case:
    """Continuous, integer and binary variables under equations, ranges and a big M."""
    case, count = Case(relaxations=RELAXATIONS, noise=1e-6), int(rng.integers(3, 7))
    integer = np.arange(count) >= rng.integers(2, 5)
    lower = rng.choice([-2.0, 0.0, 0.0, 1.0], count)
    upper = lower + rng.choice([1.0, 1.0, 3.0], count)
    switched = integer[-1] and rng.random() < 0.5
    if switched:
        lower[[0, -1]], upper[[0, -1]] = 0.0, (2.0, 1.0)
    x = _variables(case, lower, upper, integer)
    matrix, cost = _objective(case, rng, x)
    rows = rng.normal(size=(int(rng.integers(1, 3)), count)) * (rng.random(count) < 0.8)
    rows[:, 1] = rng.choice([-1.0, 0.7], len(rows))
    sides = rows @ np.where(integer, lower, rng.uniform(lower, upper))
    sides += 4 * (rng.random() < 0.1)
    least = sides - rng.choice([0.0, 0.5, math.inf, math.inf], len(rows))
    if switched:
        link = np.zeros(count)
        link[[0, -1]] = 1.0, -rng.choice([upper[0], 1e3])
        rows, least, sides = np.vstack([rows, link]), np.r_[least, -math.inf], np.r_[sides, 0.0]
    for row, low, high in zip(rows, least, sides, strict=True):
        case.require(dot(row, x), low, high)
    case.optimum = least_value(matrix, cost, (rows, least, sides), lower, upper, integer)
    return case


def least_value(
    matrix: Array, cost: Array, rows: Array, lower: Array, upper: Array, integer: Array
) -> float:
    """The least `x'·matrix·x + cost·x` on a box. `rows` are a matrix and its two sides."""
    (normals, low, high), free, least = rows, ~integer & (lower < upper), math.inf
    faces = np.r_[np.eye(free.sum()), normals[:, free]]
    for x in (lower + grid(0 * lower, (upper - lower) * integer)) * ~free:
        value, activity = float(x @ matrix @ x + cost @ x), normals @ x
        if free.any():
            sides = np.r_[lower[free], low - activity], np.r_[upper[free], high - activity]
            reduced = matrix[np.ix_(free, free)], (cost + 2 * matrix @ x)[free]
            least = min(least, value + least_stationary(*reduced, faces, *sides))
        elif ((low - 1e-10 <= activity) & (activity <= high + 1e-10)).all():
            least = min(least, value)
    return least


def integer_quadratic(rng: Generator) -> Case:
    """Integers of two to nine values, with or without rows."""
    case, count = Case(relaxations=RELAXATIONS, noise=1e-9), int(rng.integers(3, 8))
    lower = rng.choice([-4.0, -1.0, 0.0, 0.0, 2.0], count)
    upper = lower + rng.choice([1, 2, 2, 4, 8 if count < 6 else 3], count)
    x = _variables(case, lower, upper, np.ones(count, bool))
    matrix, cost = _objective(case, rng, x)
    points = grid(lower, upper)
    centre = points[rng.integers(len(points))]
    for row in rng.integers(-3, 6, (int(rng.integers(3)), count)).astype(float):
        row[0] = row[0] or 1.0
        side = row @ centre + (rng.random() < 0.2)
        least = side - rng.choice([0, 2, math.inf])
        case.require(dot(row, x), least, side)
        points = points[(least <= points @ row) & (points @ row <= side)]
    case.optimum = float(((points @ matrix + cost) * points).sum(axis=1).min(initial=math.inf))
    return case


def sparse_products(rng: Generator) -> Case:
    """Frustrated products of binaries, small integers and ranges, under assignments and a budget.

    A continuous variable is in no row and has no square, so it is best at an end.
    """
    case, count = Case(relaxations=(None, "spatial", "spatial"), noise=1e-8), 12
    integer = np.arange(count) < rng.choice([9, 12])
    lower = np.where(np.arange(count) < 9, 0.0, rng.choice([-1.0, 0.0, 0.0, 2.0], count))
    width = np.where(np.arange(count) < 9, 1.0, rng.choice([1.0, 1.0, 2.0], count))
    x = _variables(case, lower, lower + width, integer)
    weights = rng.choice([-1.0, 1.0], (count, count)) if rng.random() < 0.5 else None
    weights = rng.normal(size=(count, count)) if weights is None else weights
    matrix = np.triu(weights * (rng.random((count, count)) < 0.65), 1)
    cost = -(matrix + matrix.T) @ (lower + width / 2)
    case.objective = dot(cost, x) + total(
        x[i] * x[j] * matrix[i, j] for i, j in np.argwhere(matrix)
    )
    points = grid(lower, lower + width)
    for group in range(rng.integers(4)):
        row = (np.arange(count) // 3 == group) * 1.0
        case.require(dot(row, x), 1.0, 1.0)
        points = points[points @ row == 1]
    if rng.random() < 0.6:
        row = rng.integers(-1, 5, count) * integer * 1.0
        side = row @ points[rng.integers(len(points))]
        least = side - rng.choice([0, math.inf])
        case.require(dot(row, x), least, side)
        points = points[(least <= points @ row) & (points @ row <= side)]
    case.optimum = float(((points @ matrix + cost) * points).sum(axis=1).min())
    return case


FAMILIES = (box_quadratic, polytope_quadratic, integer_quadratic, sparse_products)
