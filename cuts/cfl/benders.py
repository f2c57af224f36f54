"""Benders optimality cuts with capacities (Fischetti, Ljubić and Sinnl 2016)."""

from collections.abc import Iterator

from bnb.algebra.cut import Cut
from bnb.search.point import Point
from cuts.ufl.benders import Benders


class CapacitatedBenders(Benders):
    """Each customer's cut of `ufl`, and one on their total cost that knows the capacities.

    That one is ``Σ_j φ_j >= Σ_j λ_j − Σ_i gain_i(λ) y_i``, at the best prices for the point.
    """

    def separate(self, point: Point) -> Iterator[Cut]:
        yield from super().separate(point)
        y, cost = point.variables["open"], point.variables["customer_cost"]
        network = point.problem.network
        price = network.prices(point["open"])
        # No cost falls below its floor, so one site never saves more than the distance to it.
        most = max(price.sum() - point.problem.cost_floor.sum(), 0.0)
        yield Cut(cost.sum() + network.gains(price).clip(max=most) @ y >= price.sum())
