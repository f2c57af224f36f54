"""The linear assignment problem, with duals, callable from compiled code."""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel


class Assignment(NamedTuple):
    """A least assignment, with duals such that `u[i] + v[p] <= cost[i, p]`."""

    total: float
    """The sum of the duals; +inf if no assignment is finite."""
    column_of: Ints
    u: Floats
    v: Floats


def least_assignment(cost: Floats) -> Assignment:
    """Entries may be +inf."""
    whole, real = np.zeros((4, len(cost)), np.int64), np.zeros((3, len(cost)))
    return Assignment(assign(cost, whole, real), whole[0], real[0], real[1])


@kernel
def assign(cost: np.ndarray, whole: np.ndarray, real: np.ndarray) -> float:
    """Shortest augmenting paths (Jonker and Volgenant 1987), on the leading square of `cost`.

    `whole` has four rows and `real` three. They begin with the arrays of an `Assignment`.
    """
    k = len(cost)
    column_of, row_of, previous, columns = whole[0], whole[1], whole[2], whole[3]
    u, v, distance = real[0], real[1], real[2]
    for p in range(k):
        v[p], row_of[p] = 0.0, -1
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
            if cost[i, p] - v[p] < least:
                least = cost[i, p] - v[p]
        u[i] = least
        total += least + v[i]
    return total
