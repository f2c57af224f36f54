"""A greedy tree, and tabu search over exchanges of one edge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.problems.qmst import QMST
from bnb.search.point import Context
from heuristics.structured.restarts import RestartedSearch

_SLICE = 2_000_000  # exchanges looked at between looks at the clock
_MOST = 20_000_000  # and in one search of ordinary effort


def _both_orders(problem: QMST) -> Floats:
    pair = problem.pair_cost + problem.pair_cost.T
    np.fill_diagonal(pair, 0.0)
    return pair


def _grow(problem: QMST, cost: Floats, pair: Floats | None = None) -> Bools:
    """Add the cheapest edge that closes no cycle, with its pairs so far and expected if given."""
    piece, used = np.arange(problem.vertices), np.zeros(len(cost), dtype=bool)
    first, second = problem.edges.T
    mean = np.zeros(len(cost)) if pair is None else pair.sum(axis=1) / max(len(cost) - 1, 1)
    for left in range(problem.count - 1, -1, -1):
        edge = np.where(piece[first] != piece[second], cost + left * mean / 2, np.inf).argmin()
        used[edge] = True
        piece[piece == piece[first[edge]]] = piece[second[edge]]
        if pair is not None:
            cost = cost + pair[edge]
    return used


class Greedy:
    """`greedy` for trees."""

    name = "greedy"

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: QMST = context.problem
        used = _grow(problem, problem.single_cost, _both_orders(problem))
        yield {"edges": np.flatnonzero(used).tolist()}


class _Walk(NamedTuple):
    used: Bools
    best: Bools
    until: Ints  # the move after which an edge may change sides again
    costs: Floats  # of `used` and `best`, relative to the start


@kernel
def _hang(ends: Ints, used: Bools, upward: Ints, order: Ints, degree: Ints) -> None:
    """Root the tree by peeling leaves: each vertex's edge to its parent, and when it came off."""
    n = len(upward)
    for vertex in range(n):
        upward[vertex], order[vertex], degree[vertex] = 0, n, 0
    for e in range(len(ends)):
        if used[e]:
            for side in range(2):
                degree[ends[e, side]] += 1
                upward[ends[e, side]] ^= e
    peeled = 0
    for start in range(n):
        vertex = start
        while degree[vertex] == 1:
            e = upward[vertex]
            degree[vertex], order[vertex] = 0, peeled
            peeled += 1
            vertex = ends[e, 0] + ends[e, 1] - vertex
            degree[vertex] -= 1
            upward[vertex] ^= e


@kernel
def _walk(
    ends: Ints, work: Ints, P: Floats, g: Floats, walk: _Walk, first: int, tenures: Ints
) -> None:
    """One move for each pair of tenures.

    `g[e]` is edge e's cost with the present tree, so bringing in e for an edge f on the cycle that
    it closes changes the total by `g[e] − g[f] − P[e, f]`.
    """
    used, best, until, costs = walk
    upward, order, degree = work[0], work[1], work[2]
    for move in range(first, first + len(tenures)):
        _hang(ends, used, upward, order, degree)
        least, record, entering, leaving = np.inf, costs[1] - costs[0], -1, -1
        for e in range(len(ends)):
            a, b = ends[e, 0], ends[e, 1]
            while a != b and not used[e]:
                if order[a] > order[b]:
                    a, b = b, a
                f = upward[a]
                a = ends[f, 0] + ends[f, 1] - a
                change = g[e] - g[f] - P[e, f]
                if change < least and (change < record or until[e] < move > until[f]):
                    least, entering, leaving = change, e, f
        if entering < 0:
            continue
        used[entering], used[leaving] = True, False
        until[entering] = move + tenures[move - first, 0]
        until[leaving] = move + tenures[move - first, 1]
        for e in range(len(ends)):
            g[e] += P[entering, e] - P[leaving, e]
        costs[0] += least
        if costs[0] < costs[1]:
            costs[1] = costs[0]
            for e in range(len(ends)):
                best[e] = used[e]


class Exchange(RestartedSearch):
    """`exchange` for trees."""

    name = "exchange"

    def __init__(self, problem: QMST) -> None:
        self.problem, self.pair = problem, _both_orders(problem)
        varied = len(problem.edges) and problem.single_cost.std() + problem.count * self.pair.std()
        super().__init__(float(varied))

    def search(self, guide: Floats, penalty: Floats, effort: float, context: Context) -> Solution:
        problem, size = self.problem, max(len(guide), 1)
        used = _grow(problem, -guide)
        walk = _Walk(used, used.copy(), np.full(len(guide), -1), np.zeros(2))
        per_move = int(size * problem.vertices**0.5)  # cycles have about √n edges
        moves = int(effort * min(2 * size * problem.count, _MOST / per_move)) + problem.count
        longest = [problem.count // 2 + 2, min(problem.count, (size - problem.count) // 2) + 3]
        step, work = _SLICE // per_move + 1, np.empty((3, problem.vertices), np.int64)
        for first in range(0, moves, step):
            if context.deadline.expired():
                break
            cost = problem.single_cost + penalty + self.pair @ used
            tenures = context.rng.integers(1, longest, (min(step, moves - first), 2))
            _walk(problem.edges, work, self.pair, cost, walk, first, tenures)
        return {"edges": np.flatnonzero(walk.best).tolist()}
