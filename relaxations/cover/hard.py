"""The customers of a centre problem that have proved hard to reach."""

import math

import numpy as np

from bnb.common import Ints
from bnb.problems.centre import Centre

FARTHEST = 1e300


class HardCustomers:
    def __init__(self, problem: Centre) -> None:
        self._problem = problem
        self.lengths = np.zeros((problem.sites, 0))
        """[site][hard customer], infinite for a pair that cannot be used."""

    def missed_by(self, sites: Ints, radius: float) -> float:
        """Add each site's farthest customer beyond the radius. Returns the sites' own radius."""
        problem, every = self._problem, np.arange(self._problem.sites)
        serving, length = problem.nearest(np.unique(sites))
        limit = FARTHEST if problem.max_distance is None else problem.max_distance
        missed = np.flatnonzero(length > min(radius, limit))
        missed = missed[np.argsort(-length[missed], kind="stable")]
        # Those with no site at all are grouped at random.
        group = np.where(serving[missed] < 0, -1 - missed % problem.p, serving[missed])
        new = problem.table[every[:, None], missed[np.unique(group, return_index=True)[1]]]
        self.lengths = np.hstack((self.lengths, np.where(new <= limit, new, math.inf)))
        return float(length.max()) if length.max() <= limit else math.inf

    def next_above(self, radius: float) -> float:
        """A bound, if no plan has them all within this radius."""
        return float(self.lengths.min(where=self.lengths > radius, initial=math.inf))
