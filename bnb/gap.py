"""When a bound is close enough to an objective value."""

import math
from dataclasses import replace

from bnb.common import Solution
from bnb.protocols import Objective, Problem


def beside(solution: Solution, problem: Problem, traits: Objective) -> Objective:
    """The traits, with the absolute tolerance that holds beside a solution."""
    noise = problem.noise(solution)
    return traits if noise is None else replace(traits, absolute_tolerance=noise)


def _rounding_margin(value: float) -> float:
    return 1e-6 + 1e-11 * abs(value)


def absolute_noise(objective: float, traits: Objective) -> float:
    """The absolute tolerance. An offset may cancel the value, and leave only its rounding."""
    cancelled = min(abs(traits.offset), abs(objective * traits.scale))
    return max(traits.absolute_tolerance, 1e-12 * cancelled)


def rounded_bound(bound: float, traits: Objective) -> float:
    """The bound, raised to a whole number of steps if all objective values are such."""
    if not traits.integral or math.isinf(bound):
        return bound
    steps = bound * traits.scale / traits.step
    return max(bound, math.ceil(steps - _rounding_margin(steps)) * traits.step / traits.scale)


def cutoff_for(objective: float, gap: float, traits: Objective) -> float:
    """The least bound that proves `objective` to be within `gap`.

    What a gap of zero allows does not depend on the offset, unless that cancels most of the value.
    """
    value, stated = objective * traits.scale, abs(traits.stated(objective))
    least = traits.relative_tolerance * min(abs(value), 1e3 * stated)
    # The last factor keeps the reported gap within the one asked for, in spite of rounding.
    asked = max(gap * stated, least, traits.absolute_gap) * (1 - 1e-6)
    cutoff = value - max(asked, absolute_noise(objective, traits))
    if traits.integral:
        steps = cutoff / traits.step
        cutoff = min(cutoff, (math.ceil(steps) - 1 + 2 * _rounding_margin(steps)) * traits.step)
    return cutoff / traits.scale


def relative_gap(objective: float, bound: float, traits: Objective) -> float | None:
    """``|objective − bound| / |objective|``: 0 within the absolute tolerance, else None at zero."""
    if math.isinf(objective) or math.isinf(bound):
        return None
    difference, stated = abs(objective - bound) * traits.scale, abs(traits.stated(objective))
    if difference <= absolute_noise(objective, traits):
        return 0.0
    gap = difference / stated if stated else math.inf
    return gap if math.isfinite(gap) else None
