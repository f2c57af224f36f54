"""Whether cuts that may remove some of several optima have left one."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bnb.algebra.cut import Cut
from bnb.algebra.expressions import Expression
from bnb.algebra.rows import Row, violations_of
from bnb.common import FEASIBILITY, PluginError
from bnb.protocols import Problem
from bnb.result import Result, Status
from bnb.search.debug import DebugSolution, FoundCut, within
from bnb.search.point import Point
from quadbnb.options import Options
from quadbnb.plugins import Loaded

AGREEMENT = 1e-6
"""Values that differ by this share are those of two optima."""


def linear_part(row: Row) -> Expression:
    return Expression(row.index, row.value, np.zeros(()))


class _Obeying:
    """The cuts as a constraint. A local one binds only within the bounds where it was found."""

    name = "optimality cuts"

    def __init__(self, problem: Problem, cuts: Sequence[FoundCut]) -> None:
        self._cuts = [c for c in cuts if c.row.columns.max(initial=0) < problem.variables.size]
        self._rows = [cut.row for cut in self._cuts]
        columns = {j for row in self._rows for j in row.columns}
        if any(row.local for row in self._rows):
            columns.update(range(len(problem.domain().lower)))
        self.needs = problem.variables.blocks_of(columns)

    def separate(self, point: Point) -> Iterator[Cut]:
        is_candidate = point.bound == -math.inf and point.depth == 0
        corners = (point.x,) if is_candidate else (point.lower, point.upper)
        for place in np.flatnonzero(violations_of(self._rows, point.x) > FEASIBILITY):
            row, box = self._cuts[place]
            if box is not None and not all(within(corner, *box) for corner in corners):
                continue
            if row.function is not None:
                yield Cut(row.function <= row.upper - linear_part(row), local=row.local)
            elif row.activity(point.x)[0] > row.upper:
                yield Cut(linear_part(row) <= row.upper, local=row.local)
            else:
                yield Cut(linear_part(row) >= row.lower, local=row.local)


def optimum_survives(
    problem: Problem,
    value: float,
    cuts: Sequence[FoundCut],
    solve: Callable[..., Result],
    **options: Any,
) -> bool | None:
    """Whether a solution with this minimised value obeys the cuts. None if a limit came first."""
    traits = problem.objective_traits()
    sign = -1 if traits.maximise else 1
    goal = value + AGREEMENT * abs(value) + traits.absolute_tolerance

    def reached(event: Any) -> bool:
        return event.objective is not None and sign * event.objective <= goal

    constraints = [*options.pop("constraints", ()), _Obeying(problem, cuts)]
    result = solve(problem, gap=0, constraints=constraints, callbacks=[reached], **options)
    if reached(result):
        return True
    ended = result.status in (Status.OPTIMAL, Status.INFEASIBLE)
    return False if ended or (result.bound is not None and sign * result.bound > goal) else None


def verdict_on(
    debug: DebugSolution, problem: Problem, options: Options, solve: Callable[..., Result]
) -> str:
    """A note for a run whose optimality cuts removed the debug solution. Raises if none is left."""
    assert debug.removal is not None
    shared = {name: getattr(options, name) for name in ("time_limit", "seed", "assume_convex")}
    shared["constraints"] = [*options.constraints, *Loaded.of(options.plugins)["constraints"]]
    with debug.timing():
        survives = optimum_survives(problem, debug.value, debug.optimality_cuts, solve, **shared)
    if survives is False:
        raise PluginError(f"{debug.removal}; the optimality cuts leave no other optimum either")
    family = debug.removal.partition(" removes")[0]
    if survives:
        return f"the optimality cuts of {family} remove the known optimum, but keep another one"
    return (
        f"warning: the optimality cuts of {family} remove the known optimum, and a limit ended "
        "the search for another one that they keep"
    )
