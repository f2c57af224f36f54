"""Robust tabu search over exchanges of two items (Taillard 1991)."""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.problems.qap import QAP
from bnb.search.point import Context
from heuristics.structured.restarts import RestartedSearch

_SLICE = 10_000_000  # exchanges looked at between looks at the clock
_MOST = 200_000_000  # and in one search of ordinary effort


class _Walk(NamedTuple):
    current: Ints
    best: Ints
    until: Ints  # until[i, p]: the move after which item i may go back to location p
    costs: Floats  # of `current` and `best`, relative to the start
    work: Floats


@kernel(fastmath={"contract"})
def _walk(A: Floats, B: Floats, G: Floats, walk: _Walk, first: int, tenures: Ints) -> None:
    """One move for each pair of tenures. A and B have zero diagonals.

    `G[i, l]` is what item i would cost in location l with every other item where it is, so
    exchanging items r and s, in locations a and b, changes the total by
    `G[r,b] + G[s,a] − G[r,a] − G[s,b] + (A[r,s] + A[s,r]) (B[a,b] + B[b,a])`.
    """
    p, best, until, costs, work = walk
    n = len(p)
    towards, away = work[0], work[1]
    for move in range(first, first + len(tenures)):
        stale, record = move - 5 * n * n, costs[1] - costs[0]
        least, urgent, u, v = np.inf, False, -1, -1
        for r in range(n):
            a = p[r]
            for s in range(r):
                b = p[s]
                change = G[r, b] + G[s, a] - G[r, a] - G[s, b]
                change += (A[r, s] + A[s, r]) * (B[a, b] + B[b, a])
                freed = until[r, b] if until[r, b] < until[s, a] else until[s, a]
                if change < record or freed < stale:
                    if change < least or not urgent:
                        least, urgent, u, v = change, True, r, s
                elif change < least and freed < move and not urgent:
                    least, u, v = change, r, s
        if u < 0:
            continue
        a, b = p[u], p[v]
        p[u], p[v] = b, a
        until[u, a], until[v, b] = move + tenures[move - first, 0], move + tenures[move - first, 1]
        for t in range(n):
            towards[t], away[t] = B[t, b] - B[t, a], B[b, t] - B[a, t]
        for i in range(n):
            out, back = A[i, u] - A[i, v], A[u, i] - A[v, i]
            for t in range(n):
                G[i, t] += out * towards[t] + back * away[t]
        costs[0] += least
        if costs[0] < costs[1]:
            costs[1] = costs[0]
            for i in range(n):
                best[i] = p[i]


def _round(guide: Floats) -> Ints:
    """Take the pairs in order of `guide`, as far as their item and location are free."""
    size = len(guide)
    location_of, taken = [-1] * size, [False] * size
    for pair in np.argsort(-guide, axis=None, kind="stable").tolist():
        item, location = divmod(pair, size)
        if location_of[item] < 0 and not taken[location]:
            location_of[item], taken[location] = location, True
    return np.array(location_of, dtype=np.int64)


class Tabu(RestartedSearch):
    """`tabu` for the QAP."""

    name = "tabu"

    def __init__(self, problem: QAP) -> None:
        flow, distance = problem.flow, problem.distance
        self.linear = problem.placing_cost + np.outer(flow.diagonal(), distance.diagonal())
        self.flow = flow - np.diag(flow.diagonal())
        self.distance = distance - np.diag(distance.diagonal())
        typical = problem.size * np.abs(self.flow).mean() * self.distance.std()
        super().__init__(float(typical + self.linear.std()))

    def search(self, guide: Floats, penalty: Floats, effort: float, context: Context) -> Solution:
        flow, distance, size = self.flow, self.distance, len(self.flow)
        start = _round(guide.reshape(size, size))
        until = -context.rng.permutation(size * size).reshape(size, size) - 1
        walk = _Walk(start, start.copy(), until, np.zeros(2), np.empty((2, size)))
        moves, step = int(effort * min(size**3, _MOST / size**2)) + size, _SLICE // size**2 + 1
        for first in range(0, moves, step):
            if context.deadline.expired():
                break
            there = self.linear + penalty.reshape(size, size)
            there += flow @ distance[:, walk.current].T + flow.T @ distance[walk.current]
            tenures = (2 * size * context.rng.random((min(step, moves - first), 2)) ** 2) + 1
            _walk(flow, distance, there, walk, first, tenures.astype(np.int64))
        return {"assignment": walk.best.tolist()}
