"""Searches of a neighbourhood, on our own driver and the outer approximation.

Each adapts the size of its neighbourhood as Hendel (2022) does: it grows when one was searched to
the end in vain, and shrinks when the work ran out.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.common import INTEGRALITY, Floats, Ints, Solution
from bnb.protocols import Domain
from bnb.reformulation.lifted.subsolver import Inequalities, Subsolver, SubsolverOf
from bnb.search.budget import Budget
from bnb.search.point import Point
from bnb.search.pseudocosts import Pseudocosts
from bnb.subsearch import Subsearch

LEAST_WORK, MOST_WORK = 40_000, 400_000
NODES = 150
"""One search may take the work of about so many nodes, and half as much again after each success."""
LEAST_GAIN = 1e-3


class Neighbourhood(NamedTuple):
    """The integer columns at these places are fixed to these values, and the rows hold."""

    places: Ints
    values: Floats
    rows: Inequalities | None = None


class _NeighbourhoodSearch:
    share: float
    freedom: float
    """The size of the neighbourhood, as a share of the integer columns."""
    needs_incumbent = True
    priority = -2

    def __init__(self, subsolver_of: SubsolverOf) -> None:
        self._subsolver_of = subsolver_of
        self.budget = Budget(self.share)
        self._pseudocosts: Pseudocosts | None = None
        self._end = 0

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        raise NotImplementedError

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if len(point.x) < point.variables.size and context.incumbent is not None:
            self.budget.close()  # the search does not use the LP
            return
        subsolver = self._subsolver_of(context)
        allowed = min(max(NODES * subsolver.solve_work, LEAST_WORK), MOST_WORK)
        saved, self.budget.price = self.budget.balance(subsolver), allowed / 3
        if saved <= self.budget.price:
            return
        if self.needs_incumbent and context.incumbent is None:
            self.budget.price = saved + 1000
            return
        before = context.objective
        yield from self._search(subsolver, point, allowed)
        self.budget.pay(subsolver)
        self.budget.judge(context.objective < before)

    def _search(self, subsolver: Subsolver, point: Point, allowed: int) -> Iterator[Solution]:
        context, lifted, size = point.context, subsolver.lifted, len(point.lower)
        lower, upper = lifted.lower[:size].copy(), lifted.upper[:size].copy()
        domain = Domain(lower, upper, lifted.integer[:size])
        columns = np.flatnonzero(domain.integer & (lower < upper))
        subsolver.charge(1000 + 2 * size)
        if not len(columns):
            return
        part = self._around(subsolver, point, columns)
        self._narrow(domain, point, columns, part)
        self._pseudocosts = self._pseudocosts or Pseudocosts(size)
        search = Subsearch(context, domain, subsolver.explore, self._pseudocosts)
        self._end, best, first = subsolver.work + allowed, context.objective, context.objective
        with nullcontext() if part.rows is None else subsolver.restricted(part.rows):
            for solution in search.solutions(lambda: subsolver.work < self._end, LEAST_GAIN):
                yield solution
                if context.objective < best:
                    self._end, best = (
                        max(self._end, subsolver.work + allowed // 2),
                        context.objective,
                    )
        if best == first:
            self.freedom = min(self.freedom * 1.2, 0.9) if search.exhausted else self.freedom / 1.3
            self.freedom = max(self.freedom, 1 / len(columns))

    def _narrow(self, domain: Domain, point: Point, columns: Ints, part: Neighbourhood) -> None:
        fixed = columns[part.places]
        domain.lower[fixed] = domain.upper[fixed] = part.values

    def _fixing(self, point: Point, urge: Floats, values: Floats) -> Neighbourhood:
        """Free the columns of greatest urge, with ties broken at random, and fix the others."""
        order = np.lexsort((point.context.rng.random(len(urge)), -urge))
        fixed = order[max(round(self.freedom * len(urge)), 2) :]
        return Neighbourhood(fixed, values[fixed])


def _incumbent(point: Point, columns: Ints) -> Floats:
    return np.rint(point.problem.array(point.context.incumbent)[columns])


def _closeness(subsolver: Subsolver, seeds: Floats) -> Floats:
    """Where a short random walk from the seeds ends, between columns that share a row."""
    links = sparse.csr_array(subsolver.lifted.matrix != 0, dtype=float)
    per_row, per_column = (np.maximum(links.sum(axis=axis), 1) for axis in (1, 0))
    reached = seeds
    for _ in range(4):
        reached = reached + 0.3 * (links.T @ (links @ (reached / per_column) / per_row))
    return np.asarray(reached / per_column)


class Rens(_NeighbourhoodSearch):
    """All roundings of a relaxed point (Berthold, 2014)."""

    name = "rens"
    share, freedom, needs_incumbent, priority = 0.05, 0.5, False, -1

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        x = point.x[columns]
        doubt = np.abs(x - np.rint(x))
        part = self._fixing(point, doubt * (doubt > INTEGRALITY), np.rint(x))
        whole = doubt[part.places] <= INTEGRALITY
        return Neighbourhood(part.places[whole], part.values[whole])

    def _narrow(self, domain: Domain, point: Point, columns: Ints, part: Neighbourhood) -> None:
        x = point.x[columns]
        domain.lower[columns] = np.maximum(domain.lower[columns], np.ceil(x - 1 - INTEGRALITY))
        domain.upper[columns] = np.minimum(domain.upper[columns], np.floor(x + 1 + INTEGRALITY))
        super()._narrow(domain, point, columns, part)


class Rins(_NeighbourhoodSearch):
    """Fix where the incumbent and a relaxed point agree (Danna, Rothberg and Le Pape, 2005)."""

    name = "rins"
    share, freedom = 0.1, 0.4

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        best = _incumbent(point, columns)
        apart = np.abs(point.x[columns] - best)
        return self._fixing(point, apart * (apart > INTEGRALITY), best)


class Mutation(_NeighbourhoodSearch):
    """Free the columns that the rows tie most closely to a few random ones, and fix the others."""

    name = "mutation"
    share, freedom = 0.1, 0.4

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        rng, lifted = point.context.rng, subsolver.lifted
        uses = np.bincount(lifted.matrix.indices, minlength=len(lifted.lower)) + 1e-3
        seeds = np.zeros(len(uses))
        chosen = rng.choice(len(uses), rng.integers(1, 4), p=uses**2 / (uses @ uses))
        seeds[chosen] = uses[chosen]
        return self._fixing(
            point, _closeness(subsolver, seeds)[columns], _incumbent(point, columns)
        )


class LocalBranching(_NeighbourhoodSearch):
    """Allow only a few flips of the incumbent (Fischetti and Lodi, 2003)."""

    name = "local-branching"
    share, freedom = 0.04, 0.1

    def _around(self, subsolver: Subsolver, point: Point, columns: Ints) -> Neighbourhood:
        best, lifted = _incumbent(point, columns), subsolver.lifted
        away = np.zeros((1, len(lifted.lower)))
        away[0, columns] = 1.0 * (best <= lifted.lower[columns]) - (best >= lifted.upper[columns])
        flips = min(max(round(self.freedom * len(columns)), 2), 20)
        most = np.array([away[0, columns] @ best + flips])
        rows = Inequalities(sparse.csr_array(away), np.array([-np.inf]), most)
        return Neighbourhood(columns[:0], best[:0], rows)
