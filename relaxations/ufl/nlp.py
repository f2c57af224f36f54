"""The paper's model in Ipopt: ``min c·y + Σφ`` with ``f_j(x) <= φ_j``, ``Σ_i x = 1``, ``x <= y``."""

import numpy as np

from bnb.common import INTEGRALITY, Floats, Solution
from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.ufl import UFL
from relaxations.ipopt import NonlinearProgram
from relaxations.ufl.columns import Columns, miscounted


class _Model:
    """A SmoothModel: one cost row for each customer, then the linear rows."""

    def __init__(self, problem: UFL, columns: Columns) -> None:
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


class PaperModel:
    """With `free_flows`, a user's constraint may forbid the cheapest flows: solutions list them."""

    def __init__(self, problem: UFL, free_flows: bool) -> None:
        self._problem = problem
        self._free_flows = free_flows
        self._columns = columns = Columns(problem, with_flow=True)
        self._model = _Model(problem, columns)
        sizes = columns.cost * columns.scale
        unit = max(float(np.median(sizes[sizes > 0])), sizes.max() * 1e-6)
        self._program = NonlinearProgram(self._model, columns.scale, unit)

    def solve(self, node: Subproblem) -> Outcome:
        if miscounted(self._problem, node):
            return Outcome(Verdict.INFEASIBLE)
        flow = np.outer(node.upper / node.upper.sum(), np.ones(self._problem.customers))
        opened = (node.lower + node.upper) / 2
        start = np.concatenate((opened, self._problem.costs.value(flow), flow.reshape(-1)))
        outcome = self._program.solve(*self._columns.box(node), node, start)
        if self._free_flows and outcome.x is not None:
            outcome.solutions = self._with_flows(outcome.x)
        return outcome

    def _with_flows(self, x: Floats) -> list[Solution]:
        y = x[: self._problem.sites]
        if np.abs(y - y.round()).max() > INTEGRALITY:
            return []
        flow = self._model.flow(x) * y.round()[:, None]
        # An interior point leaves traces where a constraint may ask for exactly nothing.
        return [{"open": np.flatnonzero(y > 0.5), "flow": np.where(flow > 1e-8, flow, 0.0)}]
