"""Optimisation-based bound tightening (OBBT) of the terms' columns (Gleixner et al., 2017)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.node import Outcome, Verdict
from relaxations.spatial.envelopes import Box

MARGIN = 1e-8
"""What is added to a new range at each end, for a value of unit size."""
LARGEST = 1e9


def tighten_by_lp(
    box: Box, columns: Ints, integer: Bools, minimise: Callable[[Floats], Outcome | None]
) -> bool:
    """Tighten the box in place, until `minimise` answers None. False if it proves empty.

    An end that some point of the LP has already reached is passed over.
    """
    lower, upper = box
    reached = np.zeros((2, len(lower)), dtype=bool)
    for j in columns.tolist():
        for side, sign in enumerate((1.0, -1.0)):
            if reached[side, j] or lower[j] == upper[j]:
                continue
            cost = np.zeros(len(lower))
            cost[j] = sign
            if (outcome := minimise(cost)) is None:
                return True
            if outcome.verdict is Verdict.INFEASIBLE:
                return False
            if outcome.x is not None:
                reached |= np.abs(outcome.x - box) <= 1e-3 * np.minimum(upper - lower, 1.0)
            if outcome.verdict is Verdict.BOUNDED and abs(outcome.bound) < LARGEST:
                end = outcome.bound - MARGIN * (1 + abs(outcome.bound))
                end = math.ceil(end - 1e-6) if integer[j] else end
                if end > sign * box[1 - side][j]:
                    return False
                if end > sign * box[side][j]:
                    box[side][j] = sign * end + 0.0
    return True


def shrinkage(before: Box, after: Box, columns: Ints) -> float:
    """The largest share of its range that one of the columns has lost."""
    old, new = ((upper - lower)[columns] for lower, upper in (before, after))
    bounded = np.isfinite(before)[:, columns] != np.isfinite(after)[:, columns]
    usable = (old > 1e-6) & (old < math.inf)
    return 1.0 if bounded.any() else float((1 - new[usable] / old[usable]).max(initial=0.0))
