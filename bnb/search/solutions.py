"""The solution pool: the best few solutions, not only the best one."""

import copy
from collections.abc import Callable, Hashable
from typing import NamedTuple

from bnb.common import Solution


class Pooled(NamedTuple):
    value: float
    cutoff: float
    """The least bound that proves this solution's place."""
    solution: Solution


class SolutionPool:
    """The search takes the last of `size` solutions for its incumbent, so finds all better ones.

    Of solutions with equal `key` only the best is kept. The key must settle a solution's value,
    since a node is not split once its integer columns are fixed.
    """

    def __init__(self, size: int, key: Callable[[Solution], Hashable]) -> None:
        self.size, self._key = size, key
        self._entries: dict[Hashable, Pooled] = {}

    def add(self, entry: Pooled) -> Pooled | None:
        """Returns the last solution, once there are enough."""
        key = self._key(entry.solution)
        if key not in self._entries or entry.value < self._entries[key].value:
            self._entries[key] = copy.deepcopy(entry)
            ranked = sorted(self._entries.items(), key=lambda item: item[1].value)
            self._entries = dict(ranked[: self.size])
        return [*self._entries.values()][-1] if len(self._entries) == self.size else None

    def drain(self) -> list[Solution]:
        entries, self._entries = self._entries, {}
        return [entry.solution for entry in entries.values()]

    def proven(self, bound: float) -> list[Pooled]:
        """The solutions whose places the search's bound proves, best first."""
        return [entry for entry in self._entries.values() if entry.cutoff <= bound]
