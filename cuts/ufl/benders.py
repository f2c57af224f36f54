"""Benders optimality cuts (Fischetti, Ljubić and Sinnl 2015)."""

from collections.abc import Iterator

from bnb.algebra.cut import Cut
from bnb.search.point import Point


class Benders:
    """A tangent of each customer's least cost as a function of `open`. No flow costs less."""

    name = "benders"
    needs = ("open", "customer_cost")
    priority = 40

    def separate(self, point: Point) -> Iterator[Cut]:
        y, cost = point.variables["open"], point.variables["customer_cost"]
        intercept, saving = point.problem.costs.benders(point["open"])
        # No cost falls below its floor, so one site never saves more than the distance to it.
        saving = saving.clip(max=(intercept - point.problem.cost_floor).clip(min=0))
        short = intercept - point["open"] @ saving > point["customer_cost"]
        if short.any():
            yield Cut(cost[short] + saving[:, short].T @ y >= intercept[short])
