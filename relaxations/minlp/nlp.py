"""Nonlinear branch and bound: Ipopt at every node (Gupta and Ravindran, 1985)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bnb.common import Floats
from bnb.node import Outcome, Subproblem, Verdict
from bnb.protocols import Relaxation
from bnb.search.point import Context
from relaxations.minlp.outer import OuterApproximation, as_seen_from


class NonlinearRelaxation(Relaxation):
    """Where Ipopt fails, or its point is whole, the LP of tangents at that point settles the node.

    That gives every closed node a bound as tight as the gap asks for, and a proof of infeasibility
    or unboundedness, whatever Ipopt's tolerances did. The LP also gives the bound where Ipopt
    leaves a reduced cost on a column with no range.
    """

    def __init__(self, context: Context) -> None:
        self._outer: OuterApproximation = context.lp
        self._context, self._problem = context, context.problem
        self._outer.continuous.whole.will_branch = self._is_clearly_fractional

    def _is_clearly_fractional(self, x: Floats) -> bool:
        return bool((np.abs(x - np.rint(x))[self._outer.lifted.integer] > 0.05).any())

    def solve(self, node: Subproblem) -> Outcome:
        outer = self._outer
        box = outer.box(node.lower, node.upper)
        if box is None:
            return Outcome(Verdict.INFEASIBLE)
        outer.confine(self._context.objective)
        outer.continuous.whole.implied = outer.lp.implied
        outcome, last_point = outer.continuous.bound(*box, node)
        fractional = outcome.x is not None and not outer.is_whole(outcome.x)
        closed = outcome.verdict is Verdict.INFEASIBLE or outcome.bound >= node.cutoff
        if fractional and self._context.incumbent is None:
            # Among ties Ipopt's point runs off along an endless range; the LP's is a vertex.
            fractional = bool(np.isfinite(box[1] - box[0])[outer.lifted.integer].all())
        weak = outcome.verdict is Verdict.BOUNDED and outcome.bound == -np.inf
        if closed or node.deadline.expired() or ((fractional or node.probing) and not weak):
            return as_seen_from(node, box, outcome)
        if last_point is not None and np.abs(last_point).max() < 1e9:
            outer.touch(last_point)
        settled = outer.solve(node)
        if outcome.x is not None and (solution := self._problem.solution_at(outcome.x)) is not None:
            settled.solutions = [solution, *settled.solutions]
        if fractional and settled.x is not None and settled.bound > -np.inf:
            return replace(outcome, bound=settled.bound, solutions=settled.solutions)
        return outcome if settled.verdict is Verdict.FAILED and outcome.x is not None else settled
