"""The parts of one search, as the front door hands them to the driver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bnb.protocols import Objective, Relaxation, Separator
from bnb.search.debug import DebugSolution
from bnb.search.plugins import Plugin
from bnb.search.point import Context


@dataclass(kw_only=True)
class Setup:
    context: Context
    traits: Objective
    relaxation_name: str
    build_relaxation: Callable[[Context], Relaxation]
    separator: Separator
    branching: Plugin
    selector: Plugin
    native_branching: bool = False
    """Ask the relaxation for children first, and use the rule only if it has none."""
    holds_rows: bool = True
    """Whether the relaxation takes rows, as branching on a sum needs."""
    heuristics: Sequence[Plugin] = ()
    families: Sequence[Plugin] = ()
    """The separator's plugins, for their statistics."""
    callbacks: Sequence[Plugin] = ()
    node_limit: int | None = None
    memory_limit: float | None = None
    debug: DebugSolution | None = None
    record: bool = False
