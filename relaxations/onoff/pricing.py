"""One node's solve: price every block, and run Newton's method on the few that matter."""

from __future__ import annotations

import math

import numpy as np

from bnb.common import INTEGRALITY, Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.reformulation.onoff.form import Blocks, Coupling
from bnb.reformulation.onoff.switches import IMPLICIT, NO_SWITCH
from relaxations.onoff import newton
from relaxations.onoff.certificate import ROUNDED, Split, State, certify
from relaxations.onoff.direction import Reduced, add_multiple, dot
from relaxations.onoff.newton import (
    CONSTANT,
    CUTOFF,
    ENERGY,
    STEPS,
    STIFFNESS,
    TIGHTER,
    TOLERANCE,
    VALUE,
    maximise_dual,
)

SOLVED, PRUNED, INFEASIBLE, STALLED, PAUSED, NEEDS_ROWS = range(6)
BOUND, ENDING, IDLE, WANTED, ROUNDS = range(10, 15)
"""Further entries of `State.control`. IDLE counts the rounds in which nothing entered."""
SLICE = 2e7
"""Multiplications between two looks at the deadline."""
ENTERING = 12
"""Blocks that join the active ones in a round, besides half as many again as there are."""
MOST_IDLE = 6
MOST_ROUNDS = 200
SWEEPS = 100
CROSSED = 1e-9
"""Ends of a range that cross by less than this share may do so by rounding."""


@kernel
def restrict(blocks: Blocks, lower: Floats, upper: Floats, state: State) -> bool:
    """Set the ranges of members and switches from a node's bounds. False if they leave nothing."""
    members, low, high = len(blocks.column), state.low, state.high
    for b in range(len(blocks.switch)):
        switch = blocks.switch[b]
        may_rest, may_run = switch != NO_SWITCH, True
        if switch >= 0:
            may_rest, may_run = lower[switch] < 0.5, upper[switch] > 0.5
            if blocks.inverted[b]:
                may_rest, may_run = may_run, may_rest
        moves = switch != IMPLICIT
        for j in range(blocks.start[b], blocks.start[b + 1]):
            least = lower[blocks.column[j]] - blocks.rest[j]
            most = upper[blocks.column[j]] - blocks.rest[j]
            may_rest &= least <= 0 <= most
            moves |= least != 0 or most != 0
            least, most = max(least, blocks.low[j]), min(most, blocks.high[j])
            if least > most:
                may_run &= least - most <= CROSSED * (abs(least) + abs(blocks.rest[j]))
            low[j], high[j] = min(least, most), max(least, most)
        may_run &= moves
        if not (may_rest or may_run):
            return False
        low[members + b], high[members + b] = 0.0 if may_rest else 1.0, 1.0 if may_run else 0.0
    return True


@kernel(allocates=True)
def solve(split: Split, start: Ints, rows: Coupling, state: State, wanted: Ints) -> int:
    """Go on from the iterate. Except after PAUSED and NEEDS_ROWS, the pulls are up to date.

    NEEDS_ROWS asks for the rows of Q that `wanted[: control[WANTED]]` lists.
    """
    members, count, control = len(state.tangent), len(start) - 1, state.control
    chosen, held = np.empty(count, np.bool_), np.empty(len(rows.lower), np.bool_)
    spent = 0.0
    while True:
        bound = certify(split, start, rows, state, 1.0)
        if bound == -math.inf and _level_off(split, state):
            bound = certify(split, start, rows, state, 1.0)
        control[BOUND] = bound
        if bound >= control[CUTOFF]:
            return PRUNED
        size, entered = _choose(start, state, chosen)
        missed = _choose_rows(start, rows, state, held)
        ending = control[ENDING]
        rounding = 8 * split.rounding * (split.constant_size + control[newton.SIZE])
        close = bound >= control[VALUE] - 2 * control[TOLERANCE] - rounding
        if ending == newton.CONVERGED and close and not missed:
            return SOLVED
        if ending == newton.UNFINISHED:
            if certify(split, start, rows, state, 0.0) > 0:
                return INFEASIBLE
            certify(split, start, rows, state, 1.0)
        stuck = ending >= 0 and not entered and not missed
        if control[IDLE] >= MOST_IDLE or control[ROUNDS] >= MOST_ROUNDS:
            return STALLED
        listed, lacking = 0, False
        for b in range(count):
            for j in range(start[b], start[b + 1] if chosen[b] else 0):
                if split.coupled[j]:
                    wanted[listed], listed, lacking = j, listed + 1, lacking or split.slot[j] < 0
        control[WANTED] = listed
        if lacking:
            return NEEDS_ROWS
        if spent > SLICE:
            return PAUSED
        control[ROUNDS] += 1
        control[IDLE] += stuck
        if stuck and ending != newton.UNFINISHED:
            control[TIGHTER] *= 0.01
        if entered and ending == newton.UNFINISHED:
            control[STIFFNESS] = max(control[STIFFNESS] / 100, min(control[STIFFNESS], 10.0))
        steps = control[STEPS]
        control[ENDING] = _improve(split, start, rows, state, chosen, held, size)
        order = listed + len(held)
        spent += listed * members + (control[STEPS] - steps) * (order**3 / 20 + 2000)


@kernel
def _level_off(split: Split, state: State) -> bool:
    """Gauss-Seidel steps on the tangent, until nothing pulls a flat member to an infinite end."""
    pull, moved = state.pull, False
    for _ in range(SWEEPS):
        before, moved = moved, False
        for j in range(len(state.tangent)):
            end = state.high[j] if pull[j] > 0 else state.low[j]
            flat = split.diagonal[j] == 0 and split.slot[j] >= 0 and not math.isfinite(end)
            if flat and abs(pull[j]) > 0.1 * ROUNDED * state.terms[j]:
                step, moved = pull[j] / split.root[j] ** 2, True
                state.tangent[j] += step
                add_multiple(pull, split.rows[split.slot[j]], -step)
        if not moved:
            return before
    return True


@kernel(allocates=True)
def _choose(start: Ints, state: State, chosen: Bools) -> tuple[int, int]:
    """Mark the active blocks, and the idle ones of least reduced cost.

    Returns their members' number, and how many of the idle ones have a negative reduced cost.
    """
    members, reduced, level = len(state.tangent), state.reduced, state.level
    active = 0
    for b in range(len(chosen)):
        used = level[members + b] > 0 or state.low[members + b] > 0
        for j in range(start[b], start[b + 1]):
            used |= state.tangent[j] != 0
        chosen[b], active = used, active + used
    most = ENTERING + active // 2
    best, found = np.empty(most + 1, np.int64), 0
    for b in range(len(chosen)):
        if chosen[b] or reduced[b] == math.inf:
            continue
        place = found
        while place > 0 and reduced[b] < reduced[best[place - 1]]:
            best[place], place = best[place - 1], place - 1
        best[place], found = b, min(found + 1, most)
    entered = size = 0
    for b in best[:found]:
        chosen[b], entered = True, entered + (reduced[b] < 0)
    for b in range(len(chosen)):
        size += (start[b + 1] - start[b]) * chosen[b]
    return size, entered


@kernel
def _choose_rows(start: Ints, rows: Coupling, state: State, held: Bools) -> int:
    """Set the point, and mark the rows that are priced or missed. Returns how many are new."""
    members, point = len(state.tangent), state.point
    for b in range(len(start) - 1):
        z = point[members + b] = state.level[members + b]
        for j in range(start[b], start[b + 1]):
            point[j] = z * state.level[j] if z else 0.0
    missed = 0
    for r in range(len(held)):
        held[r] = state.multiplier[r] != 0 or len(held) <= 4
        if not held[r]:
            activity = dot(rows.matrix[r], point)
            lower, upper = rows.lower[r], rows.upper[r]
            miss = max(lower - activity, activity - upper)
            held[r] = miss > 0
            missed += miss > 1e-11 * (1 + abs(activity))
    return missed


@kernel(allocates=True)
def _improve(
    split: Split, start: Ints, rows: Coupling, state: State, chosen: Bools, held: Bools, size: int
) -> int:
    """Copy the chosen blocks and rows into a dense problem, solve it, and copy its iterate back."""
    members, count, height = len(state.tangent), 0, 0
    for b in range(len(chosen)):
        count += chosen[b]
    for r in range(len(held)):
        height += held[r]
    width = size + count
    source, first, lines = (
        np.empty(width, np.int64),
        np.zeros(count + 1, np.int64),
        np.empty(height, np.int64),
    )
    table, sides = np.empty((4, width)), np.empty((3, height))
    own = np.empty((2, size))
    problem = Reduced(
        first, np.zeros((size, size)), np.empty(size, np.bool_), own[0],
        table[0], table[1], table[2], np.empty((height, width)), sides[0], sides[1],
        own[1], sides[2], table[3], state.control,
    )  # fmt: skip
    place = block = 0
    for b in range(len(chosen)):
        if chosen[b]:
            for j in range(start[b], start[b + 1]):
                source[place], place = j, place + 1
                if state.level[members + b] == 0:
                    bent = split.diagonal[j] > 1e-4 * split.root[j] ** 2
                    state.level[j] = state.pull[j] / split.diagonal[j] if bent else 0.0
            source[size + block], first[block + 1], block = members + b, place, block + 1
    for i in range(width):
        j = source[i]
        problem.cost[i], problem.level[i] = split.cost[j], state.level[j]
        problem.low[i], problem.high[i] = state.low[j], state.high[j]
    for i in range(size):
        j = source[i]
        problem.coupled[i], problem.diagonal[i] = split.coupled[j], split.diagonal[j]
        problem.tangent[i] = state.tangent[j]
        if split.coupled[j]:
            row, line = split.rows[split.slot[j]], problem.hessian[i]
            for q in range(size):
                line[q] = row[source[q]]
            line[i] -= split.diagonal[j]
    place = 0
    for r in range(len(held)):
        if held[r]:
            for i in range(width):
                problem.matrix[place, i] = rows.matrix[r, source[i]]
            problem.row_lower[place], problem.row_upper[place] = rows.lower[r], rows.upper[r]
            problem.multiplier[place], lines[place], place = state.multiplier[r], r, place + 1
    state.control[CONSTANT] = split.constant
    ending = maximise_dual(problem)
    for i in range(width):
        state.level[source[i]] = problem.level[i]
    for i in range(size):
        state.tangent[source[i]] = problem.tangent[i]
    for place in range(height):
        r, multiplier = lines[place], problem.multiplier[place]
        side = rows.lower[r] if multiplier > 0 else rows.upper[r]
        state.multiplier[r] = multiplier if math.isfinite(side) else 0.0
    return ending


@kernel(allocates=True)
def packed(start: Ints, state: State) -> Floats:
    """The iterate as a warm start: the energy, the multipliers, and the entries that are in use."""
    members, rows, count = len(state.tangent), len(state.multiplier), 0
    for b in range(len(start) - 1):
        if state.level[members + b] > 0:
            count += 2 + 2 * (start[b + 1] - start[b])
    pack = np.empty(2 + rows + count)
    pack[0], pack[1], place = state.control[ENERGY], rows, 2 + rows
    for r in range(rows):
        pack[2 + r] = state.multiplier[r]
    for b in range(len(start) - 1):
        if state.level[members + b] > 0:
            pack[place], pack[place + 1], place = b, state.level[members + b], place + 2
            for j in range(start[b], start[b + 1]):
                pack[place], pack[place + 1], place = state.level[j], state.tangent[j], place + 2
    return pack


@kernel
def unpack(pack: Floats, slot: Ints, start: Ints, state: State, own_rows: int) -> None:
    """Start from a packed iterate. The multipliers of cuts are kept if there are as many cuts."""
    members, rows = len(state.tangent), int(pack[1])
    for j in range(len(state.level)):
        state.level[j] = 0.0
    for j in range(members):
        state.tangent[j] = 0.0
    known = rows if rows <= len(state.multiplier) else own_rows
    for r in range(len(state.multiplier)):
        state.multiplier[r] = pack[2 + r] if r < known else 0.0
    state.control[ENERGY], place = pack[0], 2 + rows
    while place < len(pack):
        b = int(pack[place])
        state.level[members + b], place = pack[place + 1], place + 2
        for j in range(start[b], start[b + 1]):
            state.level[j] = pack[place]
            state.tangent[j], place = pack[place + 1] if slot[j] >= 0 else 0.0, place + 2


@kernel
def examine(blocks: Blocks, split: Split, state: State, reduced_cost: Floats) -> int:
    """Set the binaries' reduced costs. Returns the fractional one to branch on, or −1."""
    members, chosen, best = len(blocks.column), -1, -1.0
    for b in range(len(blocks.switch)):
        switch, z = blocks.switch[b], state.level[members + b]
        if switch < 0 or state.low[members + b] == state.high[members + b]:
            continue
        if math.isfinite(state.reduced[b]):
            reduced_cost[switch] = -state.reduced[b] if blocks.inverted[b] else state.reduced[b]
        if INTEGRALITY < z < 1 - INTEGRALITY:
            score = 1e-100
            for j in range(blocks.start[b], blocks.start[b + 1]):
                score += (state.level[j] * split.root[j]) ** 2
            if z * score > best:
                chosen, best = switch, z * score
    return chosen
