"""Lagrangian bounds for every budget at once, from one set of multipliers."""

import math

import numpy as np

from bnb.common import Floats
from bnb.limits import Deadline
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.rules import site_rules
from bnb.problems.location.big_m import for_search
from relaxations.balanced.dual import COLD, RESTART, DualSearch
from relaxations.balanced.knapsack import EXACT, best_subsets, empty_subsets


class BudgetBounds:
    """The budget only says how many of the site values v_j(μ) count, so any μ bounds them all."""

    def __init__(self, problem: Balanced) -> None:
        self._search = DualSearch(for_search(problem))
        self._rules = site_rules(problem, ())
        self._last: Floats | None = None

    def __call__(self, problem: Balanced, deadline: Deadline) -> Floats:
        """`bounds` at the multipliers for this problem's budget."""
        self._last = self.multipliers(problem.budget, self._last, deadline)
        return self.bounds(self._last)

    def multipliers(self, budget: int, start: Floats | None, deadline: Deadline) -> Floats:
        """One multiplier per user, aimed at `budget`; `start` may come from another budget."""
        schedule = COLD if start is None else RESTART
        dual = self._search.maximise(self._rules, budget, start, schedule, (math.inf, deadline))
        return self._search.top_gain.copy() if dual is None else dual.multipliers

    def bounds(self, multipliers: Floats) -> Floats:
        """Entry b bounds the optimum at budget b, for b = 0 to the number of sites.

        It is infinite where the multipliers prove that there is no solution.
        """
        pairs, total = self._search.pairs, self._search.total
        mu, out = np.maximum(multipliers, pairs.far_gain), empty_subsets(pairs)
        best_subsets(pairs, np.zeros(len(pairs.capacity)), mu, EXACT, out)
        gain = mu.sum() + np.concatenate(([0.0], np.cumsum(np.sort(out.value)[::-1])))
        bounds = total - gain - 1e-13 * (total + np.abs(mu).sum() + out.value.sum())
        bounds[0] = math.inf
        return np.where(bounds > total, math.inf, np.maximum(bounds, 0.0))
