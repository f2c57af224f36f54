"""Dives on the outer approximation (Bonami and Gonçalves, 2012)."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from bnb.common import INTEGRALITY, Floats, Ints, Solution
from bnb.node import Outcome, Verdict
from bnb.reformulation.lifted.subsolver import Subsolver
from bnb.search.budget import Budget
from bnb.search.point import Context, Point

SHARE = 0.05
ROOT_DIVES = 2
"""The second only if the first found nothing, or the budget allows."""
LEAST_WORK = 200_000
"""A dive may go on for so much work, or for as much as the run had done before it."""
DEAD_ENDS = 4
"""A dive gives up after so many; ten times as many while there is no incumbent."""
RULES = ("cheaper", "up", "pseudocost", "cheaper", "guided", "pseudocost", "nearest")
"""They take turns. The first solves both sides of the column that matters most, and `pseudocost`
takes the side that was far cheaper before. The others round the
column that is closest to where they want it: up, at the incumbent's value, or just whole."""


class _Step(NamedTuple):
    """A box that has yet to be propagated from its column and solved, unless it has an outcome."""

    lower: Floats
    upper: Floats
    column: int
    outcome: Outcome | None = None


class Diving:
    """Round one column, propagate, solve again; at a dead end, go back to the last other side."""

    name = "diving"

    def __init__(self) -> None:
        self.budget = Budget(SHARE)
        self._dives = 0

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if len(point.x) < point.variables.size and context.incumbent is not None:
            self.budget.close()  # the search does not use the LP, so a dive is only for need
            return
        subsolver: Subsolver = context.lp
        for turn in range(1 if point.depth else ROOT_DIVES):
            needed = not point.depth and (not turn or context.incumbent is None)
            if (self.budget.balance(subsolver) > 0 or needed) and point.bound < context.cutoff:
                objective = context.objective
                subsolver.charge(200)
                yield from self._dive(subsolver, point, RULES[self._dives % len(RULES)])
                self._dives += 1
                self.budget.pay(subsolver)
                self.budget.judge(context.objective < objective or context.incumbent is None)

    def _dive(self, subsolver: Subsolver, point: Point, rule: str) -> Iterator[Solution]:
        context, box = point.context, subsolver.box(point.lower, point.upper)
        if box is None:
            return
        integers = np.flatnonzero(subsolver.lifted.integer)
        end = subsolver.work + max(LEAST_WORK, subsolver.work)
        lives = DEAD_ENDS * (10 if context.incumbent is None else 1)
        stack = [_Step(*box, -1, Outcome(Verdict.BOUNDED, point.bound, point.x))]
        begin, most = subsolver.work, 3 * len(integers) + 100
        for steps in range(most):
            if not stack or not lives or subsolver.work > end or context.deadline.expired():
                return
            step = stack.pop()
            outcome = step.outcome or (yield from _solve(subsolver, context, step))
            if (x := outcome.x) is None or outcome.bound >= context.cutoff:
                lives -= 1
                continue
            open_columns = integers[np.abs(x[integers] - np.rint(x[integers])) > INTEGRALITY]
            if not len(open_columns):
                return
            sides = _sides(step, x, *_choose(rule, point, x, open_columns))
            step_work = (subsolver.work - begin + subsolver.solve_work) / (1 + steps)
            haste = int(2 * len(open_columns) * step_work / (end - subsolver.work + 1))
            if haste and lives > DEAD_ENDS // 2:
                sides.insert(
                    0, _with_more(subsolver, sides[0], rule, point, x, open_columns, haste)
                )
            elif rule == "cheaper":
                sides = yield from _by_bound(subsolver, context, sides, outcome.bound)
            stack += reversed(sides)
            del stack[: -10 * DEAD_ENDS]


def _sides(step: _Step, x: Floats, column: int, up: bool) -> list[_Step]:
    below, above = (_Step(step.lower.copy(), step.upper.copy(), column) for _ in range(2))
    below.upper[column], above.lower[column] = np.floor(x[column]), np.ceil(x[column])
    return [above, below] if up else [below, above]


def _with_more(
    subsolver: Subsolver, step: _Step, rule: str, point: Point, x: Floats, columns: Ints, count: int
) -> _Step:
    """A step that also rounds so many further columns, for a dive that is short of work."""
    lower, upper, column = step.lower.copy(), step.upper.copy(), step.column
    if not subsolver.tighten(lower, upper, np.array([column])):
        return step
    for _ in range(count):
        columns = columns[(lower[columns] < x[columns]) & (x[columns] < upper[columns])]
        if not len(columns):
            break
        column, up = _choose("nearest" if rule == "cheaper" else rule, point, x, columns)
        subsolver.charge(30 + len(x) // 100)
        for side in _sides(_Step(lower, upper, column), x, column, up):
            if subsolver.tighten(side.lower, side.upper, np.array([column])):
                lower, upper = side.lower, side.upper
                break
    return _Step(lower, upper, column)


def _solve(
    subsolver: Subsolver, context: Context, step: _Step
) -> Generator[Solution, None, Outcome]:
    subsolver.charge(50)
    if not subsolver.tighten(step.lower, step.upper, np.array([step.column])):
        return Outcome(Verdict.INFEASIBLE)
    outcome = subsolver.approximate(step.lower, step.upper, context.cutoff)
    yield from outcome.solutions
    return outcome


def _by_bound(
    subsolver: Subsolver, context: Context, sides: list[_Step], bound: float
) -> Generator[Solution, None, list[_Step]]:
    """The cheaper side first. The second is not solved if the first costs nothing."""
    first = yield from _solve(subsolver, context, sides[0])
    sides[0] = sides[0]._replace(outcome=first)
    if first.x is None:
        return sides[1:]
    if first.bound <= bound + 1e-6 * abs(bound):
        return sides
    second = yield from _solve(subsolver, context, sides[1])
    sides[1] = sides[1]._replace(outcome=second)
    return sides[::-1] if second.x is not None and second.bound < first.bound else sides


def _choose(rule: str, point: Point, x: Floats, columns: Ints) -> tuple[int, bool]:
    """A column, and whether to try rounding it up first."""
    context, fraction = point.context, x[columns] % 1
    if rule in ("cheaper", "pseudocost") and point.pseudocosts is not None:
        learned, noise = point.pseudocosts, context.rng.uniform(0.7, 1.0, len(columns))
        down, rise = (gain + learned.trace for gain in learned.gains(columns, x[columns]))
        merit = down * rise if rule == "cheaper" else np.maximum(down / rise, rise / down)
        place = int((merit * noise).argmax())
        known = learned.observations(columns[place : place + 1])[0] > 0
        return int(columns[place]), bool(
            rise[place] < down[place] if known else fraction[place] > 0.5
        )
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
