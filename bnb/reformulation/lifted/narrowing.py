"""When a new bound is worth keeping."""

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel

_TOLERANCE = 1e-6
_LARGEST = 1e10


@kernel(allocates=True)
def narrow(j: int, low: float, high: float, whole: bool, lower: Floats, upper: Floats) -> int:
    """Intersect a column's bounds with [low, high]: 1 if that helped, 0 if not, −1 if empty."""
    if whole:
        low, high = np.ceil(low - 1e-5) + 0.0, np.floor(high + 1e-5)
        if low > upper[j] or high < lower[j]:
            return -1
    if low > upper[j] + _TOLERANCE * (1 + abs(upper[j])):
        return -1
    if high < lower[j] - _TOLERANCE * (1 + abs(lower[j])):
        return -1
    width = upper[j] - lower[j]
    result = 0
    if abs(low) < _LARGEST and _helps(low - lower[j], low, width, whole):
        lower[j] = min(low, upper[j])
        result = 1
    if abs(high) < _LARGEST and _helps(upper[j] - high, high, width, whole):
        upper[j] = max(high, lower[j])
        result = 1
    return result


@kernel(allocates=True)
def _helps(gain: float, bound: float, width: float, whole: bool) -> bool:
    if whole or width == 0:
        return gain > 0 and width > 0
    return gain > max(1e-3 * min(width, 1 + abs(bound)), 1e-9 * abs(bound), 1e-12)
