"""An assignment built one item at a time."""

from collections.abc import Iterator

import numpy as np

from bnb.common import Solution
from bnb.problems.qap import QAP
from bnb.search.point import Context


class Greedy:
    """Place the busiest item first, each where its costs so far, and those expected, are least."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: QAP = context.problem
        flow, distance = problem.flow, problem.distance
        cost = problem.placing_cost + np.outer(flow.diagonal(), distance.diagonal())
        traffic = np.abs(flow) + np.abs(flow).T
        location_of, free = np.full(problem.size, -1), np.arange(problem.size)
        for item in np.argsort(-traffic.sum(axis=1), kind="stable"):
            if context.deadline.expired():
                location_of[location_of < 0] = free
                break
            later = location_of < 0
            later[item] = False
            among = distance[np.ix_(free, free)]
            expected = flow[item, later].sum() * among.mean(axis=1)
            expected += flow[later, item].sum() * among.mean(axis=0)
            location = location_of[item] = free[(cost[item, free] + expected).argmin()]
            free = free[free != location]
            cost += np.outer(flow[:, item], distance[:, location])
            cost += np.outer(flow[item], distance[location])
        yield {"assignment": location_of.tolist()}
