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
    """Best bound, but dives on while a child is in the best quarter of the gap.

    Where the gap is wide, that never reaches a solution. So one dive in `period` goes to its end.
    """

    name = "plunging"

    def __init__(self, period: int = 2) -> None:
        self._period, self._dives, self._last = period, 0, -1

    def plunge(self, child: Node, bound: float, cutoff: float) -> bool:
        self._dives += child.parent != self._last
        to_the_end = not self._dives % self._period or math.isinf(cutoff - bound)
        going = to_the_end or child.bound <= bound + (cutoff - bound) / 4
        self._last = child.id if going else -1
        return going


SELECTORS: dict[str, type[NodeSelector]] = {
    selector.name: selector for selector in (BestBound, DepthFirst, Plunging)
}
