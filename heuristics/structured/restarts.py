"""When a local search runs, and how it is steered towards a user's constraints."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import FEASIBILITY, Floats, Solution
from bnb.search.point import Context, Point

_PENALTY_ROUNDS = 12


class RestartedSearch(ABC):
    """Searches at the start, and again from relaxed points, ever more rarely as the tree grows."""

    frequency = 1

    def __init__(self, typical_cost: float) -> None:
        self._first_penalty = typical_cost / 16 or 1.0
        self._due = 0
        self._noisy = True

    @abstractmethod
    def search(self, guide: Floats, penalty: Floats, effort: float, context: Context) -> Solution:
        """Start from a solution with a large sum of `guide`, and add `penalty` to linear costs."""

    def construct(self, context: Context) -> Iterator[Solution]:
        yield from self._steered(
            context.rng.random(len(context.problem.domain().lower)), 1.0, context
        )

    def propose(self, point: Point) -> Iterator[Solution]:
        nodes = point.context.nodes
        if nodes >= self._due:
            self._due = nodes + 20 + min(nodes // 8, 5000)
            # Relaxed points tend to lead to one valley, so every other start is mostly random.
            self._noisy = not self._noisy
            x = point.x[: len(point.lower)]
            guide = x + (10 if self._noisy else 0.05) * point.context.rng.random(len(x))
            yield from self._steered(guide, min(0.25 + nodes / 1000, 4.0), point.context)

    def _steered(self, guide: Floats, effort: float, context: Context) -> Iterator[Solution]:
        """Search again, with ever dearer rows, while the answer breaks linear constraints."""
        penalty, price = np.zeros(len(guide)), self._first_penalty
        for attempt in range(_PENALTY_ROUNDS):
            solution = self.search(guide, penalty, effort / 4 if attempt else effort, context)
            yield solution
            linear = (row for row in context.constraint_rows() if row.function is None)
            rows = SparseRows.of([row for row in linear if row.index.max(initial=0) < len(penalty)])
            guide = context.problem.vector(solution, len(penalty))
            broken = rows.violations(guide) > FEASIBILITY
            if not broken.any() or context.deadline.expired():
                return
            matrix = rows.dense(len(guide))[broken]
            direction = np.where(matrix @ guide > rows.upper[broken], 1.0, -1.0)
            size = np.abs(matrix).max(axis=1)
            penalty = penalty + price * (direction / np.where(size > 0, size, 1.0)) @ matrix
            price *= 1.7
