"""Greedy construction and interchange on `Pairs`. Both work on a sample of the sites at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.limits import Deadline
from bnb.problems.pairs.pairs import Pairs
from bnb.search.point import Context, Point
from heuristics.location.limits import rounded, row_limits
from heuristics.location.list_moves import LIMIT, OPENING, Plan, greedy, sweep

DEPTH = 4
"""An interchange sees each customer's pairs up to its open site of this rank."""
PAIRS = 1_500_000
"""One interchange works on about this many pairs, or on FEWEST_CLOSED closed sites an open one."""
FEWEST_CLOSED = 4
MOST_SWEEPS = 30


def _allowed(problem: Any) -> Ints:
    return np.setdiff1d(np.arange(problem.sites), problem.forbidden)


def _sample(chance: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Indices without repeats, drawn in proportion (Efraimidis and Spirakis 2006)."""
    keys = rng.exponential(size=len(chance)) / (chance + 1e-9 * chance.mean() + 1e-300)
    return np.argsort(keys)[:count]


def _need(problem: Any, cost: Floats) -> Floats:
    """For each site, how much its nearest customers pay above their least."""
    home, least = problem.pairs.homes
    return np.bincount(home + 1, np.maximum(cost - least, 0.0), problem.sites + 1)[1:].astype(float)


def grown(problem: Any, start: Any, deadline: Deadline) -> Ints:
    """Double the open sites greedily, each time from a sample where service costs most."""
    pairs: Pairs = problem.pairs
    (fewest, most), rng = problem.open_range, np.random.default_rng(0)
    opened, allowed, dearest = np.array(start, np.int64), _allowed(problem), pairs.dearest()
    cost = np.minimum(pairs.level(opened, 1), dearest) if len(opened) else dearest
    while len(opened) < most and len(closed := np.setdiff1d(allowed, opened)):
        batch, need = min(len(opened) // 2 + 1, most - len(opened)), _need(problem, cost)[closed]
        if deadline.expired() and len(opened):
            return np.append(opened, closed[_sample(need, max(fewest - len(opened), 0), rng)])
        count = max(FEWEST_CLOSED * batch, PAIRS // 4 * (len(opened) + 1) // problem.customers)
        sites = closed[_sample(need, min(count, 20 * batch + 200), rng)]
        change, counts = np.full(len(sites), -np.inf), (fewest - len(opened), batch)
        added = greedy(pairs.below(cost, sites), problem.site_cost[sites], cost, change, counts)
        opened = np.append(opened, sites[change == np.inf])
        if not added:
            break
    return opened


def descend(start: Any, context: Context, candidates: Ints) -> Ints:
    """A local optimum under adds, drops and swaps in which only the `candidates` may open."""
    problem: Any = context.problem
    pairs: Pairs = problem.pairs
    opened = np.array(start, np.int64)
    sites, rows = np.union1d(opened, candidates), row_limits(context)
    is_open, site = np.isin(sites, opened), np.zeros((3, len(sites) + 1))
    cost, site[OPENING, :-1] = np.zeros((3, problem.customers)), problem.site_cost[sites]
    # Where few sites are open, a limit above every cost keeps the last one from closing.
    cost[LIMIT] = np.minimum(pairs.level(opened, DEPTH), pairs.dearest())
    by_site = pairs.below(cost[LIMIT], sites)
    limits = np.column_stack((rows[:, sites], 0 * rows[:, 0], rows[:, -2:], rows[:, opened].sum(1)))
    lists = by_site, by_site.transposed(problem.customers)
    owner, touched = np.full(problem.customers, len(sites)), np.empty(len(sites) + 4, np.int64)
    kept = np.isin(sites, problem.kept)
    plan = Plan(*lists, is_open, kept, cost, owner, site, touched, np.ascontiguousarray(limits))
    noise = 1e-12 * float(cost[LIMIT].sum() + np.abs(site[OPENING, :-1][is_open]).sum())
    for _ in range(MOST_SWEEPS):
        if not sweep(plan, *problem.open_range, noise) or context.deadline.expired():
            break
    return sites[is_open]


def affordable(problem: Any, opened: int) -> int:
    """How many closed sites may take part in one interchange."""
    return opened * max(FEWEST_CLOSED, PAIRS // (min(DEPTH, opened) * problem.customers))


def improved(start: Any, context: Context, rounds: int) -> Ints:
    """Descend on samples of the sites: by turns from anywhere, and from beside the open ones."""
    problem: Any = context.problem
    pairs: Pairs = problem.pairs
    opened, allowed = np.array(start, np.int64), _allowed(problem)
    for turn in range(rounds):
        count, sites = affordable(problem, len(opened)), allowed
        if count < len(allowed):
            cost = np.minimum(pairs.level(opened, 1), pairs.dearest())
            chance = _need(problem, cost)
            if turn % 2:  # in proportion to the inverse square of the distance, and more
                home, far = problem.pairs.homes[0], np.full(problem.sites + 1, np.inf)
                np.minimum.at(far, home, pairs.distances.radius(opened, 1))
                chance = (far[:-1] + 1e-3 * np.median(far[far < np.inf]) + 1e-100) ** -2
            sites = allowed[_sample(chance[allowed], count, context.rng)]
        before, opened = opened, descend(opened, context, sites)
        settled = sites is allowed and np.array_equal(np.sort(before), opened)
        if settled or context.deadline.expired():
            break
    return opened


def near_point(point: Point, start: Any) -> Ints:
    """Descend among the sites that the point uses."""
    y, context = point["open"], point.context
    count = min(int(np.count_nonzero(y)), affordable(point.problem, len(start)))
    return descend(start, context, _sample(y, count, context.rng))


class ListSearch:
    """Descends from each new incumbent, and from rounded points less often as the tree grows."""

    priority = -1

    def __init__(self, name: str) -> None:
        self.name, self._due = name, 0

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        yield {"open": improved(solution["open"], context, 4)}

    def propose(self, point: Point) -> Iterator[Solution]:
        if (context := point.context).nodes < self._due:
            return
        self._due = context.nodes + 1 + context.nodes // 10
        yield {"open": near_point(point, rounded(point))}
        if context.incumbent is not None and context.nodes < 3:
            yield {"open": near_point(point, context.incumbent["open"])}
