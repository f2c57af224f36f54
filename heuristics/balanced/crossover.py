"""The best mix of two solutions that differ in separate places."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bnb.common import Solution
from bnb.problems.balanced import Balanced


def best_mix(problem: Balanced, base: Solution, other: Solution) -> Solution:
    """Take each part of the difference from the better parent, within the budget.

    Two sites are in one part if a user is at the first in `base` and at the second in `other`, so
    parts can be switched independently (partition crossover: Whitley, Hains and Howe 2009). A
    small knapsack over the change in the number of open sites picks the parts.
    """
    sites, capacity = len(problem.capacity), problem.capacity
    old, new = problem.serving_sites(base), problem.serving_sites(other)
    links = coo_array((np.ones(len(old)), (old, new)), shape=(sites, sites))
    parts, part = connected_components(links, directed=False)
    costs = [(capacity - problem.loads(assignment)) ** 2 / capacity for assignment in (old, new)]
    was_open, now_open = problem.values(base, "open"), problem.values(other, "open")
    saving = np.bincount(part, costs[0] - costs[1], parts)
    growth = np.bincount(part, now_open - was_open, parts).astype(int)

    switch = (growth == 0) & (saving > 0)
    best: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}
    for p in np.flatnonzero(growth).tolist():
        for count, (saved, taken) in list(best.items()):
            if saved + saving[p] > best.get(count + growth[p], (-np.inf,))[0]:
                best[count + growth[p]] = (saved + saving[p], (*taken, p))
    free = problem.budget - was_open.sum()
    switch[list(max(entry for count, entry in best.items() if count <= free)[1])] = True
    return {
        "open": np.flatnonzero(np.where(switch[part], now_open, was_open)),
        "assignment": np.where(switch[part[old]], new, old),
    }
