"""Sixteen spanning-tree problems on one graph at a time, by eliminating its vertices.

Removing a vertex and joining its neighbours pairwise (the star-mesh transform) takes the same
steps whatever the costs are, so each lane can hold other costs. With (min, max) it gives minimum
spanning trees. With (+, ×) it gives Kirchhoff's weighted count of all trees, without subtraction.
`cost[f, c]` is the cost of edge f in problem c; a call solves those from `c` on. `mesh` is working
space, [2][vertices][vertices][WIDTH].
"""

import numpy as np

from bnb.kernels import kernel
from relaxations.levelling.lanes import (
    WIDTH,
    greater,
    lean,
    lesser,
    load,
    rough_exp2,
    rough_log2,
    splat,
    store,
)

_RANGE = 200.0  # weights stay within 2^±this, so that no product of three leaves a float64
_LOG_FORCED = 250.0
_ABSENT, _FORCED = 2.0**-_LOG_FORCED, 2.0**_LOG_FORCED


@kernel
def least_trees(
    ends: np.ndarray, cost: np.ndarray, c: int, forced: bool, mesh: np.ndarray, out: np.ndarray
) -> None:
    """`out[c]`: the least tree's cost; if `forced`, problem c must use edge c, free of charge."""
    n, m = mesh.shape[1], len(ends)
    for a in range(n):
        for b in range(a):
            store(mesh, (0, a, b, 0), np.inf)
    lowest = splat(0.0)
    for f in range(m):
        a, b = ends[f, 0], ends[f, 1]
        lowest = lesser(lowest, load(cost, (f, c)))
        store(mesh, (0, a, b, 0), lesser(load(mesh, (0, a, b, 0)), load(cost, (f, c))))
    total = splat(0.0)
    if forced:  # as cheap as any edge, so some least tree has it
        store(out, (c,), lowest)
        for e in range(c, c + WIDTH if c + WIDTH < m else m):
            mesh[0, ends[e, 0], ends[e, 1], e - c] = out[e]
        total = total - lowest
    for v in range(n - 1, 0, -1):
        nearest = splat(np.inf)
        for a in range(v):
            star = load(mesh, (0, v, a, 0))
            nearest = lesser(nearest, star)
            for b in range(a):
                through = greater(star, load(mesh, (0, v, b, 0)))
                store(mesh, (0, a, b, 0), lesser(load(mesh, (0, a, b, 0)), through))
        total = total + nearest
    store(out, (c,), total)


@lean
def entry_costs(
    ends: np.ndarray, cost: np.ndarray, c: int, mesh: np.ndarray, out: np.ndarray
) -> None:
    """After `least_trees`, `out[f, c]`: how much dearer tree c is if it must use edge f too."""
    for v in range(1, mesh.shape[1]):
        store(mesh, (1, v - 1, v - 1, 0), -np.inf)
        for a in range(v):
            bottleneck = splat(np.inf)
            for b in range(v):
                path = greater(load(mesh, (0, v, b, 0)), load(mesh, (1, a, b, 0)))
                bottleneck = lesser(bottleneck, path)
            store(mesh, (1, v, a, 0), bottleneck)
            store(mesh, (1, a, v, 0), bottleneck)
    for f in range(len(ends)):
        store(out, (f, c), load(cost, (f, c)) - load(mesh, (1, ends[f, 0], ends[f, 1], 0)))


@kernel
def tree_shares(
    ends: np.ndarray,
    cost: np.ndarray,
    c: int,
    forced: bool,
    T: float,
    mesh: np.ndarray,
    value: np.ndarray,
    log_share: np.ndarray,
) -> None:
    """Weigh each tree by `2^(−cost/T)`, roughly.

    `value[c]` becomes `−T log2` of the total weight; it must come in as an estimate of that.
    `log_share[f, c]` becomes the log2 of the share of the trees that have edge f: its weight
    times the effective resistance between its ends.
    """
    n, m = mesh.shape[1], len(ends)
    typical = load(value, (c,)) * (1 / (n - 1 - forced if n > 2 else 1))
    for a in range(n):
        for b in range(a):
            store(mesh, (0, a, b, 0), _ABSENT)
    for f in range(m):
        a, b = ends[f, 0], ends[f, 1]
        power = lesser((typical - load(cost, (f, c))) * (1 / T), _RANGE)
        store(log_share, (f, c), power)
        store(mesh, (0, a, b, 0), load(mesh, (0, a, b, 0)) + rough_exp2(greater(power, -_RANGE)))
    total = splat(0.0)
    if forced:
        for e in range(c, c + WIDTH if c + WIDTH < m else m):
            mesh[0, ends[e, 0], ends[e, 1], e - c] = _FORCED
        total = total - _LOG_FORCED
    for v in range(n - 1, 0, -1):
        degree = splat(0.0)
        for a in range(v):
            degree = degree + load(mesh, (0, v, a, 0))
        total = total + rough_log2(degree)
        inverse = 1.0 / degree
        store(mesh, (0, v, v, 0), inverse)
        for a in range(v):
            star = load(mesh, (0, v, a, 0))
            for b in range(a):
                store(
                    mesh, (0, a, b, 0), load(mesh, (0, a, b, 0)) + star * load(mesh, (0, v, b, 0))
                )
            store(mesh, (0, v, a, 0), star * inverse)
    store(value, (c,), typical * (n - 1 - forced) - T * total)
    for v in range(1, n):
        store(mesh, (1, v - 1, v - 1, 0), 0.0)
        shared = load(mesh, (0, v, v, 0))
        for a in range(v):
            mean = splat(0.0)
            for b in range(v):
                mean = mean + load(mesh, (0, v, b, 0)) * load(mesh, (1, a, b, 0))
            store(mesh, (1, v, a, 0), mean)
            shared = shared - 0.5 * mean * load(mesh, (0, v, a, 0))
        for a in range(v):
            resistance = load(mesh, (1, v, a, 0)) + shared
            store(mesh, (1, v, a, 0), resistance)
            store(mesh, (1, a, v, 0), resistance)
    for f in range(m):
        resistance = load(mesh, (1, ends[f, 0], ends[f, 1], 0))
        store(log_share, (f, c), load(log_share, (f, c)) + rough_log2(resistance))
