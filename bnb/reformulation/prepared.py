"""What is searched in place of the user's problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from bnb.common import Solution
from bnb.node import Outcome, Subproblem
from bnb.protocols import Problem, Relaxation
from bnb.search.point import Context


@dataclass(frozen=True)
class Prepared:
    """A problem with the same minimised values, and the ways of a solution there and back."""

    problem: Problem
    notes: tuple[str, ...] = ()
    """Shown in the log and kept in the result."""
    forward: Callable[[Solution], Solution] = dict
    back: Callable[[Solution], Solution] = dict
    assumed_convex: bool = False
    objective_limit: float = math.inf
    """Only solutions below this are sought."""
    maximise: bool = False
    translated: bool = False
    """The built-in parts work on the problem's `inner` one; see `translation`."""
    constant: float = 0.0
    """A part of the problem's values that the bounds for its kind know nothing of."""


class ShiftedRelaxation(Relaxation):
    """Lets a relaxation see every value without a constant."""

    def __init__(self, build: Callable[[Context], Relaxation], constant: float, context: Context):
        self._context, self._view, self._constant = context, replace(context), constant
        self._relaxation = build(self._view)

    def solve(self, node: Subproblem) -> Outcome:
        constant = self._constant
        self._view.incumbent = self._context.incumbent
        self._view.objective = self._context.objective - constant
        plain = replace(node, cutoff=node.cutoff - constant, bound=node.bound - constant)
        outcome = self._relaxation.solve(plain)
        return replace(outcome, bound=outcome.bound + constant)
