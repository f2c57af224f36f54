"""The paper's model: ``min c·y + Σφ`` with ``f_j(x) <= φ_j``, ``Σ_i x = 1``, ``x <= y``."""

import numpy as np

from bnb.common import Floats
from bnb.problems.ufl.split import SplitDemand
from relaxations.ufl.columns import Columns


class FlowModel:
    """A SmoothModel: one cost row for each customer, then the linear rows."""

    def __init__(self, problem: SplitDemand, columns: Columns) -> None:
        self._costs = problem.costs
        self._cost = columns.cost
        self._shape = sites, customers = problem.sites, problem.customers
        self._matrix, lower, upper = columns.rows(redundant=False)
        self.row_lower = np.concatenate((np.full(customers, -np.inf), lower))
        self.row_upper = np.concatenate((np.zeros(customers), upper))
        linear = self._matrix.tocoo()
        self._constant_entries = np.concatenate((-np.ones(customers), linear.data))
        customer = np.arange(customers)
        flow = sites + customers + np.arange(sites * customers).reshape(self._shape)
        self.jacobian_structure = (
            np.concatenate((np.tile(customer, sites), customer, customers + linear.row)),
            np.concatenate((flow.reshape(-1), sites + customer, linear.col)),
        )
        high, low, _ = self._costs.curvature(np.full(self._shape, 0.5))
        self.hessian_structure = (flow[high].reshape(-1), flow[low].reshape(-1))

    def flow(self, x: Floats) -> Floats:
        return x[sum(self._shape) :].reshape(self._shape)

    def objective(self, x: Floats) -> float:
        return float(self._cost @ x)

    def gradient(self, x: Floats) -> Floats:
        return self._cost

    def constraints(self, x: Floats) -> Floats:
        charged = x[self._shape[0] : sum(self._shape)]
        return np.concatenate((self._costs.value(self.flow(x)) - charged, self._matrix @ x))

    def jacobian(self, x: Floats) -> Floats:
        slopes = self._costs.gradient(self.flow(x))
        return np.concatenate((slopes.reshape(-1), self._constant_entries))

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        return (self._costs.curvature(self.flow(x))[2] * multipliers[: self._shape[1]]).reshape(-1)


class SlackModel:
    """The same model for squared flows, with the slacks ``s = y − x`` in the flows' columns.

    That turns ``x <= y`` into bounds, which cuts Ipopt's linear systems to a third. It leaves out
    ``x >= 0``, which the cheapest flows obey anyway.
    """

    def __init__(self, problem: SplitDemand, columns: Columns) -> None:
        self._weights = problem.costs.weights
        self._cost = columns.cost
        self._sites, self._customers = sites, customers = problem.sites, problem.customers
        self._counted = int(problem.open_range != (1, sites))
        fewest, most = ([side] * self._counted for side in problem.open_range)
        self.row_lower = np.concatenate((np.full(customers, -np.inf), np.ones(customers), fewest))
        self.row_upper = np.concatenate((np.zeros(customers), np.ones(customers), most))
        site, customer = np.indices((sites, customers)).reshape(2, -1)
        slack = sites + customers + np.arange(sites * customers)
        each, counted = np.arange(customers), np.arange(sites * self._counted)
        demand, count = customers + customer, np.full(len(counted), 2 * customers)
        self.jacobian_structure = (
            np.concatenate((customer, customer, each, demand, demand, count)),
            np.concatenate((site, slack, sites + each, site, slack, counted)),
        )
        lengths = (customers, len(site), len(site), len(counted))
        self._constant_entries = np.repeat([-1.0, 1.0, -1.0, 1.0], lengths)
        self.hessian_structure = (
            np.concatenate((slack, slack, np.arange(sites))),
            np.concatenate((slack, site, np.arange(sites))),
        )

    def flow(self, x: Floats) -> Floats:
        slack = x[self._sites + self._customers :].reshape(self._weights.shape)
        return x[: self._sites, None] - slack

    def objective(self, x: Floats) -> float:
        return float(self._cost @ x)

    def gradient(self, x: Floats) -> Floats:
        return self._cost

    def constraints(self, x: Floats) -> Floats:
        flow, charged = self.flow(x), x[self._sites : self._sites + self._customers]
        excess = (self._weights * flow * flow).sum(axis=0) - charged
        return np.concatenate((excess, flow.sum(axis=0), [x[: self._sites].sum()] * self._counted))

    def jacobian(self, x: Floats) -> Floats:
        slopes = (2 * self._weights * self.flow(x)).reshape(-1)
        return np.concatenate((slopes, -slopes, self._constant_entries))

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        curvature = 2 * self._weights * multipliers[: self._customers]
        return np.concatenate((curvature.ravel(), -curvature.ravel(), curvature.sum(axis=1)))
