"""The smaller QAP that is left at a node, once its assigned items are taken out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnb.kernels import kernel
from relaxations.levelling.lanes import aligned_zeros, lean, padded


class Reduced(NamedTuple):
    """`constant + Σ linear[i, π(i)] + Σ flow[i, j] distance[π(i), π(j)]` over the free items.

    `linear` is +inf where a pair is forbidden. Rows are padded to whole lanes, and `reverse` is
    the transpose of `distance`. `location_of` holds -1 for a free item.
    """

    items: np.ndarray
    locations: np.ndarray
    location_of: np.ndarray
    flow: np.ndarray
    distance: np.ndarray
    reverse: np.ndarray
    linear: np.ndarray
    constant: float


@lean
def _place(allowed: np.ndarray, location_of: np.ndarray, i: int, p: int) -> None:
    for t in range(len(allowed)):
        allowed[i, t] = False
        allowed[t, p] = False
    allowed[i, p] = True
    location_of[i] = p


@kernel
def propagate(
    lower: np.ndarray, upper: np.ndarray, allowed: np.ndarray, location_of: np.ndarray
) -> bool:
    """Place the required pairs, and any that is alone in its row or column. False on a clash."""
    n = len(allowed)
    for i in range(n):
        for p in range(n):
            allowed[i, p] = upper[i * n + p] > 0.5
    for i in range(n):
        location_of[i] = -1
        for p in range(n):
            if lower[i * n + p] > 0.5:
                if not allowed[i, p]:
                    return False
                _place(allowed, location_of, i, p)
    changed = True
    while changed:
        changed = False
        for s in range(n):
            in_row = in_column = location = item = 0
            for t in range(n):
                if allowed[s, t]:
                    in_row += 1
                    location = t
                if allowed[t, s]:
                    in_column += 1
                    item = t
            if in_row == 0 or in_column == 0:
                return False
            if in_row == 1 and location_of[s] < 0:
                _place(allowed, location_of, s, location)
                changed = True
            elif in_column == 1 and location_of[item] < 0:
                _place(allowed, location_of, item, s)
                changed = True
    return True


@kernel
def reduce(
    flow: np.ndarray,
    distance: np.ndarray,
    linear: np.ndarray,
    allowed: np.ndarray,
    location_of: np.ndarray,
    constant: float,
) -> Reduced:
    """Fold the diagonals, and each free item's dealings with the placed ones, into linear costs."""
    n = len(flow)
    taken = np.zeros(n, np.bool_)
    placed = np.empty(n, np.int64)
    k = n
    for i in range(n):
        if location_of[i] >= 0:
            taken[location_of[i]] = True
            placed[n - k] = i
            k -= 1
    items, locations = np.empty(k, np.int64), np.empty(k, np.int64)
    rows = columns = 0
    for t in range(n):
        if location_of[t] < 0:
            items[rows] = t
            rows += 1
        if not taken[t]:
            locations[columns] = t
            columns += 1
    for s in range(n - k):
        i = placed[s]
        constant += linear[i, location_of[i]]
        for t in range(n - k):
            constant += flow[i, placed[t]] * distance[location_of[i], location_of[placed[t]]]
    width = padded(k)
    block = aligned_zeros(4 * k * width, np.float64).reshape(4, k, width)
    for s in range(k):
        i = items[s]
        for t in range(k):
            p = locations[t]
            if s != t:
                block[0, s, t] = flow[i, items[t]]
                block[1, s, t] = block[2, t, s] = distance[locations[s], p]
            cost = np.inf
            if allowed[i, p]:
                cost = linear[i, p] + flow[i, i] * distance[p, p]
                for r in range(n - k):
                    j, q = placed[r], location_of[placed[r]]
                    cost += flow[i, j] * distance[p, q] + flow[j, i] * distance[q, p]
            block[3, s, t] = cost
        for t in range(k, width):
            block[3, s, t] = np.inf
    return Reduced(items, locations, location_of, block[0], block[1], block[2], block[3], constant)


def restrict(
    data: Sequence[np.ndarray] | np.ndarray, lower: np.ndarray, upper: np.ndarray, constant: float
) -> Reduced | None:
    """What these bounds leave of flow, distance and linear cost. None if they clash."""
    flow, distance, linear = data
    allowed, location_of = np.empty(flow.shape, np.bool_), np.empty(len(flow), np.int64)
    if not propagate(lower, upper, allowed, location_of):
        return None
    return reduce(flow, distance, linear, allowed, location_of, constant)
