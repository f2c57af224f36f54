"""Violated inequalities of the boolean quadric polytope, and products of rows with bounds.

An inequality of that polytope is linear in each variable, so it holds on the whole unit box
(Burer and Letchford 2009).
"""

from __future__ import annotations

from functools import cache

import numpy as np

from bnb.common import Bools, Floats
from bnb.kernels import kernel
from relaxations.engines.sdp.inequalities import Indices, Inequalities

MIN_VIOLATION = 1e-3
MOST_INTERVALS = 100
"""An integer variable with a wider range gets the inequalities of a continuous one."""


def _most_violated(violation: Floats, limit: int) -> tuple[Indices, Indices]:
    first, second = np.nonzero(violation > MIN_VIOLATION)
    if len(first) > limit:
        worst = np.argpartition(-violation[first, second], limit)[:limit]
        first, second = first[worst], second[worst]
    return first.astype(np.int32), second.astype(np.int32)


def products_below_factors(lifted: Floats, limit: int, ranged: Bools | None = None) -> Inequalities:
    """The most violated of `z_ij <= x_i`."""
    i, j = _most_violated(lifted[1:, 1:] - lifted[1:, :1], limit)
    return _below_factors(i + 1, j + 1, len(lifted), ranged)


def secants(ranged: Bools) -> Inequalities:
    """`z_ii <= x_i` for each ranged variable."""
    index = np.flatnonzero(ranged).astype(np.int32)
    return _below_factors(index, index, len(ranged), ranged)


def _below_factors(i: Indices, j: Indices, size: int, ranged: Bools | None) -> Inequalities:
    row, column = np.stack([i, i], axis=1), np.stack([j, np.zeros_like(j)], axis=1)
    return Inequalities.from_terms(row, column, np.tile([1.0, -1.0], (len(i), 1)), size, ranged)


def splits(lifted: Floats, intervals: Floats, limit: int, ranged: Bools) -> Inequalities:
    """The most violated of `(s - k)(s - k - 1) >= 0`, for whole k (Buchheim and Traversi 2015).

    Here s is an integer variable `intervals_i x_i` that is not binary, alone or plus or minus
    another integer one. `intervals` is infinite for a continuous variable.
    """
    steps = np.concatenate([[0.0], np.where(intervals <= MOST_INTERVALS, intervals, 0.0)])
    wide, whole = np.flatnonzero(steps > 1), np.flatnonzero(steps > 0)
    if not len(wide):
        return Inequalities.none()
    other = np.concatenate([[0], whole, whole])
    a, b = steps[wide, None], np.concatenate([[0.0], steps[whole], -steps[whole]])
    mean = a * lifted[wide, :1] + b * lifted[0, other]
    square = a * a * lifted[wide, wide][:, None] + b * b * lifted[other, other]
    square += 2.0 * a * b * lifted[np.ix_(wide, other)]
    below = np.floor(mean)
    violation = (2.0 * below + 1.0) * mean - below * (below + 1.0) - square
    violation[(steps[other] > 1) & (other >= wide[:, None])] = 0.0
    p, q = _most_violated(violation / 4, limit)
    i, j, a, b, k, zero = wide[p], other[q], a[p, 0], b[q], below[p, q], np.zeros_like(p)
    row, column = np.stack([i, j, i, i, j, zero], 1), np.stack([i, j, j, zero, zero, zero], 1)
    terms = [-a * a, -b * b, -2 * a * b, (2 * k + 1) * a, (2 * k + 1) * b, -k * (k + 1)]
    value = np.stack(terms, axis=1) / np.maximum(a * a, b * b)[:, None]
    return Inequalities.from_terms(row, column, value, len(lifted), ranged)


def triangles(lifted: Floats, limit: int, ranged: Bools | None = None) -> Inequalities:
    """The most violated triangle inequalities (Padberg 1989), at most two for each pair.

    With the literals `u, v, w`, each a variable, its complement or a constant, they all read
    `uv + uw - vw <= u`. A constant `w` gives McCormick's inequalities.
    """
    violation, third = np.zeros(lifted.shape), np.zeros(lifted.shape, np.int32)
    _worst_triangles(lifted, violation, third)
    i, j = _most_violated(violation, limit)
    k = third[i, j]
    zero = np.zeros_like(i)
    row = np.stack([i, i, j, i, j, k, zero], axis=1)
    column = np.stack([j, k, k, zero, zero, zero, zero], axis=1)
    apex = np.array([-1.0, 1.0, 1.0, 0.0, 0.0, -1.0, 0.0])  # z_ik + z_jk - z_ij <= x_k
    clique = np.array([-1.0, -1.0, -1.0, 1.0, 1.0, 1.0, -1.0])
    value = np.where((i > j)[:, None], apex, clique)
    return Inequalities.from_terms(row, column, value, len(lifted), ranged)


@kernel
def _worst_triangles(y: Floats, violation: Floats, third: Indices) -> None:
    """Below the diagonal, max over k of `y_ik + y_jk - y_ij - y_0k`; above it, of
    `y_0i + y_0j + y_0k - y_ij - y_ik - y_jk - 1`; and the k that attains each."""
    size = len(y)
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
            violation[j, i], third[j, i] = y[0, i] + y[0, j] - y[i, j] - low - 1.0, at_low


def odd_cliques(
    lifted: Floats, order: int, limit: int, seed: int, ranged: Bools | None = None
) -> Inequalities:
    """Violated inequalities on `order` indices: pentagonal for 5, heptagonal for 7, and so on.

    With the signs `s = (1, 2x - 1)`, a sum `b . s` of an odd number of them, each added or
    subtracted, is odd, so its square is at least one (Deza and Laurent 1997). They are found by
    local search, as in BiqBin (Gusmeroli et al. 2022).
    """
    size = len(lifted)
    if size < order:
        return Inequalities.none()
    mean = 2.0 * lifted[0] - 1.0
    signs = np.clip(4.0 * lifted - mean - mean[:, None] - 1.0, -1.0, 1.0)
    if ranged is not None:
        signs[ranged, ranged] = 1.0
    bits = size.bit_length()
    one = 2 ** (30 - bits) // order
    rng, tries = np.random.default_rng(seed), 10 * size
    member = rng.integers(size, size=(tries, order), dtype=np.int32)
    sign = rng.integers(2, size=(tries, order), dtype=np.int32) * np.int32(2) - np.int32(1)
    square = np.zeros(tries)
    scratch = np.zeros(size, np.int32), np.arange(size, dtype=np.int32)
    _shortest_sums((signs * one).astype(np.int32), bits, member, sign, square, *scratch)
    violated = np.flatnonzero(square < one * (1.0 - 8 * MIN_VIOLATION))
    key = np.abs((rng.integers(2**40, size=size)[member[violated]] * sign[violated]).sum(axis=1))
    distinct = violated[np.unique(key, return_index=True)[1]]
    best = distinct[np.argsort(square[distinct], kind="stable")[:limit]]
    # Written on y = (1, x), the sum is `weight . y[index]`.
    index = np.column_stack([member[best], np.zeros(len(best), np.int32)])
    weight = np.column_stack([2.0 * sign[best], -sign[best].sum(axis=1)])
    first, second = _pairs(order + 1)
    value = weight[:, first] * weight[:, second] * np.where(first == second, -0.125, -0.25)
    value[:, -1] += 0.125
    column = np.where(first == second, 0, index[:, second])
    return Inequalities.from_terms(index[:, first], column, value, size, ranged)


_pairs = cache(np.tril_indices)


@kernel
def _shortest_sums(
    s: Indices, bits: int, member: Indices, sign: Indices, square: Floats, g: Indices, tag: Indices
) -> None:
    """For each line, lower `b'sb` by exchanging one member at a time; `g = sb` and `tag[j] = j`.

    A line keeps its first two members and is filled greedily. All is in whole numbers, with the
    index in the low `bits`, so that the search for the best newcomer is a vectorised maximum.
    """
    size, order = len(s), member.shape[1]
    taken, shift = np.int32(-(2**30) - 1), np.int32(1 << bits)
    for line in range(len(member)):
        who, how = member[line], sign[line]
        for j in range(size):
            g[j] = 0
        turn = unchanged = 0
        while unchanged < order and turn < 6 * order:
            place = turn % order
            old, factor = who[place], how[place] if turn >= order else np.int32(0)
            if turn >= order:
                tag[old] = old
            new, best = old, np.int32(0)
            if turn >= 2 or tag[old] < 0:
                for j in range(size):
                    rest = np.int32(g[j] - factor * s[old, j])
                    best = max(
                        best, np.int32(np.int32(max(rest, np.int32(-rest)) * shift) + tag[j])
                    )
                new = np.int32(best & (shift - 1))
                how[place] = -1 if g[new] - factor * s[old, new] > 0 else 1
            who[place], tag[new], added = new, taken, how[place]
            unchanged += 1
            if new != old or added != factor:
                unchanged = 1 if turn >= order else 0
                for j in range(size):
                    g[j] += added * s[new, j] - factor * s[old, j]
            turn += 1
        for place in range(order):
            square[line] += how[place] * g[who[place]]
            tag[who[place]] = who[place]


def row_products(
    lifted: Floats, rows: Floats, limit: int, ranged: Bools | None = None
) -> Inequalities:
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
    return Inequalities.from_terms(row, column, value, size, ranged)


def plain_rows(rows: Floats, ranged: Bools | None = None) -> Inequalities:
    """The rows `r . (1, x) <= 0` themselves."""
    count, size = rows.shape
    column = np.tile(np.arange(size), (count, 1))
    return Inequalities.from_terms(np.zeros_like(column), column, rows, size, ranged)
