"""The levelling subproblems of a user's structure: one call of its oracle each."""

from __future__ import annotations

import math

import numpy as np

from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.problems.structured import StructuredProblem
from relaxations.levelling.algorithm import smallest_pairs_bound
from relaxations.levelling.split import Split, split_in_two


class OracleRestriction:
    """A `Restriction` of a `StructuredProblem`."""

    def __init__(self, problem: StructuredProblem, lower: Floats, upper: Floats) -> None:
        self.problem = problem
        self.required, self.forbidden = lower > 0.5, upper < 0.5
        self.taken = np.flatnonzero(self.required)
        self.columns = np.flatnonzero(~self.required & ~self.forbidden)
        self.count = problem.count - len(self.taken)
        self.constant = problem.cost_of(self.taken)
        pair = problem.pair_cost
        with_taken = pair[self.taken].sum(axis=0) + pair[:, self.taken].sum(axis=1)
        self.linear = (problem.single_cost + with_taken)[self.columns]
        self.pair = pair[np.ix_(self.columns, self.columns)]

    @classmethod
    def of(
        cls, problem: StructuredProblem, lower: Floats, upper: Floats
    ) -> OracleRestriction | None:
        """None if no solution obeys the fixings."""
        if problem.cheapest(problem.single_cost, lower > 0.5, upper < 0.5) is None:
            return None
        return cls(problem, lower, upper)

    def _solve(self, cost: Floats, element: int = -1, inside: bool = True) -> tuple[float, Ints]:
        """The linear problem over the free elements, with one of them in or out if given."""
        required, forbidden = self.required.copy(), self.forbidden.copy()
        possible = cost < math.inf
        forbidden[self.columns[~possible]] = True
        if element >= 0:
            (required if inside else forbidden)[self.columns[element]] = True
        full = np.zeros(len(required))
        full[self.columns] = np.where(possible, cost, 0.0)
        chosen = self.problem.cheapest(full, required, forbidden)
        if chosen is None:
            return math.inf, np.zeros(0, np.int64)
        return float(full[chosen].sum()), self.columns.searchsorted(chosen[~self.required[chosen]])

    def row_values(self, u: Floats, deadline: Deadline) -> Floats | None:
        f = self.linear - (self.count - 1) * u
        for element in range(len(f)):
            if deadline.expired():
                return None
            cost = self.pair[element] + u
            cost[element] = 0.0
            f[element] += self._solve(cost, element)[0]
        return f

    def cheapest(self, f: Floats) -> tuple[float, Ints]:
        return self._solve(f)

    def split(self, f: Floats, offset: float, cutoff: float, deadline: Deadline) -> Split:
        total, chosen = self._solve(f)
        inside, outside = np.where(f < math.inf, total, math.inf), np.full(len(f), total)
        used = np.zeros(len(f), dtype=bool)
        used[chosen] = True
        for element in np.flatnonzero(f < math.inf).tolist():
            if deadline.expired():
                break
            other = outside if used[element] else inside
            other[element] = self._solve(f, element, inside=not used[element])[0]
        priority = np.where(used, outside, -math.inf)
        return split_in_two(self.columns, inside + offset, outside + offset, priority, cutoff)


def closed_form_bound(problem: StructuredProblem) -> float:
    """One call of the oracle, each element charged its K − 1 smallest pair costs."""
    if problem.count == 0:
        return math.inf if problem.some_member is None else 0.0
    root = OracleRestriction(problem, *problem.domain()[:2])
    return smallest_pairs_bound(root, root.linear, root.pair, problem.negative_mass)
