"""Benders optimality cuts, which stand in for the assignment variables."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.cut import Cut
from bnb.problems.pmedian import PMedian
from bnb.search.point import Point


class BendersCuts:
    """`service_k >= l - sum_j (l - a_jk)+ open_j`, for any level `l` (Cornuéjols et al. 1980).

    The deepest cut has the level at which the sites, in order of cost to k, first sum to one.
    """

    name = "benders"
    needs = ("open", "service")

    def __init__(self, problem: PMedian) -> None:
        by_customer = problem.costs.weights.T
        self._order = np.argsort(by_customer, axis=1, kind="stable")
        self._cost = np.take_along_axis(by_customer, self._order, axis=1)

    def separate(self, point: Point) -> Iterator[Cut]:
        mass = point["open"][self._order]
        rank = (mass[:, :-1].cumsum(axis=1) < 1 - 1e-9).sum(axis=1)
        level = self._cost[np.arange(len(rank)), rank]
        width = int(rank.max()) + 1
        saving = np.maximum(level[:, None] - self._cost[:, :width], 0.0)
        shortfall = level - (saving * mass[:, :width]).sum(axis=1) - point["service"]
        violated = np.flatnonzero(shortfall > 1e-9 * (np.abs(level) + saving[:, 0]))
        if len(violated):
            sites = point.variables["open"][self._order[violated, :width]]
            saved = (sites * saving[violated]).sum(axis=1)
            yield Cut(point.variables["service"][violated] + saved >= level[violated])
