"""The levelling algorithm (Assad and Xu 1985), for any problem whose solutions have K ones.

Adding `u[j]` to every pair cost `a[i, j]`, and taking `(K − 1) u[i]` from the linear cost `b[i]`,
changes no solution's value. With `f[i]` the least that row i can then cost in a solution that has
i, the cheapest solution under f is a bound. A round adds `f / K` to u, which levels f.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome, Subproblem, Verdict
from relaxations.levelling.split import NO_SPLIT, Split, Splitting, allowance, bounded

_ROOT_ROUNDS, _NODE_ROUNDS = 200, 6
_LEVEL = 1e-8  # the root goes on until its bound is this close to the limit, relatively


class Restriction(Protocol):
    """A problem under a node's fixings, with the elements fixed to one folded into its costs."""

    columns: Ints
    """The free elements. Arrays below are indexed as this one is."""
    taken: Ints
    """The columns fixed to one."""
    count: int
    """K: how many of the free elements a solution has."""
    constant: float

    def row_values(self, u: Floats, deadline: Deadline) -> Floats | None:
        """f; +inf for an element that no solution has. None if time ran out."""

    def cheapest(self, f: Floats) -> tuple[float, Ints]:
        """The least sum of f over a solution, or +inf, and the free elements that give it."""

    def split(self, f: Floats, offset: float, cutoff: float, deadline: Deadline) -> Split:
        """Fixings and children, given that a solution costs at least `offset` plus its sum of f."""


class Round(NamedTuple):
    """One pass through steps 1 and 2."""

    bound: float
    spread: float
    u: Floats
    f: Floats
    chosen: Ints


def rounds(problem: Restriction, u: Floats, deadline: Deadline) -> Iterator[Round]:
    """The rounds from `u` on, until the deadline or the proof that there is no solution."""
    if problem.count == 0:
        yield Round(problem.constant, 0.0, u, np.full(len(u), np.inf), np.zeros(0, np.int64))
        return
    while (f := problem.row_values(u, deadline)) is not None:
        total, chosen = problem.cheapest(f)
        if total == math.inf:
            yield Round(math.inf, 0.0, u, f, chosen)
            return
        possible = f < math.inf
        levels = f[possible]
        yield Round(problem.constant + total, float(np.ptp(levels)), u, f, chosen)
        # A constant added to u changes nothing, so leave out the part that would only grow.
        u = u + np.where(possible, f - total / problem.count, 0.0) / problem.count


class LevellingRelaxation(Splitting):
    """The levelling bound, or with `level` off its first round: the Gilmore-Lawler bound."""

    def __init__(
        self,
        restrict: Callable[[Floats, Floats], Restriction | None],
        negative_mass: float,
        level: bool = True,
    ) -> None:
        self.restrict = restrict
        self.negative_mass = negative_mass
        self.level = level

    def solve(self, node: Subproblem) -> Outcome:
        problem = self.restrict(node.lower, node.upper)
        if problem is None:
            return Outcome(Verdict.INFEASIBLE)
        everyone = np.zeros(len(node.lower))
        u = (everyone if node.warm_start is None else node.warm_start)[problem.columns]
        last, slack = None, 0.0
        for number, last in enumerate(rounds(problem, u, node.deadline), 1):
            if last.bound == math.inf:
                return Outcome(Verdict.INFEASIBLE)
            slack = self._slack(problem, last)
            if last.bound - slack >= node.cutoff or self._done(node, problem.count, last, number):
                break
        if last is None:
            return Outcome(Verdict.FAILED)
        x = everyone.copy()
        x[problem.taken] = x[problem.columns[last.chosen]] = 1.0
        everyone[problem.columns] = last.u
        split = NO_SPLIT
        if problem.count and last.bound - slack < node.cutoff:
            split = problem.split(last.f, problem.constant - slack, node.cutoff, node.deadline)
        return bounded(last.bound - slack, x, everyone if self.level else None, split)

    def _slack(self, problem: Restriction, last: Round) -> float:
        shifted = 2 * problem.count**2 * float(np.abs(last.u).max(initial=0))
        terms = (problem.count + len(problem.taken)) ** 2
        return allowance(terms, abs(last.bound) + 2 * self.negative_mass + shifted)

    def _done(self, node: Subproblem, count: int, last: Round, number: int) -> bool:
        room = count * last.spread  # Theorem 1: no u gives more than this above the bound
        if not self.level or room <= _LEVEL * abs(last.bound):
            return True
        if node.depth == 0:
            return number >= _ROOT_ROUNDS
        # Most of that room is never gained, so a node that needs a fifth of it is better split.
        return number >= _NODE_ROUNDS or last.bound + room / 5 < node.cutoff


def smallest_pairs_bound(
    root: Restriction, linear: Floats, pair: Floats, negative_mass: float
) -> float:
    """The bound when each element pays its K − 1 smallest pair costs. This overwrites `pair`."""
    np.fill_diagonal(pair, np.inf)
    pair.partition(root.count - 1)
    bound = root.cheapest(linear + pair[:, : root.count - 1].sum(axis=1))[0]
    return bound - allowance(root.count**2, abs(bound) + 2 * negative_mass)
