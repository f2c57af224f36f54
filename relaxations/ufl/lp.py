"""The two linear models."""

import numpy as np
from scipy import sparse

from bnb.node import Outcome, Subproblem
from bnb.problems.ufl.split import SplitDemand
from bnb.protocols import Relaxation
from relaxations.engines.lp import LinearProgram
from relaxations.ufl.columns import Columns


class BendersMaster(Relaxation):
    """The columns (open, customer_cost); the `benders` family supplies the rows that link them."""

    def __init__(self, problem: SplitDemand, with_flow: bool = False) -> None:
        self._columns = columns = Columns(problem, with_flow)
        self._program = LinearProgram(columns.cost, *columns.rows(), column_scale=columns.scale)

    def solve(self, node: Subproblem) -> Outcome:
        return self._program.solve(*self._columns.box(node), node)


class LinearModel(BendersMaster):
    """Lemma 2.2: ``q_ij x_ij <= φ_j``, tight at the best flows. For linear costs, their sum."""

    def __init__(self, problem: SplitDemand) -> None:
        self._columns = columns = Columns(problem, with_flow=True)
        sites, customers = problem.sites, problem.customers
        arcs = np.arange(sites * customers)
        row = arcs if problem.costs.exponent == 2 else arcs % customers
        count = row[-1] + 1
        entries = (
            np.concatenate((row, np.arange(count))),
            np.concatenate((sites + customers + arcs, sites + np.arange(count) % customers)),
        )
        saved = problem.costs.weights - columns.penalty
        values = np.concatenate((saved.reshape(-1), -np.ones(count)))
        priced = sparse.csr_array((values, entries), shape=(count, columns.count))
        matrix, lower, upper = columns.rows()
        self._program = LinearProgram(
            columns.cost,
            sparse.vstack((matrix, priced)),
            np.concatenate((lower, np.full(count, -np.inf))),
            np.concatenate((upper, -np.resize(columns.penalty, count))),
            column_scale=columns.scale,
        )
