"""The cheapest flows at convex quadratic costs, by Mehrotra's (1992) interior-point method.

    min Σ_ij a_ij x_ij + b_ij x_ij²   with  Σ_i x_ij = 1,  Σ_j d_j x_ij <= s_i,  0 <= x_ij <= y_i

The flows and the customers' prices are eliminated, which leaves one equation for each site's rent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bnb.common import Floats

BOLD_STEPS, CAUTIOUS_STEPS = 50, 400


class Iterate(NamedTuple):
    flow: Floats
    price: Floats
    rent: Floats
    gap: float
    """Of complementarity."""


def iterates(
    linear: Floats, square: Floats, demand: Floats, capacity: Floats, limit: Floats
) -> Iterator[Iterate]:
    """Ever better answers, for the caller to judge. A customer should cost about one.

    An infinite a or b marks a pair that cannot be used. Mehrotra's steps can cycle or jam, so a
    caller that is still not content gets a second run, near the central path.
    """
    yield from _run(linear, square, demand, capacity, limit, bold=True)
    yield from _run(linear, square, demand, capacity, limit, bold=False)


def _run(
    linear: Floats, square: Floats, demand: Floats, capacity: Floats, limit: Floats, bold: bool
) -> Iterator[Iterate]:
    usable = np.isfinite(linear + square)
    a, b = np.where(usable, linear, 0.0), np.where(usable, square, 0.0)
    unit = demand.mean() or 1.0
    d, s = demand / unit, np.minimum(capacity / unit, 2.0 * len(demand))
    shape, arcs = a.shape, a.size
    x = 1 / (1 + a + b)
    x = np.minimum(x / (x * usable).sum(axis=0), limit[:, None] / 2)
    # Flows, their distances to the limit and spare capacities; and the multiplier of each.
    primal = np.concatenate((x.ravel(), (limit[:, None] - x).ravel(), np.maximum(s, 1.0)))
    live = np.concatenate((usable.ravel(), usable.ravel(), np.ones(len(s), dtype=bool)))
    dual = live / primal * (1 / len(s) if bold else 1e3 * (1 + (a + b).max()))
    price = np.ones(len(d))

    def parts(vector: Floats) -> tuple[Floats, Floats, Floats]:
        return (
            vector[:arcs].reshape(shape),
            vector[arcs : 2 * arcs].reshape(shape),
            vector[2 * arcs :],
        )

    for _ in range(BOLD_STEPS if bold else CAUTIOUS_STEPS):
        x, rent = parts(primal)[0] * usable, parts(dual)[2]
        yield Iterate(x, price, rent / unit, gap := float(primal @ dual))
        ratio = dual / primal
        at_zero, at_limit, at_capacity = parts(ratio)
        give = usable / (2 * b + at_zero + at_limit + 1e-8)
        total, moved = give.sum(axis=0), give * d
        # A Laplacian: its diagonal is summed from the rest, so that nothing cancels.
        system = -(moved / total) @ moved.T
        np.fill_diagonal(system, 0.0)
        np.fill_diagonal(system, (1 / at_capacity - system.sum(axis=1)) * (1 + 1e-14))
        profit, unserved = price - rent[:, None] * d - a - 2 * b * x, 1 - x.sum(axis=0)
        excess, aim = x @ d - s, live * (0.0 if bold else 0.3 * gap / live.sum())
        for predicting in (True, False) if bold else (False,):
            push = aim / primal
            up, down, spare = parts(push)
            drift = give * (profit + up - down)
            rise = (unserved - drift.sum(axis=0)) / total
            wanted = drift @ d + moved @ rise + excess + spare / at_capacity
            raised = np.linalg.solve(system, wanted)
            rise += raised @ moved / total
            change = (drift + give * rise - moved * raised[:, None]).ravel()
            step = np.concatenate((change, -change, (spare - rent - raised) / at_capacity))
            dual_step = push - dual - ratio * step
            worst = -min((step / primal).min(), (dual_step / (dual + ~live)).min())
            if predicting:
                length = 1 / max(worst, 1.0)
                left = (primal + length * step) @ (dual + length * dual_step)
                centre = max(min(left / gap, 1.0) ** 3, 1e-4) * gap / live.sum()
                aim = centre * live - length * step * dual_step
        length = 1 / max(worst / (0.995 if bold else 0.9), 1.0)
        primal, dual, price = (
            primal + length * step,
            dual + length * dual_step,
            price + length * rise,
        )
