"""The type names and errors that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Solution = dict[str, Any]
"""A solution in the problem's own terms, such as ``{"open": [0, 3]}``."""

INTEGRALITY = 1e-6
"""A value this close to a whole number is not branched on as fractional."""

FEASIBILITY = 1e-6
"""A row may be missed by this much, relative to the size of its terms."""


class InputError(ValueError):
    """Bad data or usage. The message names the place and the cause."""


class InvalidSolution(InputError):
    """A solution is malformed or breaks a constraint."""


class PluginError(RuntimeError):
    """A plugin or callback failed, or removed the debug solution. The message names it."""
