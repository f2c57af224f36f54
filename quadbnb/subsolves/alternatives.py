"""A general model's next best values of its integer variables.

Where these settle the objective, one search with a solution pool finds them all. Otherwise the
integer points are partitioned around each solution found (Murty 1968), and each part is searched.
"""

import heapq
import itertools
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.common import Floats, InputError, Solution
from bnb.gap import relative_gap
from bnb.limits import Deadline
from bnb.problems.model.model import Model
from bnb.result import Result, Status
from bnb.search.solutions import SolutionPool
from quadbnb.options import Options
from quadbnb.planning.questions import OF_THE_FIRST_SEARCH, Ending, Searcher


def with_alternatives(
    model: Model, options: Options, deadline: Deadline, search: Searcher
) -> Result:
    """The best solution, and the `options.alternatives` next best that are proven in time."""
    if not model.program.integer.any():
        raise InputError("alternatives differ in the integer variables, and this model has none")
    result = search(model, options, deadline).result
    if result.solution is None:
        return result
    ranking, solutions = _Ranking(model, options, deadline, search, result), [result.solution]
    if result.status is Status.OPTIMAL:
        if options.verbose:
            print("Searching for the next best solutions.", file=sys.stderr, flush=True)
        others = ranking.pooled if model.program.integer.all() else ranking.partitioned
        solutions += itertools.islice(others(result.solution), options.alternatives)
    best, *rest = sorted(solutions, key=model.evaluate)  # within a gap, the order can change
    notes, sign = [], model.program.sign
    if len(rest) < options.alternatives and ranking.status is Status.OPTIMAL:
        scope = "in all" if options.cutoff is None else "that are better than the cutoff"
        notes.append(f"the integer variables have only {len(solutions)} feasible settings {scope}")
    elif len(rest) < options.alternatives:
        count = f"{len(rest)} of {options.alternatives}"
        notes.append(f"{count} alternatives are proven: {ranking.status.value}")
    if options.gap and rest:
        notes.append(f"the order of the solutions is proven to within the gap of {options.gap:g}")
    if best is not result.solution and result.bound is not None:
        value = model.evaluate(best)
        bound = min(sign * result.bound, value)
        gap = relative_gap(value, bound, model.objective_traits())
        result = replace(result, objective=sign * value, solution=best, bound=sign * bound, gap=gap)
    return replace(
        result,
        status=Status.INTERRUPTED if ranking.status is Status.INTERRUPTED else result.status,
        nodes=ranking.nodes,
        seconds=deadline.elapsed(),
        notes=(*result.notes, *notes),
        options=result.options | {"alternatives": options.alternatives},
        alternatives=tuple(_entry(model, best, solution) for solution in rest),
    )


def _entry(model: Model, best: Solution, solution: Solution) -> dict[str, Any]:
    program, values = model.program, solution["values"]
    differing = program.integer & (model.array(best) != model.array(solution))
    changes = {program.names[j]: values[program.names[j]] for j in np.flatnonzero(differing)}
    objective = program.sign * model.evaluate(solution) + 0.0
    return {"objective": objective, "solution": solution, "changes": changes}


class _Part(NamedTuple):
    """A box on the integer variables, less some of its corners."""

    lower: Floats
    upper: Floats
    exclusions: tuple[Any, ...] = ()


class _EverySolution:
    """A constraint that all solutions pass. Under one, no symmetry or dominance removes any."""

    name, needs, frequency = "alternatives", "*", 0

    def separate(self, point: Any) -> tuple[()]:
        return ()


class _Ranking:
    def __init__(
        self, model: Model, options: Options, deadline: Deadline, search: Searcher, first: Result
    ) -> None:
        self._model, self._deadline, self._search = model, deadline, search
        self._options = replace(options, **OF_THE_FIRST_SEARCH)
        self._integer = model.program.integer
        lower, upper, _ = model.domain()
        self._whole = _Part(lower[self._integer], upper[self._integer])
        self._variables = Expression.of_columns(np.flatnonzero(self._integer))
        self.status, self.nodes = first.status, first.nodes
        """Optimal for as long as every search has run to its end."""

    def _searched(self, rows: list[Any], pool: SolutionPool | None = None) -> Ending:
        options = replace(self._options, constraints=(*self._options.constraints, *rows))
        ending = self._search(self._model, options, self._deadline, pool)
        self.nodes += ending.result.nodes
        if ending.result.status is not Status.INFEASIBLE:
            self.status = ending.result.status
        return ending

    def pooled(self, best: Solution) -> Iterator[Solution]:
        size = self._options.alternatives + 1
        pool = SolutionPool(size, lambda found: (np.rint(found["values"]) + 0.0).tobytes())
        pooled = self._searched([_EverySolution()], pool).pooled
        if pool.size < size:  # the search could not tell a solution's value from its integers
            return self.partitioned(best)
        return (solution for solution in pooled if solution != best)

    def partitioned(self, best: Solution) -> Iterator[Solution]:
        """A part waits under its parent's value until it is searched, and then under its own."""
        order = itertools.count()
        waiting: list[Any] = []
        value, part, solution = self._model.evaluate(best), self._whole, best
        while True:
            for child in self._around(part, self._model.array(solution)[self._integer]):
                heapq.heappush(waiting, (value, True, next(order), child, None))
            while waiting and waiting[0][-1] is None:
                part = heapq.heappop(waiting)[3]
                found = self._searched(self._rows(part)).result.solution
                if self.status is not Status.OPTIMAL:
                    return
                if found is not None:
                    entry = self._model.evaluate(found), False, next(order), part, found
                    heapq.heappush(waiting, entry)
            if not waiting:
                return
            value, _, _, part, solution = heapq.heappop(waiting)
            yield solution

    def _rows(self, part: _Part) -> list[Any]:
        raised, lowered = part.lower > self._whole.lower, part.upper < self._whole.upper
        rows = [self._variables[raised] >= part.lower[raised]] * bool(raised.any())
        rows += [self._variables[lowered] <= part.upper[lowered]] * bool(lowered.any())
        return [*rows, *part.exclusions]

    def _around(self, part: _Part, point: Floats) -> Iterator[_Part]:
        """Parts that together hold every integer point of this one but `point`."""
        lower, upper = part.lower.copy(), part.upper.copy()
        for j in np.flatnonzero((lower < point) & (point < upper)):
            here = np.arange(len(point)) == j
            yield _Part(lower.copy(), np.where(here, point - 1, upper), part.exclusions)
            yield _Part(np.where(here, point + 1, lower), upper.copy(), part.exclusions)
            lower[j] = upper[j] = point[j]
        away = np.where(point == lower, 1.0, -1.0) * (lower < upper)
        if away.any():  # the point is now a corner, which one row removes
            yield _Part(lower, upper, (*part.exclusions, away @ (self._variables - point) >= 1))
