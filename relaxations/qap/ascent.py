"""Ascent on the smoothed dual of the level-1 RLT.

The RLT (Adams and Johnson 1994) has `y[ip, jq]` for `x[ip] x[jq]`. With multipliers `a[j, i, q]`
on `Σ_p y[ip, jq] = x[jq]` and `b[j, p, q]` on `Σ_i y[ip, jq] = x[jq]`, a pair's reduced cost is

    R[ip, jq] = A[i,j] B[p,q] + A[j,i] B[q,p] − a[j,i,q] − b[j,p,q] − a[i,j,p] − b[i,q,p].

Hahn and Grant (1998) raise the dual with k² assignment problems a round. Here an entropy term at
temperature T makes `y = 2^(−R/T)`, and every multiplier moves towards the value that
satisfies its equation: matrix scaling, with momentum. A sweep takes no k⁴ memory and has no
branches. It runs in single precision and proves nothing: `certificate.py` does that.
"""

import numpy as np

from bnb.kernels import kernel
from relaxations.levelling.cooling import Heat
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
    total_of,
)

_STEP = 0.55
_FAR = 1e18  # a cost that rules a pair out, on data scaled to at most one
_FLOOR, _CEILING = -90.0, 30.0  # exponents are kept where sums of powers fit a float32


# The k × k tables, whose last axis is padded to lanes as in all the arrays here. PRICE has one row:
# the multipliers of "each location is used once".
DISTANCE, REVERSE, LINEAR, ALLOWED, OFF_DIAGONAL, LOG_X, X, PRICE = range(8)


@lean
def cross(dual: np.ndarray, crossed: np.ndarray) -> None:
    """`crossed[i, p, q] = b[i, q, p]`, which also rules out two items in one location."""
    k = len(crossed)
    for j in range(k):
        for p in range(k):
            for q in range(k):
                crossed[j, p, q] = dual[1, j, q, p]
            crossed[j, p, p] = -_FAR


@lean
def _add_up(
    flow: np.ndarray,
    dual: np.ndarray,
    sums: np.ndarray,
    crossed: np.ndarray,
    tables: np.ndarray,
    first: int,
    last: int,
    T: float,
) -> None:
    """The sums of y over p and over i, for a range of j."""
    _, k, width = tables.shape
    coldness = splat(np.float32(1 / T))
    for j in range(first, last):
        for q in range(0, width, WIDTH):
            for p in range(k):
                store(sums, (1, j, p, q), 0.0)
            for i in range(k):
                if i == j:
                    continue
                own = load(dual, (0, j, i, q))
                forth, back = splat(np.float32(flow[i, j])), splat(np.float32(flow[j, i]))
                total = splat(np.float32(0.0))
                for p in range(k):
                    gain = own + dual[0, i, j, p] + load(dual, (1, j, p, q))
                    gain = gain + load(crossed, (i, p, q)) - forth * load(tables, (DISTANCE, p, q))
                    gain = gain - back * load(tables, (REVERSE, p, q))
                    y = rough_exp2(lesser(greater(gain * coldness, _FLOOR), _CEILING))
                    y = y * tables[ALLOWED, i, p]
                    total = total + y
                    store(sums, (1, j, p, q), load(sums, (1, j, p, q)) + y)
                store(sums, (0, j, i, q), total)


@lean
def _balance(tables: np.ndarray, rate: float) -> None:
    """Scale `2^LOG_X` towards a doubly stochastic x, and keep the columns' factors as prices."""
    _, k, width = tables.shape
    for _ in range(2):
        for j in range(k):
            largest = tables[LOG_X, j, 0]
            for q in range(k):
                if tables[LOG_X, j, q] > largest:
                    largest = tables[LOG_X, j, q]
            mass = splat(np.float32(0.0))
            for q in range(0, width, WIDTH):
                mass = mass + rough_exp2(greater(load(tables, (LOG_X, j, q)) - largest, _FLOOR))
            shift = rough_log2(splat(total_of(mass))) + largest
            for q in range(0, width, WIDTH):
                store(tables, (LOG_X, j, q), load(tables, (LOG_X, j, q)) - shift)
        for q in range(0, width, WIDTH):
            mass = splat(np.float32(0.0))
            for j in range(k):
                share = rough_exp2(greater(load(tables, (LOG_X, j, q)), _FLOOR))
                store(tables, (X, j, q), share)
                mass = mass + share
            shift = rough_log2(mass)
            store(tables, (PRICE, 0, q), load(tables, (PRICE, 0, q)) - rate * shift)
            for j in range(k):
                store(tables, (LOG_X, j, q), load(tables, (LOG_X, j, q)) - shift)


@lean
def _move(
    dual: np.ndarray,
    velocity: np.ndarray,
    sums: np.ndarray,
    tables: np.ndarray,
    T: float,
    momentum: float,
) -> None:
    """Move each multiplier by `step · T · log(x / its sum of y)`, plus momentum.

    x is chosen along with the move, so that afterwards no pair has a reduced linear cost.
    """
    _, k, width = tables.shape
    stride = _STEP * T
    rate = 2 * (k - 1) * stride
    for j in range(k):
        for q in range(0, width, WIDTH):
            allowed = load(tables, (ALLOWED, j, q))
            cost = load(tables, (LINEAR, j, q)) - load(tables, (PRICE, 0, q))
            for t in range(k):
                for side in range(2):
                    live = load(tables, (OFF_DIAGONAL, t, q)) if side else splat(np.float32(t != j))
                    move = momentum * load(velocity, (side, j, t, q))
                    move = (
                        allowed * live * (move - stride * rough_log2(load(sums, (side, j, t, q))))
                    )
                    store(velocity, (side, j, t, q), move)
                    cost = cost + (load(dual, (side, j, t, q)) + move)
            store(tables, (LOG_X, j, q), (allowed - 1.0) * _FAR - cost * (1 / rate))
    _balance(tables, rate)
    for j in range(k):
        for q in range(0, width, WIDTH):
            lift = (
                load(tables, (ALLOWED, j, q))
                * stride
                * greater(load(tables, (LOG_X, j, q)), _FLOOR)
            )
            for t in range(k):
                for side in range(2):
                    live = load(tables, (OFF_DIAGONAL, t, q)) if side else splat(np.float32(t != j))
                    move = load(velocity, (side, j, t, q)) + live * lift
                    store(velocity, (side, j, t, q), move)
                    store(dual, (side, j, t, q), load(dual, (side, j, t, q)) + move)


@kernel
def sweep(
    flow: np.ndarray,
    stacks: np.ndarray,
    crossed: np.ndarray,
    tables: np.ndarray,
    first: int,
    last: int,
    done: int,
    count: int,
    heat: Heat,
) -> None:
    """`stacks` holds a and b, their velocities, and the left sides of their equations."""
    dual, velocity, sums = stacks[0], stacks[1], stacks[2]
    T, floor, cooling, momentum = heat
    for number in range(done, done + count):
        _add_up(flow, dual, sums, crossed, tables, first, last, T)
        if last == len(flow):
            _move(dual, velocity, sums, tables, T, momentum if number > 1 else 0.0)
            cross(dual, crossed)
        T = T * cooling if T * cooling > floor else floor
