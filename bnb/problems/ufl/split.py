"""What `ufl` and `cfl` share: sites open, and each customer's demand is split among them."""

from functools import cached_property
from typing import Any

import numpy as np

from bnb.common import FEASIBILITY, INTEGRALITY, Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.location import Service, ServiceProblem
from bnb.problems.location.costs import PowerCosts
from bnb.problems.validation import number_array


class SplitDemand(ServiceProblem):
    """A solution lists the open sites, and its flows unless they are the cheapest."""

    def _cheapest(self, sites: Ints) -> Floats:
        """The best flows from these sites, one row each."""
        flow, cost = self.costs.cheapest(sites)
        return flow if self.unserved_cost is None else flow * (cost <= self.penalty)

    def or_unserved(self, cost: Floats, customers: slice) -> Floats:
        """The least that these customers pay, where serving all of each costs a line of `cost`."""
        if self.unserved_cost is None:
            return cost
        penalty = self.penalty[customers, None]
        if self.exponent <= 1:
            return np.minimum(cost, penalty)
        share = np.minimum(penalty / np.maximum(2 * cost, 1e-100), 1.0)
        return cost * share**2 + penalty * (1 - share)

    @cached_property
    def cost_floor(self) -> Floats:
        """No customer costs less than this, even with every site open."""
        blocks = (self.or_unserved(block[:, -1:], span) for span, block in self.costs.least())
        least = np.concatenate([block[:, 0] for block in blocks])
        return least - 1e-12 * np.abs(least)

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return super().blocks() | {"flow": (self.sites, self.customers)}

    def _given_flows(self, solution: Solution, sites: Ints) -> Floats:
        try:
            flow = number_array("flow", solution["flow"], (self.sites, self.customers), least=0)
        except InputError as error:
            raise InvalidSolution(str(error)) from None
        if (stray := np.delete(flow, sites, axis=0)).any():
            raise InvalidSolution(f"a closed site has the flow {stray.max():g}")
        self._check_pairs(*np.nonzero(flow))
        total = flow.sum(axis=0)
        if self.unserved_cost is not None:
            total = np.where(total < 1 - 1e-9, 1.0, total)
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
        flow[sites] = self._cheapest(sites)
        return flow

    def _customer_costs(self, solution: Solution, sites: Ints) -> Floats:
        if solution.get("flow") is None:
            return super()._customer_costs(solution, sites)
        flow = self._given_flows(solution, sites)
        if isinstance(self.costs, PowerCosts):
            cost = np.where(flow > 0, self.costs.weights, 0.0) * flow**self.exponent
            return cost.sum(axis=0) + self._penalties(flow.sum(axis=0))
        return self.costs.value(flow)

    def _penalties(self, served: Any) -> Any:
        """What customers pay for all but these shares."""
        if self.unserved_cost is None:
            return 0.0
        return self.penalty * np.where(served < 1 - 1e-12, 1 - served, 0.0)

    def values(self, solution: Solution, block: str) -> Floats:
        return self.flows(solution) if block == "flow" else super().values(solution, block)

    def solutions_with_flows(self, x: Floats) -> list[Solution]:
        """The solution with a point's own flows, if its sites are whole."""
        y, flow = x[: self.sites], x[self.variables.span("flow")].reshape(self.sites, -1)
        if np.abs(y - y.round()).max() > INTEGRALITY:
            return []
        # An interior point leaves traces where a constraint may ask for exactly nothing.
        kept = (flow > 1e-8) & (y[:, None] > 0.5)
        return [{"open": np.flatnonzero(y > 0.5), "flow": np.where(kept, flow, 0.0)}]

    def describe(self, solution: Solution) -> Solution:
        described = super().describe(solution)
        if solution.get("flow") is not None:
            described["flow"] = self.flows(solution).tolist()
        return described

    def serving_sites(self, solution: Solution) -> Ints:
        if solution.get("flow") is not None:
            flow = self.flows(solution)
            return np.where(flow.any(axis=0), flow.argmax(axis=0), -1)
        if self.pairs is not None or self.unserved_cost is not None:
            return super().serving_sites(solution)
        sites = self._open(solution)
        return sites[self._cheapest(sites).argmax(axis=0)]

    def service(self, solution: Solution) -> Service:
        """Where a customer's cost is no sum over its pairs, they bear it by their shares."""
        if self.pairs is not None and solution.get("flow") is None:
            return super().service(solution)
        flow = self.flows(solution)
        customer, site = np.nonzero(flow.T)
        share = flow[site, customer]
        if isinstance(self.costs, PowerCosts):
            cost = self.costs.weights[site, customer] * share**self.exponent
        else:
            cost = share * self.values(solution, "customer_cost")[customer]
        return Service(site, customer, share, cost)
