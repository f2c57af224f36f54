"""Nodes of the search tree, and what a relaxation is asked and answers about one."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats, Ints, Solution
from bnb.limits import Deadline


class Sum:
    """``value · x[index]``, with whole coefficients on integer columns.

    `index` is sorted and has no repeats. Equal sums are one object, so they hash by identity.
    """

    __slots__ = ("__weakref__", "index", "value")
    _known: ClassVar[WeakValueDictionary[bytes, Sum]] = WeakValueDictionary()
    index: Ints
    value: Floats

    def __new__(cls, index: Ints, value: Floats | None = None) -> Sum:
        new = super().__new__(cls)
        new.index = np.asarray(index, dtype=np.int64)
        new.value = np.ones(len(index)) if value is None else np.asarray(value, dtype=float)
        return cls._known.setdefault(new.index.tobytes() + new.value.tobytes(), new)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sum, (self.index, self.value)

    def at(self, x: Floats) -> float:
        return float(self.value.dot(x[self.index]))


Ranges = dict[Sum, tuple[float, float]]
"""The least and the most that a node allows each sum that was branched on."""


class Changes(NamedTuple):
    """New bounds for a column, an array of them or a sum. They replace the old, so must be tighter.

    A column past the problem's `lower` array is a *decision*: the driver only carries it, and
    the relaxation gives it meaning. That suits choices too many to keep bounds for.
    """

    column: int | Ints | Sum
    lower: float | Floats
    upper: float | Floats


Path = tuple[Any, Any, Any, Any] | None
"""``(earlier path, column, lower, upper)``: the changes from the root, shared between nodes."""


@dataclass(slots=True, eq=False)
class Node:
    """An open node. It stores its changes, never a copy of the bounds."""

    id: int
    bound: float
    depth: int = 0
    parent: int = -1
    path: Path = None
    warm_start: Any = None
    warm_bytes: int = 0
    cuts: tuple[Row, ...] = ()
    origin: tuple[int, float, float] | None = None
    """For pseudocosts: the entry branched on, how far it moved, and the parent's own bound."""


def follow(
    path: Path, lower: Floats, upper: Floats, ranges: Ranges | None = None
) -> Changes | None:
    """Apply a path to the root's bounds and to `ranges`, in place. Returns the decisions met."""
    links = []
    while path is not None:
        links.append(path)
        path = path[0]
    links.reverse()
    size = len(lower)
    decisions: list[tuple[Any, Any, Any]] = []
    for _, column, low, high in links:
        if type(column) is Sum:
            if ranges is not None:
                ranges[column] = low, high
            continue
        try:
            lower[column] = low
            upper[column] = high
        except IndexError:
            if type(column) is int:
                decisions.append(([column], [low], [high]))
                continue
            column, low, high = np.broadcast_arrays(np.atleast_1d(column), low, high)
            own = column < size
            lower[column[own]], upper[column[own]] = low[own], high[own]
            decisions.append((column[~own], low[~own], high[~own]))
    if not decisions:
        return None
    columns, lows, highs = (np.concatenate(part) for part in zip(*decisions, strict=True))
    return Changes(columns, lows.astype(float), highs.astype(float))


@dataclass(slots=True, eq=False)
class Subproblem:
    """What a relaxation is asked to bound. It must not write to the arrays."""

    lower: Floats
    upper: Floats
    deadline: Deadline
    cutoff: float = math.inf
    """Only solutions below this value matter: stop once the bound reaches it, and fix by it."""
    bound: float = -math.inf
    """What is proven for this node already."""
    depth: int = 0
    warm_start: Any = None
    """From the parent or the previous round of cuts; may be None anywhere. Never change it."""
    rows: tuple[Row, ...] = ()
    """The cuts, constraints and branching rows to hold now: the same object while they are."""
    decisions: Changes | None = None
    """Arrays of the changes past the end of `lower`, oldest first."""
    retry: bool = False
    """The last attempt failed: start cold, with other options."""
    probing: bool = False
    """Strong branching wants only a quick bound."""
    ranges: Ranges = field(default_factory=dict)
    """What branching has made of sums. `rows`, `lower` and `upper` already say the same."""

    def again(self) -> Child:
        """The node as its own only child, for a relaxation that has more to do on it."""
        return Child(Changes(0, self.lower.item(0), self.upper.item(0)))


class Unprovable(Exception):
    """A relaxation cannot finish the proof. The run ends `unproven`, with the message as a note."""


class Verdict(enum.Enum):
    BOUNDED = enum.auto()
    INFEASIBLE = enum.auto()
    """Proven."""
    FAILED = enum.auto()
    UNBOUNDED = enum.auto()
    """Proven for the problem itself, not merely for its relaxation."""


@dataclass(slots=True, eq=False)
class Outcome:
    """A relaxation's answer. At the deadline it answers with the bound it has, or fails."""

    verdict: Verdict
    bound: float = -math.inf
    """From dual information: valid however inexact the subsolve was."""
    x: Floats | None = None
    """The relaxed point: the problem's blocks in order, as far as the relaxation has them."""
    warm_start: Any = None
    """An array, a tuple of arrays or anything with `nbytes`, so that its memory is counted."""
    reduced_cost: Floats | None = None
    """Per column, such that every solution in the node costs at least ``bound + d·(x − lower)``
    summed over ``d > 0``, plus ``d·(x − upper)`` over ``d < 0``. The driver fixes by it."""
    fixings: Changes | None = None
    """Tighter bounds that keep, for any solution below the cutoff, one at least as good."""
    discarded: float | None = None
    """A lower bound on what `fixings` and `branch` leave out, if better than the cutoff."""
    solutions: Sequence[Solution] = ()
    """Candidates met on the way; each is checked before it counts."""
    linear: Callable[[], Any] | None = None
    """Where `x` solves an LP: makes its `SolvedProgram` in the problem's columns, for plugins."""


class Child(NamedTuple):
    """One branch. Without a warm start of its own it gets its parent's."""

    changes: Changes
    bound: float = -math.inf
    warm_start: Any = None


class Subtree(NamedTuple):
    """What is left of a node after a relaxation has searched below it for a while."""

    children: Sequence[Child]
    """The nodes still open, at any depth, the most promising first."""
    nodes: int
    """How many it solved."""
    discarded: float
    """A lower bound on all that the children leave out."""
    solutions: Sequence[Solution] = ()
