"""What callbacks are told."""

from dataclasses import dataclass
from typing import Literal

from bnb.common import Solution

EventKind = Literal["start", "incumbent", "node", "message", "finish"]


@dataclass(frozen=True, slots=True)
class Event:
    """The state of the run, in the user's sense. A callback that returns True stops the run."""

    kind: EventKind
    seconds: float
    nodes: int
    open_nodes: int
    bound: float | None
    objective: float | None
    gap: float | None
    cuts: int
    """Rows of cuts and constraints that the relaxation holds."""
    message: str = ""
    """For an incumbent, where it came from."""
    solution: Solution | None = None
    """For an incumbent."""
