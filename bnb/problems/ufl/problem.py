"""The instance, and the exact value of a set of open sites."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bnb.common import FEASIBILITY, Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.location import RULE_SETTINGS, LocationProblem, Service
from bnb.problems.location.stand_ins import stand_ins
from bnb.problems.ufl.convex import CostFunction, FunctionCosts
from bnb.problems.ufl.costs import PowerCosts, ServiceCosts
from bnb.problems.ufl.matrices import MatrixCosts
from bnb.problems.validation import indices, number_array, real_number, whole_number

LARGEST_STAND_IN = 1e90


@dataclass(frozen=True, eq=False, repr=False)
class UFL(LocationProblem):
    """Open sites and split each customer's demand among them, at least total cost.

    Serving customer j costs ``Σ_i service_cost[i][j] · flow[i][j] ** exponent``; or, with
    `cost_function` ζ, ``Σ_i service_cost[i][j] · ζ(flow[i][j])``; or ``xᵀ service_matrices[j] x``
    for the customer's flows x. An infinite service cost marks a pair that cannot be used. The
    service costs include any `demand`, which only weighs a plan's figures.
    """

    kind: ClassVar[str] = "ufl"
    settings: ClassVar[tuple[str, ...]] = ("exponent", "min_open", "max_open", *RULE_SETTINGS)
    descriptive: ClassVar[tuple[str, ...]] = (*LocationProblem.descriptive, "demand")
    free_blocks: ClassVar[frozenset[str]] = frozenset({"flow"})

    opening_cost: Floats
    service_cost: Floats | None = None
    _: KW_ONLY
    exponent: float = 2.0
    min_open: int | None = None
    max_open: int | None = None
    service_matrices: Floats | None = None
    cost_function: CostFunction | None = None
    demand: Floats | None = None
    costs: ServiceCosts = field(init=False)

    def __post_init__(self) -> None:
        self._store(
            opening_cost=number_array("opening_cost", self.opening_cost, (None,), least=0),
            exponent=real_number("exponent", self.exponent),
        )
        if not 0 < self.exponent <= 100:
            raise InputError(f"exponent is {self.exponent:g}: it must be above 0, and 100 at most")
        for name in ("min_open", "max_open"):
            if getattr(self, name) is not None:
                self._store(**{name: whole_number(name, getattr(self, name))})
        self._store(costs=self._service_costs())
        self._check_places(self.sites, self.customers)
        self._check_demand(self.customers)
        if self.usable is not None:
            if not isinstance(self.costs, PowerCosts):
                raise InputError("pairs that cannot be used need service_cost with an exponent")
            self._store(costs=PowerCosts(self._usable_only(self.costs.weights), self.exponent))

    def _service_costs(self) -> ServiceCosts:
        sites = len(self.opening_cost)
        if (self.service_cost is None) == (self.service_matrices is None):
            raise InputError("give either service_cost or service_matrices")
        special = (self.service_matrices is not None, self.cost_function is not None)
        if sum(special) + (self.exponent != 2) > 1:
            raise InputError("exponent, cost_function and service_matrices exclude one another")
        if self.service_matrices is not None:
            matrices = number_array("service_matrices", self.service_matrices, (None, sites, sites))
            self._store(service_matrices=matrices)
            return MatrixCosts(matrices)
        power = self.cost_function is None
        weights = number_array(
            "service_cost", self.service_cost, (sites, None), least=0, unusable=power
        )
        self._store(service_cost=weights)
        if self.cost_function is None:
            return PowerCosts(weights, self.exponent)
        if not isinstance(self.cost_function, CostFunction):
            raise InputError("cost_function must be a quadbnb.CostFunction")
        return FunctionCosts(weights, self.cost_function)

    @property
    def sites(self) -> int:
        return len(self.opening_cost)

    @property
    def customers(self) -> int:
        return self.costs.weights.shape[1]

    @property
    def open_range(self) -> tuple[int, int]:
        most = self.sites if self.max_open is None else min(self.max_open, self.sites)
        return max(self.min_open or 1, 1), most

    @cached_property
    def cost_floor(self) -> Floats:
        """No customer costs less than this, even with every site open."""
        least = np.concatenate([block[:, -1] for _, block in self.costs.least()])
        return least - 1e-12 * np.abs(least)

    def blocks(self) -> dict[str, tuple[int, ...]]:
        sites, customers = self.sites, self.customers
        return {"open": (sites,), "customer_cost": (customers,), "flow": (sites, customers)}

    def _stand_ins(self) -> dict[str, Any]:
        """Above exponent 1 a dear pair still draws a little flow, so only a vast cost will do."""
        if not isinstance(self.costs, PowerCosts):
            return {}
        cost, r, most_open = self.costs.weights, self.costs.exponent, self.open_range[1]
        opening = (0.0, float(np.sort(self.opening_cost)[::-1][:most_open].sum()))
        found = stand_ins(cost, opening, most_open, prohibitive=not self.face_value)
        if found is None:
            return {}
        ordinary, penalty, ceiling, prohibitive = found
        most = limit = penalty
        if r > 1:
            vast = np.log(2 * ceiling) + (r - 1) * np.log(1e12 * self.sites)
            most = np.full(self.customers, 2 * ceiling)
            limit = np.maximum(most, np.exp(min(vast, np.log(LARGEST_STAND_IN))))
        seen = np.minimum(cost, limit)
        dear = (np.isfinite(cost) & ~ordinary).any(axis=0)
        most = np.where(dear, most, cost.max(axis=0, where=ordinary, initial=0.0))
        costs = PowerCosts(seen, self.exponent, most, highest_price=r * 2 * ceiling)
        changes = {"service_cost": seen, "costs": costs}
        return changes | {"ceiling": ceiling, "prohibitive": prohibitive}

    def _open(self, solution: Solution) -> Ints:
        sites = indices(solution, "open", self.sites)
        fewest, most = self.open_range
        if not fewest <= len(sites) <= most:
            raise InvalidSolution(f"{len(sites)} sites are open; it must be {fewest} to {most}")
        return np.sort(sites)

    def _given_flows(self, solution: Solution, sites: Ints) -> Floats:
        try:
            flow = number_array("flow", solution["flow"], (self.sites, self.customers), least=0)
        except InputError as error:
            raise InvalidSolution(str(error)) from None
        if (stray := np.delete(flow, sites, axis=0)).any():
            raise InvalidSolution(f"a closed site has the flow {stray.max():g}")
        self._check_pairs(*np.nonzero(flow))
        total = flow.sum(axis=0)
        if (miss := np.abs(total - 1)).max() > FEASIBILITY:
            customer = int(miss.argmax())
            raise InvalidSolution(f"customer {customer}'s flows sum to {total[customer]:g}, not 1")
        return flow / total

    def flows(self, solution: Solution) -> Floats:
        """The share [site][customer] of each demand: the solution's own, else the cheapest."""
        sites = self._open(solution)
        if solution.get("flow") is not None:
            return self._given_flows(solution, sites)
        flow = np.zeros((self.sites, self.customers))
        flow[sites] = self.costs.cheapest(sites)[0]
        return flow

    def _customer_costs(self, solution: Solution, sites: Ints) -> Floats:
        if solution.get("flow") is None:
            return self.costs.cheapest(sites)[1]
        flow = self._given_flows(solution, sites)
        if isinstance(self.costs, PowerCosts):
            return (np.where(flow > 0, self.costs.weights, 0.0) * flow**self.exponent).sum(axis=0)
        return self.costs.value(flow)

    def _cost(self, solution: Solution) -> float:
        sites = self._open(solution)
        return float(self.opening_cost[sites].sum() + self._customer_costs(solution, sites).sum())

    def values(self, solution: Solution, block: str) -> Floats:
        if block == "flow":
            return self.flows(solution)
        sites = self._open(solution)
        if block == "open":
            return np.bincount(sites, minlength=self.sites).astype(float)
        return self._customer_costs(solution, sites)

    def solution_at(self, x: Floats) -> Solution:
        return {"open": np.flatnonzero(x[: self.sites] > 0.5)}

    def describe(self, solution: Solution) -> Solution:
        described = self._describe_open(self._open(solution))
        if solution.get("flow") is not None:
            described["flow"] = self.flows(solution).tolist()
        return described

    def serving_sites(self, solution: Solution) -> Ints:
        if solution.get("flow") is not None:
            return self.flows(solution).argmax(axis=0)
        sites = self._open(solution)
        return sites[self.costs.cheapest(sites)[0].argmax(axis=0)]

    def service(self, solution: Solution) -> Service:
        """Where a customer's cost is no sum over its pairs, they bear it by their shares."""
        flow = self.flows(solution)
        customer, site = np.nonzero(flow.T)
        share = flow[site, customer]
        if isinstance(self.costs, PowerCosts):
            cost = self.costs.weights[site, customer] * share**self.exponent
        else:
            cost = share * self.values(solution, "customer_cost")[customer]
        return Service(site, customer, share, cost)

    def _identity(self) -> dict[str, Any]:
        data = super()._identity()
        if isinstance(self.costs, FunctionCosts):
            data["cost_function"] = self.costs.samples
        return data
