"""Branching on how many sites of a region are open.

Where sites cost alike, a close one stands in for one that is shut, and the bound hardly moves.
``Σ_R open <= k`` against ``>= k + 1`` leaves no such way out. The regions are the clusters of a
dendrogram (Ward 1963) over the sites' cost vectors, from single sites to the whole set.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bnb.common import Floats, Ints
from bnb.node import Sum
from bnb.search.point import Point

MOST_FEATURES = 512
"""Sites are compared on about this many customers."""
CLEAR_FRACTION = 0.01
"""A count that is closer to a whole number is not worth a row."""


class Dendrogram:
    """Region k is ``order[start[k]:stop[k]]``. The first regions are the single sites."""

    def __init__(self, profiles: Floats) -> None:
        sites = len(profiles)
        merges = _ward_merges(profiles) if sites > 1 else []
        size = np.ones(2 * sites - 1, dtype=np.int64)
        for region, (left, right) in enumerate(merges, sites):
            size[region] = size[left] + size[right]
        self.start = np.zeros_like(size)
        for region, (left, right) in reversed(list(enumerate(merges, sites))):
            self.start[left] = self.start[region]
            self.start[right] = self.start[region] + size[left]
        self.stop = self.start + size
        self.order = np.argsort(self.start[:sites])

    def totals(self, values: Floats) -> Floats:
        """Each region's sum of values, or of rows, that are given by site."""
        running = np.zeros((len(values) + 1, *values.shape[1:]))
        np.cumsum(values[self.order], axis=0, out=running[1:])
        return running[self.stop] - running[self.start]

    def sites(self, region: int) -> Ints:
        return np.sort(self.order[self.start[region] : self.stop[region]])


def _ward_merges(profiles: Floats) -> list[list[int]]:
    from scipy.cluster.hierarchy import ward
    from scipy.spatial.distance import pdist

    profiles = profiles[:, :: 1 + profiles.shape[1] // MOST_FEATURES]
    finite = np.isfinite(profiles)
    largest = np.abs(profiles[finite]).max(initial=0.0) or 1.0
    return ward(pdist(np.where(finite, profiles / largest, 2.0)))[:, :2].astype(int).tolist()


class Regions:
    """Tries the regions of best pseudocost by strong branching, the untried ones first.

    `profiles` gives a problem's array [site][customer], whose rows are alike for sites that stand
    in for one another. The sites must be the first columns.
    """

    name = "regions"

    def __init__(self, profiles: Callable[[Any], Floats], probes: int = 6) -> None:
        self._profiles, self._probes = profiles, probes
        self._tree: Dendrogram | None = None
        self._targets: dict[int, int | Sum] = {}

    def choose(self, point: Point, candidates: Ints) -> int | Sum:
        learned = point.pseudocosts
        assert learned is not None and point.probe is not None
        regions, counts = self._fractional(point, candidates)
        if not len(regions):
            gains = learned.gains(candidates, point.x[candidates])
            return candidates.item(learned.scores(*gains).argmax())
        targets = [self._target(region) for region in regions.tolist()]
        entries = np.array([learned.entry(target) for target in targets])
        # Gains grow faster than the step, so a count near a half is worth more than its share.
        middling = counts % 1 * (1 - counts % 1)
        scores = learned.scores(*learned.gains(entries, counts)) * middling
        best, record = targets[0], -1.0
        for place in np.lexsort((-scores, learned.observations(entries) > 0))[: self._probes]:
            bounds = np.minimum(point.probe(targets[place]), point.context.cutoff)
            down, up = np.clip(bounds - point.bound, 0.0, 1e150)
            if (score := learned.scores(down, up)) > record:
                best, record = targets[place], float(score)
            if bounds.min() >= point.context.cutoff or point.context.deadline.expired():
                break
        return best

    def _fractional(self, point: Point, candidates: Ints) -> tuple[Ints, Floats]:
        """The regions worth trying, and their counts."""
        if self._tree is None:
            self._tree = Dendrogram(self._profiles(point.problem))
        sites = len(self._tree.order)
        doubtful = np.zeros(sites)
        doubtful[candidates[candidates < sites]] = 1.0
        counts = self._tree.totals(point.x[:sites])
        clear = np.abs(counts - np.rint(counts)) > CLEAR_FRACTION
        regions = np.flatnonzero(clear & (self._tree.totals(doubtful) > 0))
        return regions, counts[regions]

    def _target(self, region: int) -> int | Sum:
        if region not in self._targets:
            assert self._tree is not None
            sites = self._tree.sites(region)
            self._targets[region] = region if len(sites) == 1 else Sum(sites)
        return self._targets[region]
