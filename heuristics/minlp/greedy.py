"""Fix the integer columns one by one, following the rows' implications."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.reformulation.lifted.propagation import Propagator
from bnb.search.point import Context

Tighten = Callable[[Floats, Floats, Ints], bool]


def fix(tighten: Tighten, lower: Floats, upper: Floats, column: int, wish: float) -> bool:
    """Fix a column at the whole number nearest to `wish`, or else at a neighbour, in place."""
    value = min(max(round(wish), lower[column]), upper[column])
    toward = 1 if wish >= value else -1
    for choice in (value, value + toward, value - toward):
        if lower[column] <= choice <= upper[column]:
            low, high = lower.copy(), upper.copy()
            low[column] = high[column] = choice
            if tighten(low, high, np.array([column])):
                lower[:], upper[:] = low, high
                return True
    return False


class Greedy:
    """Each takes the bound that the objective prefers, given those fixed before it."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem, program = context.problem, context.problem.program
        lower, upper, integer = problem.domain()
        if context.incumbent is not None and not (lower < upper)[integer].any():
            return
        tighten = Propagator(program).tighten
        if not tighten(lower, upper, None):
            return
        hessian, diagonal = program.hessian, program.hessian.diagonal()
        columns = np.flatnonzero(integer)
        for step, column in enumerate(
            columns[np.argsort(-np.abs(program.cost[columns]), kind="stable")]
        ):
            if lower[column] == upper[column]:
                continue
            span = slice(hessian.indptr[column], hessian.indptr[column + 1])
            others = hessian.indices[span]
            pull = hessian.data[span] @ (
                np.clip(0.0, lower[others], upper[others]) * (others != column)
            )
            rate, bend = (
                program.sign * (program.cost[column] + pull),
                program.sign * diagonal[column],
            )
            ends = (upper if rate + bend / 2 < 0 else lower)[column]
            wish = -rate / bend if bend > 0 else ends if np.isfinite(ends) else 0.0
            late = step > 1000 and context.deadline.expired()
            if late or not fix(tighten, lower, upper, column, wish):
                return
        x = np.clip(0.0, lower, upper)
        if not integer.all():
            yield from context.lp.completions(x)
        elif (solution := problem.solution_at(x)) is not None:
            yield solution
