"""Dives on the outer approximation (Bonami and Gonçalves, 2012)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.common import INTEGRALITY, Floats, Ints, Solution
from bnb.reformulation.lifted.subsolver import Subsolver, SubsolverOf
from bnb.search.point import Point

SHARE = 0.08
"""Of all LP solves; three times as much while there is no incumbent."""
ROOT_DIVES = 2
RULES = ("cheaper", "up", "guided", "cheaper", "nearest")
"""They take turns. The first solves both sides of a doubtful column; the others round the
column that is closest to where they want it: up, at the incumbent's value, or just whole."""


class Diving:
    """Round one column, propagate, solve again; on a dead end try the other side, once a level."""

    name = "diving"

    def __init__(self, subsolver_of: SubsolverOf) -> None:
        self._subsolver_of = subsolver_of
        self._spent = self._dives = self._successes = 0

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if len(point.x) < point.variables.size and context.incumbent is not None:
            return  # the search does not use the LP, so a dive is worth it only in need
        subsolver = self._subsolver_of(context)
        clock = subsolver.solves + context.nodes
        share = SHARE * (3 if context.incumbent is None else 1)
        share *= min(1.0, (8 + 8 * self._successes) / (1 + self._dives))
        if point.depth and self._spent > share * clock:
            return
        for _ in range(1 if point.depth else ROOT_DIVES):
            solves, objective = subsolver.solves, context.objective
            if point.bound < context.cutoff:
                yield from self._dive(subsolver, point)
            self._dives += 1
            self._successes += context.objective < objective
            self._spent += subsolver.solves - solves + 1

    def _dive(self, subsolver: Subsolver, point: Point) -> Iterator[Solution]:
        context, x, bound = point.context, point.x, point.bound
        box = subsolver.box(point.lower, point.upper)
        integers = np.flatnonzero(subsolver.lifted.integer)
        for _ in range(2 * len(integers) + 10):
            open_columns = integers[np.abs(x[integers] - np.rint(x[integers])) > INTEGRALITY]
            if box is None or not len(open_columns) or context.deadline.expired():
                return
            rule = RULES[self._dives % len(RULES)]
            column, up = _choose(rule, point, x, open_columns)
            steps = []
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
                        steps.append((outcome.bound, (lower, upper), outcome.x))
                        if rule != "cheaper" or outcome.bound <= bound + 1e-6 * abs(bound):
                            break
            if not steps:
                return
            bound, box, x = min(steps, key=lambda step: step[0])


def _choose(rule: str, point: Point, x: Floats, columns: Ints) -> tuple[int, bool]:
    """A column, and whether to try rounding it up first."""
    context, fraction = point.context, x[columns] % 1
    if rule == "cheaper":
        place = int(np.abs(fraction - 0.5 + 0.1 * context.rng.random(len(columns))).argmin())
        return int(columns[place]), bool(fraction[place] > 0.5)
    if rule == "up":
        up = np.ones(len(columns), dtype=bool)
    elif rule == "guided" and context.incumbent is not None:
        up = context.problem.array(context.incumbent)[columns] > x[columns]
    else:
        up = fraction > 0.5
    place = int(np.where(up, 1 - fraction, fraction).argmin())
    return int(columns[place]), bool(up[place])
