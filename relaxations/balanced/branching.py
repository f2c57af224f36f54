"""How a node of a balanced location problem is split: on a site first, then on a user."""

import numpy as np

from bnb.common import Floats, Ints
from bnb.node import Changes, Child, Subproblem
from bnb.problems.balanced import Balanced

CLEAR_DOUBT = 0.15


def children_of(
    problem: Balanced, node: Subproblem, x: Floats, favourite: Ints, doubt: Floats
) -> list[Child] | None:
    """Open or close a doubtful site; else send the user of most `doubt` to its favourite, or not.

    A node holds a range of site indices for each user, so "not" is the ranges on either side.
    None if only sites that are all but decided are left.
    """
    sites, unfixed = len(problem.capacity), node.lower < node.upper
    undecided = np.minimum(x[:sites], 1 - x[:sites]) * unfixed[:sites]
    if undecided.max() > CLEAR_DOUBT:
        site = int((undecided * np.sqrt(problem.capacity) * (undecided > CLEAR_DOUBT)).argmax())
        children = [Child(Changes(site, 1.0, 1.0)), Child(Changes(site, 0.0, 0.0))]
        return children if x[site] >= 0.5 else children[::-1]
    if not unfixed[sites:].any():
        return None
    user = int(np.where(unfixed[sites:], doubt, -1.0).argmax())
    low, high = node.lower[sites + user], node.upper[sites + user]
    site = int(np.clip(favourite[user], low, high))
    ranges = ((site, site), (low, site - 1), (site + 1, high))
    return [Child(Changes(sites + user, float(a), float(b))) for a, b in ranges if a <= b]
