"""Reduced-cost fixing."""

import math

import numpy as np

from bnb.common import Bools, Floats
from bnb.node import Changes, Subproblem


def fix_by_reduced_cost(
    node: Subproblem, bound: float, reduced_cost: Floats, integer: Bools
) -> tuple[Changes | None, float]:
    """Bounds that leave out only what costs more than the cutoff, and the least such cost."""
    room = node.cutoff - bound
    if not 0 <= room < math.inf:
        return None, math.inf
    rate = abs(reduced_cost[: len(integer)])
    columns = ((rate * np.minimum(node.upper - node.lower, 1e15) > room) & integer).nonzero()[0]
    if not len(columns):
        return None, math.inf
    lower, upper, rate = node.lower[columns], node.upper[columns], rate[columns]
    steps = np.floor(room / rate)
    rising = reduced_cost[columns] > 0
    anchored = np.isfinite(np.where(rising, lower, upper))
    changes = Changes(
        columns,
        np.where(~rising & anchored, np.maximum(lower, upper - steps), lower),
        np.where(rising & anchored, np.minimum(upper, lower + steps), upper),
    )
    return changes, max(node.cutoff, bound + float((rate * (steps + 1)).min()))
