"""The open nodes: which comes next, their least bound, and the memory of their warm starts."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from bnb.node import Node
from bnb.search.plugins import Plugin
from bnb.selection import BestBound, DepthFirst

WARM_START_BYTES = 512 * 2**20
"""Past this, the nodes that are furthest from their turn give up their warm starts."""


def bytes_of(warm_start: Any) -> int:
    if isinstance(warm_start, (tuple, list)):
        return sum(map(bytes_of, warm_start))
    return int(getattr(warm_start, "nbytes", 0))


class Queue:
    """A heap by the selector's rank, and above it a stack of the nodes being dived into."""

    def __init__(self, selector: Plugin) -> None:
        self._selector = selector
        target = selector.target
        self._by_bound = getattr(type(target), "rank", None) is BestBound.rank
        self._plunge = getattr(target, "plunge", None)
        self._always_dive = self.diving = type(target) is DepthFirst
        self._heap: list[tuple[Any, int, Node]] = []
        self._stack: list[tuple[Node, float]] = []  # with the least bound at or below it
        self._bounds: list[tuple[float, int]] = []  # only if the rank is not the bound
        self._taken: Counter[tuple[float, int]] = Counter()  # popped, but still in _bounds
        self.warm_bytes = 0
        self.warm_budget = WARM_START_BYTES

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Node]:
        yield from (entry[2] for entry in self._heap)
        yield from (node for node, _ in self._stack)

    def bound(self) -> float:
        """The least bound of an open node."""
        least = self._stack[-1][1] if self._stack else math.inf
        if not self._heap:
            return least
        if self._by_bound:
            return min(least, self._heap[0][0])
        while self._bounds[0] in self._taken:
            entry = heapq.heappop(self._bounds)
            self._taken[entry] -= 1
            if not self._taken[entry]:
                del self._taken[entry]
        return min(least, self._bounds[0][0])

    def push(self, node: Node) -> None:
        if self._by_bound:
            heapq.heappush(self._heap, (node.bound, node.id, node))
        else:
            self._selector.call(self._push_ranked, node)
        self.warm_bytes += node.warm_bytes

    def _push_ranked(self, node: Node) -> None:
        seen = self._selector.translation.stated_node(node)
        heapq.heappush(self._heap, (self._selector.target.rank(seen), node.id, node))
        heapq.heappush(self._bounds, (node.bound, node.id))

    def push_next(self, node: Node) -> None:
        below = self._stack[-1][1] if self._stack else math.inf
        self._stack.append((node, min(below, node.bound)))
        self.warm_bytes += node.warm_bytes

    def push_children(self, children: list[Node], cutoff: float) -> None:
        """Add one node's children, which come most promising first."""
        if self.diving:
            for child in reversed(children):
                self.push_next(child)
        elif self._plunge is not None and children:
            bound = min(self.bound(), *(child.bound for child in children))
            terms = self._selector.translation
            seen = terms.stated_node(children[0]), bound * terms.scale, cutoff * terms.scale
            dive = bool(self._selector.call(self._plunge, *seen))
            for child in children[dive:]:
                self.push(child)
            if dive:
                self.push_next(children[0])
        else:
            for child in children:
                self.push(child)
        self.keep_budget()

    def keep_budget(self) -> None:
        if self.warm_bytes > self.warm_budget:
            self.shed(self.warm_budget // 2)

    def peek(self) -> Node:
        return self._stack[-1][0] if self._stack else self._heap[0][2]

    def pop(self) -> Node:
        if self._stack:
            node = self._stack.pop()[0]
        else:
            node = heapq.heappop(self._heap)[2]
            if not self._by_bound:
                self._taken[node.bound, node.id] += 1
        self.warm_bytes -= node.warm_bytes
        return node

    def drain(self) -> list[Node]:
        nodes = list(self)
        self._heap, self._stack, self._bounds, self._taken = [], [], [], Counter()
        self.warm_bytes = 0
        return nodes

    def shed(self, keep: int) -> None:
        """Drop warm starts, last in turn first, until they take `keep` bytes at most."""
        warm = sorted((entry for entry in self._heap if entry[2].warm_bytes), reverse=True)
        for node in [entry[2] for entry in warm] + [node for node, _ in self._stack]:
            if self.warm_bytes <= keep:
                break
            self.warm_bytes -= node.warm_bytes
            node.warm_start, node.warm_bytes = None, 0

    def dive_always(self) -> None:
        self._always_dive = self.diving = True

    def save_memory(self, short: bool) -> None:
        """Search depth-first while memory is short, so that the queue stops growing."""
        self.diving = short or self._always_dive
