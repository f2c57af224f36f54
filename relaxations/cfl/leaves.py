"""Nodes in which every site is decided."""

import numpy as np

from bnb.common import FEASIBILITY
from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.cfl import CFL


def settle(problem: CFL, node: Subproblem, columns: int) -> Outcome:
    """Bound such a node by the prices of its cheapest flows. The point has `columns` entries."""
    sites, (fewest, most) = np.flatnonzero(node.lower), problem.open_range
    own = (row for row in node.rows if row.columns.max(initial=0) < problem.sites)
    if not fewest <= len(sites) <= most or any(r.violation(node.lower) > FEASIBILITY for r in own):
        return Outcome(Verdict.INFEASIBLE)
    opening = float(problem.opening_cost[sites].sum())
    plan = problem.network.plan(sites, node.cutoff * (1 + 1e-12) - opening)
    if plan.bound == np.inf:
        return Outcome(Verdict.INFEASIBLE)
    point = problem.vector({"open": sites}, columns) if plan.cost < np.inf else None
    return Outcome(Verdict.BOUNDED, opening + plan.bound, point)
