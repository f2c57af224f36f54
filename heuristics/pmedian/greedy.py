"""Open one site at a time."""

from collections.abc import Iterator

import numpy as np

from bnb.common import Solution
from bnb.problems.pmedian import PMedian
from bnb.search.point import Context


class Greedy:
    """Always opens the site that adds least to the cost."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: PMedian = context.problem
        service, quadratic = problem.service_cost, problem.quadratic
        nearest = service.max(axis=0)
        added = quadratic.diagonal() - (nearest - service).sum(axis=1)
        added[problem.kept], added[problem.forbidden] = -np.inf, np.inf
        chosen: list[int] = []
        while len(chosen) < problem.p:
            site = int(added.argmin())
            chosen.append(site)
            added[site] = np.inf
            if context.deadline.expired():
                continue
            won = np.flatnonzero(service[site] < nearest)
            cost = service[:, won]
            lost = np.maximum(nearest[won], cost) - np.maximum(service[site, won], cost)
            added += 2 * quadratic[site] + lost.sum(axis=1)
            nearest[won] = service[site, won]
        yield {"open": chosen}
