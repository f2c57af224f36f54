"""The smaller QAP that is left at a node, once its assigned items are taken out."""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from relaxations.levelling.lanes import lean


class Reduced(NamedTuple):
    """`constant + Σ linear[i, π(i)] + Σ flow[i, j] distance[π(i), π(j)]` over the free items.

    `linear` is +inf where a pair is forbidden. `location_of` holds -1 for a free item.
    """

    items: Ints
    locations: Ints
    location_of: Ints
    flow: Floats
    distance: Floats
    linear: Floats
    constant: float

    def columns(self) -> Ints:
        """The problem's column for each pair of a free item and location."""
        return self.items[:, None] * len(self.location_of) + self.locations

    def point(self, share: np.ndarray) -> Floats:
        """The problem's relaxed point, given that of the free items."""
        x = (self.location_of[:, None] == np.arange(len(self.location_of))).astype(float).ravel()
        x[self.columns()] = share
        return x


def restrict(data: Floats, lower: Floats, upper: Floats, constant: float = 0.0) -> Reduced | None:
    """What these bounds leave of a stack of flow, distance and linear cost. None if they clash."""
    n = data.shape[1]
    allowed, order = np.empty((n, n), np.bool_), np.empty((3, n), np.int64)
    k = _propagate(lower, upper, allowed, order)
    if k < 0:
        return None
    left = np.empty((3, k, k))
    constant += _reduce(data, allowed, order, left)
    return Reduced(order[1, :k], order[2, :k], order[0], left[0], left[1], left[2], constant)


@lean
def _place(allowed: np.ndarray, location_of: np.ndarray, i: int, p: int) -> None:
    for t in range(len(allowed)):
        allowed[i, t] = False
        allowed[t, p] = False
    allowed[i, p] = True
    location_of[i] = p


@kernel
def _propagate(lower: np.ndarray, upper: np.ndarray, allowed: np.ndarray, order: np.ndarray) -> int:
    """Place the required pairs, and any that is alone in its row or column.

    `order` receives each item's location, then the items and the locations with the free ones
    first. Returns how many are free, or -1 on a clash.
    """
    n, location_of = len(allowed), order[0]
    for i in range(n):
        location_of[i], order[2, i] = -1, 0
        for p in range(n):
            allowed[i, p] = upper[i * n + p] > 0.5
    for pair in range(n * n):
        if lower[pair] > 0.5:
            if not allowed[pair // n, pair % n]:
                return -1
            _place(allowed, location_of, pair // n, pair % n)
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
                return -1
            if in_row == 1 and location_of[s] < 0:
                _place(allowed, location_of, s, location)
                changed = True
            elif in_column == 1 and location_of[item] < 0:
                _place(allowed, location_of, item, s)
                changed = True
    free = 0
    for i in range(n):
        if location_of[i] < 0:
            order[1, free] = i
            free += 1
        else:
            order[1, n - 1 - i + free], order[2, location_of[i]] = i, 1
    free = 0
    for p in range(n):
        if order[2, p] == 0:
            order[2, free] = p
            free += 1
    return free


@kernel
def _reduce(data: np.ndarray, allowed: np.ndarray, order: np.ndarray, left: np.ndarray) -> float:
    """Fold the diagonals, and each free item's dealings with the placed ones, into linear costs.

    Returns the placed items' own total.
    """
    n, k, constant = len(allowed), left.shape[1], 0.0
    for s in range(n):
        i = order[1, s]
        for t in range(k if s < k else 1):
            p = order[2, t] if s < k else order[0, i]
            out, back = data[2, i, p], data[0, i, i] * data[1, p, p]
            for r in range(k, n):
                j = order[1, r]
                out += data[0, i, j] * data[1, p, order[0, j]]
                back += data[0, j, i] * data[1, order[0, j], p]
            if s >= k:
                constant += out
                continue
            left[0, s, t] = data[0, i, order[1, t]] * (s != t)
            left[1, s, t] = data[1, order[2, s], p] * (s != t)
            left[2, s, t] = out + back if allowed[i, p] else np.inf
    return constant
