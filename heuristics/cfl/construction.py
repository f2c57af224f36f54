"""Sets of sites that hold the demand: built greedily, or from a node's point."""

import heapq
from collections.abc import Iterator

import numpy as np

from bnb.common import Bools, Floats, Solution
from bnb.problems.cfl import CFL
from bnb.search.point import Context, Point

MOST_REMEMBERED = 200_000


def _completed(problem: CFL, opened: Bools, wish: Floats, upper: Floats) -> Bools:
    """Add the most wished for sites until there are enough, and all the demand can be served."""
    opened, network = opened.copy(), problem.network
    order = np.argsort(-wish, kind="stable")
    order = order[~opened[order] & (upper[order] > 0)]
    size = network.market.capacity
    held = size @ opened + np.append(0.0, size[order].cumsum())
    opened[order[: max((held < network.need).sum(), problem.open_range[0] - opened.sum())]] = True
    while (usable := problem.usable) is not None:
        stuck = ~usable[opened].any(axis=0)
        if not stuck.any():
            roomy = opened.copy()
            roomy[network.bottleneck(np.flatnonzero(opened))] = False
            stuck = ~usable[roomy].any(axis=0)
        helpful = order[~opened[order] & usable[:, stuck][order].any(axis=1)]
        if not len(helpful):
            break
        opened[helpful[0]] = True
    return opened


class Greedy:
    """Opens the site that serves most cheaply per unit of the demand that is left, in turn."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: CFL = context.problem
        market = problem.network.market
        lower, upper, _ = problem.domain()
        left, opened = problem.demand.copy(), np.zeros(problem.sites, dtype=bool)
        with np.errstate(over="ignore"):
            unit_cost = market.service_cost * market.per_unit

        def offer(site: int) -> tuple[float, Floats]:
            """The site's cost per unit when filled with the nearest demand, and that demand."""
            near = np.flatnonzero((left > 0) & (unit_cost[site] < np.inf))
            near = near[np.argsort(unit_cost[site, near], kind="stable")]
            taken = np.zeros(len(left))
            room = market.capacity[site] - (left[near].cumsum() - left[near])
            taken[near] = np.clip(room, 0, left[near])
            cost = problem.opening_cost[site] + unit_cost[site, near] @ taken[near]
            return (cost / taken.sum() if taken.any() else np.inf), taken

        for site in problem.kept.tolist():
            opened[site] = True
            left -= offer(site)[1]
        # An offer only gets dearer, so just the leading one needs to be made anew.
        queue = [(0.0, site) for site in np.flatnonzero(lower < upper).tolist()]
        rate = np.full(problem.sites, np.inf)
        while queue and left.any() and not context.deadline.expired():
            site = heapq.heappop(queue)[1]
            rate[site], taken = offer(site)
            if queue and rate[site] > queue[0][0]:
                heapq.heappush(queue, (rate[site], site))
            elif taken.any():
                opened[site] = True
                left -= taken
        opened = _completed(problem, opened, -rate, upper)
        if opened.sum() > problem.open_range[1]:
            opened = _completed(problem, lower > 0, market.capacity, upper)
        yield {"open": np.flatnonzero(opened)}


def rounded(point: Point) -> Bools:
    """The sites that the Lagrangian bound chose, or else those that are more open than closed."""
    y = point["open"]
    chosen = getattr(point.warm_start, "chosen", y > 0.5)
    return _completed(point.problem, chosen, y, point.upper)


class Rounding:
    name = "rounding"

    def __init__(self) -> None:
        self._seen: set[bytes] = set()

    def propose(self, point: Point) -> Iterator[Solution]:
        problem: CFL = point.problem
        opened = rounded(point)
        key, sites = np.packbits(opened).tobytes(), np.flatnonzero(opened)
        if key in self._seen or not 0 < len(sites) <= problem.open_range[1]:
            return
        if len(self._seen) == MOST_REMEMBERED:
            self._seen.clear()
        self._seen.add(key)
        limit = point.context.objective - problem.opening_cost[sites].sum()
        if problem.network.plan(sites, limit).cost < limit:
            yield {"open": sites}
