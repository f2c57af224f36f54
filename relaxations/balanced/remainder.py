"""What is left to decide in a balanced location problem under a node's bounds."""

from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.pairs import NearPairs
from bnb.problems.balanced.rules import SiteRules


class Remainder(NamedTuple):
    """Users that are not `free` have no pairs, a multiplier of 0, and their weight in `fixed_load`.

    The rows ``matrix @ open <= rhs`` are the constraints on sites beside the budget.
    """

    pairs: NearPairs
    free: Bools
    fixed_load: Floats
    must_open: Bools
    may_open: Bools
    budget: int
    matrix: Floats
    rhs: Floats


def remainder(
    problem: Balanced, pairs: NearPairs, rules: SiteRules, budget: int
) -> Remainder | None:
    """Apply the bounds of `rules`. None if they plainly leave no solution."""
    sites = len(problem.capacity)
    if (rules.lower > rules.upper).any():
        return None
    must_open, may_open = rules.lower[:sites] > 0.5, rules.upper[:sites] > 0.5
    first, last = rules.lower[sites:].astype(np.int64), rules.upper[sites:].astype(np.int64)
    free = first < last
    fixed = np.flatnonzero(~free)
    weight = problem.demand[fixed] * problem.preference[fixed, first[fixed]]
    load = np.bincount(first[fixed], weight, sites).astype(float)
    must_open[first[fixed]] = True
    if (must_open > may_open).any() or must_open.sum() > budget or (load > pairs.room).any():
        return None
    if must_open.sum() == budget:
        may_open = must_open
    if len(rules.rows) and rules.rows.excludes(must_open, may_open):
        return None

    user, site = pairs.user, pairs.site
    space = np.where(may_open, pairs.room - load, -1.0)
    keep = free[user] & (pairs.weight <= space[site])
    if (last - first)[free].min(initial=sites) < sites - 1:
        keep &= (first[user] <= site) & (site <= last[user])
    left = pairs.only(keep)._replace(far_gain=np.where(free, pairs.far_gain, -np.inf))
    if (free & (np.diff(left.start) == 0) & np.isinf(left.far_gain)).any():
        return None
    return Remainder(
        left, free, load, must_open, may_open, budget, rules.rows.matrix, rules.rows.upper
    )
