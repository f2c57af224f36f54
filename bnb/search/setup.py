"""The parts of one search, as the front door hands them to the driver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bnb.common import Solution
from bnb.protocols import Domain, Objective, Relaxation, Separator
from bnb.search.debug import DebugSolution
from bnb.search.observer import NodeObserver
from bnb.search.plugins import Plugin
from bnb.search.point import Context
from bnb.search.solutions import SolutionPool
from bnb.search.translation import Translation


@dataclass(kw_only=True)
class Setup:
    context: Context
    translation: Translation
    traits: Objective
    relaxation_name: str
    build_relaxation: Callable[[Context], Relaxation]
    separator: Separator
    branching: Plugin
    selector: Plugin
    part: Domain | None = None
    """For a heuristic's search: the smaller domain. Such a search takes no solutions itself."""
    native_branching: bool = False
    """Ask the relaxation for children first, and use the rule only if it has none."""
    descents: bool = False
    """Whether the relaxation may solve nodes by itself, since no plugin has to see each one."""
    holds_rows: bool = True
    """Whether the relaxation takes rows, as branching on a sum needs."""
    heuristics: Sequence[Plugin] = ()
    families: Sequence[Plugin] = ()
    """The separator's plugins, for their statistics."""
    callbacks: Sequence[Plugin] = ()
    repair: Callable[[Solution, Context], Solution | None] | None = None
    """Makes a solution of a candidate that the problem refused, if it can."""
    objective_limit: float = math.inf
    """Only solutions below this are sought, so it is the cutoff until there is a lower one."""
    refused_from: float = math.inf
    """The user's objective limit, at or above which a solution is not even kept."""
    restarts: int = 0
    """So many more times may the search begin anew, with its objective scaled to an incumbent."""
    pool: SolutionPool | None = None
    observer: NodeObserver | None = None
    node_limit: int | None = None
    memory_limit: float | None = None
    debug: DebugSolution | None = None
    record: bool = False
