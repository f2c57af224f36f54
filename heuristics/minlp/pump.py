"""The feasibility pump (Fischetti, Glover and Lodi, 2005), on the outer approximation.

Rounding follows the rows' implications (Fischetti and Salvagnin, 2009), and the objective fades
out of the distance over the rounds (Achterberg and Berthold, 2007).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.reformulation.lifted.subsolver import Subsolver
from bnb.search.point import Point
from heuristics.minlp.greedy import fix

ROUNDS = 30
FADING = 0.7
LEAST_WORK = 30_000
"""It may take so much work, or half of what the run had done before it."""


class FeasibilityPump:
    """Runs at the root, if no solution is known by then."""

    name = "feasibility-pump"
    frequency = 0
    priority = -1

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if context.incumbent is not None:
            return
        subsolver: Subsolver = context.lp
        box = subsolver.box(point.lower, point.upper)
        integers, cost = np.flatnonzero(subsolver.lifted.integer), subsolver.lifted.cost
        cost = cost * np.sqrt(len(integers)) / (np.linalg.norm(cost) or 1.0)
        end = subsolver.work + max(LEAST_WORK, subsolver.work // 2)
        seen: set[bytes] = set()
        x: Floats | None = np.pad(point.x, (0, len(cost) - len(point.x)))
        for turn in range(1, ROUNDS + 1):
            if box is None or x is None or context.incumbent or context.deadline.expired():
                return
            subsolver.charge(20 * len(integers))
            if subsolver.work > end:
                return
            target, consistent = _rounded(subsolver, box, integers, x)
            if target.tobytes() in seen:
                shaken = x + context.rng.uniform(-0.7, 0.7, len(x)) * (
                    context.rng.random(len(x)) < 0.3
                )
                target, consistent = _rounded(subsolver, box, integers, shaken)
            seen.add(target.tobytes())
            if consistent:
                lower, upper = box[0].copy(), box[1].copy()
                lower[integers] = upper[integers] = target
                if subsolver.tighten(lower, upper, integers):
                    yield from subsolver.approximate(lower, upper, context.cutoff).solutions
            # The distance is linear on the side of the target where the point now lies.
            rising = (target <= box[0][integers]) | (target < box[1][integers]) & (
                x[integers] > target
            )
            lower, upper, distance = box[0].copy(), box[1].copy(), cost * FADING**turn
            distance[integers] += np.where(rising, 1.0, -1.0)
            lower[integers[rising]], upper[integers[~rising]] = target[rising], target[~rising]
            x = subsolver.nearest(distance, lower, upper)


def _rounded(
    subsolver: Subsolver, box: tuple[Floats, Floats], integers: Ints, x: Floats
) -> tuple[Floats, bool]:
    """Whole values near x, the surest first; and whether propagation found no fault in them."""
    lower, upper = box[0].copy(), box[1].copy()
    order = integers[np.argsort(np.abs(x[integers] - np.rint(x[integers])), kind="stable")]
    consistent = all(
        lower[column] == upper[column] or fix(subsolver.tighten, lower, upper, column, x[column])
        for column in order.tolist()
    )
    return np.clip(np.rint(x), lower, upper)[integers] + 0.0, consistent
