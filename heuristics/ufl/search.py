"""Greedy construction, rounding and add/drop/swap search."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.rows import RowMatrix
from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.ufl import UFL
from bnb.search.point import Context, Point
from heuristics.location.limits import rows_on_sites
from heuristics.ufl.kernels import UNSERVED, add_costs, best_move, greedy_step

MOVE_ENTRIES = 10_000_000
"""One move may read about this many costs; the most promising sites are tried first."""


def _data(problem: UFL) -> tuple[Floats, Floats, float]:
    return problem.costs.weights, problem.opening_cost, problem.costs.exponent


class Greedy:
    """Opens the site that saves most, for as long as one saves anything."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: UFL = context.problem
        fewest, most = problem.open_range
        cost, change = np.full(problem.customers, UNSERVED), np.zeros(problem.sites)
        weights, opening, exponent = _data(problem)
        opening = opening.copy()
        opening[problem.kept], opening[problem.forbidden] = -(UNSERVED**2), np.inf
        opening.flags.writeable = problem.opening_cost.flags.writeable  # one compiled version
        opened: list[int] = []
        while len(opened) < most and not (opened and context.deadline.expired()):
            site = greedy_step(weights, opening, exponent, cost, change, len(opened) < fewest)
            if site < 0:
                break
            opened.append(site)
        change[problem.forbidden] = np.inf
        change[problem.kept] = np.inf
        opened += [site for site in problem.kept.tolist() if site not in opened]
        missing = max(fewest - len(opened), 0)
        yield {"open": opened + np.argsort(change)[:missing].tolist() if missing else opened}


def _rounded(point: Point) -> Ints:
    """As many sites as the point opens in sum, the most open first."""
    y = point["open"]
    fewest, most = point.problem.open_range
    count = min(max(round(y.sum()), fewest), most)
    return np.argsort(-y, kind="stable")[:count]


class Rounding:
    name = "rounding"

    def propose(self, point: Point) -> Iterator[Solution]:
        yield {"open": _rounded(point)}


class LocalSearch:
    """Adds, drops and swaps sites, keeping to the count limits and a user's rows on `open`."""

    name = "local-search"
    priority = -1
    frequency = 4

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        problem: UFL = context.problem
        opened = problem.values(solution, "open") > 0
        sites = np.arange(problem.sites)
        affordable = max(20, MOVE_ENTRIES // (int(opened.sum()) * problem.customers))
        if affordable < problem.sites:
            sites = np.argsort(add_costs(*_data(problem), opened), kind="stable")[:affordable]
            sites = np.union1d(sites, solution["open"])
        sites = sites[problem.domain().upper[sites] > 0]
        yield self._descend(opened, sites, context)

    def propose(self, point: Point) -> Iterator[Solution]:
        opened = np.zeros(point.problem.sites, dtype=bool)
        opened[_rounded(point)] = True
        yield self._descend(opened, np.flatnonzero(point["open"] > 1e-3), point.context)

    def _descend(self, opened: Bools, sites: Ints, context: Context) -> Solution:
        problem: UFL = context.problem
        limits = row_limits(context)
        for _ in range(10 * problem.sites):
            closed = sites[~opened[sites]]
            if context.deadline.expired() or not best_move(*_data(problem), opened, closed, limits):
                break
        return {"open": np.flatnonzero(opened)}


def row_limits(context: Context) -> Floats:
    """The count and the known rows on `open`, each as its coefficients and then its sides."""
    sites = context.problem.sites
    limits = np.ones((1, sites + 2))
    limits[0, -2:] = context.problem.open_range
    rows = rows_on_sites(context)
    if not rows:
        return limits
    matrix = RowMatrix(rows)
    dense = matrix.dense(sites)
    own = np.column_stack((dense, matrix.lower, matrix.upper))
    return np.vstack((limits, own / np.abs(dense).max(axis=1, keepdims=True)))
