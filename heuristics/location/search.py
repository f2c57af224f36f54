"""Greedy construction, rounding and interchange, where customers go to the cheapest sites."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.limits import Deadline
from bnb.problems.location import ServiceProblem
from bnb.problems.location.costs import PowerCosts
from bnb.search.point import Context, Point
from heuristics.location import list_search
from heuristics.location.limits import rounded, row_limits
from heuristics.location.moves import SPARE_LINES, Costs, add_costs, greedy, interchange

MOVE_ENTRIES = 10_000_000
"""A kernel returns to poll the deadline after reading about this many costs."""
MOST_MOVES = 16
MOST_REMEMBERED = 200
"""Rounding does not offer again what is among so many of its last plans."""
RESTARTS = 60


def _costs(problem: ServiceProblem) -> tuple[Costs, float | None]:
    costs = Costs(problem.costs.weights, problem.site_cost, problem.interaction)
    return costs, None if problem.costs.exponent == 2 else problem.costs.exponent


def _customer_costs(problem: ServiceProblem, sites: Any) -> Floats:
    return PowerCosts(problem.costs.weights, problem.costs.exponent).customer_costs(sites)


def grown(problem: ServiceProblem, start: Any, deadline: Deadline) -> list[int]:
    """These sites, then the one that saves most for as long as one saves anything or is needed."""
    if problem.pairs is not None:
        return list_search.grown(problem, start, deadline).tolist()
    (costs, exponent), (fewest, most) = _costs(problem), problem.open_range
    opening, change = costs.opening.copy(), np.full(problem.sites, -np.inf)
    opening[problem.forbidden] = change[problem.forbidden] = np.inf
    opened = list(map(int, start)) or [int((opening + costs.service.sum(axis=1)).argmin())]
    if costs.interaction.size:
        opening += costs.interaction[opened].sum(axis=0)
    cost, change[opened] = _customer_costs(problem, opened), np.inf
    costs = costs._replace(opening=opening)
    while len(opened) < most and not deadline.expired():
        chosen = np.empty(min(most - len(opened), MOVE_ENTRIES // costs.service.size + 1), np.int64)
        count = greedy(costs, exponent, cost, change, chosen, fewest - len(opened))
        opened += chosen[:count].tolist()
        if count < len(chosen):
            break
    return opened + np.argsort(change)[: max(fewest - len(opened), 0)].tolist()


class Greedy:
    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        yield {"open": grown(context.problem, context.problem.kept, context.deadline)}


def descend(start: Any, context: Context, candidates: Ints | None = None) -> tuple[float, Ints]:
    """A local optimum under adds, drops and swaps, and by how much it misses the user's rows.

    Only the `candidates` may open. Meeting the rows comes before cost.
    """
    problem: ServiceProblem = context.problem
    limits, (costs, exponent) = row_limits(context), _costs(problem)
    opened, allowed = np.zeros((2, problem.sites), dtype=bool)
    opened[start], allowed[slice(None) if candidates is None else candidates] = True, True
    entries = (
        int(np.count_nonzero(allowed)) * problem.customers * (1 if exponent == 1 else len(start))
    )
    plan = (*problem.open_range, min(MOVE_ENTRIES // max(entries, 1) + 1, MOST_MOVES))
    width, order = max(problem.customers, problem.sites + 1, len(limits)), np.arange(problem.sites)
    for _ in range(20 * problem.sites // plan[2] + 1):
        work = np.empty((np.count_nonzero(opened) + plan[2] + SPARE_LINES, width))
        miss = interchange(costs, exponent, limits, (opened, allowed), plan, (order, work))
        if miss < np.inf or context.deadline.expired():
            break
    return miss, opened.nonzero()[0]


class Rounding:
    """Rounds each node's point; with `repair`, the interchange follows, less often in time."""

    name = "rounding"

    def __init__(self, repair: bool = False) -> None:
        self._repair, self.pause_share = repair, 0.0 if repair else 0.01
        self._offered: set[frozenset[int]] = set()

    def propose(self, point: Point) -> Iterator[Solution]:
        sites, nodes = rounded(point), point.context.nodes
        if (plan := frozenset(sites.tolist())) not in self._offered:
            if len(self._offered) >= MOST_REMEMBERED:
                self._offered.clear()
            self._offered.add(plan)
            yield {"open": sites}
        if self._repair and (nodes < 200 or nodes % 10 == 0):
            yield {"open": descend(sites, point.context)[1]}


class LocalSearch:
    """Descends from each new incumbent, and from rounded points less often as the tree grows."""

    name = "local-search"
    priority = -1
    frequency = 4
    pause_share = 0.01

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        """Of too many sites, the most promising take part."""
        problem: ServiceProblem = context.problem
        opened, sites = np.asarray(solution["open"], dtype=np.int64), np.arange(problem.sites)
        affordable = max(20, MOVE_ENTRIES // (len(opened) * problem.customers))
        if affordable < problem.sites:
            total = np.empty(problem.sites)
            add_costs(*_costs(problem), _customer_costs(problem, opened), total)
            total[opened] = np.inf
            sites = np.union1d(np.argsort(total, kind="stable")[:affordable], opened)
        sites = np.setdiff1d(sites, problem.forbidden) if len(problem.forbidden) else sites
        yield from _unless_known(descend(opened, context, sites)[1], context)

    def propose(self, point: Point) -> Iterator[Solution]:
        context, used = point.context, (point["open"] > 1e-3).nonzero()[0]
        yield from _unless_known(descend(rounded(point), context, used)[1], context)


def _unless_known(plan: Ints, context: Context) -> Iterator[Solution]:
    incumbent = context.incumbent
    if incumbent is None or "flow" in incumbent or set(incumbent["open"]) != set(plan.tolist()):
        yield {"open": plan}


class SwapSearch:
    """Descends from each new incumbent, and at the start from random shakes of the best."""

    name = "swap"
    priority = -1

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        yield from _unless_known(descend(solution["open"], context)[1], context)

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: ServiceProblem = context.problem

        def scored(start: Any) -> tuple[tuple[float, float], Ints]:
            miss, sites = descend(start, context)
            return (miss, problem.evaluate({"open": sites})), sites

        rng, p = context.rng, problem.open_range[1]
        start = context.incumbent or {"open": rng.permutation(problem.sites)[:p]}
        record, best = scored(start["open"])
        yield {"open": best}
        affordable = MOVE_ENTRIES // problem.costs.weights.size
        for restart in range(min(RESTARTS, problem.sites - p, affordable)):
            if context.deadline.expired():
                return
            closed = rng.permutation(np.setdiff1d(np.arange(problem.sites), best))
            count = min(len(closed), p if restart % 2 else int(rng.integers(1, min(p, 8) + 1)))
            if restart % 4 == 1 and problem.interaction.size:  # a cluster, which swaps do not reach
                closed, count = np.argsort(problem.interaction[closed[0]], kind="stable"), p
            score, sites = scored(np.concatenate([closed[:count], rng.permutation(best)[count:]]))
            if score < record:
                yield {"open": sites}
                record, best = scored(sites)  # a rejection may have brought new rows to light
