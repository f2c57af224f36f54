"""The Lagrangian function of balanced location, and subgradient steps on it.

Everything here is in terms of gain, the total capacity less the objective, so the Lagrangian
function is an upper bound and is minimised:

    G(μ, π) = Σ_i μ_i + π·b + max over allowed sets of open sites of Σ_j (v_j(μ) − π·A_j).
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats
from bnb.kernels import kernel
from relaxations.balanced.knapsack import EXACT, Subsets, best_subsets
from relaxations.balanced.remainder import Remainder

MOMENTUM = 0.7
LONGEST_MOVE = 0.2
"""The most that a multiplier moves in one step, as a share of its size."""


class Walk(NamedTuple):
    """The multipliers (μ, π) on their way, and sums over the steps taken.

    Multiplier k moves by `size[k]` × `move[k]`, a running mean of `step[k]` × its subgradient.
    """

    at: Floats
    move: Floats
    size: Floats
    step: Floats
    sum_at: Floats
    sum_slope: Floats
    sum_open: Floats
    sum_pair: Floats


def evaluate(
    sub: Remainder, multipliers: Floats, tolerance: float, out: Subsets, chosen: Bools
) -> float:
    """G at `multipliers` = (μ, π); needs μ ≥ far_gain and π ≥ 0.

    Leaves each site's set in `out`, v_j − π·A_j in `out.value`, and the open sites in `chosen`.
    """
    still = Walk(*[multipliers] * len(Walk._fields))
    return _walk(sub, still, 0, tolerance, out, chosen, multipliers)[0]


def take_steps(
    sub: Remainder, walk: Walk, count: int, tolerance: float, out: Subsets
) -> tuple[float, bool]:
    """Take `count` deflected subgradient steps (Camerini, Fratta and Maffioli 1975).

    Returns the sum of G, and whether the inner solution became feasible and complementary. It is
    then optimal: the steps end there, and the sums hold that point alone.
    """
    chosen, slope = np.zeros(len(sub.may_open), bool), np.zeros(len(walk.at))
    total, solved = _walk(sub, walk, count, tolerance, out, chosen, slope)
    if solved:
        walk.sum_at[:], walk.sum_slope[:], walk.sum_open[:] = walk.at, slope, chosen
        walk.sum_pair[:] = 0.0
        for j in np.flatnonzero(chosen):
            walk.sum_pair[out.pair[out.start[j] : out.start[j] + out.size[j]]] = 1.0
    return total, solved


@kernel
def _evaluate(
    sub: Remainder, multipliers: Floats, tolerance: float, out: Subsets, chosen: Bools
) -> float:
    users, sites, value, too_low = len(sub.free), len(chosen), out.value, out.too_low
    charge, total = out.reals[2], 0.0
    for j in range(sites):
        charge[j] = 0.0
    for i in range(users):
        total += multipliers[i]
    for k in range(len(sub.rhs)):
        price = multipliers[users + k]
        if price > 0.0:
            total += price * sub.rhs[k]
            for j in range(sites):
                charge[j] += price * sub.matrix[k, j]
    misjudged = True
    while misjudged:  # a second pass, if a site that seemed too poor to search is chosen after all
        best_subsets(sub.pairs, sub.fixed_load, multipliers, tolerance, out)
        for j in range(sites):
            value[j] -= charge[j]
        threshold = _choose(sub, value, chosen, out.reals[3])
        misjudged = False
        for j in range(sites):
            if chosen[j] and too_low[j] > 0.0 and value[j] <= too_low[j] - charge[j]:
                misjudged = True
        for j in range(sites):
            exact = misjudged or sub.must_open[j] or not 0.0 < threshold < np.inf
            too_low[j] = 0.0 if exact else 0.95 * threshold + charge[j]
    for j in range(sites):
        if chosen[j]:
            total += value[j]
    return total


@kernel
def _choose(sub: Remainder, value: Floats, chosen: Bools, wanting: Floats) -> float:
    """Open the sites that must be, then the most valuable. Returns the value needed to get in."""
    sites = len(chosen)
    left, count = sub.budget, 0
    for j in range(sites):
        chosen[j] = sub.must_open[j]
        if chosen[j]:
            left -= 1
        elif sub.may_open[j] and value[j] > 0.0:
            wanting[count] = value[j]
            count += 1
    threshold = 0.0
    if count > left:
        threshold = _select(wanting, count, count - left) if left > 0 else np.inf
    for ties in range(2):
        for j in range(sites):
            wanted = value[j] > threshold or (ties == 1 and value[j] == threshold > 0.0)
            if wanted and left > 0 and sub.may_open[j] and not chosen[j]:
                chosen[j] = True
                left -= 1
    return threshold


@kernel
def _select(a: Floats, n: int, k: int) -> float:
    """The k-th smallest of a[:n], from 0 (Hoare 1961); np.partition is slow to compile."""
    low, high = 0, n - 1
    while low < high:
        pivot, i, j = a[k], low, high
        while i <= j:
            while a[i] < pivot:
                i += 1
            while a[j] > pivot:
                j -= 1
            if i <= j:
                a[i], a[j] = a[j], a[i]
                i += 1
                j -= 1
        if j < k:
            low = i
        if k < i:
            high = j
    return a[k]


@kernel
def _subgradient(sub: Remainder, at: Floats, out: Subsets, chosen: Bools, slope: Floats) -> bool:
    """Fill `slope` with how often each user is taken, less one, and each row's excess. All zero?"""
    users, user = len(sub.free), sub.pairs.user
    for i in range(users):
        slope[i] = -1.0 if sub.free[i] else 0.0
    for j in range(len(chosen)):
        if chosen[j]:
            for slot in range(out.start[j], out.start[j] + out.size[j]):
                slope[user[out.pair[slot]]] += 1.0
    for k in range(len(sub.rhs)):
        excess = -sub.rhs[k]
        for j in range(len(chosen)):
            excess += sub.matrix[k, j] * chosen[j]
        slope[users + k] = excess if excess > 1e-9 or at[users + k] > 0.0 else 0.0
    nonzero = 0
    for k in range(len(slope)):
        nonzero += slope[k] != 0.0
    return nonzero == 0


@kernel
def _walk(
    sub: Remainder,
    walk: Walk,
    count: int,
    tolerance: float,
    out: Subsets,
    chosen: Bools,
    slope: Floats,
) -> tuple[float, bool]:
    """The one way in from Python, so that the rest is compiled once. No steps means G alone."""
    users, sites, pairs, at = len(sub.free), len(sub.may_open), sub.pairs, walk.at
    total, accuracy, taken = 0.0, tolerance, 0
    while taken < count or count == 0:
        value = _evaluate(sub, at, accuracy, out, chosen)
        if count == 0:
            return value, False
        if _subgradient(sub, at, out, chosen, slope):
            if accuracy == EXACT:
                return value, True
            accuracy = EXACT
            continue
        accuracy, taken = tolerance, taken + 1
        total += value
        for j in range(sites):
            if chosen[j]:
                walk.sum_open[j] += 1.0
                for slot in range(out.start[j], out.start[j] + out.size[j]):
                    walk.sum_pair[out.pair[slot]] += 1.0
        for k in range(len(at)):
            walk.sum_at[k] += at[k]
            walk.sum_slope[k] += slope[k]
            move = MOMENTUM * walk.move[k] + (1.0 - MOMENTUM) * walk.step[k] * slope[k]
            move = min(LONGEST_MOVE, max(move, -LONGEST_MOVE))
            walk.move[k] = move
            at[k] = max(at[k] + walk.size[k] * move, pairs.far_gain[k] if k < users else 0.0)
    return total, False
