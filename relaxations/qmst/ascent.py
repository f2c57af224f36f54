"""The level-1 RLT of a tree problem: its smoothed dual ascent, and the bounds it proves.

The cost of a pair of edges may be divided between them in any way: `share[f, e]` is what edge e
pays for f. With `F[e]` the least that e can pay in a tree that has it, plus its linear cost, the
least tree under F is a bound, and the best division gives the RLT's (Pereira, Gendreau and Cunha
2015). At a temperature T the minima become averages over all trees, with marginals `x[e]` and
`y[f | e]`, and a sweep moves cost towards `x[e] y[f | e] = x[f] y[e | f]`.
"""

import numpy as np

from bnb.kernels import kernel
from relaxations.levelling.cooling import Heat
from relaxations.levelling.lanes import WIDTH, store
from relaxations.qmst.elimination import entry_costs, least_trees, tree_shares

LONGEST_MOVE = 16.0
"""In temperatures: the most that one sweep adds to a share's velocity."""

_STEP = 0.55
_MASTER_HEAT = 0.6  # the tree of edges is averaged at this times (K − 1) T

# `squares` has three matrices with a row for each edge, padded to lanes. A share is +inf for an
# edge itself, and for those parallel to it.
SHARE, VELOCITY, WORK = range(3)
# `lines` has such rows: F without the linear cost, exact and at the temperature; the least tree
# under F at the temperature; and the bounds with and without each edge.
LEAST, SOFT, TOTAL, INSIDE, OUTSIDE = range(5)


@kernel
def sweep(
    ends: np.ndarray,
    linear: np.ndarray,
    squares: np.ndarray,
    lines: np.ndarray,
    master: np.ndarray,
    mesh: np.ndarray,
    first: int,
    last: int,
    done: int,
    count: int,
    heat: Heat,
) -> None:
    """Move each pair's division. `master` receives F, and then log2 x, in every lane.

    `first` and `last` count sets of lanes. The lines SOFT and TOTAL must hold estimates.
    """
    share, velocity, log_y, m = squares[SHARE], squares[VELOCITY], squares[WORK], len(ends)
    T, floor, cooling, momentum = heat
    for number in range(done, done + count):
        for c in range(first, last):
            tree_shares(ends, share, c * WIDTH, True, T, mesh, lines[SOFT], log_y)
        if last * WIDTH < m:
            return
        for e in range(m):
            store(master, (0, e, 0), linear[e] + lines[SOFT, e])
        outer = _MASTER_HEAT * T * (mesh.shape[1] - 2)
        tree_shares(ends, master[0], 0, False, outer, mesh, lines[TOTAL], master[1])
        kept = momentum if number > 1 else 0.0
        for f in range(m):
            for e in range(f):
                if share[f, e] < np.inf:
                    push = _STEP * (log_y[f, e] + master[1, e, 0] - log_y[e, f] - master[1, f, 0])
                    push = push if push > -LONGEST_MOVE else -LONGEST_MOVE
                    push = push if push < LONGEST_MOVE else LONGEST_MOVE
                    velocity[f, e] = move = kept * velocity[f, e] + T * push
                    share[f, e] += move
                    share[e, f] -= move
        T = T * cooling if T * cooling > floor else floor


@kernel
def exact_costs(
    ends: np.ndarray,
    linear: np.ndarray,
    squares: np.ndarray,
    lines: np.ndarray,
    mesh: np.ndarray,
    first: int,
    last: int,
    children: bool,
) -> None:
    """The line LEAST, for a range of sets of lanes; with `children` also INSIDE and OUTSIDE.

    Those need the whole range, and use up the velocities. In a tree with e, each other edge f costs
    `share[f, e]`, plus `F[f]`, plus what having e adds to f's own least tree. The least tree under
    those costs bounds them all.
    """
    share, entry, cost, m = squares[SHARE], squares[VELOCITY], squares[WORK], len(ends)
    for c in range(first * WIDTH, last * WIDTH, WIDTH):
        least_trees(ends, share, c, True, mesh, lines[LEAST])
        if children:
            entry_costs(ends, share, c, mesh, entry)
    for c in range(0, m if children else 0, WIDTH):
        for f in range(m):
            store(cost, (f, c), linear[f] + lines[LEAST, f])
            cost[f, f] = np.inf
        least_trees(ends, cost, c, False, mesh, lines[OUTSIDE])
        for e in range(c, c + WIDTH if c + WIDTH < m else m):
            for f in range(m):
                cost[f, e] += share[f, e] + entry[e, f]
        least_trees(ends, cost, c, True, mesh, lines[INSIDE])
