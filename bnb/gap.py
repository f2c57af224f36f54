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


def rounded_bound(bound: float, traits: Objective) -> float:
    """The bound, raised to a whole number if all objective values are whole."""
    if not traits.integral or math.isinf(bound):
        return bound
    return max(bound, float(math.ceil(bound - _rounding_margin(bound))))


def cutoff_for(objective: float, gap: float, traits: Objective) -> float:
    """The least bound that proves `objective` to be within `gap`."""
    # The last factor keeps the reported gap within the one asked for, in spite of rounding.
    relative = max(gap, traits.relative_tolerance) * (1 - 1e-6)
    absolute = traits.absolute_gap * (1 - 1e-6)
    cutoff = objective - max(relative * abs(objective), traits.absolute_tolerance, absolute)
    if traits.integral:
        return min(cutoff, math.ceil(cutoff) - 1 + 2 * _rounding_margin(cutoff))
    return cutoff


def relative_gap(objective: float, bound: float, traits: Objective) -> float | None:
    """``|objective − bound| / |objective|``: 0 within the absolute tolerance, else None at zero."""
    if math.isinf(objective) or math.isinf(bound):
        return None
    difference = abs(objective - bound)
    if difference <= traits.absolute_tolerance:
        return 0.0
    gap = difference / abs(objective) if objective else math.inf
    return gap if math.isfinite(gap) else None
