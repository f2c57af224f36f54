"""The level-1 RLT of a tree problem: its smoothed dual ascent, and the bounds it proves.

The cost of a pair of edges may be divided between them in any way: `share[f, e]` is what edge e
pays for f. With `F[e]` the least that e can pay in a tree that has it, plus its linear cost, the
least tree under F is a bound, and the best division gives the RLT's (Pereira, Gendreau and Cunha
2015). At a temperature T the minima become averages over all trees, with marginals `x[e]` and
`y[f | e]`, and a sweep moves cost towards `x[e] y[f | e] = x[f] y[e | f]`.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from relaxations.levelling.lanes import WIDTH, aligned_zeros, lean, padded, store
from relaxations.qmst.elimination import entry_costs, least_trees, tree_shares
from relaxations.qmst.reduction import Contracted

LONGEST_MOVE = 16.0
"""In temperatures: the most that one sweep adds to a share's velocity."""

_STEP = 0.55
_MASTER_HEAT = 0.6  # the tree of edges is averaged at this times (K − 1) T


class Ascent(NamedTuple):
    """One node's division of the pair costs, and working space. Rows are padded to lanes."""

    share: np.ndarray  # +inf for an edge itself, and for those parallel to it
    velocity: np.ndarray
    work: np.ndarray
    master: np.ndarray  # F, and then log2 x, in every lane
    mesh: np.ndarray
    least: np.ndarray  # F without the linear cost
    soft: np.ndarray  # the same at the temperature
    total: np.ndarray  # the least tree under F: exact, and at the temperature


@register_jitable
def begin(graph: Contracted, pair: np.ndarray) -> Ascent:
    """Equal shares of the symmetric matrix `pair`, which holds half of each pair's cost."""
    edges, ends, n = graph.edges, graph.ends, graph.vertices
    m, width = len(edges), padded(len(edges))
    block = aligned_zeros((3 * m + 2) * width, np.float64).reshape(3 * m + 2, width)
    narrow = aligned_zeros((2 * m + 2 * n * n + 2) * WIDTH, np.float64)
    for f in range(m):
        for e in range(m):
            parallel = (ends[e, 0] == ends[f, 0]) & (ends[e, 1] == ends[f, 1])
            block[f, e] = np.inf if parallel else pair[edges[f], edges[e]]
    return Ascent(
        block[:m],
        block[m : 2 * m],
        block[2 * m : 3 * m],
        narrow[: 2 * m * WIDTH].reshape(2, m, WIDTH),
        narrow[2 * m * WIDTH : -2 * WIDTH].reshape(2, n, n, WIDTH),
        block[3 * m],
        block[3 * m + 1],
        narrow[-2 * WIDTH :].reshape(2, WIDTH),
    )


@lean
def sweep(graph: Contracted, state: Ascent, T: float, momentum: float) -> None:
    """Move each pair's division once. `soft` and `total[1]` must hold estimates."""
    share, velocity, log_y, master, mesh, _, soft, total = state
    ends, linear, m = graph.ends, graph.linear, len(graph.ends)
    for c in range(0, m, WIDTH):
        tree_shares(ends, share, c, np.bool_(True), T, mesh, soft, log_y)
    for e in range(m):
        store(master, (0, e, 0), linear[e] + soft[e])
    outer = _MASTER_HEAT * T * max(graph.vertices - 2, 1)
    tree_shares(ends, master[0], np.int64(0), np.bool_(False), outer, mesh, total[1], master[1])
    for f in range(m):
        for e in range(f):
            if share[f, e] < np.inf:
                excess = log_y[f, e] + master[1, e, 0] - log_y[e, f] - master[1, f, 0]
                push = min(max(_STEP * excess, -LONGEST_MOVE), LONGEST_MOVE)
                move = momentum * velocity[f, e] + T * push
                velocity[f, e] = move
                share[f, e] += move
                share[e, f] -= move


@lean
def certify(graph: Contracted, state: Ascent) -> float:
    """The bound that the shares prove, before any allowance for rounding."""
    ends, m = graph.ends, len(graph.ends)
    for c in range(0, m, WIDTH):
        least_trees(ends, state.share, c, np.bool_(True), state.mesh, state.least)
    for e in range(m):
        store(state.master, (0, e, 0), graph.linear[e] + state.least[e])
    least_trees(ends, state.master[0], np.int64(0), np.bool_(False), state.mesh, state.total[0])
    return graph.constant + state.total[0, 0]


@register_jitable
def child_bounds(graph: Contracted, state: Ascent) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the trees with each edge and without it. This uses up the velocities.

    In a tree with e, each other edge f costs `share[f, e]`, plus `F[f]`, plus what having e adds
    to f's own least tree. The least tree under those costs bounds them all.
    """
    share, entry, cost, _, mesh, least, _, _ = state
    ends, linear, m = graph.ends, graph.linear, len(graph.ends)
    inside, outside = np.empty(len(least)), np.empty(len(least))
    for c in range(0, m, WIDTH):
        least_trees(ends, share, c, np.bool_(True), mesh, least)
        entry_costs(ends, share, c, mesh, entry)
    for f in range(m):
        for c in range(0, m, WIDTH):
            store(cost, (f, c), linear[f] + least[f])
        cost[f, f] = np.inf
    for c in range(0, m, WIDTH):
        least_trees(ends, cost, c, np.bool_(False), mesh, outside)
    for f in range(m):
        for e in range(m):
            cost[f, e] += share[f, e] + entry[e, f]
    for c in range(0, m, WIDTH):
        least_trees(ends, cost, c, np.bool_(True), mesh, inside)
    for e in range(m):
        inside[e] += graph.constant + linear[e]
        outside[e] += graph.constant
    return inside[:m], outside[:m]
