"""Reliability branching among splits of ranges and sets (Belotti et al., 2009)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnb.node import Changes
from relaxations.spatial.splits import Split

RELIABLE = 3
MOST_PROBES = 5


class Lesson(NamedTuple):
    """What a child's bound will be compared with."""

    key: int
    half: int
    reach: float
    bound: float


class Chooser:
    """Learns what each key has gained, for each unit of the range that was split."""

    def __init__(self, keys: int) -> None:
        self._gains, self._counts = np.zeros((2, keys)), np.zeros((2, keys))

    def observe(self, lesson: Lesson, bound: float) -> None:
        if math.isfinite(gain := bound - lesson.bound):
            self._gains[lesson.half, lesson.key] += max(gain, 0.0) / lesson.reach
            self._counts[lesson.half, lesson.key] += 1

    def choose(
        self, splits: list[Split], bound: float, cutoff: float, probe: Callable[[Changes], float]
    ) -> tuple[Split, list[float]]:
        """The best split, and bounds on its halves."""
        known = {split.key: [bound, bound] for split in splits}
        if len(splits) == 1:
            return splits[0], [bound, bound]
        keys = [split.key for split in splits]
        counts = self._counts[:, keys]
        gains = self._gains[:, keys] / np.maximum(counts, 1) * [split.reach for split in splits]
        urgency = np.array([split.urgency for split in splits])
        trust = np.sqrt(urgency / urgency[0])
        for place in (counts.min(axis=0) < RELIABLE).nonzero()[0][:MOST_PROBES].tolist():
            split = splits[place]
            bounds = known[split.key] = [max(probe(half), bound) for half in split.halves]
            for half, reached in enumerate(bounds):
                self.observe(Lesson(split.key, half, split.reach, bound), reached)
            if max(bounds) >= cutoff:
                return split, bounds
            gains[:, place], trust[place] = np.subtract(bounds, bound), trust[place] ** 0.25
        trace = 0.05 * gains.max() + 1e-9 * abs(bound) + 1e-100
        best = splits[int((np.sqrt((gains + trace).prod(axis=0)) * trust).argmax())]
        return best, known[best.key]
