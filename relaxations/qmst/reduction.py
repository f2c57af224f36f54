"""The smaller tree problem left at a node: required edges contracted, forbidden ones deleted."""

from typing import NamedTuple

import numpy as np

from bnb.kernels import kernel
from relaxations.levelling.lanes import lean


class Contracted(NamedTuple):
    """The free edges, with their ends among `vertices` merged vertices, the larger end first.

    `linear` includes each edge's pair costs with the required ones, whose own total is `constant`.
    `vertices` is 0 if no tree obeys the fixings.
    """

    edges: np.ndarray
    ends: np.ndarray
    vertices: int
    linear: np.ndarray
    constant: float


@lean
def find(parent: np.ndarray, vertex: int) -> int:
    """The root of a vertex in a union-find forest, halving the path on the way."""
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


def contract(
    ends: np.ndarray,
    vertices: int,
    linear: np.ndarray,
    pair: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> Contracted:
    """The problem under these bounds on the edges. The diagonal of `pair` is not read."""
    m = len(ends)
    edges, merged, cost = np.empty(m, np.int64), np.empty((m, 2), np.int64), np.empty(m)
    work = np.empty((4, vertices), np.int64)
    free, left, constant = _contract(ends, linear, pair, lower, upper, work, edges, merged, cost)
    return Contracted(edges[:free], merged[:free], left, cost[:free], constant)


@kernel
def _contract(
    ends: np.ndarray,
    linear: np.ndarray,
    pair: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    work: np.ndarray,
    edges: np.ndarray,
    merged: np.ndarray,
    cost: np.ndarray,
) -> tuple[int, int, float]:
    """Fill the last three arrays. Returns the edges and vertices left, and the constant."""
    m, vertices = len(ends), work.shape[1]
    parent, joined, number, taken = work[0], work[1], work[2], work[3]
    for vertex in range(vertices):
        parent[vertex] = joined[vertex] = vertex
    required, constant = 0, 0.0
    for e in range(m):
        if lower[e] > 0.5:
            a, b = find(parent, ends[e, 0]), find(parent, ends[e, 1])
            if a == b or upper[e] < 0.5:
                return 0, 0, np.inf
            parent[a] = b
            constant += linear[e]
            for t in range(required):
                constant += pair[e, taken[t]] + pair[taken[t], e]
            taken[required] = e
            required += 1
    left = 0
    for vertex in range(vertices):
        number[vertex] = left
        left += parent[vertex] == vertex
    pieces, free = left, 0
    for e in range(m):
        a, b = number[find(parent, ends[e, 0])], number[find(parent, ends[e, 1])]
        if a == b or upper[e] < 0.5:
            continue
        if a < b:
            a, b = b, a
        edges[free], merged[free, 0], merged[free, 1] = e, a, b
        cost[free] = linear[e]
        for t in range(required):
            cost[free] += pair[e, taken[t]] + pair[taken[t], e]
        free += 1
        a, b = find(joined, a), find(joined, b)
        joined[a] = b
        pieces -= a != b
    return free, left if pieces == 1 else 0, constant


@kernel
def cheapest_tree(
    ends: np.ndarray,
    edges: np.ndarray,
    linear: np.ndarray,
    pair: np.ndarray,
    cost: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """The least sum of `cost` over a tree of a `Contracted`, and that tree's true cost.

    This uses up `cost`. `work` has two rows, one entry a vertex; the first receives the tree.
    """
    tree, parent = work[0], work[1]
    for vertex in range(len(parent)):
        parent[vertex] = vertex
    total, value, size = 0.0, 0.0, 0
    while size < len(parent) - 1:
        e, least = -1, np.inf
        for f in range(len(ends)):
            if cost[f] < least:
                e, least = f, cost[f]
        if e < 0:
            return np.inf, np.inf
        cost[e] = np.inf
        a, b = find(parent, ends[e, 0]), find(parent, ends[e, 1])
        if a != b:
            parent[a] = b
            total += least
            value += linear[e]
            for t in range(size):
                value += pair[edges[e], edges[tree[t]]] + pair[edges[tree[t]], edges[e]]
            tree[size] = e
            size += 1
    return total, value
