"""A search that keeps the best few sets of open sites, not only the best one."""

import copy
import math
from collections.abc import Callable

from bnb.common import Solution
from bnb.driver import Search
from bnb.search.incumbent import Incumbent
from bnb.search.processor import Processor
from bnb.search.setup import Setup


class Ranking:
    """The search takes the last of `size` plans for its incumbent, so all better ones are found.

    That needs the open sites to settle a plan's value. Elsewhere the ranking holds one plan.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.plans: dict[frozenset[int], tuple[float, Solution]] = {}
        """Best first."""
        self.search: Search | None = None

    def attach(self, search: Search) -> None:
        """Make a search that has not started fill this ranking."""
        problem, self.search = search.context.problem, search
        if not search.setup.traits.determined or problem.domain().integer.size > problem.sites:
            self.size = 1
        self.plans = {}
        search.incumbent = _Last(search.setup, search.monitor.incumbent_found, self)
        search.processor = Processor(search.setup, search.incumbent)

    def add(self, value: float, solution: Solution) -> Solution | None:
        """Returns the last plan, once there are enough."""
        sites = frozenset(int(site) for site in solution["open"])
        if value < self.plans.get(sites, (math.inf,))[0]:
            self.plans[sites] = value, copy.deepcopy(solution)
            self.plans = dict(sorted(self.plans.items(), key=lambda e: e[1][0])[: self.size])
        return [*self.plans.values()][-1][1] if len(self.plans) == self.size else None


class _Last(Incumbent):
    def __init__(self, setup: Setup, announce: Callable[[str], None], ranking: Ranking) -> None:
        super().__init__(setup, announce)
        self._ranking = ranking

    def offer(self, solution: Solution, source: str) -> bool:
        context = self._context
        value = float(context.problem.evaluate(solution))
        if not value < context.objective or self._setup.separator.objection(solution) is not None:
            return False
        last = self._ranking.add(value, solution)
        return last is not None and super().offer(last, source)
