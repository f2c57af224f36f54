"""Reliability branching with as many probes as a model's size can afford."""

from bnb.branching import Reliability
from bnb.common import Ints
from bnb.search.point import Point

PROBES = 500
"""About so many columns are probed in a run, counting repeats, before pseudocosts take over."""


class RationedReliability(Reliability):
    def __init__(self) -> None:
        super().__init__(reliable=0, most_probes=8)

    def choose(self, point: Point, candidates: Ints) -> int:
        if not self.reliable:
            integers = int(point.problem.domain().integer.sum())
            self.reliable = min(max(PROBES // integers, 2), 10)
        return super().choose(point, candidates)
