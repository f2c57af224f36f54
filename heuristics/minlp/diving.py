"""Dives on the outer approximation (Bonami and Gonçalves, 2012)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.common import INTEGRALITY, Floats, Ints, Solution
from bnb.problems.model.convex.subsolver import Subsolver, SubsolverOf
from bnb.search.point import Point

SHARE = 0.08
"""Of all LP solves; three times as much while there is no incumbent."""
ROOT_DIVES = 3


class Diving:
    """Round one column, propagate, solve again; on a dead end try the other side, once a level."""

    name = "diving"

    def __init__(self, subsolver_of: SubsolverOf) -> None:
        self._subsolver_of = subsolver_of
        self._spent = self._dives = self._successes = 0

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        subsolver = self._subsolver_of(context)
        share = SHARE * (3 if context.incumbent is None else 1)
        share *= min(1.0, (8 + 8 * self._successes) / (1 + self._dives))
        if point.depth and self._spent > share * subsolver.solves:
            return
        for _ in range(1 if point.depth else ROOT_DIVES):
            solves, objective = subsolver.solves, context.objective
            if point.bound < context.cutoff:
                yield from self._dive(subsolver, point)
            self._dives += 1
            self._successes += context.objective < objective
            self._spent += subsolver.solves - solves + 1

    def _dive(self, subsolver: Subsolver, point: Point) -> Iterator[Solution]:
        context, x = point.context, point.x
        box = subsolver.box(point.lower, point.upper)
        integers = np.flatnonzero(subsolver.lifted.integer)
        for _ in range(2 * len(integers) + 10):
            open_columns = integers[np.abs(x[integers] - np.rint(x[integers])) > INTEGRALITY]
            if box is None or not len(open_columns) or context.deadline.expired():
                return
            column, up = self._choose(point, x, open_columns)
            for direction in (up, not up):
                lower, upper = box[0].copy(), box[1].copy()
                if direction:
                    lower[column] = np.ceil(x[column])
                else:
                    upper[column] = np.floor(x[column])
                if subsolver.tighten(lower, upper, np.array([column])):
                    outcome = subsolver.approximate(lower, upper, context.cutoff)
                    yield from outcome.solutions
                    if outcome.x is not None and outcome.bound < context.cutoff:
                        box, x = (lower, upper), outcome.x
                        break
            else:
                return

    def _choose(self, point: Point, x: Floats, columns: Ints) -> tuple[int, bool]:
        """The rules take turns: largest fraction up, nearest whole number, towards the incumbent."""
        context, fraction = point.context, x[columns] % 1
        rule = self._dives % 3
        if rule == 0:
            up = np.ones(len(columns), dtype=bool)
        elif rule == 2 and context.incumbent is not None:
            up = context.problem.array(context.incumbent)[columns] > x[columns]
        else:
            up = fraction > (0.5 if rule == 1 else context.rng.random(len(columns)))
        place = int(np.where(up, 1 - fraction, fraction).argmin())
        return int(columns[place]), bool(up[place])
