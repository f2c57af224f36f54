"""Between the driver, in the user's units, and the built-in parts, in those of the inner model."""

from __future__ import annotations

import dataclasses
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bnb.algebra.cut import Cut
from bnb.algebra.expressions import Expression
from bnb.algebra.rows import Row
from bnb.common import Floats, InvalidSolution, Solution
from bnb.node import Changes, Child, Outcome, Subproblem, Sum, Verdict
from bnb.reformulation.lifted.problem import ConvexModel
from bnb.reformulation.reformulated import ReformulatedModel
from bnb.reformulation.stated_rows import as_stated
from bnb.reformulation.substitution import power_of_two
from bnb.search.point import Context, Point

MOST_RESCALINGS = 8


class InnerContext:
    """The run's `Context`, as the inner model sees it."""

    def __init__(self, context: Context) -> None:
        self._outer = weakref.proxy(context)
        self.problem: ConvexModel = context.problem.inner
        self._lower, self._upper, _ = self.problem.domain()
        size = len(self._lower)
        # NaN marks the columns that presolve took out; fmax and fmin pass over it.
        self._inverse = np.where(self.problem.presolved.gone, np.nan, 1 / self.problem.scale[:size])
        self._origin = self.problem.origin[:size]
        self._rows: dict[Row, Row] = {}
        self._asked: tuple[Row, ...] = ()
        self._held: tuple[Row, ...] = ()

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._outer, name)
        return (
            value / self.problem.unit if name in ("objective", "cutoff", "initial_bound") else value
        )

    @property
    def incumbent(self) -> Solution | None:
        solution = self._outer.incumbent
        return None if solution is None else self.problem.inward(solution)

    def constraint_rows(self) -> tuple[Row, ...]:
        return tuple(map(self._row, self._outer.constraint_rows()))

    def _row(self, row: Row) -> Row:
        if row in self._rows:
            return self._rows[row]
        problem, index = self.problem, row.index
        shift = float(row.value @ problem.origin[index])
        stays = ~np.append(problem.presolved.gone, False)[np.minimum(index, len(self._lower))]
        index, value = index[stays], (row.value * problem.scale[index])[stays]
        size = 1.0 if problem.lifted.integer[index].all() else power_of_two(np.abs(value).max())
        noise = 1e-14 * abs(shift)
        lower, upper = (row.lower - shift - noise) / size, (row.upper - shift + noise) / size
        return dataclasses.replace(row, index=index, value=value / size, lower=lower, upper=upper)

    def rows(self, rows: tuple[Row, ...]) -> tuple[Row, ...]:
        """The same objects come back for the same rows."""
        if rows is not self._asked:
            self._rows = {row: self._row(row) for row in rows}
            self._asked, self._held = rows, tuple(self._rows.values())
        return self._held

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        lower, upper = (
            (lower - self._origin) * self._inverse,
            (upper - self._origin) * self._inverse,
        )
        return np.fmax(lower, self._lower), np.fmin(upper, self._upper)

    def node(self, node: Subproblem) -> Subproblem:
        unit = self.problem.unit
        return Subproblem(
            *self.box(node.lower, node.upper), node.deadline, node.cutoff / unit, node.bound / unit,
            node.depth, node.warm_start, self.rows(node.rows), node.decisions, node.retry,
            node.probing, node.ranges,
        )  # fmt: skip

    def point(self, point: Point) -> Point:
        problem, size = self.problem, len(point.x)
        x = (point.x - problem.origin[:size]) / problem.scale[:size]
        box, bound = self.box(point.lower, point.upper), point.bound / problem.unit
        shared = (point.warm_start, point.pseudocosts)  # the gains stay in the user's unit
        return Point(self, x, *box, point.depth, bound, *shared)  # type: ignore[arg-type]

    def outcome(self, inner: Outcome, node: Subproblem, box: Subproblem) -> Outcome:
        """The answer to `node`, from the inner answer to `box`."""
        problem, unit, outcome = self.problem, self.problem.unit, Outcome(inner.verdict)
        outcome.bound, outcome.warm_start = inner.bound * unit, inner.warm_start
        if inner.x is not None:
            outcome.x = inner.x * problem.scale[: len(inner.x)] + problem.origin[: len(inner.x)]
        if inner.reduced_cost is not None:
            # The driver fixes integers only, and from its own bounds.
            same = (box.lower == node.lower) & (box.upper == node.upper)
            outcome.reduced_cost = inner.reduced_cost[: len(same)] * same * unit
        if inner.fixings is not None:
            column, lower, upper = inner.fixings
            assert not isinstance(column, Sum)
            factor, origin = problem.scale[column], problem.origin[column]
            outcome.fixings = Changes(column, lower * factor + origin, upper * factor + origin)
        if inner.discarded is not None:
            outcome.discarded = inner.discarded * unit
        if inner.linear is not None:
            outcome.linear = partial(as_stated, problem, inner.linear, node.rows)
        outcome.solutions = [problem.outward(solution) for solution in inner.solutions]
        return outcome


_VIEWS: weakref.WeakKeyDictionary[Context, InnerContext] = weakref.WeakKeyDictionary()


def inside(context: Context) -> Any:
    """The one view that a run's parts share, until the inner model is scaled again."""
    view = _VIEWS.get(context)
    if view is None or view.problem is not context.problem.inner:
        view = _VIEWS[context] = InnerContext(context)
    return view


class TranslatedRelaxation:
    """A relaxation that has `refits` set is built anew when the objective is scaled again."""

    def __init__(self, build: Callable[[Context], Any], context: Context) -> None:
        self._build, self._context, self._view = build, context, inside(context)
        self.inner = build(self._view)
        self._rescalings = MOST_RESCALINGS if getattr(self.inner, "refits", False) else 0
        self._fitted = np.inf

    def solve(self, node: Subproblem) -> Outcome:
        refitting = self._rescalings and not node.probing
        if refitting and self._context.objective < self._fitted:
            self._refit([self._context.incumbent])
        outcome = self._solve(node)
        while refitting and self._rescalings and self._refit(outcome.solutions):
            found, outcome = outcome.solutions, self._solve(node)
            outcome.solutions = [*found, *outcome.solutions]
        return outcome

    def _solve(self, node: Subproblem) -> Outcome:
        box = self._view.node(node)
        if np.count_nonzero(box.lower > box.upper):
            return Outcome(Verdict.INFEASIBLE)
        return self._view.outcome(self.inner.solve(box), node, box)

    def _refit(self, solutions: Iterable[Any]) -> bool:
        """Scale the objective for the best of these, if it is the best so far. True if it was."""
        problem: ReformulatedModel = self._context.problem
        best = None
        for solution in solutions:
            try:
                if (value := problem.evaluate(solution)) < self._fitted:
                    best, self._fitted = solution, value
            except InvalidSolution:
                continue
        inner = problem.inner
        if best is None or (fitted := inner.fitted_to(inner.inward(best))) is inner:
            return False
        problem.inner, self._rescalings = fitted, self._rescalings - 1
        self._view = inside(self._context)
        self.inner = self._build(self._view)
        return True

    def branch(self, node: Subproblem, outcome: Outcome) -> Sequence[Child] | None:
        problem, unit = self._view.problem, self._view.problem.unit
        inner = Outcome(outcome.verdict, outcome.bound / unit, None, outcome.warm_start)
        if outcome.x is not None:
            inner.x = (outcome.x - problem.origin[: len(outcome.x)]) / problem.scale[
                : len(outcome.x)
            ]
        children = self.inner.branch(self._view.node(node), inner)
        return children and [
            Child(self._outward(changes), bound * unit, warm) for changes, bound, warm in children
        ]

    def _outward(self, changes: Changes) -> Changes:
        column, lower, upper = changes
        if isinstance(column, Sum):
            return changes
        scale, origins = self._view.problem.scale, self._view.problem.origin
        factor = scale.item(column) if type(column) is int else scale[column]
        origin = origins.item(column) if type(column) is int else origins[column]
        return Changes(column, lower * factor + origin, upper * factor + origin)


class _TranslatedPlugin:
    """Has the name and the schedule of the plugin within."""

    def __init__(self, build: Callable[[ConvexModel], Any], problem: ReformulatedModel) -> None:
        self._plugin = build(problem.inner)
        for attribute in ("name", "needs", "priority", "frequency", "max_depth", "budget"):
            if hasattr(self._plugin, attribute):
                setattr(self, attribute, getattr(self._plugin, attribute))


class TranslatedCuts(_TranslatedPlugin):
    def separate(self, point: Point) -> Iterator[Cut]:
        view = inside(point.context)
        origin, scale = view.problem.origin, view.problem.scale
        for cut in self._plugin.separate(view.point(point)):
            body = cut.inequality.expression
            slopes = body.coefficient / scale[body.first]
            constant = body.constant - (slopes * origin[body.first]).sum(axis=-1)
            inequality = dataclasses.replace(
                cut.inequality, expression=Expression(body.first, slopes, constant)
            )
            yield dataclasses.replace(cut, inequality=inequality)


class TranslatedHeuristic(_TranslatedPlugin):
    def __init__(self, build: Callable[[ConvexModel], Any], problem: ReformulatedModel) -> None:
        super().__init__(build, problem)
        for method in ("construct", "propose", "improve"):
            if hasattr(self._plugin, method):
                setattr(self, method, getattr(self, f"_{method}"))

    def _construct(self, context: Context) -> Iterator[Solution]:
        view = inside(context)
        return map(view.problem.outward, self._plugin.construct(view) or ())

    def _propose(self, point: Point) -> Iterator[Solution]:
        view = inside(point.context)
        return map(view.problem.outward, self._plugin.propose(view.point(point)) or ())

    def _improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        view = inside(context)
        better = self._plugin.improve(view.problem.inward(solution), view)
        return map(view.problem.outward, better or ())
