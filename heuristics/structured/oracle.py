"""Construction and exchange search that know a structure only by its oracle."""

from collections.abc import Iterator

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.problems.structured import StructuredProblem
from bnb.search.point import Context
from heuristics.structured.restarts import RestartedSearch


class Greedy:
    """Settle one element at a time, charging each its pairs with those settled and expected."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: StructuredProblem = context.problem
        pair = problem.pair_cost + problem.pair_cost.T
        np.fill_diagonal(pair, 0.0)
        cost, mean = problem.single_cost.copy(), pair.mean(axis=1)
        required, nothing = np.zeros((2, len(cost)), dtype=bool)
        chosen = problem.some_member
        for left in range(problem.count - 1, -1, -1):
            expected = cost + left * mean / 2
            chosen = problem.cheapest(expected, required, nothing)
            if chosen is None or context.deadline.expired():
                break
            fresh = chosen[~required[chosen]]
            element = fresh[expected[fresh].argmin()]
            required[element] = True
            cost += pair[element]
        if chosen is not None:
            yield {"chosen": chosen.tolist()}


class Exchange(RestartedSearch):
    """Descent in which a move brings in one element, and changes as few others as it can."""

    name = "exchange"

    def __init__(self, problem: StructuredProblem) -> None:
        self.problem = problem
        self.pair = problem.pair_cost + problem.pair_cost.T
        np.fill_diagonal(self.pair, 0.0)
        super().__init__(float(problem.single_cost.std() + problem.count * self.pair.std()))

    def construct(self, context: Context) -> Iterator[Solution]:
        for _ in range(0 if self.problem.some_member is None else 4):
            yield from super().construct(context)

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        yield from self._steered(self.problem.vector(solution), 1.0, context)

    def _neighbour(self, chosen: Ints, element: int, linear: Floats) -> Ints | None:
        cost = linear + self.pair[chosen].sum(axis=0) + self.pair[element]
        cost[chosen] -= len(chosen) * np.ptp(cost) + np.abs(cost).max()
        required, nothing = np.zeros((2, len(cost)), dtype=bool)
        required[element] = True
        return self.problem.cheapest(cost, required, nothing)

    def search(self, guide: Floats, penalty: Floats, effort: float, context: Context) -> Solution:
        problem, size = self.problem, len(guide)
        nothing = np.zeros(size, dtype=bool)
        chosen = problem.cheapest(-guide, nothing, nothing)
        if chosen is None:
            return {"chosen": []}
        linear = problem.single_cost + penalty
        value = problem.cost_of(chosen) + penalty[chosen].sum()
        element = failures = 0
        while failures < size and not context.deadline.expired():
            element, failures = (element + 1) % size, failures + 1
            if element in chosen or (other := self._neighbour(chosen, element, linear)) is None:
                continue
            if (cost := problem.cost_of(other) + penalty[other].sum()) < value:
                chosen, value, failures = other, cost, 0
        return {"chosen": chosen.tolist()}
