"""What a run tells the outside: events, the history of its bounds, its notes and its tree."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from bnb.common import Solution
from bnb.events import Event, EventKind
from bnb.gap import relative_gap
from bnb.node import Node, Sum
from bnb.result import Progress
from bnb.search.setup import Setup
from bnb.search.sums import range_text
from bnb.search.tree import Fate, TreeNode


class Watched(Protocol):
    """The search, as far as it is reported."""

    setup: Setup

    def bound(self) -> float: ...

    def sizes(self) -> tuple[int, int]:
        """The number of open nodes, and of rows that the relaxation holds."""


class Monitor:
    """Translates the search's minimised values into the user's sense, here and nowhere else."""

    def __init__(self, search: Watched) -> None:
        self._search = search
        self._context = search.setup.context
        self._setup = search.setup
        self._next_entry = 0.0
        self._traits, self._terms = search.setup.traits, search.setup.translation
        self.describe: Callable[[Solution], Solution] = self._context.problem.describe
        self.history: list[Progress] = []
        self.notes = self._context.notes
        self.tree: list[TreeNode] | None = [] if search.setup.record else None

    def follow(self, earlier: "Monitor") -> None:
        """Carry on the report of the search that this one restarts."""
        self.describe, self.history, self.tree = earlier.describe, earlier.history, earlier.tree
        self.notes[:0] = earlier.notes

    def outward(self, value: float) -> float | None:
        return self._traits.outward(value) if math.isfinite(value) else None

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.emit("message", message)

    def mark(self) -> None:
        """Add the present bounds to the history."""
        context = self._context
        bound, objective = self.outward(self._search.bound()), self.outward(context.objective)
        self.history.append(Progress(context.deadline.elapsed(), context.nodes, bound, objective))

    def incumbent_found(self, source: str) -> None:
        self.mark()
        self.emit("incumbent", source)

    def nodes_done(self) -> None:
        if self._context.nodes >= self._next_entry:
            self._next_entry = self._context.nodes * 1.03 + 1
            self.mark()
        if self._setup.callbacks:
            self.emit("node")

    def emit(self, kind: EventKind, message: str = "") -> None:
        if not self._setup.callbacks:
            return
        search, context = self._search, self._context
        bound, incumbent = search.bound(), context.incumbent
        open_nodes, rows_held = search.sizes()
        event = Event(
            kind,
            context.deadline.elapsed(),
            context.nodes,
            open_nodes,
            self.outward(bound),
            self.outward(context.objective),
            relative_gap(context.objective, bound, search.setup.traits),
            rows_held,
            message,
            self.describe(incumbent) if kind == "incumbent" and incumbent is not None else None,
        )
        for callback in self._setup.callbacks:
            answer = callback.call(callback.target, event)
            if isinstance(answer, bool | np.bool_) and answer:
                context.deadline.interrupted = True

    def record(self, node: Node, fate: Fate) -> None:
        if self.tree is not None:
            bound = self.outward(node.bound)
            self.tree.append(
                TreeNode(node.id, node.parent, node.depth, bound, fate, self._branch_text(node))
            )

    def _branch_text(self, node: Node) -> str:
        if node.path is None:
            return ""
        _, column, lower, upper = node.path
        variables, columns = self._terms.problem.variables, self._terms.columns
        if isinstance(column, Sum):
            shift = 0.0
            if columns is not None:
                index, value, shift = columns.inverse.terms(column.index, column.value)
                column = Sum(index, value)
            return range_text(column, lower - shift, upper - shift, variables)
        if np.size(column) != 1:
            return f"{np.size(column)} changes"
        column, lower, upper = (np.ravel(part)[0] for part in (column, lower, upper))
        if columns is not None and column >= len(columns.origin):
            return f"{lower:g} <= switches on <= {upper:g}"
        if columns is not None:
            column, lower, upper = columns.inverse.bounds(column, lower, upper)
        label = variables.label(int(column))
        return f"{label} = {lower:g}" if lower == upper else f"{lower:g} <= {label} <= {upper:g}"
