"""The gate that every candidate solution passes, and the heuristics that feed it."""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bnb.common import InvalidSolution, PluginError, Solution
from bnb.gap import beside, cutoff_for
from bnb.search.plugins import Plugin, by_priority
from bnb.search.point import Point
from bnb.search.setup import Setup
from bnb.search.solutions import Pooled


class Incumbent:
    """Keeps the context's incumbent, objective and cutoff."""

    def __init__(self, setup: Setup, announce: Callable[[str], None]) -> None:
        self._setup = setup
        self._context = setup.context
        self._context.cutoff = min(self._context.cutoff, setup.objective_limit)
        self._announce = announce
        self._unpolished = False
        self.source: str | None = None
        self._constructors, self.proposers, self._improvers = (
            by_priority(plugin for plugin in setup.heuristics if hasattr(plugin.target, method))
            for method in ("construct", "propose", "improve")
        )

    def offer(self, solution: Solution, source: str) -> bool:
        """Value a candidate on the original data, and take it if it is better and allowed.

        Raises InvalidSolution if it is no solution of the problem itself.
        """
        context = self._context
        value = float(context.problem.evaluate(solution))
        if not math.isfinite(value):
            raise InvalidSolution(f"its objective value is {value}")
        if value >= min(context.objective, self._setup.refused_from):
            return False
        if self._setup.separator.objection(solution) is not None:
            return False
        traits = beside(solution, context.problem, self._setup.traits)
        found = Pooled(value, cutoff_for(value, context.gap, traits), solution)
        best = found if self._setup.pool is None else self._setup.pool.add(found)
        if best is None or best.value >= context.objective:
            return False
        context.incumbent, context.objective = copy.deepcopy(best.solution), best.value
        self._setup.traits = traits
        # It never rises, even with the tolerance: parts were set aside by the last one.
        context.cutoff = min(context.cutoff, best.cutoff)
        self.source, self._unpolished = source, True
        self._announce(source)
        return True

    def consider(self, solution: Solution | None, source: str) -> bool:
        """As `offer`, for candidates that may well be infeasible. One that is gets a repair."""
        if solution is None:
            return False
        with suppress(InvalidSolution):
            return self.offer(solution, source)
        with suppress(InvalidSolution):
            if self._setup.repair and (repaired := self._setup.repair(solution, self._context)):
                return self.offer(repaired, source)
        return False

    def prefer(self, solution: Solution | None) -> None:
        """Put a solution in the incumbent's place if it is allowed, and no worse."""
        context = self._context
        if solution is None or self.consider(solution, "tie-break"):
            return
        with suppress(InvalidSolution):
            tied = context.problem.evaluate(solution) == context.objective
            if tied and self._setup.separator.objection(solution) is None:
                context.incumbent = solution

    def construct(self) -> None:
        """The first constructor runs even past the deadline, so that there is an answer."""
        for place, plugin in enumerate(self._constructors):
            if place == 0 or not self._context.deadline.expired():
                self._run(plugin, "construct", plugin.translation.stated_context(self._context))
        self.polish()

    def due(self, depth: int) -> list[Plugin]:
        """The heuristics whose turn it is at a node of this depth."""
        nodes = self._context.nodes
        return [each for each in self.proposers if nodes >= each.rests_until and each.due(depth)]

    def propose(self, due: list[Plugin], point: Point) -> None:
        context = self._context
        for plugin in due:
            open_still = point.bound < context.cutoff and not context.deadline.expired()
            if open_still and plugin.due(point.depth):
                plugin.rests_until = context.nodes + int(plugin.pause_share * context.nodes)
                self._run(plugin, "propose", plugin.translation.stated_point(point))

    def polish(self) -> None:
        """Let the improvement heuristics work on an incumbent that they have not seen."""
        if not self._unpolished:
            return
        context = self._context
        for plugin in self._improvers:
            if plugin.name != self.source and not context.deadline.expired():
                seen = plugin.translation.stated_context(context)
                self._run(plugin, "improve", copy.deepcopy(seen.incumbent), seen)
        self._unpolished = False

    def adopt(self, solution: Solution, source: str) -> None:
        """Take an incumbent that another process has polished already."""
        self.offer(solution, source)
        self._unpolished = False

    def _run(self, plugin: Plugin, method: str, *arguments: Any) -> None:
        for solution in plugin.stream(method, *arguments):
            if not isinstance(solution, dict):
                raise PluginError(f"{plugin} gave a {type(solution).__name__}, not a solution dict")
            plugin.statistics.found += 1
            with suppress(InvalidSolution):
                candidate = plugin.translation.searched_solution(solution)
                plugin.statistics.used += self.consider(candidate, plugin.name)
            plugin.translation.stated_context(self._context)  # it may look before it goes on
