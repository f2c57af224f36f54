"""The columns (open, customer_cost, flow) and the rows that the LP and NLP models share."""

from typing import Any

import numpy as np
from scipy import sparse

from bnb.common import Floats
from bnb.node import Subproblem
from bnb.problems.location.costs import PowerCosts
from bnb.problems.ufl.split import SplitDemand


class Columns:
    def __init__(self, problem: SplitDemand, with_flow: bool) -> None:
        self._problem = problem
        self._with_flow = with_flow
        sites, customers = problem.sites, problem.customers
        flows = sites * customers if with_flow else 0
        self.count = sites + customers + flows
        most = problem.costs.most()
        self.penalty = np.zeros(customers)
        """Of each customer. Where it has one, its flows may add up to less than one."""
        if problem.unserved_cost is not None and with_flow:
            self.penalty = problem.penalty
            most = np.maximum(most, self.penalty)
        self._most = most + 1e-3 * np.abs(most)  # with room inside, for Ipopt
        self.cost = np.concatenate((problem.opening_cost, np.ones(customers), np.zeros(flows)))
        self.scale = np.concatenate((np.ones(sites), self._typical(), np.ones(flows)))

    def _typical(self) -> Floats:
        """The size of each customer's cost, whatever the units and the outliers."""
        problem = self._problem
        weights = np.sort(problem.costs.weights, axis=0)
        if isinstance(problem.costs, PowerCosts):
            weights = np.minimum(weights, self._most)  # a stand-in may be far above it
        factor = np.abs(self._most) / np.where(weights[-1] > 0, weights[-1], 1.0)
        typical = weights[len(weights) // 4] * factor
        typical = np.where(typical > 0, typical, np.abs(self._most))
        positive = typical[typical > 0]
        return np.where(typical > 0, typical, np.median(positive) if len(positive) else 1.0)

    def box(self, node: Subproblem) -> tuple[Floats, Floats]:
        """Bounds on all columns. Flows are zero at a closed site and on an unusable pair."""
        lower, upper = [node.lower, self._problem.cost_floor], [node.upper, self._most]
        if self._with_flow:
            upper.append(np.repeat(node.upper, self._problem.customers))
            if self._problem.usable is not None:
                upper[-1] *= self._problem.usable.reshape(-1)
            lower.append(np.zeros(len(upper[-1])))
            if (decided := node.decisions) is not None:
                place = np.asarray(decided.column) - self._problem.sites - self._problem.customers
                lower[-1][place] = decided.lower
                upper[-1][place] = np.minimum(upper[-1][place], decided.upper)
        return np.concatenate(lower), np.concatenate(upper)

    def rows(self, redundant: bool = True) -> tuple[Any, Floats, Floats]:
        """The count of open sites, unless implied and not wanted; ``Σ_i x = 1``; ``x <= y``."""
        sites, customers = self._problem.sites, self._problem.customers
        fewest, most = self._problem.open_range
        blocks, lower, upper = [], [], []
        if redundant or (fewest, most) != (1, sites):
            blocks.append(sparse.csr_array(1.0 * (np.arange(self.count) < sites)[None, :]))
            lower.append(np.array([float(fewest)]))
            upper.append(np.array([float(most)]))
        if self._with_flow:
            arcs = sites * customers
            demand = sparse.kron(np.ones((1, sites)), sparse.eye_array(customers))
            opened = sparse.kron(sparse.eye_array(sites), np.ones((customers, 1)))
            nothing = sparse.csr_array((customers, sites + customers))
            blocks.append(sparse.hstack((nothing, demand)))
            nothing = sparse.csr_array((arcs, customers))
            blocks.append(sparse.hstack((-opened, nothing, sparse.eye_array(arcs))))
            lower += [
                np.full(customers, 1.0 * (self._problem.unserved_cost is None)),
                np.full(arcs, -np.inf),
            ]
            upper += [np.ones(customers), np.zeros(arcs)]
        matrix = sparse.vstack(blocks, format="csr")
        matrix.eliminate_zeros()
        return matrix, np.concatenate(lower), np.concatenate(upper)


def miscounted(problem: SplitDemand, node: Subproblem) -> bool:
    """Whether a node's fixings leave too few or too many sites open."""
    fewest, most = problem.open_range
    return bool(node.upper.sum() < fewest or node.lower.sum() > most)
