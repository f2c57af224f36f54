"""From a relaxed point to a solution."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.common import Floats, Solution
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.rules import site_rules
from bnb.search.point import Context, Point
from heuristics.balanced.crossover import best_mix
from heuristics.balanced.local_search import LocalSearch


class Rounding:
    """Opens the sites most often chosen, sends users to their likeliest site, and searches on."""

    name = "rounding"

    def __init__(self, problem: Balanced) -> None:
        self.problem = problem
        self._search = LocalSearch(problem)
        self._due = 0

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if context.nodes >= self._due:
            self._due = context.nodes + 1 + min(context.nodes // 8, 50)
            yield from self.rounded(point.x, point.warm_start, context)

    def rounded(self, x: Floats, estimate: Any, context: Context) -> Iterator[Solution]:
        """The solution near `x`, then its best mix with the incumbent."""
        problem, (users, sites) = self.problem, self.problem.preference.shape
        if len(x) > sites + users:
            assignment = x[problem.variables.span("share")].reshape(users, sites).argmax(axis=1)
        else:
            assignment = estimate.favourite
        draft = {"open": self._sites(x[:sites], context), "assignment": assignment}
        if (solution := self._search.descend(draft, context)) is None:
            return
        rival = context.incumbent
        yield solution
        if rival is not None:
            yield best_mix(problem, rival, solution)

    def _sites(self, y: Floats, context: Context) -> list[int]:
        """Sites in falling order of `y`, passing over those that would break a row."""
        rules = site_rules(self.problem, context.constraint_rows())
        slack = rules.rows.upper - np.minimum(rules.rows.matrix, 0) @ (y > 0)
        opened = []
        for site in np.argsort(-y, kind="stable")[: np.count_nonzero(y > 1e-6)].tolist():
            use = np.maximum(rules.rows.matrix[:, site], 0)
            if not len(slack) or (use <= np.maximum(slack, 0) + 1e-9).all():
                opened.append(site)
                slack -= use
        return list(dict.fromkeys((*self.problem.kept.tolist(), *opened)))[: self.problem.budget]
