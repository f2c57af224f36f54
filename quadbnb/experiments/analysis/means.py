"""Means of runs, and the confidence interval of a ratio of two."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95


def mean(values: Iterable[float | None]) -> float | None:
    """None if there are no values, or one is unknown."""
    items = list(values)
    known = [value for value in items if value is not None]
    return sum(known) / len(known) if known and len(known) == len(items) else None


def shifted_geometric_mean(values: Sequence[float], shift: float) -> float | None:
    """``(Π (v + shift)) ** (1/n) − shift`` (Achterberg 2007); None for no values."""
    if not values:
        return None
    if min(values) + shift <= 0:
        return 0.0
    mean = math.exp(math.fsum(math.log(value + shift) for value in values) / len(values)) - shift
    return min(max(mean, min(values)), max(values))


def ratio_interval(
    own: Sequence[float], base: Sequence[float], shift: float, groups: Sequence[Any]
) -> tuple[float, float] | None:
    """Paired Student's t interval for the ratio of two shifted geometric means.

    It is taken on the ratio's logarithm, by the delta method. Pairs of one group, such as the
    seeds of an instance, are not independent, so the standard error is clustered by group.
    With no shift and one pair a group, this is the paired t interval of the logarithms.
    """
    top, bottom = (shifted_geometric_mean(values, shift) for values in (own, base))
    labels, group = np.unique(groups, return_inverse=True)
    if len(labels) < 2 or not top or not bottom:
        return None
    influence = np.log(np.add(own, shift)) * (1 + shift / top)
    influence -= np.log(np.add(base, shift)) * (1 + shift / bottom)
    totals = np.bincount(group, influence - influence.mean())
    error = math.sqrt(totals @ totals * len(labels) / (len(labels) - 1)) / len(own)
    factor = math.exp(min(stdtrit(len(labels) - 1, (1 + CONFIDENCE) / 2) * error, 200))
    return top / bottom / factor, top / bottom * factor
