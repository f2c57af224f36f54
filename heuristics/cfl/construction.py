"""Sets of sites that hold the demand: built greedily, or from a node's point."""

import heapq
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.cfl import CFL
from bnb.search.point import Context, Point

MOST_REMEMBERED = 200_000
SPARE = 1.1


@runtime_checkable
class Knapsack(Protocol):
    """The warm start of the Lagrangian bound."""

    prices: Floats
    chosen: Bools


def _completed(problem: CFL, opened: Bools, wish: Floats, upper: Floats) -> Bools:
    """Add the most wished for sites until there are enough, and all the demand can be served."""
    opened, network = opened.copy(), problem.network
    order = np.argsort(-wish, kind="stable")
    order = order[~opened[order] & (upper[order] > 0)]
    size = network.market.capacity
    held = size @ opened + np.append(0.0, size[order].cumsum())
    opened[order[: max((held < network.need).sum(), problem.open_range[0] - opened.sum())]] = True
    while problem.may_strand:
        sites = np.flatnonzero(opened)
        if not len(stuck := problem.unreached(sites)):
            stuck = problem.unreached(np.setdiff1d(sites, network.bottleneck(sites)))
        helpful = problem.reaching(order[~opened[order]], stuck)
        if not len(helpful):
            break
        opened[helpful[0]] = True
    return opened


def _filled(context: Context, allowed: Bools, price: Floats | None = None, count: int = 0) -> Bools:
    """Open sites in turn, each filled with the best of the demand that is left.

    The next is the cheapest for a unit of that; or the most profitable, at the customers' prices.
    On `Pairs`, at least `count` open if they have customers.
    """
    problem: CFL = context.problem
    network, market = problem.network, problem.network.market
    left, opened = problem.demand.copy(), np.zeros(problem.sites, dtype=bool)

    def offer(site: int) -> tuple[float, Ints, Floats]:
        who, cost = network.offers(site)
        with np.errstate(over="ignore"):
            unit_cost = (cost if price is None else cost - price[who]) * market.per_unit[who]
        worthwhile = cost <= problem.penalty[who]
        near = np.flatnonzero(
            (left[who] > 0) & worthwhile & (unit_cost < (np.inf if price is None else 0))
        )
        near = near[np.argsort(unit_cost[near], kind="stable")]
        wanted = left[who[near]]
        taken = np.clip(market.capacity[site] - (wanted.cumsum() - wanted), 0, wanted)
        total = problem.opening_cost[site] + unit_cost[near] @ taken
        unit = taken.sum() if price is None else 1.0
        return (total / unit if taken.any() else np.inf), who[near], taken

    for site in problem.kept.tolist():
        opened[site], (_, who, taken) = True, offer(site)
        left[who] -= taken
    # An offer only gets dearer, so just the leading one needs to be made anew.
    queue = [(-np.inf, site) for site in np.flatnonzero(allowed & ~opened).tolist()]
    rate = np.full(problem.sites, np.inf)
    while queue and left.any() and not context.deadline.expired():
        site = heapq.heappop(queue)[1]
        rate[site], who, taken = offer(site)
        if queue and rate[site] > queue[0][0]:
            heapq.heappush(queue, (rate[site], site))
        elif taken.any():
            # On lists, what is left at last lies beyond the ends of the open sites' own.
            need = problem.demand.sum() if network.spare else network.need
            enough = market.capacity @ opened >= need * (SPARE if price is None else 1)
            if problem.pairs is not None and enough and rate[site] > 0 and opened.sum() >= count:
                break
            opened[site] = True
            left[who] -= taken
    return _completed(problem, opened, -rate, problem.domain().upper)


class Greedy:
    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: CFL = context.problem
        lower, upper, _ = problem.domain()
        opened = _filled(context, upper > 0)
        if opened.sum() > problem.open_range[1]:
            opened = _completed(problem, lower > 0, problem.network.market.capacity, upper)
        yield {"open": np.flatnonzero(opened)}


def rounded(point: Point) -> Bools:
    """The sites that the Lagrangian bound chose, or else those that are more open than closed.

    Among many sites it chooses close rivals together, so on `Pairs` its prices guide a greedy.
    """
    y, warm = point["open"], point.warm_start
    if not isinstance(warm, Knapsack):
        return _completed(point.problem, y > 0.5, y, point.upper)
    if point.problem.pairs is not None:
        return _filled(point.context, point.upper > 0, warm.prices, round(y.sum()))
    return _completed(point.problem, warm.chosen, y, point.upper)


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
