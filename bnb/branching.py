"""The built-in branching rules (Achterberg, Koch and Martin 2005)."""

import numpy as np

from bnb.common import Floats, Ints
from bnb.search.point import Point


def _scores(gains: Floats) -> Floats:
    """The product of each column's two gains, neither taken as less than a trace."""
    unit = gains.max() or 1.0
    down, up = np.maximum(gains / unit, 1e-6)
    return down * up


class MostFractional:
    """The column nearest to a half."""

    name = "most-fractional"

    def choose(self, point: Point, candidates: Ints) -> int:
        return int(candidates[np.abs(point.x[candidates] % 1 - 0.5).argmin()])


class Pseudocost:
    """The column whose earlier branchings raised the bound most."""

    name = "pseudocost"

    def choose(self, point: Point, candidates: Ints) -> int:
        assert point.pseudocosts is not None
        gains = point.pseudocosts.gains(candidates, point.x[candidates])
        return int(candidates[_scores(gains).argmax()])


class Reliability:
    """Pseudocosts, with strong branching on columns that have been tried too seldom."""

    name = "reliability"

    def __init__(self, reliable: int = 1, most_probes: int = 20) -> None:
        self.reliable = reliable
        self.most_probes = most_probes

    def choose(self, point: Point, candidates: Ints) -> int:
        assert point.pseudocosts is not None and point.probe is not None
        if len(candidates) == 1:
            return int(candidates[0])
        gains = point.pseudocosts.gains(candidates, point.x[candidates])
        order = np.argsort(-_scores(gains), kind="stable")
        unsure = order[point.pseudocosts.observations(candidates[order]) < self.reliable]
        for place in unsure[: self.most_probes]:
            if point.context.deadline.expired():
                break
            bounds = point.probe(int(candidates[place]))
            if max(bounds) >= point.context.cutoff:
                return int(candidates[place])
            gains[:, place] = np.maximum(np.array(bounds) - point.bound, 0)
        return int(candidates[_scores(gains).argmax()])


RULES = {rule.name: rule for rule in (MostFractional, Pseudocost, Reliability)}
