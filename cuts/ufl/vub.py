"""Strengthened variable upper bounds (Günlük, Lee and Weismantel 2007, inequality 5)."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.cut import Cut
from bnb.problems.ufl import UFL
from bnb.search.point import Point


class StrengthenedVub:
    """``q_ij x_ij + (1 − y_i) / Σ_{l≠i} 1/q_lj <= φ_j``.

    The paper calls it valid for all feasible points, but it needs the cheapest flows for y.
    """

    name = "vub"
    needs = ("open", "customer_cost", "flow")
    priority = 10
    optimality = True
    survives = ("open", "customer_cost")

    def __init__(self, problem: UFL) -> None:
        self._cost = problem.costs.weights
        with np.errstate(divide="ignore"):
            ease = np.pad(1 / self._cost, ((1, 1), (0, 0)))
            others = ease.cumsum(axis=0)[:-2] + ease[::-1].cumsum(axis=0)[::-1][2:]
            self._without = np.where(others > 0, 1 / others, 0.0)

    def separate(self, point: Point) -> Iterator[Cut]:
        y, cost, flow = (point.variables[block] for block in self.needs)
        need = self._cost * point["flow"] + (1 - point["open"][:, None]) * self._without
        i, j = np.nonzero(need > point["customer_cost"])
        left = flow[i, j] * self._cost[i, j] + (1 - y[i]) * self._without[i, j]
        yield Cut(left <= cost[j], optimality=True)
