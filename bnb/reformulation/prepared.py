"""What is searched in place of the user's problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bnb.common import Solution
from bnb.protocols import Problem
from bnb.search.translation import Translation


@dataclass(frozen=True)
class Prepared:
    """A problem to search; `forward` and `back` take solutions to one of another kind."""

    problem: Problem
    notes: tuple[str, ...] = ()
    """Shown in the log and kept in the result."""
    forward: Callable[[Solution], Solution] = dict
    back: Callable[[Solution], Solution] = dict
    assumed_convex: bool = False
    objective_limit: float = math.inf
    """Only solutions below this are sought."""
    maximise: bool = False
    translation: Callable[[Any], Translation] = Translation
    """Takes the problem, and gives what lies between it and the user's plugins."""
    offset: float = 0.0
    """What the user's values have beyond the problem's."""
