"""The level-1 RLT as a linear program (Adams and Johnson, 1994), which holds cuts on products."""

import numpy as np
from scipy import sparse

from bnb.common import Ints
from bnb.node import Outcome, Subproblem
from bnb.problems.qap import QAP
from bnb.protocols import Relaxation
from relaxations.engines.lp import LinearProgram


class LinearRLT(Relaxation):
    """Each assignment equation, and its product with each variable; and `y[a, b] = y[b, a]`."""

    def __init__(self, problem: QAP) -> None:
        size = problem.size
        x, y = (problem.variables[block].columns for block in ("assignment", "product"))
        i, k, j, m = np.indices(y.shape)
        possible = (i == j) == (k == m)
        mirrored = possible & (i < j)

        def sums(columns: Ints) -> sparse.csr_array:
            """One row for each line along the last axis."""
            starts = np.arange(0, columns.size + 1, columns.shape[-1])
            entries = (np.ones(columns.size), columns.ravel(), starts)
            return sparse.csr_array(entries, (len(starts) - 1, x.size + y.size))

        factor = sums(np.repeat(x, size)[:, None])
        matrix = sparse.vstack(
            [
                sums(np.concatenate((x, x.T))),
                sums(y) - factor,
                sums(y.swapaxes(2, 3)) - factor,
                sums(y[mirrored][:, None]) - sums(y.transpose(2, 3, 0, 1)[mirrored][:, None]),
            ]
        )
        sides = (np.arange(matrix.shape[0]) < 2 * size).astype(float)
        pairs = problem.flow[i, j] * problem.distance[k, m]
        cost = np.concatenate((problem.placing_cost.ravel(), pairs.ravel()))
        self._possible = possible.ravel()
        self._program = LinearProgram(cost, matrix, sides, sides)

    def solve(self, node: Subproblem) -> Outcome:
        allowed = np.outer(node.upper, node.upper).ravel() * self._possible
        lower = np.concatenate((node.lower, np.zeros(len(allowed))))
        return self._program.solve(lower, np.concatenate((node.upper, allowed)), node)
