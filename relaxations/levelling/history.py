"""The levelling algorithm on its own, as the paper runs it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bnb.common import Floats, InputError
from bnb.limits import Deadline
from bnb.problems.qap import QAP
from bnb.problems.qmst import QMST
from bnb.problems.structured import StructuredProblem
from bnb.problems.validation import real_number, whole_number

if TYPE_CHECKING:
    from relaxations.levelling.algorithm import Restriction


class LevellingHistory(NamedTuple):
    """One bound and one spread a round. The first bound is that of Gilmore and Lawler."""

    bounds: list[float]
    spreads: list[float]
    converged: bool
    """The last spread is at most δ, so no multipliers give more than K·δ above the last bound."""

    @property
    def bound(self) -> float:
        """The best bound: +inf if there is no solution, -inf if no round was finished."""
        return max(self.bounds, default=-math.inf)


def restrictions(
    problem: QAP | QMST | StructuredProblem, symmetric: bool = False
) -> Callable[[Floats, Floats], Restriction | None]:
    """What turns a node's lower and upper bounds into this problem's levelling subproblems."""
    if isinstance(problem, QAP):
        from relaxations.qap.levelled import AssignmentRestriction

        return functools.partial(AssignmentRestriction.of, problem, symmetric=symmetric)
    if isinstance(problem, QMST):
        from relaxations.qmst.levelled import TreeRestriction

        return functools.partial(TreeRestriction.of, problem)
    if isinstance(problem, StructuredProblem):
        from relaxations.levelling.oracle import OracleRestriction

        return functools.partial(OracleRestriction.of, problem)
    raise InputError(f"levelling takes a QAP, QMST or StructuredProblem, not {problem!r:.60}")


def levelling(
    problem: QAP | QMST | StructuredProblem,
    delta: float = 1e-6,
    *,
    max_rounds: int = 1000,
    time_limit: float | None = None,
) -> LevellingHistory:
    """Run the levelling algorithm of Assad and Xu until the spread is at most `delta`."""
    from relaxations.levelling.algorithm import rounds

    delta, max_rounds = real_number("delta", delta, 0), whole_number("max_rounds", max_rounds, 1)
    deadline = Deadline(None if time_limit is None else real_number("time_limit", time_limit, 0))
    root = restrictions(problem)(*problem.domain()[:2])
    if root is None:
        return LevellingHistory([math.inf], [0.0], True)
    bounds, spreads = [], []
    for step in rounds(root, np.zeros(len(root.columns)), deadline):
        bounds.append(float(step.bound))
        spreads.append(step.spread)
        if step.spread <= delta or len(bounds) == max_rounds:
            break
    return LevellingHistory(bounds, spreads, bool(spreads) and spreads[-1] <= delta)
