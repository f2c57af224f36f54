"""A user's own relaxation, as the driver sees it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.node import Outcome, Subproblem, Verdict
from bnb.protocols import Relaxation
from bnb.search.debug import within
from bnb.search.plugins import Plugin
from bnb.search.point import Context, block_bounds


@dataclass(frozen=True, eq=False)
class Bound:
    """A relaxation's answer: no solution of the node has a minimised value below `value`.

    Infinity means that the node has none. `point` is the relaxed solution, if there is one: a
    dict of arrays by block, or one array that starts with the problem's first block.
    """

    value: float
    point: Any = None


@dataclass(frozen=True, slots=True, eq=False)
class NodeView:
    """What a user's relaxation is asked to bound. Values are those being minimised."""

    context: Context
    lower: Floats
    upper: Floats
    cutoff: float
    depth: int

    @property
    def problem(self) -> Any:
        return self.context.problem

    def bounds(self, block: str) -> tuple[Floats, Floats]:
        return block_bounds(self.problem.variables, block, self.lower, self.upper)


class PluginRelaxation(Relaxation):
    """Where branching can do no more, `finish` builds what solves for the continuous variables."""

    def __init__(
        self, plugin: Plugin, finish: Callable[[Context], Relaxation], context: Context
    ) -> None:
        self._plugin, self._terms = plugin, plugin.translation
        self._finish, self._context = finish, context
        self._integer = context.problem.domain().integer
        self._traits = context.problem.objective_traits()

    @cached_property
    def _finishing(self) -> Relaxation:
        return self._finish(self._context)

    def solve(self, node: Subproblem) -> Outcome:
        outcome: Outcome = self._plugin.call(self._ask, node)
        settled = not (node.lower < node.upper)[self._integer].any()
        if settled and not self._traits.determined and outcome.bound < node.cutoff:
            return self._finishing.solve(node)
        return outcome

    def _ask(self, node: Subproblem) -> Outcome:
        terms = self._terms
        lower, upper = (terms.stated_vector(side.copy()) for side in (node.lower, node.upper))
        context = terms.stated_context(self._context)
        view = NodeView(context, lower, upper, node.cutoff * terms.scale, node.depth)
        answer = self._plugin.target.solve(view)
        if not isinstance(answer, Bound):
            raise InputError(f"it gave a {type(answer).__name__}, not a Bound")
        if math.isnan(value := float(answer.value)):
            raise InputError("its bound is NaN; give -inf where nothing is known")
        if value == math.inf:
            return Outcome(Verdict.INFEASIBLE, value)
        self._hold_against_incumbent(value, node)
        x = None if answer.point is None else self._vector(answer.point, node)
        return Outcome(Verdict.BOUNDED, value / terms.scale, x)

    def _hold_against_incumbent(self, bound: float, node: Subproblem) -> None:
        context, known = self._context, self._context.objective * self._terms.scale
        margin = 1e-6 * abs(known) + self._traits.absolute_tolerance + 1e-300
        if context.incumbent is not None and bound > known + margin:
            x = context.problem.vector(context.incumbent, len(node.lower))
            if within(x, node.lower, node.upper):
                hint = "; a maximised objective is bounded with its sign changed"
                raise InputError(
                    f"its bound {bound:.10g} is above the value {known:.10g} of a solution "
                    f"in the same node{hint * self._traits.maximise}"
                )

    def _vector(self, point: Any, node: Subproblem) -> Floats:
        """The columns that the search keeps bounds on. Those not given are put nearest to zero."""
        variables, size = self._terms.problem.variables, len(node.lower)
        x = np.zeros(size)
        if not isinstance(point, Mapping):
            given = np.asarray(point, dtype=float).ravel()
            if len(given) not in [span.stop for span in variables.spans.values()]:
                raise InputError(f"its point has {len(given)} entries, which fill no whole blocks")
            x[: len(given)] = given[:size]
        for block, values in point.items() if isinstance(point, Mapping) else ():
            if (span := variables.span(block)).stop <= size:
                x[span] = np.reshape(values, variables.shapes[block]).ravel()
        return np.clip(self._terms.searched_vector(x), node.lower, node.upper)
