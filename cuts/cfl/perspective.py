"""Perspective cuts for squared flows (Frangioni and Gentile 2006)."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.cut import Cut
from bnb.search.point import Point


class PerspectiveCuts:
    """``Σ_i q_ij (2 u_ij x_ij − u_ij² y_i) <= φ_j``, tight where ``u = x / y``."""

    name = "perspective"
    needs = ("open", "customer_cost", "flow")
    priority = 30

    def separate(self, point: Point) -> Iterator[Cut]:
        y, cost, flow = (point.variables[block] for block in self.needs)
        share = np.clip(point["flow"] / np.maximum(point["open"], 1e-9)[:, None], 0, 1)
        slope = point.problem.costs.weights * share
        short = (slope * point["flow"]).sum(axis=0) > point["customer_cost"]
        if short.any():
            tangent = (flow[:, short] * (2 * slope[:, short])).sum(axis=0)
            yield Cut(tangent - (slope * share)[:, short].T @ y <= cost[short])
