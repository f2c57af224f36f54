"""A compiled depth-first search below one node: propagation, the LP, tangents and branching.

It only removes what a safe bound rules out. At an integral point, or at an LP that it cannot
settle, it stops, and that node goes back to the driver with the others that are still open.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import INTEGRALITY, Floats, Ints
from bnb.kernels import kernel
from bnb.reformulation.lifted.form import Pieces
from bnb.reformulation.lifted.propagation import Network, propagate
from relaxations.engines import simplex
from relaxations.engines.dense_lp import DenseParts, append_rows, solve_dense
from relaxations.engines.incremental import NO_LIMIT, rescale
from relaxations.engines.safe_bound import Box
from relaxations.engines.vertex import CLOCK, EFFORT, PIVOTS, move_to, write_codes
from relaxations.minlp import conflicts
from relaxations.minlp.conflicts import Conflicts
from relaxations.minlp.tangents import Switches, Uses, separate

DEEPEST = 120
MOST_PROBES, PROBE_ITERATIONS = 4, 50
FRACTIONAL_ROUNDS, INTEGRAL_ROUNDS = 2, 25
"""Of tangents at one node, by what its point is."""
PRUNED, SOLVED, STOPPED = range(3)
BOUND, COLUMN, MOVE, BEFORE = range(4)
NODES, ROWS, INTEGRAL = range(3)


class Stack(NamedTuple):
    """The open nodes, the next one last. Two more places serve as scratch."""

    lower: Floats
    upper: Floats
    codes: Ints
    """The parent's basis."""
    facts: Floats
    """The bound; and for pseudocosts the column, how far it moved, and the parent's own bound."""
    changed: Ints
    candidates: Ints
    scores: Floats
    counters: Ints
    """Nodes solved, constraints in the LP, and whether the last point was integral."""
    discarded: Floats
    """One entry: the least bound of all that was pruned or fixed away."""

    @staticmethod
    def empty(size: int) -> Stack:
        shape = DEEPEST + 2, size
        return Stack(
            np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int32), np.zeros((shape[0], 4)),
            np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size),
            np.zeros(3, np.int64), np.zeros(1),
        )  # fmt: skip


class Curves(NamedTuple):
    """What `tangents.separate` takes."""

    pieces: Pieces
    switches: Switches
    uses: Uses
    table: Floats
    found: SparseRows


class Task(NamedTuple):
    """The objective is `offset + unit·cost·x`, and the rest is in its terms."""

    unit: float
    offset: float
    cutoff: float
    stop: float
    """The cutoff as the simplex method sees it."""
    nodes: int
    effort: int
    reliable: int
    learning: bool
    """Whether all rows of the LP hold in the whole tree."""


@kernel(allocates=True)
def _bound(
    lp: DenseParts,
    net: Network,
    pieces: Pieces,
    rows: Conflicts,
    stack: Stack,
    task: Task,
    box: Box,
    column: int,
    limit: int,
) -> tuple[int, float, Floats, Floats]:
    """Propagate from a column, if any, and solve. Returns the fate, bound, point and slopes."""
    counters, x = lp.vertex.counters, stack.scores
    counters[EFFORT] += 10_000 + 40 * len(x)
    stack.changed[0], count = column, 1
    for turn in range(2 if column >= 0 else 0):
        if count and not propagate(net, pieces, box[0], box[1], stack.changed[:count]):
            return PRUNED, math.inf, x, x
        count = 0
        for i in range(1, 1 if turn else len(rows.length)):
            before = count
            count, discarded = conflicts.apply(rows, i, box, task.cutoff, stack.changed, count)
            counters[EFFORT] += 8 * rows.length[i]
            stack.discarded[0] = min(stack.discarded[0], discarded)
            if count != before:
                rows.facts[i, conflicts.USED] = counters[CLOCK]
            if count < 0:
                return PRUNED, discarded, x, x
    ending, bound, x, slope, _, _ = solve_dense(lp, box, task.stop, limit)
    if ending == simplex.INFEASIBLE:
        if not bound > 0:
            return STOPPED, -math.inf, x, x
        if task.learning:
            conflicts.learn(rows, bound, slope, box, False, counters[CLOCK])
        return PRUNED, math.inf, x, x
    bound = bound * task.unit + task.offset
    for j in range(len(slope)):
        slope[j] *= task.unit
    if bound >= task.cutoff:
        stack.discarded[0] = min(stack.discarded[0], bound)
        if task.learning:
            conflicts.learn(rows, bound, slope, box, True, counters[CLOCK])
        return PRUNED, bound, x, x
    return SOLVED if ending == simplex.OPTIMAL else STOPPED, bound, x, slope


@kernel
def _fractional(rows: Conflicts, stack: Stack, x: Floats, box: Box) -> int:
    count = 0
    for j in range(len(x)):
        apart = rows.integer[j] and abs(x[j] - np.rint(x[j])) > INTEGRALITY
        if apart and box[0][j] < x[j] < box[1][j]:
            stack.candidates[count] = j
            count += 1
    return count


@kernel(allocates=True)
def _cut_off(lp: DenseParts, curves: Curves, stack: Stack, x: Floats, integral: bool) -> bool:
    """Add tangents, if the LP has room for them."""
    first, (start, column, value, lower, upper) = stack.counters[ROWS], curves.found
    if not len(lower) or first + len(lower) > len(lp.book.place):
        return False
    if lp.store.start[first] + len(value) > len(lp.store.value):
        return False
    absolute, relative = (2e-9, 1e-10) if integral else (1e-7, 1e-4)
    count, _ = separate(
        curves.pieces, curves.switches, curves.uses, x, absolute, relative, curves.table,
        curves.found,
    )  # fmt: skip
    new = SparseRows(start, column, value, lower[:count], upper[:count])
    rescale(new)
    append_rows(lp.store, lp.book, lp.vertex.counters, first, new, False)
    stack.counters[ROWS] += count
    lp.vertex.counters[EFFORT] += 1000 * len(lower)
    return count > 0


@kernel
def _observe(table: Floats, column: int, move: float, gain: float) -> None:
    if math.isfinite(gain):
        up = 1 if move > 0 else 0
        table[0, up, column] += max(gain, 0.0) / abs(move)
        table[1, up, column] += 1


@kernel
def _estimate(table: Floats, means: Floats, up: int, j: int, value: float) -> float:
    rate = table[0, up, j] / table[1, up, j] if table[1, up, j] > 0 else means[up]
    return float(rate * abs(np.floor(value) + up - value))


@kernel
def _branch(stack: Stack, source: int, target: int, column: int, value: float, up: int) -> None:
    """Put one half of a node's box in another place, or in its own."""
    for j in range(stack.lower.shape[1]):
        stack.lower[target, j], stack.upper[target, j] = (
            stack.lower[source, j],
            stack.upper[source, j],
        )
    if up:
        stack.lower[target, column] = np.floor(value) + 1
    else:
        stack.upper[target, column] = np.floor(value)


@kernel(allocates=True)
def _choose(
    lp: DenseParts,
    net: Network,
    pieces: Pieces,
    rows: Conflicts,
    stack: Stack,
    task: Task,
    table: Floats,
    means: Floats,
    top: int,
    count: int,
    x: Floats,
    bound: float,
) -> tuple[int, float, float]:
    """Reliability branching (Achterberg, Koch and Martin, 2005): a column and its halves' bounds.

    The product of the two gains is raised for a column with a large part in recent conflicts.
    """
    scores, candidates, trace = stack.scores, stack.candidates, means[2]
    weight = count / (1e-9 + rows.score[-1])
    for k in range(count):
        j = candidates[k]
        down, up = _estimate(table, means, 0, j, x[j]), _estimate(table, means, 1, j, x[j])
        scores[k] = (down + trace) * (up + trace) * (1 + weight * rows.score[j])
    chosen, best, bounds = candidates[0], -1.0, (bound, bound)
    probes, box = MOST_PROBES if count > 1 else 0, (stack.lower[-1], stack.upper[-1])
    for _ in range(count):
        k = 0
        for other in range(count):
            if scores[other] > scores[k]:
                k = other
        j, score, down, up = candidates[k], scores[k], bound, bound
        scores[k] = -1.0
        unsure = probes > 0 and min(table[1, 0, j], table[1, 1, j]) < task.reliable
        if unsure and lp.vertex.counters[EFFORT] < 8 * task.effort:
            probes -= 1
            for side in range(2):
                _branch(stack, top, DEEPEST + 1, j, x[j], side)
                found = _bound(lp, net, pieces, rows, stack, task, box, j, PROBE_ITERATIONS)[1]
                move_to(lp.store, lp.vertex, lp.book, stack.codes[top], False)
                _observe(table, j, np.floor(x[j]) + side - x[j], found - bound)
                down, up = (down, max(found, bound)) if side else (max(found, bound), up)
            if max(down, up) >= task.cutoff:
                return j, down, up
            score = (down - bound + trace) * (up - bound + trace) * (1 + weight * rows.score[j])
        if score > best:
            chosen, best, bounds = j, score, (down, up)
        if not probes:
            break
    return chosen, bounds[0], bounds[1]


@kernel(allocates=True)
def descend(
    lp: DenseParts,
    net: Network,
    curves: Curves,
    rows: Conflicts,
    stack: Stack,
    task: Task,
    table: Floats,
    means: Floats,
) -> int:
    """Search from the node in place 0, whose basis the LP has. Returns how many nodes are open.

    `table` holds the pseudocosts; `means` their two means, and a gain too small to matter.
    """
    v, facts, counters = lp.vertex, stack.facts, stack.counters
    top, size, in_place = 0, len(lp.cost), True
    while 0 <= top < DEEPEST and counters[NODES] < task.nodes:
        if v.counters[EFFORT] > task.effort:
            break
        if facts[top, BOUND] >= task.cutoff:
            stack.discarded[0] = min(stack.discarded[0], facts[top, BOUND])
            top, in_place = top - 1, False
            continue
        worn = v.counters[PIVOTS] > lp.lifetime
        if worn or not in_place:
            move_to(lp.store, v, lp.book, stack.codes[top], worn)
        box, column = (stack.lower[top], stack.upper[top]), int(facts[top, COLUMN])
        counters[NODES] += column >= 0
        turn = count = 0
        while True:
            fate, bound, x, slope = _bound(
                lp, net, curves.pieces, rows, stack, task, box, column, NO_LIMIT
            )
            if column >= 0:
                _observe(table, column, facts[top, MOVE], bound - facts[top, BEFORE])
            facts[top, BOUND], column, turn = max(facts[top, BOUND], bound), -1, turn + 1
            if fate != SOLVED:
                break
            count = _fractional(rows, stack, x, box)
            rounds = FRACTIONAL_ROUNDS if count else INTEGRAL_ROUNDS
            if not _cut_off(lp, curves, stack, x, not count) or turn >= rounds:
                break
        if fate == PRUNED:
            top, in_place = top - 1, False
            continue
        if fate == STOPPED:
            break
        write_codes(v, stack.codes[top])
        for j in range(size):
            stack.codes[top + 1, j] = stack.codes[top, j]
        if not count or bound == -math.inf:
            counters[INTEGRAL] = not count
            break
        conflicts.write(rows, 0, bound, slope, box, True)
        fixed, discarded = conflicts.apply(rows, 0, box, task.cutoff, stack.changed, 0)
        stack.discarded[0] = min(stack.discarded[0], discarded)
        if fixed < 0 or not propagate(net, curves.pieces, box[0], box[1], stack.changed[:fixed]):
            top, in_place = top - 1, False
            continue
        in_place = True
        count = _fractional(rows, stack, x, box)
        if not count:
            facts[top, COLUMN] = -1
            continue
        column, down, up = _choose(
            lp, net, curves.pieces, rows, stack, task, table, means, top, count, x, bound
        )
        value, known = x[column], facts[top, BOUND]
        first = 1 if value - np.floor(value) >= 0.5 else 0
        for place, side in ((top + 1, first), (top, 1 - first)):
            _branch(stack, top, place, column, value, side)
            facts[place, BOUND], facts[place, BEFORE] = max(known, up if side else down), bound
            facts[place, COLUMN], facts[place, MOVE] = column, np.floor(value) + side - value
        top += 1
    return top + 1
