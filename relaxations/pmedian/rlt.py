"""The linear relaxation: (8) without the cone, and with the assignments projected out."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.node import Outcome, Subproblem
from bnb.problems.pmedian import PMedian
from bnb.protocols import Relaxation
from relaxations.engines.lp import LinearProgram


class RltRelaxation(Relaxation):
    """Holds `sum(open) = p` and its product with each site; the other rows arrive as cuts."""

    def __init__(self, problem: PMedian) -> None:
        sites, p = problem.sites, problem.p
        first, second = problem.site_pairs
        columns = problem.variables.size
        matrix = sparse.csr_array((np.ones(sites), np.arange(sites), [0, sites]), (1, columns))
        if problem.has_interaction:
            pair = np.arange(columns - len(first), columns)
            row = np.concatenate([first, second, np.arange(sites)])
            column = np.concatenate([pair, pair, np.arange(sites)])
            value = np.concatenate([np.ones(2 * len(pair)), np.full(sites, 1.0 - p)])
            products = sparse.csr_array((value, (row, column)), (sites, columns))
            matrix = sparse.vstack([matrix, products], format="csr")
        sides = np.zeros(matrix.shape[0])
        sides[0] = p

        ranked = np.sort(problem.costs.weights, axis=0)
        cheapest, dearest = ranked[0], ranked[sites - p]
        self._lower = np.concatenate([cheapest, np.zeros(len(first))])
        self._upper = np.concatenate([dearest, np.ones(len(first))])
        size = np.maximum(np.abs(cheapest), np.abs(ranked[min(sites // p, sites - p)]))
        scale = np.ones(columns)
        scale[problem.variables.span("service")] = np.median(size[size > 0]) if size.any() else 1.0
        quadratic = problem.quadratic
        cost = [quadratic.diagonal(), np.ones(problem.customers), 2 * quadratic[first, second]]
        self._program = LinearProgram(
            np.concatenate(cost), matrix, sides, sides, column_scale=scale
        )

    def solve(self, node: Subproblem) -> Outcome:
        lower = np.concatenate([node.lower, self._lower])
        upper = np.concatenate([node.upper, self._upper])
        return self._program.solve(lower, upper, node)
