"""The bound that any tangent point and multipliers prove, and every switch's reduced cost.

R is semidefinite, so `½ x'Rx ≥ w'Rx − ½ w'Rw` for any w. With the rows priced too, the blocks
separate, and each is minimised exactly: off, or on at its best level. The work is one row of Q
for each nonzero of w.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.reformulation.onoff.form import Coupling
from relaxations.onoff.direction import add_multiple

ROUNDED = 1e-13
"""Towards an infinite bound with no curvature, a slope this small against its terms is zero."""


class Split(NamedTuple):
    """`constant + cost·(x, z) + ½ x'Rx + ½ Σ diagonal·x²`, with `R = Q − diag(diagonal)`."""

    constant: float
    constant_size: float
    rounding: float
    """The share of a sum's terms that is taken off the bound."""
    cost: Floats
    cost_size: Floats
    diagonal: Floats
    root: Floats
    """The square roots of Q's diagonal, whose products bound its entries."""
    coupled: Bools
    slot: Ints
    rows: Floats
    """Row `slot[j]` is row j of Q."""


class State(NamedTuple):
    """A node's ranges and iterate. Arrays over members and switches hold the members first."""

    low: Floats
    high: Floats
    tangent: Floats
    level: Floats
    pull: Floats
    terms: Floats
    """The size of the terms in each pull."""
    reduced: Floats
    """By block: what switching it on adds to the Lagrangian, at least."""
    point: Floats
    multiplier: Floats
    control: Floats


@kernel
def certify(split: Split, start: Ints, rows: Coupling, state: State, weight: float) -> float:
    """A bound on `weight` times the objective; with weight 0, a positive one proves infeasibility.

    Sets the pulls and reduced costs. A multiplier of the wrong sign counts as zero.
    """
    members, pull, terms, tangent = len(state.tangent), state.pull, state.terms, state.tangent
    for j in range(len(pull)):
        pull[j], terms[j] = 0.0, weight * split.cost_size[j]
    bound, size, spread = weight * split.constant, weight * split.constant_size, 0.0
    if weight:
        for j in range(members):
            if tangent[j] != 0:
                add_multiple(pull, split.rows[split.slot[j]], -tangent[j])
                pull[j] += split.diagonal[j] * tangent[j]
                spread += abs(tangent[j]) * split.root[j]
        for j in range(members):
            bound += 0.5 * tangent[j] * pull[j]
            terms[j] += spread * split.root[j] * split.coupled[j]
        add_multiple(pull, split.cost, -1.0)
        size += 0.5 * spread * spread
    for r in range(len(rows.lower)):
        multiplier, row = state.multiplier[r], rows.matrix[r]
        side = rows.lower[r] if multiplier > 0 else rows.upper[r]
        if multiplier != 0 and math.isfinite(side):
            bound += multiplier * side
            size += abs(multiplier) * (abs(side) + rows.size[r])
            for j in range(len(row)):
                pull[j] += multiplier * row[j]
                terms[j] += abs(multiplier * row[j])
    total = 0.0
    for b in range(len(start) - 1):
        k = members + b
        if state.high[k] == 0:
            state.reduced[b] = math.inf
            continue
        reduced = -pull[k] - split.rounding * terms[k]
        for j in range(start[b], start[b + 1]):
            d = weight * split.diagonal[j]
            reduced -= _gain(pull[j], terms[j], split.rounding, d, state.low[j], state.high[j])
        state.reduced[b] = reduced
        if reduced < 0 or state.low[k] == 1 or reduced != reduced:
            total, size = total + reduced, size + abs(reduced)
    return bound + total - (split.rounding if weight else 1e-12) * size


@kernel
def _gain(a: float, terms: float, rounding: float, d: float, low: float, high: float) -> float:
    """The most of `a·t − ½ d·t²` over the range, for any pull within rounding of `a`."""
    error = rounding * terms
    if d > 0:
        t = min(max(a / d, low), high)
        reach = abs(t) + min(error / d, high - low)
        return t * (a - 0.5 * d * t) + error * reach + rounding * d * t * t
    most = -math.inf
    for end, other in ((low, high), (high, low)):
        if not math.isfinite(end):
            if a * end > 0 and abs(a) > ROUNDED * terms:
                return math.inf
            end = other if math.isfinite(other) else 0.0
        most = max(most, a * end + error * abs(end))
    return most
