"""The LP of covering, in the columns (open, covered)."""

from typing import Any

import numpy as np
from scipy import sparse

from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.cover import Cover
from bnb.protocols import Relaxation
from bnb.search.point import Context
from relaxations.engines.lp import LinearProgram


class CoverModel(Relaxation):
    """``covered_j <= Σ open`` over the sites near j (Church and ReVelle 1974)."""

    def __init__(self, context: Context) -> None:
        problem: Cover = context.problem
        sites, customers, demand = problem.sites, problem.customers, problem.customer_weights
        covers, obligations = problem.incidence()
        each = sparse.eye_array(customers, format="csr")
        parts: list[tuple[Any, ...]] = [
            (np.ones((1, sites)), None, *problem.open_range),
            (covers.T, -each, 0.0, np.inf),
            (obligations.T, None, 1.0, np.inf),
        ]
        if problem.partial:
            parts.append((None, demand[None, :], demand.sum() - problem.allowance, np.inf))
        if "covered" in context.constrained:  # which may ask for less than the open sites give
            site, customer = covers.nonzero()
            parts.append((-sparse.eye_array(sites, format="csr")[site], each[customer], 0, np.inf))
        blocks: Any = [
            [b if b is None else sparse.csr_array(b) for b in part[:2]] for part in parts
        ]
        heights = [(b if a is None else a).shape[0] for a, b in blocks]
        lower, upper = (np.repeat([1.0 * part[k] for part in parts], heights) for k in (2, 3))
        gain = demand * (problem.p is not None)
        self._constant = float(gain.sum()) * (1 - 1e-14)
        self._ones = np.ones(customers)
        cost = np.append(problem.site_cost, -gain)
        self._program = LinearProgram(cost, sparse.block_array(blocks), lower, upper)

    def solve(self, node: Subproblem) -> Outcome:
        box = np.append(node.lower, 0 * self._ones), np.append(node.upper, self._ones)
        outcome = self._program.solve(*box, node)
        if outcome.verdict is Verdict.BOUNDED:
            outcome.bound += self._constant
        return outcome
