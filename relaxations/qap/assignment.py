"""The linear assignment problem, with duals, callable from compiled code."""

import numpy as np

from bnb.kernels import kernel


@kernel
def assign(cost: np.ndarray, k: int, column_of: np.ndarray, u: np.ndarray, v: np.ndarray) -> float:
    """Least sum of `cost[i, column_of[i]]` over the leading k × k block; inf if none is finite.

    Shortest augmenting paths (Jonker and Volgenant 1987). Entries may be +inf. The duals satisfy
    `u[i] + v[p] <= cost[i, p]`, and the value returned is their sum.
    """
    row_of = np.full(k, -1, np.int64)
    previous = np.empty(k, np.int64)
    columns = np.empty(k, np.int64)
    distance = np.empty(k)
    for p in range(k):
        v[p] = 0.0
    for start in range(k):
        for p in range(k):
            columns[p] = p
            previous[p] = start
            distance[p] = cost[start, p] - v[p]
        unsettled = k
        while True:
            nearest, reach = 0, np.inf
            for t in range(unsettled):
                if distance[columns[t]] < reach:
                    nearest, reach = t, distance[columns[t]]
            if reach == np.inf:
                return np.inf
            end = columns[nearest]
            unsettled -= 1
            columns[nearest] = columns[unsettled]
            columns[unsettled] = end
            i = row_of[end]
            if i < 0:
                break
            base = reach - (cost[i, end] - v[end])
            for t in range(unsettled):
                p = columns[t]
                through = base + cost[i, p] - v[p]
                if through < distance[p]:
                    distance[p] = through
                    previous[p] = i
        for t in range(unsettled, k):
            v[columns[t]] += distance[columns[t]] - reach
        while True:
            i = previous[end]
            row_of[end] = i
            end, column_of[i] = column_of[i], end
            if i == start:
                break
    total = 0.0
    for i in range(k):
        least = np.inf
        for p in range(k):
            least = min(least, cost[i, p] - v[p])
        u[i] = least
        total += least + v[i]
    return total
