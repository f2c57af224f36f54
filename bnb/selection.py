"""The built-in node selectors."""

import math

from bnb.node import Node
from bnb.protocols import NodeSelector


class BestBound:
    """The open node of least bound: the fewest nodes for a proof."""

    name = "best-bound"

    def rank(self, node: Node) -> float:
        return node.bound


class DepthFirst(BestBound):
    """Always a child of the last node: the least memory."""

    name = "depth-first"

    def plunge(self, child: Node, bound: float, cutoff: float) -> bool:
        return True


class Plunging(BestBound):
    """Best bound, but dives on while a child is in the best quarter of the gap."""

    name = "plunging"

    def plunge(self, child: Node, bound: float, cutoff: float) -> bool:
        return math.isinf(cutoff - bound) or child.bound <= bound + (cutoff - bound) / 4


SELECTORS: dict[str, type[NodeSelector]] = {
    selector.name: selector for selector in (BestBound, DepthFirst, Plunging)
}
