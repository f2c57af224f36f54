"""The location problems whose cost is that of the open sites and of the service from them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.location.big_m import big_m_costs
from bnb.problems.location.costs import PowerCosts, ServiceCosts
from bnb.problems.location.problem import LocationProblem, Service
from bnb.protocols import Objective


class ServiceProblem(LocationProblem):
    """A solution lists the open sites. Unless a member says otherwise, the cheapest one serves.

    A member has these three as fields, in its own order.
    """

    opening_cost: Floats
    service_cost: Floats | None
    costs: ServiceCosts

    @property
    def sites(self) -> int:
        return len(self.opening_cost)

    @property
    def customers(self) -> int:
        return self.costs.weights.shape[1]

    @property
    def sites_decide(self) -> bool:
        return True

    @cached_property
    def site_cost(self) -> Floats:
        """What each open site pays, whichever others are open."""
        if self.interaction_cost is None:
            return self.opening_cost
        return self.opening_cost + 0.5 * self.interaction_cost.diagonal()

    @cached_property
    def interaction(self) -> Floats:
        """What two different open sites pay together: symmetric, or empty if all pay nothing."""
        if self.interaction_cost is not None:
            both = 0.5 * (self.interaction_cost + self.interaction_cost.T)
            np.fill_diagonal(both, 0.0)
            if both.any():
                return both
        return np.zeros((0, 0))

    def _priced_pairs(self) -> list[Bools]:
        cost = self.service_cost
        return [] if cost is None or cost.max() < math.inf else [cost < math.inf]

    def big_m_fields(self, prohibitive: bool) -> dict[str, Any]:
        if not isinstance(self.costs, PowerCosts):
            return {}
        (fewest, most), opening = self.open_range, np.sort(self.opening_cost)
        low = float(opening[:most].sum()) if fewest == most else 0.0
        high = float(opening[::-1][:most].sum())
        if self.interaction_cost is not None:
            low += most * most / 2 * float(self.interaction_cost.min())
            high += most * most / 2 * float(self.interaction_cost.max())
        return big_m_costs(self.costs, (low, high), most, prohibitive)

    def objective_traits(self) -> Objective:
        if not isinstance(self.costs, PowerCosts) or self.costs.exponent != 1:
            return Objective()
        parts = (self.site_cost, self.interaction, *self.costs.weights)
        return Objective(integral=all((part == np.rint(part)).all() for part in parts))

    def _customer_costs(self, solution: Solution, sites: Ints) -> Floats:
        return self.costs.customer_costs(sites)

    def _cost(self, solution: Solution) -> float:
        sites = self._open(solution)
        total = self.site_cost[sites].sum() + self._customer_costs(solution, sites).sum()
        if self.interaction.size:
            total += 0.5 * self.interaction[np.ix_(sites, sites)].sum()
        return float(total)

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return {"open": (self.sites,), "customer_cost": (self.customers,)}

    def values(self, solution: Solution, block: str) -> Floats:
        sites = self._open(solution)
        if block == "open":
            return np.bincount(sites, minlength=self.sites).astype(float)
        return self._customer_costs(solution, sites)

    def serving_sites(self, solution: Solution) -> Ints:
        sites = self._open(solution)
        return sites[self.costs.weights[sites].argmin(axis=0)]

    def service(self, solution: Solution) -> Service:
        site, customer = self.serving_sites(solution), np.arange(self.customers)
        return Service(site, customer, np.ones(len(site)), self.costs.weights[site, customer])

    def site_costs(self, solution: Solution) -> dict[str, Floats]:
        """Each site of a pair bears half of their interaction cost."""
        pairs, is_open = self.service(solution), self.values(solution, "open")
        parts = {
            "opening": self.opening_cost * is_open,
            "service": np.bincount(pairs.site, pairs.cost, self.sites).astype(float),
        }
        if (cost := self.interaction_cost) is not None:
            parts["interaction"] = 0.25 * is_open * (cost @ is_open + is_open @ cost)
        return parts
