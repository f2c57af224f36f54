"""Solutions from a relaxed point."""

from collections.abc import Iterator

import numpy as np

from bnb.common import Solution
from bnb.search.point import Point
from heuristics.pmedian.swap import descend


class Rounding:
    """Opens the p sites of largest value, and repairs that choice by swaps."""

    name = "rounding"

    def propose(self, point: Point) -> Iterator[Solution]:
        sites = np.argsort(-point["open"], kind="stable")[: point.problem.p]
        yield {"open": sites.tolist()}
        nodes = point.context.nodes
        if nodes < 200 or nodes % 10 == 0:
            yield {"open": descend(sites, point.context)[1].tolist()}
