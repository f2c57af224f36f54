"""The products `z_ij <= x_i` of the first-level RLT, of which few are ever tight."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.cut import Cut
from bnb.problems.pmedian import PMedian
from bnb.search.point import Point


class PairLimits:
    """A pair is open no more than either of its sites."""

    name = "pair-limit"

    def __init__(self, problem: PMedian) -> None:
        self._pairs = problem.site_pairs
        self.needs = ("open", "pair") if problem.has_interaction else ("open",)

    def separate(self, point: Point) -> Iterator[Cut]:
        for site in self._pairs if "pair" in self.needs else ():
            violated = np.flatnonzero(point["pair"] > point["open"][site] + 1e-7)
            if len(violated):
                variables = point.variables
                yield Cut(variables["pair"][violated] <= variables["open"][site[violated]])
