"""The p-median problem on the shared semidefinite solver."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats, Ints
from bnb.node import Changes, Child, Outcome, Subproblem
from bnb.problems.pmedian import PMedian
from relaxations.engines.sdp.program import lift_quadratic
from relaxations.engines.sdp.relaxation import SdpRelaxation
from relaxations.engines.sdp.rows import BinaryRows
from relaxations.engines.sdp.solver import Strength
from relaxations.pmedian.service import ServiceCost


class MedianObjective:
    """A node is again a p-median problem: fewer sites, and service costs capped by those open."""

    def __init__(self, problem: PMedian, row_wise: bool = True) -> None:
        self._problem, self._row_wise = problem, row_wise
        dearest = np.sort(np.abs(problem.quadratic), axis=None)[-(problem.p**2) :]
        self.ceiling = float(dearest.sum() + np.abs(problem.costs.weights).max(axis=0).sum())

    def value(self, point: Floats) -> float:
        return self._problem.evaluate({"open": np.flatnonzero(point > 0.5)})

    def reduced(self, lower: Floats, free: Ints) -> tuple[Floats, Floats, int]:
        """The lifted quadratic costs and service costs of the free sites, and how many to open."""
        problem, opened = self._problem, lower > 0.5
        cap = problem.costs.weights[opened].min(axis=0, initial=np.inf)
        quadratic = lift_quadratic(problem.quadratic, 0.0, lower, free)
        return (
            quadratic,
            np.minimum(problem.costs.weights[free], cap),
            problem.p - int(opened.sum()),
        )

    def lift(self, lower: Floats, free: Ints, multipliers: Floats | None) -> ServiceCost:
        return ServiceCost(*self.reduced(lower, free), self._row_wise, multipliers)


def cardinality(problem: PMedian) -> BinaryRows:
    count = np.array([float(problem.p)])
    return BinaryRows.from_ranges(np.ones((1, problem.sites)), count, count)


class StrongSdp(SdpRelaxation):
    """Pereira and Cunha's (8) with row-wise Benders cuts and triangle inequalities."""

    def __init__(self, problem: PMedian) -> None:
        super().__init__(MedianObjective(problem), cardinality(problem), Strength())
        self._interaction = problem.quadratic - np.diag(problem.quadratic.diagonal())

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """On the site that explains most of the interaction cost in the covariance `Z - xx'`."""
        state = outcome.warm_start
        if state is None or not self._interaction.any():
            return super().branch(node, outcome)
        free, lifted = state.free, state.iterate.primal.astype(np.float64)
        x = np.clip(lifted[0, 1:], 0.0, 1.0)
        covariance = lifted[1:, 1:] - np.outer(x, x)
        cost = (covariance @ self._interaction[np.ix_(free, free)] * covariance).sum(axis=1)
        score = np.where((node.lower < node.upper)[free], np.abs(cost), -1.0)
        best = int((score / np.maximum(x * (1 - x), 0.02)).argmax())
        if score[best] < 0:
            return None
        return [
            Child(Changes(int(free[best]), value, value), float(state.conditional[value, best]))
            for value in ((1, 0) if x[best] >= 0.5 else (0, 1))
        ]


def weak_sdp(problem: PMedian) -> SdpRelaxation:
    """Their (21), due to Yang et al.: no constraint is multiplied by a variable."""
    strength = Strength(products=False, triangles=False, probing=False)
    return SdpRelaxation(MedianObjective(problem, row_wise=False), cardinality(problem), strength)
