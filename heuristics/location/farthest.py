"""A first plan for the centre problem."""

from collections.abc import Iterator

import numpy as np

from bnb.common import Solution
from bnb.problems.centre import Centre
from bnb.search.point import Context


class FarthestFirst:
    """Opens the site nearest to the farthest customer, in turn (Gonzalez 1985)."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: Centre = context.problem
        lower, upper, _ = problem.domain()
        opened, free = problem.kept.tolist(), np.flatnonzero(lower < upper)
        length = problem.nearest(problem.kept)[1] if opened else np.full(problem.customers, np.inf)
        while len(opened) < problem.p and not context.deadline.expired():
            place = problem.table[free, int(length.argmax())].argmin()
            opened.append(int(free[place]))
            length, free = np.minimum(length, problem.table[opened[-1]]), np.delete(free, place)
        yield {"open": [*opened, *context.rng.permutation(free)[: problem.p - len(opened)]]}
