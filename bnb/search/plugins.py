"""One wrapper for every kind of plugin: its name, its schedule, its statistics and its faults."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from bnb.common import InputError, PluginError
from bnb.limits import clock
from bnb.search.budget import Budget
from bnb.search.translation import Translation


@dataclass
class PluginStatistics:
    """`found` counts cuts or solutions offered; `used`, those added or that became incumbent."""

    name: str
    kind: str
    calls: int = 0
    seconds: float = 0.0
    found: int = 0
    used: int = 0

    def add(self, other: "PluginStatistics") -> None:
        self.calls += other.calls
        self.seconds += other.seconds
        self.found += other.found
        self.used += other.used


@dataclass(frozen=True)
class Scheduled:
    """A cut family or heuristic, given or named, with the schedule it should run on.

    Higher `priority` runs first. It runs at depths that are multiples of `frequency` (0: at the
    root only), down to `max_depth`. What is left out comes from the plugin's own attributes.
    """

    plugin: Any
    priority: float | None = None
    frequency: int | None = None
    max_depth: int | None = None


def name_of(plugin: Any) -> str:
    if isinstance(plugin, Scheduled):
        return name_of(plugin.plugin)
    if isinstance(plugin, str):
        return plugin
    return str(getattr(plugin, "name", None) or getattr(plugin, "__name__", type(plugin).__name__))


class Plugin:
    """`translation` is between the search and the terms that the plugin works in."""

    def __init__(self, plugin: Any, kind: str, translation: Translation) -> None:
        self.translation = translation
        given = plugin if isinstance(plugin, Scheduled) else Scheduled(plugin)
        self.target = given.plugin
        self.name = name_of(plugin)
        self.statistics = PluginStatistics(self.name, kind)
        self.priority = self._setting(given, "priority", 0)
        self.frequency = self._setting(given, "frequency", 1)
        self.max_depth = self._setting(given, "max_depth", float("inf"))
        self.pause_share = getattr(self.target, "pause_share", 0.0)
        """After each call a heuristic rests for this share of the nodes so far."""
        self.rests_until = 0
        budget = getattr(self.target, "budget", None)
        self._budget = budget if isinstance(budget, Budget) else None

    def _setting(self, given: Scheduled, key: str, default: float) -> float:
        values = (getattr(given, key), getattr(self.target, key, None), default)
        value = next(value for value in values if value is not None)
        if not isinstance(value, int | float) or (value < 0 and key != "priority"):
            raise InputError(f"{self}: {key} cannot be {value!r}")
        return value

    def __str__(self) -> str:
        return f"{self.statistics.kind} {self.name!r}"

    def due(self, depth: int) -> bool:
        if depth == 0:
            return True
        if self._budget is not None and not self._budget.is_open():
            return False
        return self.frequency > 0 and depth <= self.max_depth and depth % self.frequency == 0

    def fault(self, error: Exception) -> PluginError:
        return PluginError(f"{self} failed: {type(error).__name__}: {error}")

    def call(self, function: Any, *arguments: Any) -> Any:
        self.statistics.calls += 1
        return self._timed(function, *arguments)

    def _timed(self, function: Any, *arguments: Any) -> Any:
        start = clock()
        try:
            return function(*arguments)
        except PluginError:
            raise
        except Exception as error:
            raise self.fault(error) from error
        finally:
            self.statistics.seconds += clock() - start

    def stream(self, method: str, *arguments: Any) -> Iterator[Any]:
        """What a method yields or returns, taken one at a time so that it sees each one's fate."""
        found = self.call(getattr(self.target, method), *arguments)
        if found is None:
            return
        if isinstance(found, dict) or not isinstance(found, Iterable):
            found = [found]
        items = iter(found)
        while (item := self._timed(next, items, items)) is not items:
            if item is not None:
                yield item


def by_priority(plugins: Iterable[Plugin]) -> list[Plugin]:
    return sorted(plugins, key=lambda plugin: -plugin.priority)
