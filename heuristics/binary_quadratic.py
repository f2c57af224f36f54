"""Tabu search for quadratic programs in binary variables with linear rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.limits import Deadline
from bnb.search.point import Context, Point


def scaled_rows(matrix: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows with a largest coefficient of one: a line for each variable, and their sides."""
    scale = np.abs(matrix).max(axis=1, initial=0.0)
    scale[scale == 0] = 1.0
    return np.ascontiguousarray(matrix.T / scale), lower / scale, upper / scale


@kernel(allocates=True)
def shortfall(activity: Floats, lower: Floats, upper: Floats) -> float:
    """By how much the rows are missed in all, rounding error aside."""
    total = 0.0
    for r in range(len(activity)):
        missed = max(lower[r] - activity[r], activity[r] - upper[r])
        if missed > 1e-9:
            total += missed
    return total


def tabu_search(
    quadratic: Floats,
    linear: Floats,
    matrix: Floats,
    row_lower: Floats,
    row_upper: Floats,
    start: Floats,
    seed: int,
    moves: int,
    deadline: Deadline | None = None,
) -> Floats | None:
    """The best feasible point met from `start`, rounded, for `x' quadratic x + linear . x`."""
    size = len(linear)
    cost = np.ascontiguousarray(0.5 * (quadratic + quadratic.T) + np.diag(linear))
    rows = scaled_rows(matrix.reshape(len(row_lower), size), row_lower, row_upper)
    x, best = (start > 0.5).astype(np.float64), np.zeros(size)
    rng = np.random.default_rng(seed)
    state = np.array([np.inf, np.abs(cost).sum() / max(size, 1) or 1.0])
    entries = (rows[0] != 0).astype(np.float32)
    linked = entries @ entries.T > 0
    work = size * size * len(row_lower) // 4 + size + 1
    length = min(max(10**7 // work, 10), 2000)
    # Few products make wide plateaus, which only a long tenure gets across.
    longest = size // 4 if np.count_nonzero(cost) <= 9 * size else min(size // 4, 10)
    for done in range(0, moves, length):
        tenures = rng.integers(1, longest + 3, (min(length, moves - done), 2))
        _walk(cost, *rows, linked, tenures, x, best, state)
        if deadline is not None and deadline.expired():
            break
    return best if state[0] < np.inf else None


@kernel(allocates=True)
def _walk(
    q: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    linked: Bools,
    tenures: Ints,
    x: Floats,
    best: Floats,
    state: Floats,
) -> None:
    """Minimise `x'qx + w shortfall` by flips, and by swaps if there are rows (Glover 1989).

    `state` holds the value of `best` and the weight `w`, which rises while the rows are missed
    and falls while they are met. A tabu move is allowed if it gives a new best. Unless two
    variables are `linked` by a row, what their flips do to the shortfall adds up.
    """
    n, m = rows.shape
    gain, alone, activity, moved = np.empty(n), np.empty(n), np.zeros(m), np.empty(m)
    free_at = np.zeros(n, np.int64)
    value = 0.0
    for i in range(n):
        gain[i] = q[i, i]  # the cost with x_i at one less that with it at zero
        for j in range(n):
            gain[i] += 2.0 * q[i, j] * x[j] if j != i else 0.0
        value += 0.5 * x[i] * (gain[i] + q[i, i])
        for r in range(m):
            activity[r] += rows[i, r] * x[i]
    floor = 1e-3 * state[1]
    for move in range(len(tenures) + 1):
        present = shortfall(activity, lower, upper)
        met = present == 0.0
        if met and value < state[0]:
            state[0] = value
            for i in range(n):
                best[i] = x[i]
        if move == len(tenures):
            return
        state[1] = max(state[1] / 1.1, floor) if met else min(state[1] * 1.2, 1e150)
        for i in range(n):
            for r in range(m):
                moved[r] = activity[r] + (1.0 - 2.0 * x[i]) * rows[i, r]
            alone[i] = shortfall(moved, lower, upper) if m else 0.0
        least, first, second = np.inf, -1, -1
        for i in range(n):
            sign = 1.0 - 2.0 * x[i]
            for j in range(-1, n if m > 0 and sign < 0 else 0):
                if j >= 0 and x[j] == 1.0:
                    continue
                change = sign * gain[i] + (gain[j] - 2.0 * q[i, j] if j >= 0 else 0.0)
                tabu = free_at[i] > move or (j >= 0 and free_at[j] > move)
                if change >= least or (tabu and value + change >= state[0] - 1e-9 * abs(value)):
                    continue
                if j >= 0 and linked[i, j]:
                    for r in range(m):
                        moved[r] = activity[r] + sign * rows[i, r] + rows[j, r]
                    missed = shortfall(moved, lower, upper)
                else:
                    missed = alone[i] + (alone[j] - present if j >= 0 else 0.0)
                if change + state[1] * missed < least and not (tabu and missed > 1e-10):
                    least, first, second = change + state[1] * missed, i, j
        for turn in range(2):
            i = second if turn else first
            if i >= 0:
                sign = 1.0 - 2.0 * x[i]
                x[i] += sign
                value += sign * gain[i]
                free_at[i] = move + 1 + tenures[move, turn]
                for j in range(n):
                    gain[j] += 2.0 * sign * q[i, j] if j != i else 0.0
                for r in range(m):
                    activity[r] += sign * rows[i, r]


class TabuSearch:
    """Searches from random points at the start, and from the rounded point at nodes.

    The arrays are those of `x' quadratic x + linear . x`, `row_lower <= matrix x <= row_upper`.
    """

    name = "tabu"

    def __init__(
        self,
        quadratic: Floats,
        linear: Floats,
        matrix: Floats,
        row_lower: Floats,
        row_upper: Floats,
    ) -> None:
        self._quadratic, self._linear = quadratic, linear
        self._rows = (matrix.reshape(len(row_lower), len(linear)), row_lower, row_upper)

    def construct(self, context: Context) -> Iterator[Solution]:
        size = len(self._linear)
        for _ in range(4):
            yield from self._search(context.rng.random(size), 10 * size, context)

    def propose(self, point: Point) -> Iterator[Solution]:
        size, nodes = len(self._linear), point.context.nodes
        if nodes < 50 or nodes % 10 == 0:
            yield from self._search(point.x[:size], 2 * size, point.context)

    def _search(self, start: Floats, moves: int, context: Context) -> Iterator[Solution]:
        size, problem = len(start), context.problem
        added = SparseRows.of(
            [r for r in context.constraint_rows() if r.function is None and (r.index < size).all()]
        )
        matrix = np.vstack([self._rows[0], added.dense(size)])
        lower = np.concatenate([self._rows[1], added.lower])
        upper = np.concatenate([self._rows[2], added.upper])
        seed = int(context.rng.integers(2**31))
        x = tabu_search(
            self._quadratic,
            self._linear,
            matrix,
            lower,
            upper,
            start,
            seed,
            moves,
            context.deadline,
        )
        if x is not None and (solution := problem.solution_at(x)) is not None:
            yield solution
