"""The location problems whose cost is that of the open sites and of the service from them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bnb.common import Bools, Floats, InputError, Ints, Solution
from bnb.problems.location.big_m import big_m_costs, big_m_pairs
from bnb.problems.location.costs import PairCosts, PowerCosts, ServiceCosts
from bnb.problems.location.problem import LocationProblem, Service
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.validation import number_array
from bnb.protocols import Objective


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

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        given = {key: value for key, value in data.items() if key.startswith("pair_")}
        rest = {key: value for key, value in data.items() if key not in given}
        if given and rest.setdefault("service_cost", pairs := Pairs.from_data(given)) is not pairs:
            raise InputError(f"give either service_cost or {', '.join(given):.200}")
        return super().from_data(rest)

    def stored_data(self) -> dict[str, Any]:
        data = self.to_data()
        return data if self.pairs is None else data.pop("service_cost").to_data() | data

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
        (fewest, most), opening = self.open_range, np.sort(self.opening_cost)
        low = float(opening[:most].sum()) if fewest == most else 0.0
        high = float(opening[::-1][:most].sum())
        if self.interaction_cost is not None:
            low += most * most / 2 * float(self.interaction_cost.min())
            high += most * most / 2 * float(self.interaction_cost.max())
        if self.pairs is not None:
            return big_m_pairs(self.pairs, (low, high))
        return big_m_costs(self.costs, (low, high), most, prohibitive)

    def objective_traits(self) -> Objective:
        if not isinstance(self.costs, PowerCosts) or self.costs.exponent != 1:
            return Objective()
        parts = [self.site_cost, self.interaction]
        parts += list(self.costs.weights) if self.pairs is None else []
        whole = self.pairs is None or self.pairs.whole
        return Objective(integral=whole and all((part == np.rint(part)).all() for part in parts))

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
        if self.pairs is not None:
            return self.pairs.nearest(sites)[0]
        return sites[self.costs.weights[sites].argmin(axis=0)]

    def service(self, solution: Solution) -> Service:
        site, customer = self.serving_sites(solution), np.arange(self.customers)
        return Service(
            site, customer, np.ones(len(site)), self.costs.customer_costs(self._open(solution))
        )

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
