"""Violated inequalities of the boolean quadric polytope, and products of rows with bounds."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.engines.sdp.inequalities import Indices, Inequalities

MIN_VIOLATION = 1e-3


def _most_violated(violation: Floats, limit: int) -> tuple[Indices, Indices]:
    first, second = np.nonzero(violation > MIN_VIOLATION)
    if len(first) > limit:
        worst = np.argpartition(-violation[first, second], limit)[:limit]
        first, second = first[worst], second[worst]
    return first.astype(np.int32), second.astype(np.int32)


def products_below_factors(lifted: Floats, limit: int) -> Inequalities:
    """The most violated of `z_ij <= x_i`."""
    i, j = _most_violated(lifted[1:, 1:] - lifted[1:, :1], limit)
    row, column = np.stack([i, i], axis=1) + 1, np.stack([j, i], axis=1) + 1
    return Inequalities.from_terms(row, column, np.tile([1.0, -1.0], (len(i), 1)), len(lifted))


def triangles(lifted: Floats, limit: int) -> Inequalities:
    """The most violated triangle inequalities (Padberg 1989), at most two for each pair.

    With the literals `u, v, w`, each a variable, its complement or a constant, they all read
    `uv + uw - vw <= u`. A constant `w` gives McCormick's inequalities.
    """
    violation, third = _worst_triangles(lifted)
    i, j = _most_violated(violation, limit)
    k = third[i, j]
    zero = np.zeros_like(i)
    row = np.stack([i, i, j, i, j, k, zero], axis=1)
    column = np.stack([j, k, k, i, j, k, zero], axis=1)
    apex = np.array([-1.0, 1.0, 1.0, 0.0, 0.0, -1.0, 0.0])  # z_ik + z_jk - z_ij <= x_k
    clique = np.array([-1.0, -1.0, -1.0, 1.0, 1.0, 1.0, -1.0])
    value = np.where((i > j)[:, None], apex, clique)
    return Inequalities.from_terms(row, column, value, len(lifted))


@kernel
def _worst_triangles(y: Floats) -> tuple[Floats, Indices]:
    """Below the diagonal, max over k of `y_ik + y_jk - y_ij - y_kk`; above it, of
    `y_ii + y_jj + y_kk - y_ij - y_ik - y_jk - 1`; and the k that attains each."""
    size = len(y)
    violation = np.zeros((size, size))
    third = np.zeros((size, size), np.int32)
    for i in range(2, size):
        for j in range(1, i):
            high, low, at_high, at_low = -np.inf, np.inf, 0, 0
            for k in range(size):
                excess = y[i, k] + y[j, k] - y[0, k]
                if excess > high:
                    high, at_high = excess, k
                if excess < low:
                    low, at_low = excess, k
            violation[i, j], third[i, j] = high - y[i, j], at_high
            violation[j, i], third[j, i] = y[i, i] + y[j, j] - y[i, j] - low - 1.0, at_low
    return violation, third


def row_products(lifted: Floats, rows: Floats, limit: int) -> Inequalities:
    """The most violated products of a row `r . (1, x) <= 0` with `x_i` or `1 - x_i`.

    This is the first level of Sherali and Adams (1990).
    """
    size = len(lifted)
    with_variable = rows @ lifted
    with_complement = with_variable[:, :1] - with_variable
    r, factor = _most_violated(np.hstack([with_variable, with_complement]), limit)
    complement = (factor >= size)[:, None]
    value = np.hstack([np.where(complement, -rows[r], rows[r]), complement * rows[r]])
    row = np.zeros(value.shape, dtype=np.int32)
    row[:, :size] = (factor % size)[:, None]
    column = np.tile(np.arange(size), (len(r), 2))
    return Inequalities.from_terms(row, column, value, size)


def plain_rows(rows: Floats) -> Inequalities:
    """The rows `r . (1, x) <= 0` themselves."""
    count, size = rows.shape
    column = np.tile(np.arange(size), (count, 1))
    return Inequalities.from_terms(np.zeros_like(column), column, rows, size)
