"""The semidefinite solver as the driver sees it."""

from __future__ import annotations

import math

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.certificates import CertificateCallback
from bnb.common import Floats
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.protocols import Relaxation
from relaxations.engines.sdp.program import Objective
from relaxations.engines.sdp.rows import BinaryRows
from relaxations.engines.sdp.solver import NodeSolver, Strength, WarmStart


def rows_at(node: Subproblem, own: BinaryRows) -> BinaryRows:
    """A problem's own rows and the node's cuts and constraints."""
    if not node.rows:
        return own
    added = SparseRows.of(node.rows)
    return own.joined(
        BinaryRows.from_ranges(added.dense(len(node.lower)), added.lower, added.upper)
    )


def changes_to(node: Subproblem, lower: Floats, upper: Floats) -> Changes | None:
    """The fixings that turn the node's box into this one."""
    changed = np.flatnonzero((lower != node.lower) | (upper != node.upper))
    return Changes(changed, lower[changed], upper[changed]) if len(changed) else None


class SdpRelaxation(Relaxation):
    """Bounds an objective of binary variables under linear rows."""

    certify: CertificateCallback | None = None

    def __init__(self, objective: Objective, rows: BinaryRows, strength: Strength) -> None:
        self._objective, self._rows, self._strength = objective, rows, strength

    def solve(self, node: Subproblem) -> Outcome:
        solver = NodeSolver(self._objective, rows_at(node, self._rows), self._strength, node)
        solver.certify = self.certify
        try:
            bound = solver.solve()
        except np.linalg.LinAlgError:
            return Outcome(Verdict.FAILED)
        if bound == math.inf:
            return Outcome(Verdict.INFEASIBLE, bound)
        if bound >= node.cutoff:
            return Outcome(Verdict.BOUNDED, bound, solver.point)
        fixings = changes_to(node, solver.lower, solver.upper)
        return Outcome(
            Verdict.BOUNDED,
            bound,
            solver.point,
            solver.warm_start,
            fixings=fixings,
            discarded=solver.discarded,
        )

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """Split on the variable that explains most of the covariance `Z - xx'`."""
        state: WarmStart | None = outcome.warm_start
        if state is None:
            return None
        free = state.free
        candidates = (node.lower < node.upper)[free]
        if not candidates.any():
            return None
        lifted = state.iterate.primal.astype(np.float64)
        x = np.clip(lifted[0, 1:], 0.0, 1.0)
        covariance = lifted[1:, 1:] - np.outer(x, x)
        score = (covariance**2).sum(axis=1) / np.maximum(x * (1 - x), 0.02)
        best = int(np.argmax(np.where(candidates, score, -1.0)))
        return [
            Child(Changes(int(free[best]), value, value), float(state.conditional[value, best]))
            for value in ((1, 0) if x[best] >= 0.5 else (0, 1))
        ]
