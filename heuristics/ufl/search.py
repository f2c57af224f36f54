"""Greedy construction, rounding and add/drop/swap search."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.ufl import UFL
from bnb.search.point import Context, Point
from heuristics.location.limits import rows_on_sites
from heuristics.ufl.kernels import UNSERVED, add_costs, best_move, greedy

MOVE_ENTRIES = 10_000_000
"""One move may read about this many costs; the most promising sites are tried first."""
MOST_REMEMBERED = 200
"""Rounding does not offer again what is among so many of its last plans."""


def _data(problem: UFL) -> tuple[Floats, Floats, float | None]:
    exponent = problem.costs.exponent
    return problem.costs.weights, problem.opening_cost, None if exponent == 2 else exponent


class Greedy:
    """Opens the site that saves most, for as long as one saves anything."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: UFL = context.problem
        fewest, most = problem.open_range
        weights, opening, exponent = _data(problem)
        opening, change = opening.copy(), np.full(problem.sites, -np.inf)
        opening[problem.kept], opening[problem.forbidden] = -(UNSERVED**2), np.inf
        opened = [int((opening + weights.sum(axis=1)).argmin())]
        cost, change[opened] = weights[opened[0]].copy(), np.inf
        while len(opened) < most and not context.deadline.expired():
            chosen = np.empty(min(most - len(opened), MOVE_ENTRIES // weights.size + 1), np.int64)
            count = greedy(weights, opening, exponent, cost, change, chosen, fewest - len(opened))
            opened += chosen[:count].tolist()
            if count < len(chosen):
                break
        opened += [site for site in problem.kept.tolist() if site not in opened]
        if len(opened) < fewest:  # the deadline has passed
            change[problem.forbidden] = change[problem.kept] = np.inf
            opened += np.argsort(change)[: fewest - len(opened)].tolist()
        yield {"open": opened}


def _rounded(point: Point) -> Ints:
    """As many sites as the point opens in sum, the most open first."""
    y = point["open"]
    fewest, most = point.problem.open_range
    count = min(max(round(y.sum()), fewest), most)
    return (-y).argsort(kind="stable")[:count]


class Rounding:
    name = "rounding"

    def __init__(self) -> None:
        self._offered: set[frozenset[int]] = set()

    def propose(self, point: Point) -> Iterator[Solution]:
        sites = _rounded(point)
        if (plan := frozenset(sites.tolist())) not in self._offered:
            if len(self._offered) >= MOST_REMEMBERED:
                self._offered.clear()
            self._offered.add(plan)
            yield {"open": sites}


class LocalSearch:
    """Adds, drops and swaps sites, keeping to the count limits and a user's rows on `open`."""

    name = "local-search"
    priority = -1
    frequency = 4

    def __init__(self) -> None:
        self._due = 0

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        problem: UFL = context.problem
        opened, sites = np.zeros(problem.sites, dtype=bool), np.arange(problem.sites)
        opened[np.asarray(solution["open"], dtype=np.int64)] = True
        affordable = max(20, MOVE_ENTRIES // (len(solution["open"]) * problem.customers))
        if affordable < problem.sites:
            total = np.empty(problem.sites)
            add_costs(*_data(problem), problem.costs.cheapest(sites[opened])[1], total)
            sites = np.argsort(np.where(opened, np.inf, total), kind="stable")[:affordable]
            sites = np.union1d(sites, solution["open"])
        if len(problem.forbidden):
            sites = np.setdiff1d(sites, problem.forbidden)
        yield from self._descend(opened, sites, context)

    def propose(self, point: Point) -> Iterator[Solution]:
        """Less and less often as the tree grows."""
        if point.context.nodes < self._due:
            return
        self._due = point.context.nodes + point.context.nodes // 100
        opened = np.zeros(point.problem.sites, dtype=bool)
        opened[_rounded(point)] = True
        yield from self._descend(opened, (point["open"] > 1e-3).nonzero()[0], point.context)

    def _descend(self, opened: Bools, sites: Ints, context: Context) -> Iterator[Solution]:
        """The local optimum, unless it is the incumbent."""
        problem: UFL = context.problem
        limits, data = row_limits(context), _data(problem)
        for _ in range(10 * problem.sites):
            if context.deadline.expired():
                break
            plan, closed = opened.nonzero()[0], sites[~opened[sites]]
            work = np.empty((len(plan) + 4, max(problem.customers, len(closed), len(limits))))
            add, drop = best_move(*data, plan, closed, limits, work)
            if add < 0 and drop < 0:
                break
            for site in (add, drop):
                if site >= 0:
                    opened[site] = site == add
        plan, incumbent = opened.nonzero()[0], context.incumbent
        if incumbent is None or "flow" in incumbent or set(incumbent["open"]) != set(plan.tolist()):
            yield {"open": plan}


def row_limits(context: Context) -> Floats:
    """The count and the known rows on `open`, each as its coefficients and then its sides."""
    sites = context.problem.sites
    limits = np.ones((1, sites + 2))
    limits[0, -2:] = context.problem.open_range
    rows = rows_on_sites(context)
    if not rows:
        return limits
    matrix = SparseRows.of(rows)
    dense = matrix.dense(sites)
    own = np.column_stack((dense, matrix.lower, matrix.upper))
    return np.vstack((limits, own / np.abs(dense).max(axis=1, keepdims=True)))
