"""Nonlinear branch and bound: Ipopt at every node (Gupta and Ravindran, 1985)."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats
from bnb.node import Outcome, Subproblem, Verdict
from bnb.protocols import Relaxation
from bnb.search.point import Context
from relaxations.minlp.outer import as_seen_from, shared


class NonlinearRelaxation(Relaxation):
    """Where Ipopt fails, or its point is whole, the LP of tangents at that point settles the node.

    That gives every closed node a bound as tight as the gap asks for, and a proof of infeasibility
    or unboundedness, whatever Ipopt's tolerances did.
    """

    def __init__(self, context: Context) -> None:
        self._outer = shared(context)
        self._context, self._problem = context, context.problem
        self._outer.continuous.whole.will_branch = self._is_clearly_fractional
        self._checked = self._misled = False

    def _confirmed(self, node: Subproblem, outcome: Outcome, point: Floats | None) -> bool:
        """Whether the LP bears out Ipopt's first bound. If not, the LP bounds every node.

        Ipopt takes a faint slope towards an infinite bound, as that of −log x, for zero.
        """
        if point is not None and np.abs(point).max() < 1e9:
            self._outer.touch(point)
        check = self._outer.solve(node)
        if Verdict.INFEASIBLE in (outcome.verdict, check.verdict):
            return check.verdict is Verdict.INFEASIBLE
        claim = min(outcome.bound, node.cutoff)
        return check.verdict is Verdict.BOUNDED and check.bound >= claim - 1e-4 * abs(claim) - 1e-6

    def _is_clearly_fractional(self, x: Floats) -> bool:
        return bool((np.abs(x - np.rint(x))[self._outer.lifted.integer] > 0.05).any())

    def solve(self, node: Subproblem) -> Outcome:
        outer = self._outer
        if self._misled:
            return outer.solve(node)
        box = outer.box(node.lower, node.upper)
        if box is None:
            return Outcome(Verdict.INFEASIBLE)
        outcome, last_point = outer.continuous.bound(*box, node)
        claims = outcome.verdict is Verdict.INFEASIBLE or outcome.bound > -np.inf
        if claims and not (self._checked or node.probing) and np.isinf(box[1] - box[0]).any():
            self._checked = True
            self._misled = not self._confirmed(node, outcome, last_point)
            if self._misled:
                return outer.solve(node)
        fractional = outcome.x is not None and not outer.is_whole(outcome.x)
        closed = outcome.verdict is Verdict.INFEASIBLE or outcome.bound >= node.cutoff
        if fractional and self._context.incumbent is None:
            # Among ties Ipopt's point runs off along an endless range; the LP's is a vertex.
            fractional = bool(np.isfinite(box[1] - box[0])[outer.lifted.integer].all())
        if fractional or closed or node.probing or node.deadline.expired():
            return as_seen_from(node, box, outcome)
        if last_point is not None and np.abs(last_point).max() < 1e9:
            outer.touch(last_point)
        settled = outer.solve(node)
        if outcome.x is not None and (solution := self._problem.solution_at(outcome.x)) is not None:
            settled.solutions = [solution, *settled.solutions]
        return outcome if settled.verdict is Verdict.FAILED and outcome.x is not None else settled
