"""Iterated local search for any quadratic objective over bounded variables and linear rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Solution
from bnb.kernels import kernel
from bnb.problems.model.model import Model
from bnb.reformulation.lifted.propagation import implied_bounds
from bnb.search.point import Context, Point
from heuristics.binary_quadratic import scaled_rows

START_WORK, NODE_WORK, SLICE_WORK = 4e6, 3e5, 2e6
"""Moves tried times rows: from each random start, from a node's point, and between deadlines."""
MISSED = 1e-9
"""A row is met within this, at a largest coefficient of one."""


class Landscape(NamedTuple):
    """`x'·q·x + c·x` on a box, with `row_lower ≤ x·rows ≤ row_upper`."""

    q: Floats
    c: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: Floats
    row_lower: Floats
    row_upper: Floats


class LineSearch:
    """Searches from random points at the start, and from the rounded point at nodes.

    `build` gives the function that turns a point into an exact local minimum with its integers.
    """

    name = "line-search"

    def __init__(
        self, model: Model, build: Callable[[Context], Callable[[Floats], Solution | None]]
    ) -> None:
        program, self._build = model.program, build
        self._complete: Callable[[Floats], Solution | None] | None = None
        quadratic, linear, *rows = program.dense_parts()
        lower, upper = implied_bounds(program)
        lower = np.where(program.integer, np.ceil(lower - 1e-9), lower)
        upper = np.where(program.integer, np.floor(upper + 1e-9), upper)
        self._landscape = Landscape(
            np.ascontiguousarray(quadratic),
            linear,
            lower,
            upper,
            program.integer.copy(),
            *scaled_rows(*rows),
        )

    def construct(self, context: Context) -> Iterator[Solution]:
        lower, upper = self._landscape.lower, self._landscape.upper
        for start in range(4):
            if start == 0 or not context.deadline.expired():
                x = lower + (upper - lower) * context.rng.random(len(lower))
                yield from self._search(x, 3 * len(x) + 50, START_WORK, context)

    def propose(self, point: Point) -> Iterator[Solution]:
        size, nodes = len(self._landscape.c), point.context.nodes
        if nodes < 50 or nodes % 10 == 0:
            yield from self._search(point.x[:size], size, NODE_WORK, point.context)

    def _search(self, x: Floats, kicks: int, work: float, context: Context) -> Iterator[Solution]:
        landscape = self._landscape
        x = np.clip(np.where(landscape.integer, np.rint(x), x), landscape.lower, landscape.upper)
        state = np.array([math.inf, math.inf])
        for _ in range(math.ceil(work / SLICE_WORK)):
            draws = context.rng.random((kicks, 2 * min(len(x) // 3 + 1, 12)))
            kicks -= _iterate(landscape, draws, min(work, SLICE_WORK), x, state)
            if kicks <= 0 or context.deadline.expired():
                break
        self._complete = self._complete or self._build(context)
        if (solution := self._complete(x)) is not None:
            yield solution


@kernel(allocates=True)
def _iterate(p: Landscape, draws: Floats, work: float, best: Floats, state: Floats) -> int:
    """Kick and descend in turn (Lourenço, Martin and Stützle 2003). Returns the kicks made.

    A kick sets a few variables at random, by a line of `draws`. `state` holds by how much `best`
    misses the rows, and its value; a point replaces it if that pair is less.
    """
    n, m = p.rows.shape
    x, gradient, activity = np.empty(n), np.empty(n), np.zeros(m)
    weight = 0.0
    for i in range(n):
        x[i], gradient[i] = 0.0, p.c[i]
    for i in range(n):
        _move(p, i, best[i], x, gradient, activity)
        for j in range(n):
            weight += abs(p.q[i, j]) * (p.upper[j] - p.lower[j]) / n
        weight += abs(p.c[i]) / n
    for kick in range(len(draws)):
        for k in range(1 + kick % (draws.shape[1] // 2) if state[0] < np.inf else 0):
            i, share = int(draws[kick, 2 * k] * n), 3.0 * draws[kick, 2 * k + 1] - 1.0
            target = p.lower[i] + min(max(share, 0.0), 1.0) * (p.upper[i] - p.lower[i])
            _move(p, i, (np.rint(target) if p.integer[i] else target) - x[i], x, gradient, activity)
        # Under a mild penalty, the objective may lead every kick back to one infeasible point.
        missed, penalty = 0.0, 0.05 * weight * (4096.0 if state[0] and kick % 2 else 1.0) + 1e-100
        for _ in range(5):
            for _ in range(30):
                moves, tried = _sweep(p, penalty, 1e-7 * weight, x, gradient, activity)
                work -= tried * (m + 1) + moves * n
                if moves == 0 or work < 0:
                    break
            missed = _shortfall(p, activity, 0, 0, 0.0, 0.0)
            if missed == 0.0:
                break
            penalty *= 8.0
        value = 0.0
        for i in range(n):
            value += 0.5 * x[i] * (gradient[i] + p.c[i])
        better = missed < state[0] or (missed == state[0] and value < state[1])
        if better:
            state[0], state[1] = missed, value
        for i in range(n):
            if better:
                best[i] = min(max(x[i], p.lower[i]), p.upper[i])
            elif x[i] != best[i]:
                _move(p, i, best[i] - x[i], x, gradient, activity)
        if work < 0:
            return kick + 1
    return len(draws)


@kernel
def _sweep(
    p: Landscape, penalty: float, least: float, x: Floats, g: Floats, activity: Floats
) -> tuple[int, int]:
    """Take each move that gains more than `least`. Returns the moves made and those tried.

    A move changes one variable, or two so that a row without slack keeps its activity.
    """
    n, m = p.rows.shape
    moves = tried = 0
    for i in range(n):
        tight = -1
        for r in range(m):
            slack = min(activity[r] - p.row_lower[r], p.row_upper[r] - activity[r])
            if p.rows[i, r] != 0.0 and abs(slack) <= MISSED:
                tight = r
        for j in range(-1, n if tight >= 0 else 0):
            if j == i or (j >= 0 and p.rows[j, tight] == 0.0):
                continue
            ratio = -p.rows[i, tight] / p.rows[j, tight] if j >= 0 else 0.0
            if j >= 0 and p.integer[j] and not (p.integer[i] and ratio == np.rint(ratio)):
                continue
            tried += 1
            step = _best_step(p, i, max(j, 0), ratio, penalty, least, x, g, activity)
            if step != 0.0:
                moves += 1
                _move(p, i, step, x, g, activity)
                if j >= 0:
                    _move(p, j, ratio * step, x, g, activity)
    return moves, tried


@kernel
def _best_step(
    p: Landscape,
    i: int,
    j: int,
    ratio: float,
    penalty: float,
    least: float,
    x: Floats,
    g: Floats,
    activity: Floats,
) -> float:
    """The best step along `e_i + ratio·e_j` for the value plus `penalty` times the shortfall.

    It tries the ends of the box, the ends of the interval that meets the rows, and the stationary
    point within each.
    """
    low, high = p.lower[i] - x[i], p.upper[i] - x[i]
    if ratio != 0.0:
        one, other = (p.lower[j] - x[j]) / ratio, (p.upper[j] - x[j]) / ratio
        low, high = max(low, min(one, other)), min(high, max(one, other))
    if p.integer[i]:
        low, high = np.ceil(low - 1e-9), np.floor(high + 1e-9)
    if low >= high:
        return 0.0
    first, last = low, high
    for r in range(len(activity)):
        rate = p.rows[i, r] + ratio * p.rows[j, r]
        if abs(rate) > MISSED:
            one = (p.row_lower[r] - activity[r]) / rate
            other = (p.row_upper[r] - activity[r]) / rate
            first, last = max(first, min(one, other)), min(last, max(one, other))
    slope = g[i] + ratio * g[j]
    curvature = p.q[i, i] + ratio * (2.0 * p.q[i, j] + ratio * p.q[j, j])
    stationary = -0.5 * slope / curvature if curvature > 0.0 else low
    if p.integer[i]:
        first, last, stationary = np.ceil(first - 1e-9), np.floor(last + 1e-9), np.rint(stationary)
    before = _shortfall(p, activity, i, j, 0.0, 0.0)
    best, lowest = 0.0, penalty * before - least
    for trial in (min(max(stationary, first), last), first, last, stationary, low, high):
        step = min(max(trial, low), high)
        change = step * (slope + step * curvature)
        if change < lowest:
            change += penalty * _shortfall(p, activity, i, j, step, ratio * step)
            if change < lowest:
                best, lowest = step, change
    return best


@kernel
def _shortfall(p: Landscape, activity: Floats, i: int, j: int, one: float, other: float) -> float:
    """By how much the rows are missed in all, after these steps of variables i and j."""
    total = 0.0
    for r in range(len(activity)):
        moved = activity[r] + one * p.rows[i, r] + other * p.rows[j, r]
        missed = max(p.row_lower[r] - moved, moved - p.row_upper[r])
        if missed > MISSED:
            total += missed
    return total


@kernel
def _move(p: Landscape, i: int, step: float, x: Floats, g: Floats, activity: Floats) -> None:
    x[i] += step
    for j in range(len(x)):
        g[j] += 2.0 * step * p.q[i, j]
    for r in range(len(activity)):
        activity[r] += step * p.rows[i, r]
