"""Local solves of a non-convex model from several points, with dives to integral ones."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bnb.common import INTEGRALITY, Floats, Solution
from bnb.reformulation.lifted.problem import PresolvedModel
from bnb.reformulation.lifted.propagation import Propagator
from bnb.search.budget import Budget
from bnb.search.point import Context, Point
from heuristics.minlp.greedy import fix

SHARE, PRICE = 0.2, 60_000
FIRST_WORK = 1500
"""For each lifted column, what may be spent before the root on finding a first solution."""
ENDLESS_WORK = 150_000
"""What is spent in any case if a term has no bounds, so that the search may give up."""
LARGE = 400
"""With fewer lifted columns the root comes soon, and is the better guide to integers."""
WIDEST = 1e3
"""A wider range is sampled as if it had no ends."""
DIVE_STEPS = (1, 4, 8)
"""They take turns. Each step rounds an equal share of the fractional columns."""


class Multistart:
    """It starts at the model's own guess, then in the middle, and then at random points."""

    name = "multistart"

    def __init__(self) -> None:
        self.budget = Budget(SHARE)
        self.budget.price = PRICE
        self._starts = 0

    def construct(self, context: Context) -> Iterator[Solution]:
        solver, program = context.lp, context.problem.program
        mixed = (program.lower < program.upper)[program.integer].any()
        if mixed and len(solver.lifted.lower) < LARGE:
            return
        lifted = solver.lifted
        endless = np.isinf(lifted.upper - lifted.lower)[lifted.terms.first].any()
        least = solver.work + (ENDLESS_WORK if endless else 1)
        most = solver.work + FIRST_WORK * len(lifted.lower)
        while solver.work < least or (context.incumbent is None and solver.work < most):
            before = solver.work
            yield from self._search(context, None)
            if context.deadline.expired() or solver.work == before:
                break
        self.budget.pay(solver)

    def propose(self, point: Point) -> Iterator[Solution]:
        context, objective = point.context, point.context.objective
        if self.budget.balance(context.lp) > self.budget.price:
            yield from self._search(context, point)
            self.budget.pay(context.lp)
            better = context.objective < objective - 1e-6 * abs(context.objective)
            self.budget.judge(better or context.incumbent is None, 3)

    def _search(self, context: Context, point: Point | None) -> Iterator[Solution]:
        program, solver = context.problem.program, context.lp
        size, turn = len(program.names), self._starts
        lower, upper = solver.lifted.lower[:size].copy(), solver.lifted.upper[:size].copy()
        start, self._starts = self._start(context, point, lower, upper), turn + 1
        x, steps = solver.descend(lower, upper, start, turn % 2 == 1), DIVE_STEPS[turn % 3]
        tighten = Propagator(program).tighten if (lower < upper)[program.integer].any() else None
        while x is not None and tighten and (lower < upper)[program.integer].any():
            columns = np.flatnonzero(program.integer & (lower < upper))
            distance = np.abs(x[columns] - np.rint(x[columns]))
            order = np.argsort(distance, kind="stable")
            fractional = order[distance[order] > 100 * INTEGRALITY]
            if steps > 1 and len(fractional):
                # Columns that are to leave their lower bounds go first: those decide the most.
                rising = fractional[np.argsort(-(x[columns[fractional]] % 1), kind="stable")]
                order = rising[: math.ceil((x[columns[rising]] % 1).sum() / steps)]
                wishes = np.ceil(x[columns[order]])
            else:
                order = order[np.argsort(-(x - lower)[columns[order]].clip(max=1), kind="stable")]
                wishes = x[columns[order]]
            for column, wish in zip(columns[order].tolist(), wishes.tolist(), strict=True):
                if not fix(tighten, lower, upper, column, wish):
                    return
            x, steps = solver.descend(lower, upper, x, False), steps - 1
        if x is not None and (solution := context.problem.solution_at(x)) is not None:
            yield solution

    def _start(self, context: Context, point: Point | None, lower: Floats, upper: Floats) -> Floats:
        problem, turn, rng = context.problem, self._starts, context.rng
        margin = np.minimum((upper - lower) / 2, 1.0)
        x = np.clip(0.0, lower + margin, upper - margin)
        if (guess := problem.guess) is not None and turn % 4 == 0:
            x = np.where(np.isnan(guess), x, guess)
        elif context.incumbent is not None and turn % 4 == 2:
            x = problem.array(context.incumbent)
        elif point is not None and turn % 2 and len(point.x) >= len(x):
            x = point.x[: len(x)]
        if turn > (guess is not None):
            narrow = upper - lower < WIDEST
            anywhere = np.where(narrow, lower, 0) + rng.random(len(x)) * (upper - lower).clip(
                0, WIDEST
            )
            nearby = x + rng.normal(size=len(x)) * (1 + np.abs(x))
            x = x + rng.choice((0.1, 0.5, 1.0)) * (np.where(narrow, anywhere, nearby) - x)
        return np.clip(x, lower, upper)


def objection(model: PresolvedModel) -> str | None:
    return None if len(model.lifted.terms.out) else "it is for models with non-convex terms"
