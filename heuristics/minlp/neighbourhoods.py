"""Searches of a neighbourhood, on our own driver and the outer approximation.

Each adapts the size of its neighbourhood as Hendel (2022) does: it grows when one was searched to
the end in vain, and shrinks when the work ran out.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.rows import SparseRows
from bnb.common import INTEGRALITY, Floats, Ints, InvalidSolution, Solution
from bnb.node import Outcome, Subproblem
from bnb.protocols import Domain
from bnb.reformulation.lifted.subsolver import Subsolver
from bnb.search.budget import Budget
from bnb.search.point import Context, Point
from bnb.search.pseudocosts import Pseudocosts
from bnb.search.splitting import fractional
from bnb.subsearch import Subsearch

LEAST_WORK, MOST_WORK = 40_000, 400_000
NODES = 150
"""One search may take the work of about so many nodes, and half as much after each success."""
LONG_RUN = 50
"""Or the work of the run so far, divided by this."""
LEAST_GAIN = 1e-3
FIRST_FREE = 60
WAIT = 200_000
"""A run that ends within about so much work has no need of them."""
DEPOSIT = 1 / 8
"""The part of a search's work that must have been saved beforehand."""
NEED = 2.5
"""The factor on the share of RENS while there is no incumbent."""
RESTART = 12
USUAL = 2 * LEAST_WORK
"""A search in vain counts as one failure for so much work."""
PATIENCE = 5
DETOUR = 0.25
"""After so many searches in vain, mutation takes a solution worse by this part of the gap."""
WIDE_GAP = 0.25
YOUTH = 3
"""The share fades once the run is so many times as old as it was at the last better solution."""


class Neighbourhood(NamedTuple):
    """The integer columns at these places are fixed to these values, and the rows hold."""

    places: Ints
    values: Floats
    rows: SparseRows | None = None


class _NeighbourhoodSearch:
    share: float
    most_freedom = 0.4
    needs_incumbent = True
    priority = -2

    def __init__(self) -> None:
        self.budget = Budget(self.share, fading=0.9)
        self._free = 0.0
        """The size of the neighbourhood, in integer columns."""
        self._learned: Floats | float = 0.0
        self._end, self._to_beat = 0, np.inf
        self._record, self._record_work = np.inf, 0
        self._bounds: deque[float] = deque(maxlen=12)
        """Of the last nodes at which it was called; the least is close to the search's bound."""

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        raise NotImplementedError

    def _solve(self, subsolver: Subsolver, node: Subproblem) -> Outcome:
        return subsolver.explore(node)

    def _value(self, context: Context, solution: Solution) -> float:
        """What is to be beaten, now that the main search has seen this candidate."""
        return context.objective

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if len(point.x) < point.variables.size and context.incumbent is not None:
            self.budget.close()  # the search does not use the LP
            return
        subsolver: Subsolver = context.lp
        self._bounds.append(point.bound)
        usual = max(NODES * subsolver.solve_work, LEAST_WORK, subsolver.work // LONG_RUN)
        allowed = min(usual, MOST_WORK)
        saved = self.budget.balance(subsolver)
        self.budget.share = self.share * self._need(point, subsolver.work)
        self.budget.price = max(
            self.share * WAIT - subsolver.work * self.share / 2, allowed * DEPOSIT
        )
        if saved <= self.budget.price:
            return
        if self.needs_incumbent and context.incumbent is None:
            self.budget.price = saved + 1000
            return
        before, begin = context.objective, subsolver.work
        yield from self._search(subsolver, point, allowed)
        self.budget.pay(subsolver)
        gained = _is_gain(context.objective, before)
        self.budget.judge(gained or context.incumbent is None, (subsolver.work - begin) / USUAL)
        self.budget.share = self.share * self._need(point, subsolver.work)

    def _need(self, point: Point, work: int) -> float:
        """A factor on the share: a narrow gap or an old incumbent leaves little to gain."""
        objective = point.context.objective
        if objective == np.inf:
            return 1.0 if self.needs_incumbent else NEED
        if _is_gain(objective, self._record):
            self._record, self._record_work = objective, work
        gap = (objective - min(self._bounds)) / (WIDE_GAP * abs(objective) + 1e-9)
        youth = (LEAST_WORK + YOUTH * self._record_work) / (work + 1)
        return min(max(min(gap, youth), 0.2), 1.0)

    def _search(self, subsolver: Subsolver, point: Point, allowed: int) -> Iterator[Solution]:
        context, lifted, size = point.context, subsolver.lifted, len(point.lower)
        lower, upper = lifted.lower[:size].copy(), lifted.upper[:size].copy()
        domain = Domain(lower, upper, lifted.integer[:size])
        columns = np.flatnonzero(domain.integer & (lower < upper))
        subsolver.charge(1000 + 2 * size)
        if not len(columns):
            return
        self._free = self._free or min(self.most_freedom * len(columns), FIRST_FREE)
        self._to_beat = context.objective
        part = self._around(subsolver, point, columns)
        lower[columns[part.places]] = upper[columns[part.places]] = part.values
        given = np.zeros((2, 2, size))
        if point.pseudocosts is not None:
            given = point.pseudocosts.table[:, :, :size]
        pseudocosts = Pseudocosts(size)
        pseudocosts.load(given + self._learned)
        solve = partial(self._solve, subsolver)
        search = Subsearch(context, domain, solve, subsolver.explore_below, pseudocosts)
        self._end, first = subsolver.work + allowed, self._to_beat

        def cutoff() -> float:
            wanted = self._to_beat - LEAST_GAIN * abs(self._to_beat)
            return wanted if wanted < np.inf else context.cutoff

        with nullcontext() if part.rows is None else subsolver.restricted(part.rows):
            for solution in search.solutions(lambda: subsolver.work < self._end, cutoff):
                yield solution
                if (value := self._value(context, solution)) < self._to_beat:
                    self._end = max(self._end, subsolver.work + allowed // 2)
                    self._to_beat = value
        self._learned = np.maximum(pseudocosts.table - given, 0.0)
        if search.exhausted:
            easy = self._end - subsolver.work > 0.8 * allowed
            self._free = min(self._free * (1.3 if easy else 1.05), 0.9 * len(columns))
        elif self._to_beat == first:
            self._free = max(self._free / 1.25, 2.0)

    def _fixing(self, point: Point, urge: Floats, values: Floats) -> Neighbourhood:
        """Free the columns of greatest urge, with ties broken at random, and fix the others."""
        order = np.lexsort((point.context.rng.random(len(urge)), -urge))
        fixed = order[max(round(self._free), 2) :]
        return Neighbourhood(fixed, values[fixed])


def _is_gain(objective: float, before: float) -> bool:
    return objective + LEAST_GAIN * abs(objective) < before


def _whole(point: Point, solution: Solution | None, columns: Ints) -> Floats:
    return np.rint(point.problem.array(solution)[columns])


def _closeness(subsolver: Subsolver, seeds: Floats) -> Floats:
    """Where a short random walk from the seeds ends, between columns that share a row."""
    links = sparse.csr_array(subsolver.lifted.matrix != 0, dtype=float)
    per_row, per_column = (np.maximum(links.sum(axis=axis), 1) for axis in (1, 0))
    reached = seeds
    for _ in range(4):
        reached = reached + 0.3 * (links.T @ (links @ (reached / per_column) / per_row))
    return np.asarray(reached / per_column)


class Rens(_NeighbourhoodSearch):
    """The roundings of a relaxed point (Berthold, 2014), and of the whole columns near them.

    It goes on from the point of fewest fractions that it has met.
    """

    name = "rens"
    share, most_freedom, needs_incumbent, priority = 0.12, 0.5, False, -1
    _nearest: Floats | None = None
    _fractions = _turns = 0
    _objective = np.inf

    def _solve(self, subsolver: Subsolver, node: Subproblem) -> Outcome:
        outcome = subsolver.explore(node)
        if outcome.x is not None and outcome.bound < node.cutoff:
            count = len(fractional(outcome.x, subsolver.lifted.integer))
            if self._nearest is None or count <= self._fractions:
                self._nearest, self._fractions = outcome.x, count
        return outcome

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        self._turns += 1
        if point.context.objective != self._objective or not self._turns % RESTART:
            self._nearest, self._objective = None, point.context.objective
        x = (point.x if self._nearest is None else self._nearest)[columns]
        doubtful = np.abs(x - np.rint(x)) > INTEGRALITY
        seeds = np.zeros(len(subsolver.lifted.lower))
        seeds[columns] = doubtful * point.context.rng.random(len(columns)) ** 4
        urge = _closeness(subsolver, seeds)[columns] * point.context.rng.uniform(0.5, 1, len(x))
        part = self._fixing(point, urge + 1e3 * doubtful, np.rint(x))
        whole = ~doubtful[part.places]
        return Neighbourhood(part.places[whole], part.values[whole])


class Rins(_NeighbourhoodSearch):
    """Fix where the incumbent and a relaxed point agree (Danna, Rothberg and Le Pape, 2005)."""

    name = "rins"
    share = 0.1

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        best = _whole(point, point.context.incumbent, columns)
        apart = np.abs(point.x[columns] - best)
        return self._fixing(point, apart * (apart > INTEGRALITY), best)


class Mutation(_NeighbourhoodSearch):
    """Free the columns that the rows tie most closely to a few random ones, and fix the others.

    It leaves a local optimum by forcing one change, and goes on from the worse solution.
    """

    name = "mutation"
    share = 0.2
    _current: Solution
    _current_value = _best_value = np.inf
    _in_vain = 0

    def _value(self, context: Context, solution: Solution) -> float:
        try:
            value = float(context.problem.evaluate(solution))
        except InvalidSolution:
            return np.inf
        if context.constrained:  # the user's constraints may not allow it
            return context.objective
        if value < self._to_beat:
            self._current, self._current_value, self._in_vain = solution, value, 0
        return value

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        context, lifted = point.context, subsolver.lifted
        if context.incumbent is not None and context.objective != self._best_value:
            self._current, self._in_vain = context.incumbent, 0
            self._current_value = self._best_value = context.objective
        uses = np.bincount(lifted.matrix.indices, minlength=len(lifted.lower)) + 1e-3
        seeds = np.zeros(len(uses))
        chosen = context.rng.choice(
            len(uses), context.rng.integers(1, 3), p=uses**2 / (uses @ uses)
        )
        seeds[chosen] = uses[chosen]
        urge, values = _closeness(subsolver, seeds)[columns], _whole(point, self._current, columns)
        part = self._fixing(point, urge, values)
        self._to_beat, self._in_vain = self._current_value, self._in_vain + 1
        free = np.setdiff1d(np.arange(len(columns)), part.places)
        if self._in_vain <= PATIENCE or context.constrained or not np.isfinite(min(self._bounds)):
            return part
        self._to_beat = context.objective + DETOUR * (context.objective - min(self._bounds))
        forced = context.rng.choice(free)
        step = 1 if values[forced] < lifted.upper[columns[forced]] else -1
        return Neighbourhood(np.r_[part.places, forced], np.r_[part.values, values[forced] + step])


class LocalBranching(_NeighbourhoodSearch):
    """Allow only a few flips of the incumbent (Fischetti and Lodi, 2003)."""

    name = "local-branching"
    share, most_freedom = 0.03, 0.1

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        best, lifted = _whole(point, point.context.incumbent, columns), subsolver.lifted
        away = np.zeros((1, len(lifted.lower)))
        away[0, columns] = 1.0 * (best <= lifted.lower[columns]) - (best >= lifted.upper[columns])
        flips = min(max(round(self._free), 2), 20)
        most = np.array([away[0, columns] @ best + flips])
        rows = SparseRows.from_csr(sparse.csr_array(away), None, most)
        return Neighbourhood(columns[:0], best[:0], rows)
