"""Handing a node to the compiled search, and taking back the nodes that it leaves open."""

from __future__ import annotations

import math

import numpy as np

from bnb.node import Changes, Child, Subproblem, Subtree
from bnb.search.pseudocosts import Pseudocosts
from relaxations.engines.dense_lp import ENTRIES_PER_WORK, DenseBasis, DenseLP
from relaxations.engines.safe_bound import Box
from relaxations.engines.vertex import CLOCK
from relaxations.minlp.approximation import Approximation
from relaxations.minlp.conflicts import Conflicts
from relaxations.minlp.descent import (
    BOUND,
    COLUMN,
    INTEGRAL,
    NODES,
    ROWS,
    Curves,
    Stack,
    Task,
    descend,
)

LEAST_WORK, MOST_WORK, SHARE = 3000, 20_000, 0.005
"""One descent takes this share of the run's work so far, within these limits."""
CALL_WORK, CHILD_WORK = 150, 15


class Subtrees:
    def __init__(self, approximation: Approximation, size: int) -> None:
        """Branches on the first `size` columns."""
        lifted = approximation.lifted
        self._network, self._offset = approximation.propagator.network, lifted.offset
        self._curves = Curves(*approximation.finder.parts)
        self._stack = Stack.empty(len(lifted.lower))
        integer = lifted.integer & (np.arange(len(lifted.lower)) < size)
        self._conflicts = Conflicts.empty(lifted.lower, lifted.upper, integer)
        self._integers = np.flatnonzero(integer)

    def search(
        self,
        lp: DenseLP,
        node: Subproblem,
        box: Box,
        pseudocosts: Pseudocosts,
        most_nodes: int,
        learning: bool,
        reliable: int,
    ) -> tuple[Subtree, Box | None]:
        """What is left of a node whose basis the LP has; and the first child's box, if integral."""
        stack, found = self._stack, self._curves.found
        start = lp.basis()
        stack.lower[0], stack.upper[0], stack.codes[0] = *box, start.codes
        stack.facts[0, BOUND], stack.facts[0, COLUMN], stack.discarded[0] = node.bound, -1, math.inf
        room = 2000 + 30 * len(found.lower) if len(found.lower) else 0
        stack.counters[:] = 0, lp.reserve(room, 4 * room), 0
        work = min(max(SHARE * lp.work, LEAST_WORK), MOST_WORK)
        unit, cutoff = lp.costs.unit, float(node.cutoff)
        task = Task(
            float(unit), float(self._offset), cutoff, lp.stop_at(cutoff - self._offset, unit),
            most_nodes, int(work * ENTRIES_PER_WORK), reliable, learning,
        )  # fmt: skip
        means = np.append(pseudocosts.means, pseudocosts.trace)
        before = lp.parts.vertex.counters.item(CLOCK)
        count = descend(
            lp.parts, self._network, self._curves, self._conflicts, stack, task,
            pseudocosts.table, means,
        )  # fmt: skip
        lp.catch_up(stack.counters.item(ROWS), lp.parts.vertex.counters.item(CLOCK) - before)
        lp.work += CALL_WORK + CHILD_WORK * count
        pseudocosts.load(pseudocosts.table)
        columns = self._integers
        lower, upper = stack.lower[:count, columns], stack.upper[:count, columns]
        moved = (lower > node.lower[columns]) | (upper < node.upper[columns])
        children = [
            Child(
                Changes(columns[mask], lower[i, mask], upper[i, mask]),
                stack.facts.item(i, BOUND),
                DenseBasis(start.owner, stack.codes[i].copy()),
            )
            for i, mask in enumerate(moved)
        ]
        subtree = Subtree(children[::-1], stack.counters.item(NODES), stack.discarded.item())
        if not stack.counters[INTEGRAL]:
            return subtree, None
        return subtree, (stack.lower[count - 1].copy(), stack.upper[count - 1].copy())
