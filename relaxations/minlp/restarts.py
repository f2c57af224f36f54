"""When to give up the tree for a new root, and within which bounds."""

from __future__ import annotations

import math

import numpy as np

from bnb.common import Floats
from bnb.node import Outcome
from relaxations.engines.safe_bound import Box
from relaxations.minlp.approximation import Approximation

LEAST_FIXED = 0.2
"""Of the integer columns that are still free."""
LONGEST_LOST = 1_000_000
"""The most work on a tree that is given up."""
MOST_RESTARTS = 4


class Restarts:
    """The first comes once the run has grown, and so can afford a thorough root.

    Later ones come when the root's reduced costs and a better incumbent fix enough columns.
    """

    def __init__(self) -> None:
        self._root: tuple[Box, float, Floats] | None = None
        self._count, self._work, self._cutoff = 0, 0, math.inf

    def saw_root(self, box: Box, outcome: Outcome) -> None:
        if outcome.reduced_cost is not None and outcome.bound > -math.inf:
            self._root = box, outcome.bound, outcome.reduced_cost

    def narrowed(self, approximation: Approximation, work: int, cutoff: float) -> Box | None:
        """If a restart is due, bounds that hold for all solutions below the cutoff."""
        if self._root is None or self._count == MOST_RESTARTS:
            return None
        if self._count and (cutoff >= self._cutoff or work > self._work + LONGEST_LOST):
            return None
        self._cutoff, lifted = cutoff, approximation.lifted
        lower, upper = lifted.lower.copy(), lifted.upper.copy()
        if cutoff < math.inf:
            (low, high), bound, slope = self._root
            with np.errstate(all="ignore"):
                steps = np.floor(max(cutoff - bound, 0.0) / np.abs(slope) + 1e-9)
                usable = lifted.integer & (steps < 1e9)
                np.fmin(upper, low + steps, out=upper, where=usable & (slope > 0))
                np.fmax(lower, high - steps, out=lower, where=usable & (slope < 0))
            box = lower.copy(), upper.copy()
            if approximation.tighten_below(
                cutoff + 1e-9 * (abs(cutoff) + abs(lifted.offset)), *box
            ):
                lower, upper = np.where(lifted.integer, box, (lower, upper))
        free = np.count_nonzero(lifted.integer & (lifted.lower < lifted.upper))
        left = np.count_nonzero(lifted.integer & (lower < upper))
        if not free or (self._count and left > (1 - LEAST_FIXED) * free):
            return None
        self._count, self._work, self._root = self._count + 1, work, None
        return lower, upper
