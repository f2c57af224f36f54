"""The location problems whose cost is that of the open sites and of the service from them."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bnb.common import Bools, Floats, InputError, Ints, Solution
from bnb.problems.location.big_m import big_m_costs, big_m_pairs
from bnb.problems.location.costs import PairCosts, PowerCosts, ServiceCosts
from bnb.problems.location.problem import BrokenRule, LocationProblem, Service
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.validation import indices, number_array
from bnb.protocols import Objective

COST_SETTINGS = ("unserved_cost", "max_opening_cost")


class ServiceProblem(LocationProblem):
    """A solution lists the open sites. Unless a member says otherwise, the cheapest one serves.

    A member has these three as fields, in its own order.
    """

    opening_cost: Floats
    service_cost: Floats | Pairs | None
    costs: ServiceCosts

    def _check_service(self, least: float | None = None, unusable: bool = True) -> Any:
        """Validate `service_cost`, which is a matrix or `Pairs`, and return it."""
        cost, sites = self.service_cost, len(self.opening_cost)
        if not isinstance(cost, Pairs):
            cost = number_array("service_cost", cost, (sites, None), least=least, unusable=unusable)
        elif len(cost) != sites:
            raise InputError(f"service_cost has {len(cost)} sites, expected {sites}")
        elif self.distances is not None:
            raise InputError("Pairs have their own distances, so leave out distances")
        self._store(service_cost=cost)
        return cost

    def _power_costs(self, exponent: float) -> PowerCosts:
        """Infinite wherever a pair cannot be used. It takes validated fields."""
        if self.pairs is None:
            return PowerCosts(self._usable_only(np.asarray(self.service_cost)), exponent)
        if exponent > 1:
            raise InputError(f"Pairs are for linear costs, and exponent is {exponent:g}")
        return PairCosts(self.pairs)

    @property
    def pairs(self) -> Pairs | None:
        return self._within_reach if isinstance(self.service_cost, Pairs) else None

    @cached_property
    def _within_reach(self) -> Pairs:
        assert isinstance(pairs := self.service_cost, Pairs)
        limit = self.max_distance
        return pairs if limit is None or limit >= pairs.reach else replace(pairs, reach=limit)

    @property
    def sites(self) -> int:
        return len(self.opening_cost)

    @property
    def customers(self) -> int:
        return (self.costs.weights if self.pairs is None else self.pairs).shape[1]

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
        return (
            [] if not isinstance(cost, np.ndarray) or cost.max() < math.inf else [cost < math.inf]
        )

    def big_m_fields(self, prohibitive: bool) -> dict[str, Any]:
        if not isinstance(self.costs, PowerCosts):
            return {}
        (fewest, most), costs = self.open_range, self.costs
        opening = np.sort(self.site_cost if self.interaction_cost is None else self.opening_cost)
        low = float(opening[:most].sum()) if fewest == most else 0.0
        high = float(opening[::-1][:most].sum())
        if self.interaction_cost is not None:
            low += most * most / 2 * float(self.interaction_cost.min())
            high += most * most / 2 * float(self.interaction_cost.max())
        if (pairs := self.pairs) is not None:
            if self.unserved_cost is None:
                return big_m_pairs(pairs, (low, high))
            idle = pairs.complete & (self.penalty >= pairs.dearest())
            pairs = replace(pairs, cap=np.where(idle, math.inf, self.penalty))
            return {"service_cost": pairs, "costs": PairCosts(pairs)}
        capped = {}
        if self.unserved_cost is not None:  # one open site makes the cap as good as no service
            costs = PowerCosts(np.minimum(costs.weights, self.penalty), 1)
            capped = {"service_cost": costs.weights, "costs": costs}
        return capped | big_m_costs(costs, (low, high), most, prohibitive)

    def affords(self, opening_costs: Floats) -> bool:
        """Whether these keep to `max_opening_cost` together, rounding aside."""
        limit = math.inf if self.max_opening_cost is None else self.max_opening_cost
        return bool(opening_costs.sum() <= limit + 1e-12 * np.abs(opening_costs).sum())

    def own_constraints(self) -> dict[str, Any]:
        if self.max_opening_cost is None or not self.opening_cost.any():
            return {}
        total = self.variables["open"] @ self.opening_cost
        return {"max_opening_cost": total <= self.max_opening_cost}

    def _check_rules(self, solution: Solution) -> None:
        super()._check_rules(solution)
        if (limit := self.max_opening_cost) is None:
            return
        if not self.affords(paid := self.opening_cost[indices(solution, "open", self.sites)]):
            raise BrokenRule(
                f"the open sites cost {paid.sum():.12g}, above max_opening_cost {limit:.12g}"
            )

    def objective_traits(self) -> Objective:
        if not isinstance(self.costs, PowerCosts) or self.costs.exponent != 1:
            return Objective()
        parts = [self.site_cost, self.interaction, self.penalty]
        parts += list(self.costs.weights) if self.pairs is None else []
        whole = self.pairs is None or self.pairs.whole
        return Objective(integral=whole and all((part == np.rint(part)).all() for part in parts))

    def _customer_costs(self, solution: Solution, sites: Ints) -> Floats:
        cost = self.costs.customer_costs(sites)
        return cost if self.unserved_cost is None else np.minimum(cost, self.penalty)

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
        if self.pairs is not None:
            serving = self.pairs.nearest(sites)[0]
        else:
            serving = sites[self.costs.weights[sites].argmin(axis=0)]
        if self.unserved_cost is None:
            return serving
        return np.where(self.costs.customer_costs(sites) <= self.penalty, serving, -1)

    def service(self, solution: Solution) -> Service:
        site, cost = self.serving_sites(solution), self.costs.customer_costs(self._open(solution))
        served = np.flatnonzero(site >= 0)
        return Service(site[served], served, np.ones(len(served)), cost[served])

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
