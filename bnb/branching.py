"""The built-in branching rules (Achterberg, Koch and Martin 2005)."""

import numpy as np

from bnb.common import Ints
from bnb.search.point import Point


class MostFractional:
    """The column nearest to a half."""

    name = "most-fractional"

    def choose(self, point: Point, candidates: Ints) -> int:
        return int(candidates[np.abs(point.x[candidates] % 1 - 0.5).argmin()])


class Pseudocost:
    """The column whose earlier branchings raised the bound most."""

    name = "pseudocost"

    def choose(self, point: Point, candidates: Ints) -> int:
        learned = point.pseudocosts
        assert learned is not None
        down, up = learned.gains(candidates, point.x[candidates])
        return candidates.item(learned.scores(down, up).argmax())


class Reliability:
    """Pseudocosts, with strong branching on columns that have been tried too seldom."""

    name = "reliability"

    def __init__(self, reliable: int = 1, most_probes: int = 20) -> None:
        self.reliable = reliable
        self.most_probes = most_probes

    def choose(self, point: Point, candidates: Ints) -> int:
        learned = point.pseudocosts
        assert learned is not None and point.probe is not None
        if len(candidates) == 1:
            return int(candidates[0])
        down, up = learned.gains(candidates, point.x[candidates])
        order = np.argsort(-learned.scores(down, up), kind="stable")
        unsure = order[learned.observations(candidates[order]) < self.reliable]
        for place in unsure[: self.most_probes]:
            if point.context.deadline.expired():
                break
            bounds = point.probe(int(candidates[place]))
            if max(bounds) >= point.context.cutoff:
                return int(candidates[place])
            down[place], up[place] = (min(bound - point.bound, 1e150) for bound in bounds)
        return int(candidates[learned.scores(down, up).argmax()])


RULES = {rule.name: rule for rule in (MostFractional, Pseudocost, Reliability)}
