"""Exact optima of the continuous problems that are left once the integers are fixed."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import nnls

Array = Any


def grid(lower: Array, upper: Array) -> Array:
    """Every whole point of a box, one a row."""
    ranges = [np.arange(low, high + 1.0) for low, high in zip(lower, upper, strict=True)]
    return np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(ranges))


def supports(size: int, most: int) -> Array:
    """Every set of at most `most` items, as rows of truth values."""
    points = grid(np.zeros(size), np.ones(size)) > 0
    return points[points.sum(axis=1) <= most]


def least_squares(design: Array, target: Array, rows: Array, lower: Array, upper: Array) -> float:
    """The least `|design·x − target|²` with `lower ≤ rows·x ≤ upper`; infinite if there is no x.

    The design has full column rank. Equations are eliminated, and what remains is a least-distance
    problem, which is a non-negative least-squares problem (Lawson and Hanson 1974, chapter 23).
    """
    x, basis = np.zeros(design.shape[1]), np.eye(design.shape[1])
    equal = lower == upper
    if equal.any() and len(x):
        x = np.linalg.lstsq(rows[equal], lower[equal], rcond=None)[0]
        _, values, right = np.linalg.svd(rows[equal])
        basis = right[(values > 1e-10).sum() :].T
    if basis.size:
        q, r = np.linalg.qr(design @ basis)
        directions = basis @ np.linalg.inv(r)
        x = x + directions @ (q.T @ (target - design @ x))
        normals = np.r_[rows, -rows] @ directions
        needs = np.r_[lower - rows @ x, rows @ x - upper]
        kept = np.isfinite(needs) & (np.abs(normals).sum(axis=1) > 1e-10)
        if (needs[kept] > 0).any():
            system = np.c_[normals[kept], needs[kept]].T
            system = system / np.linalg.norm(system, axis=0)
            weights, distance = nnls(system, np.eye(len(system))[-1], maxiter=1000)
            if distance < 1e-7:
                return math.inf
            tight = weights > 0
            step = np.linalg.lstsq(normals[kept][tight], needs[kept][tight], rcond=None)[0]
            x = x + directions @ step
    if (np.maximum(lower - rows @ x, rows @ x - upper) > 1e-8).any():
        return math.inf
    return float(np.square(design @ x - target).sum())


def best_vertex(cost: Array, rows: Array, sides: Array) -> Array:
    """For each row of `sides`, the least `cost·x` over the polytope `rows·x ≤ side`."""
    picks = np.array(list(itertools.combinations(range(len(rows)), len(cost))))
    picks = picks[np.abs(np.linalg.det(rows[picks])) > 1e-9]
    vertices = np.einsum("vij,svj->svi", np.linalg.inv(rows[picks]), sides[:, picks])
    inside = (vertices @ rows.T <= sides[:, None, :] + 1e-9).all(axis=2)
    return np.where(inside, vertices @ cost, math.inf).min(axis=1)


def fill(
    amounts: Callable[[Array], Array], measure: Callable[[Array], Array], goal: float
) -> Array:
    """Equal marginal costs: `amounts(level)` where its rising `measure` meets the goal.

    Both work on many problems at once, one a row.
    """
    low, high = np.array([[-40.0]]), np.array([[40.0]])
    for _ in range(60):
        middle = (low + high) / 2
        short = measure(amounts(np.exp(middle)))[:, None] < goal
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return amounts(np.exp(high))


def least_on_line(
    function: Callable[[Array], Array],
    low: float,
    high: float,
    steps: int = 6000,
    zooms: int = 11,
    starts: int = 6,
) -> float:
    """The least value on a fine grid, refined around each of the best local minima."""
    points = np.linspace(low, high, steps + 1)
    values = np.r_[math.inf, function(points) + 0 * points, math.inf]
    dips = np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]))
    least = values.min()
    for place in dips[np.argsort(values[dips + 1])][:starts]:
        centre, reach = points[place], (high - low) / steps
        for _ in range(zooms):
            near = np.clip(centre + reach * np.linspace(-1, 1, 13), low, high)
            found = function(near) + 0 * near
            centre, reach, least = near[found.argmin()], reach / 6, min(least, found.min())
    return float(least)


def least_stationary(matrix: Array, cost: Array, rows: Array, lower: Array, upper: Array) -> float:
    """The least `x'·matrix·x + cost·x` on a polytope: at the stationary point of some face."""
    least, size, equations = math.inf, len(cost), rows[lower == upper]
    dependent = len(equations) - np.linalg.matrix_rank(equations) if len(equations) else 0
    options = [
        [low] if low == high else [math.nan, *(side for side in (low, high) if math.isfinite(side))]
        for low, high in zip(lower, upper, strict=True)
    ]
    for sides in map(np.array, itertools.product(*options)):
        tight = rows[~np.isnan(sides)]
        if len(tight) <= size + dependent:
            system = np.block([[2 * matrix, tight.T], [tight, np.zeros((len(tight),) * 2)]])
            x = np.linalg.lstsq(system, np.r_[-cost, sides[~np.isnan(sides)]], rcond=1e-14)[0][
                :size
            ]
            if (np.maximum(lower - rows @ x, rows @ x - upper) <= 1e-10).all():
                least = min(least, float(x @ matrix @ x + cost @ x))
    return least
