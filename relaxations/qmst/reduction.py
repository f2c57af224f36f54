"""The smaller tree problem left at a node: required edges contracted, forbidden ones deleted."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from bnb.kernels import kernel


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


@register_jitable
def find(parent: np.ndarray, vertex: int) -> int:
    """The root of a vertex in a union-find forest, halving the path on the way."""
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


@kernel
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
    parent, taken = np.arange(vertices), np.empty(m, np.int64)
    edges, merged, cost = np.empty(m, np.int64), np.empty((m, 2), np.int64), np.empty(m)
    required, constant = 0, 0.0
    for e in range(m):
        if lower[e] > 0.5:
            a, b = find(parent, ends[e, 0]), find(parent, ends[e, 1])
            if a == b or upper[e] < 0.5:
                return Contracted(edges[:0], merged[:0], 0, cost[:0], np.inf)
            parent[a] = b
            constant += linear[e]
            for t in range(required):
                constant += pair[e, taken[t]] + pair[taken[t], e]
            taken[required] = e
            required += 1
    number, left = np.empty(vertices, np.int64), 0
    for vertex in range(vertices):
        number[vertex] = left
        left += parent[vertex] == vertex
    joined, pieces, free = np.arange(left), left, 0
    for e in range(m):
        a, b = number[find(parent, ends[e, 0])], number[find(parent, ends[e, 1])]
        if a == b or upper[e] < 0.5:
            continue
        edges[free], merged[free, 0], merged[free, 1] = e, max(a, b), min(a, b)
        cost[free] = linear[e]
        for t in range(required):
            cost[free] += pair[e, taken[t]] + pair[taken[t], e]
        free += 1
        a, b = find(joined, a), find(joined, b)
        joined[a] = b
        pieces -= a != b
    return Contracted(
        edges[:free], merged[:free], left if pieces == 1 else 0, cost[:free], constant
    )
