"""Finite costs of ordinary size, for relaxations to see in place of unusable or prohibitive ones.

A stand-in is never above the cost that it stands for, so every bound stays valid. It is high
enough that a customer who has no other choice lifts the plan above the *ceiling*, which every plan
of ordinary pairs is below.
"""

import math
from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats

PROHIBITIVE = 100.0
"""A pair is prohibitive if it costs this many times more than the dearest plan of the others."""


class StandIns(NamedTuple):
    ordinary: Bools
    """The pairs [site][customer] that keep their cost."""
    penalty: Floats
    """For each customer, the most that a pair need cost when it serves all of the demand."""
    ceiling: float
    prohibitive: bool
    """Whether some of the other pairs are usable, so that plans above the ceiling exist."""


def stand_ins(
    cost: Floats, site_costs: tuple[float, float], most_open: int, *, prohibitive: bool
) -> StandIns | None:
    """None if all costs are ordinary, or a customer has no finite one.

    `site_costs` bound from both sides what a plan pays beside service.
    """
    largest, width = cost.max(), site_costs[1] - site_costs[0]
    wide = largest == math.inf or largest - cost.min() > PROHIBITIVE * width
    suspect = prohibitive and wide and _has_leap(cost, largest)
    if largest < math.inf and not suspect:
        return None
    least = cost.min(axis=0)
    if least.max() == math.inf:
        return None
    finite = np.isfinite(cost)
    ordinary = _ordinary(cost - least, width, most_open) if suspect else finite
    if ordinary.all():
        return None
    span = width + float((cost.max(axis=0, where=ordinary, initial=-np.inf) - least).sum())
    lowest = site_costs[0] + float(least.sum())
    size = abs(site_costs[0]) + float(np.abs(least).sum())
    step = max(span, 1e-3 * size) or 1.0
    penalty = least + 3 * step
    if step >= 1:
        penalty = np.ceil(penalty)  # whole costs stay whole
    return StandIns(ordinary, penalty, lowest + 1.5 * step, bool((finite & ~ordinary).any()))


def _has_leap(cost: Floats, largest: float) -> bool:
    """A quick test that most instances fail: a wide gap among the costs of a few customers."""
    sample = cost[:, :: max(1, cost.shape[1] // 8)]
    if largest == math.inf:
        largest = cost.max(where=cost < math.inf, initial=0.0)
    sizes = np.sort(np.abs(np.append(sample, largest)))
    sizes = sizes[(sizes > 0) & (sizes < math.inf)]
    return bool((sizes[1:] > PROHIBITIVE * sizes[:-1]).any())


def _ordinary(excess: Floats, width: float, most_open: int) -> Bools:
    """The pairs below the first wide gap in cost that leaves enough of them to serve everyone."""
    level = 0.0
    while True:
        below = excess <= level
        following = excess.min(where=~below, initial=np.inf)
        if following == math.inf:
            return below
        reach = PROHIBITIVE * (width + excess.max(axis=0, where=below, initial=0.0).sum())
        served = np.sort(below.sum(axis=1))[::-1][:most_open].sum()
        if following > reach > 0 and served >= excess.shape[1]:
            return below
        level = max(reach, following)
