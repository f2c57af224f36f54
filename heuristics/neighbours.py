"""Plans of a location problem that differ from a good one in a single site."""

from collections.abc import Iterator

import numpy as np

from bnb.common import Solution
from bnb.search.point import Context

MOST_PLANS = 400


class Neighbours:
    """Gives each open site's customers to the `count` closed sites that serve them most cheaply.

    Where the number of open sites is free, it also drops one, or adds one of those.
    """

    name = "neighbours"
    priority = 10

    def __init__(self, plan: Solution, count: int) -> None:
        self._plan, self._count = plan, count

    def construct(self, context: Context) -> Iterator[Solution]:
        problem, opened = context.problem, [int(site) for site in self._plan["open"]]
        serving, (fewest, most) = problem.serving_sites(self._plan), problem.open_range
        closed = np.setdiff1d(np.flatnonzero(problem.domain().upper), opened)
        each = max(1, min(self._count, MOST_PLANS // len(opened)))
        if (pairs := problem.pairs) is not None:
            second = np.minimum(pairs.level(np.array(opened), 2), pairs.dearest())
        for site in np.setdiff1d(opened, problem.kept)[:MOST_PLANS].tolist():
            if context.deadline.expired():
                return
            others = [other for other in opened if other != site]
            if len(others) >= fewest:
                yield {"open": others}
            if pairs is None:
                service = problem.costs.weights[:, serving == site].sum(axis=1)
            else:  # less a constant, and no customer pays more than at its second best site
                service = -pairs.surplus(second * (serving == site), np.arange(problem.sites))
            cost = problem.site_cost + service
            for rival in closed[np.argsort(cost[closed], kind="stable")[:each]].tolist():
                yield {"open": [*others, rival]}
                if len(opened) < most:
                    yield {"open": [*opened, rival]}
