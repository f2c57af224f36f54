"""What `ufl` and `cfl` share: sites open, and each customer's demand is split among them."""

from functools import cached_property

import numpy as np

from bnb.common import FEASIBILITY, INTEGRALITY, Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.location import LocationProblem, Service
from bnb.problems.ufl.costs import PowerCosts, ServiceCosts
from bnb.problems.validation import indices, number_array, whole_number


class SplitDemand(LocationProblem):
    """A solution lists the open sites, and its flows unless they are the cheapest."""

    # Each subclass has these as fields, in its own order.
    opening_cost: Floats
    exponent: float
    min_open: int | None
    max_open: int | None
    costs: ServiceCosts

    def _cheapest(self, sites: Ints) -> tuple[Floats, Floats]:
        """The best flows from these sites, one row each, and each customer's cost."""
        return self.costs.cheapest(sites)

    def _check_counts(self) -> None:
        for name in ("min_open", "max_open"):
            if getattr(self, name) is not None:
                self._store(**{name: whole_number(name, getattr(self, name))})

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
        flow[sites] = self._cheapest(sites)[0]
        return flow

    def _customer_costs(self, solution: Solution, sites: Ints) -> Floats:
        if solution.get("flow") is None:
            return self._cheapest(sites)[1]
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

    def solutions_with_flows(self, x: Floats) -> list[Solution]:
        """The solution with a point's own flows, if its sites are whole."""
        y, flow = x[: self.sites], x[self.variables.span("flow")].reshape(self.sites, -1)
        if np.abs(y - y.round()).max() > INTEGRALITY:
            return []
        # An interior point leaves traces where a constraint may ask for exactly nothing.
        kept = (flow > 1e-8) & (y[:, None] > 0.5)
        return [{"open": np.flatnonzero(y > 0.5), "flow": np.where(kept, flow, 0.0)}]

    def describe(self, solution: Solution) -> Solution:
        described = self._describe_open(self._open(solution))
        if solution.get("flow") is not None:
            described["flow"] = self.flows(solution).tolist()
        return described

    def serving_sites(self, solution: Solution) -> Ints:
        if solution.get("flow") is not None:
            return self.flows(solution).argmax(axis=0)
        sites = self._open(solution)
        return sites[self._cheapest(sites)[0].argmax(axis=0)]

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
