"""Presolve by probing: set each binary to 0 and to 1, and see what follows (Savelsbergh, 1994)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.limits import Deadline
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.propagation import Network, Propagator
from bnb.reformulation.lifted.subsolver import Implications

WORK = 2e8
"""Columns and coefficients visited, over all probes. The remaining binaries are not probed."""
SHARE_OF_TIME = 0.1
MOST_IMPLICATIONS = 500_000
PASSES = 2


@dataclass(frozen=True, eq=False)
class Presolved:
    lifted: Lifted
    """With tighter bounds and coefficients, and the same solutions."""
    propagator: Propagator
    implications: Implications
    feasible: bool


def presolve(lifted: Lifted, deadline: Deadline) -> Presolved:
    """Of a model that is to stay as given, only the bounds that envelopes need are tightened."""
    probe = not lifted.as_given
    lifted = replace(lifted, matrix=lifted.matrix.copy())
    propagator = Propagator(lifted)
    lower, upper = lifted.lower.copy(), lifted.upper.copy()
    whole = lifted.integer
    lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-9), np.floor(upper[whole] + 1e-9)
    feasible = bool((lifted.row_lower <= lifted.row_upper).all())
    if probe or not lifted.is_convex:
        feasible = feasible and propagator.tighten(lower, upper)
    binaries = np.flatnonzero(whole & (lower == 0) & (upper == 1))
    affordable = int(WORK / (10 * len(lower) + lifted.matrix.nnz)) * probe
    found: dict[int, Floats] = {}
    count = 0
    allowed = Deadline(max(0.2, SHARE_OF_TIME * deadline.remaining()))
    space = np.empty((2, 2, len(lower))), np.empty((len(lower), 6))
    changes = 0
    for done, column in enumerate(np.tile(binaries, PASSES)[:affordable].tolist()):
        if not feasible or deadline.expired() or allowed.expired():
            affordable = done
            break
        if done == len(binaries) and not changes:
            break
        count -= len(found.pop(column, ()))
        if lower[column] < upper[column]:
            size, changed = _probe(propagator, column, lower, upper, *space)
            feasible, changes = size >= 0, changes + changed
            if feasible and count < MOST_IMPLICATIONS:
                found[column] = space[1][:size].copy()
                count += size
    network = propagator.network
    stated = _stated(network, binaries[affordable:], lower, upper)
    table = np.concatenate([*found.values(), stated]).T.copy()
    columns = table[:2].astype(np.int64)
    implications = Implications(columns[0], columns[1], table[2:4], table[4:6])
    lifted = replace(
        lifted, lower=lower, upper=upper, row_lower=network.row_lower, row_upper=network.row_upper
    )
    return Presolved(lifted, propagator, implications, feasible)


def _probe(
    propagator: Propagator, column: int, lower: Floats, upper: Floats, ends: Floats, table: Floats
) -> tuple[int, int]:
    """Tighten the bounds and rows in place, and write rows of `Implications` into the table.

    Returns their number, or −1 if nothing is feasible, and the number of changes.
    """
    seed, (lows, highs) = np.array([column]), ends
    lows[:], highs[:] = lower, upper
    highs[0, column], lows[1, column] = 0.0, 1.0
    off, on = (propagator.tighten(lows[value], highs[value], seed) for value in (0, 1))
    if off and on:
        size, changes = _compare(column, lows, highs, lower, upper, table)
        return size, changes + _tighten_coefficients(propagator.network, column, lows, highs)
    if not (off or on):
        return -1, 0
    lower[:], upper[:] = lows[int(on)], highs[int(on)]
    return 0, 1


@kernel(compact=True)
def _compare(
    column: int, lows: Floats, highs: Floats, lower: Floats, upper: Floats, table: Floats
) -> tuple[int, int]:
    size = changes = 0
    for j in range(len(lower)):
        low, high = min(lows[0, j], lows[1, j]), max(highs[0, j], highs[1, j])
        changes += low != lower[j] or high != upper[j]
        lower[j], upper[j] = low, high
        if j != column and (lows[0, j] != lows[1, j] or highs[0, j] != highs[1, j]):
            table[size, 0], table[size, 1] = column, j
            for value in range(2):
                table[size, 2 + value], table[size, 4 + value] = lows[value, j], highs[value, j]
            size += 1
    return size, changes


def _stated(net: Network, binaries: Ints, lower: Floats, upper: Floats) -> Floats:
    """The rows of `Implications` that rows like `x ≤ u·b` state outright, without a probe."""
    rows = np.tile(np.flatnonzero(np.diff(net.start) == 2), 2)
    second = np.arange(len(rows)) >= len(rows) // 2
    own, other = net.start[rows] + second, net.start[rows] + ~second
    usable = np.isin(net.column[own], binaries) & (net.value[other] != 0)
    rows, own, other = rows[usable], own[usable], other[usable]
    pairs, place = np.unique(net.column[np.c_[own, other]], axis=0, return_inverse=True)
    lows, highs = np.tile(lower[pairs[:, 1]], (2, 1)), np.tile(upper[pairs[:, 1]], (2, 1))
    sides = np.array([net.row_lower[rows], net.row_upper[rows]])
    for setting in range(2):
        ends = (sides - setting * net.value[own]) / net.value[other] + 0.0
        np.maximum.at(lows[setting], place.ravel(), ends.min(axis=0))
        np.minimum.at(highs[setting], place.ravel(), ends.max(axis=0))
    return np.c_[pairs, lows.T, highs.T][(lows <= highs).all(axis=0)]


@kernel(compact=True)
def _tighten_coefficients(net: Network, column: int, lows: Floats, highs: Floats) -> int:
    """Where one value of the binary leaves a row slack for certain, take the slack away.

    The new coefficient is not the old one plus the slack: a big M would round the rest away.
    One that is only rounding error goes, or the LP would scale it up to a real demand.
    Returns the number of changes.
    """
    changes = 0
    for place in range(net.user_start[column], net.user_start[column + 1]):
        row = net.users[place]
        if row >= len(net.row_lower):
            continue
        if math.isfinite(net.row_lower[row]) == math.isfinite(net.row_upper[row]):
            continue
        sign = 1.0 if math.isfinite(net.row_upper[row]) else -1.0
        sides = net.row_upper if sign > 0 else net.row_lower
        for setting in range(2):
            rest = size = 0.0
            own, faintest = -1, 1.0
            for k in range(net.start[row], net.start[row + 1]):
                a, j = sign * net.value[k], net.column[k]
                if j == column:
                    own = k
                elif a != 0:
                    term = a * (highs[setting, j] if a > 0 else lows[setting, j])
                    rest += term
                    size += abs(term)
                    faintest = min(faintest, abs(a))
            weight, side = sign * net.value[own], sign * sides[row]
            if not side - rest - setting * weight > 1e-6 * (1 + size + setting * abs(weight)):
                continue
            weight, side = (side - rest, side) if setting else ((weight - side) + rest, rest)
            if abs(weight) <= 1e-14 * size + 1e-9 * faintest:
                weight, side = 0.0, side - min(weight, 0.0)
            net.value[own], sides[row] = sign * weight, sign * side
            changes += 1
    return changes
