"""A convex QP solved by parametric principal pivoting (Cottle, Pang and Stone 1992, chapter 4).

Each item, column or row, has a primal value within its bounds and a multiplier. One of the two is
*pinned*: the value at a bound if the item is active, and else the multiplier at zero. The tableau
says how the other one, the item's *dependent*, moves with all the pinned ones. It starts as
`[[H, −A'], [A, 0]]`, which is positive semidefinite, and principal pivots keep it so.

Any active set is optimal once the dependents are shifted by a *cover*. The cover is then withdrawn
steadily, with a pivot whenever a dependent reaches a limit. So a start need be neither primal nor
dual feasible, and H may be singular. Nothing here is trusted: the certificate judges the answer.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from relaxations.qp.data import Quadratic

States = NDArray[np.int8]
INACTIVE, AT_LOWER, AT_UPPER, PARKED, UNKNOWN = range(5)
"""A parked column has only remote bounds or none, and waits at zero for its first pivot."""
SOLVED, RAY, STUCK, PAUSED = range(4)
"""Where rounding keeps the pivots from ending, any feasible point counts as solved."""
LOW, HIGH, FLOOR, CEILING, SLACK, PRIMAL_SLACK, DUAL_SLACK = range(7)
"""The lines of `limits`: the item's bounds, its dependent's limits, and their tolerances."""
SIZE, COVER, ROUNDS, PIVOTS = range(4)
"""The entries of `progress`; COVER is the share of the cover that is left."""

FEASIBLE = 1e-9
STATIONARY = 1e-11
CANCELLED = 1e-12
SMALLEST_PIVOT = 1e-10
MOST_ROUNDS = 6
REMOTE = 1e3
"""A column without curvature stays where it starts, and so far out it would cost accuracy."""


class Work(NamedTuple):
    """A solve's state. Only the items that matter within its bounds are `members`."""

    cells: Floats
    """The tableau, with two more columns: the dependents without the cover, and the cover."""
    members: Ints
    limits: Floats
    wishes: States
    progress: Floats
    answer: Floats
    """The point, then the rows' multipliers; after RAY, those of a proof of infeasibility."""

    @classmethod
    def sized(cls, items: int, members: int) -> Work:
        return cls(
            np.empty(members * (members + 2)), np.empty(members, np.int64), np.empty((7, members)),
            np.empty(members, np.int8), np.zeros(4), np.empty(items),
        )  # fmt: skip


@kernel(allocates=True)
def solve(
    qp: Quadratic, work: Work, lower: Floats, upper: Floats, states: States, effort: float
) -> int:
    """Solve from the items' `states`, and update them. After PAUSED, call again to go on."""
    progress = work.progress
    if progress[SIZE] < 0:
        _load(qp, work, lower, upper, states)
    size = int(progress[SIZE])
    table = work.cells[: size * (size + 2)].reshape((size, size + 2))
    members, limits, wishes = work.members, work.limits, work.wishes
    verdict, waiting = PAUSED, size - 1
    for _ in range(1 + int(effort / (1 + size * size))):
        while waiting >= 0 and wishes[waiting] == UNKNOWN:
            waiting -= 1  # the rows first: their pivots are sparse while H is untouched
        if waiting >= 0:
            _grant(table, members, limits, states, wishes, waiting)
            continue
        if progress[COVER] == 0:
            for k in range(size if progress[ROUNDS] == 0 else 0):
                table[k, size] = 0.0
            _refresh(qp, work, table, states)
            progress[ROUNDS] += 1
            if _cover(table, limits) and progress[ROUNDS] < MOST_ROUNDS:
                progress[COVER] = 1.0
            elif progress[ROUNDS] > 1:
                verdict = SOLVED
                break
            continue
        i, sign, progress[COVER] = _next_to_block(table, limits, progress[COVER])
        progress[PIVOTS] += 1
        if progress[COVER] < CANCELLED or progress[PIVOTS] > 100 + 10 * size:
            progress[COVER] = 0.0
            continue
        if not _step(table, members, limits, states, i, sign, progress[COVER]):
            if states[members[i]] != INACTIVE:
                return STUCK  # the objective falls without end
            _read(qp, work, table, states)
            for k in range(size):
                if members[k] >= len(lower):
                    rate = table[k, i] if states[members[k]] != INACTIVE else 1.0 * (k == i)
                    work.answer[members[k]] = sign * rate * qp.scale[members[k]]
            return RAY
    if verdict == SOLVED:
        _read(qp, work, table, states)
        for k in range(size):
            if states[members[k]] == INACTIVE and abs(_excess(limits, k, table[k, size])) > 1e-8:
                return STUCK
    return verdict


@kernel(allocates=True)
def _load(qp: Quadratic, work: Work, lower: Floats, upper: Floats, states: States) -> None:
    """Set up the first tableau, without fixed columns and rows that the bounds make redundant."""
    start, index, value, scale = qp.start, qp.column, qp.value, qp.scale
    members, limits, wishes, answer = work.members, work.limits, work.wishes, work.answer
    columns, size = len(lower), np.int64(0)
    place = np.empty(columns, np.int64)
    for item in range(len(states)):
        wish: Any = np.int64(states[item])
        states[item], slack = INACTIVE, FEASIBLE * min(1.0, scale[item])
        if item < columns:
            low, high = lower[item], upper[item]
            answer[item], place[item], width = low, -1, high - low
            if low == high:
                continue
            place[item] = size
            if wish == UNKNOWN and (low == 0 or high == 0):
                wish = AT_LOWER if low == 0 else AT_UPPER
            nearer = AT_LOWER if abs(low) <= abs(high) else AT_UPPER
            states[item] = PARKED if min(-low, high) * scale[item] > REMOTE else nearer
        else:
            low, high = qp.row_lower[item - columns], qp.row_upper[item - columns]
            answer[item] = least = most = 0.0
            for k in range(start[item], start[item + 1]):
                a, j = value[k], index[k]
                if a != 0:
                    least += a * (lower[j] if a > 0 else upper[j])
                    most += a * (upper[j] if a > 0 else lower[j])
            if least >= low - slack / scale[item] and most <= high + slack / scale[item]:
                continue
            wish, width = AT_LOWER if low == high else wish, most - least
        if not (wish == AT_LOWER and low > -math.inf or wish == AT_UPPER and high < math.inf):
            wish = INACTIVE
        if (item < columns) == (wish != INACTIVE):
            states[item], wish = wish, UNKNOWN
        members[size], wishes[size] = item, wish
        limits[LOW, size], limits[HIGH, size] = low * scale[item], high * scale[item]
        limits[PRIMAL_SLACK, size] = slack
        # A multiplier of the wrong sign costs the bound its size times the item's range.
        width = min(max(width * scale[item], 1.0), 1e3) if width < math.inf else 1.0
        limits[DUAL_SLACK, size] = STATIONARY / width
        _enter(members, limits, states, size, np.int64(states[item]))
        size += 1
    table = work.cells[: size * (size + 2)].reshape((size, size + 2))
    table[:] = 0.0
    for i in range(size):
        item = members[i]
        factor = scale[item] if item >= columns else 1 / (scale[item] * qp.unit)
        for k in range(start[item], start[item + 1]):
            at = place[index[k]]
            if at >= 0:
                table[i, at] = value[k] * factor / scale[index[k]]
                if item >= columns:
                    table[at, i] = -table[i, at]
    work.progress[:] = 0.0
    work.progress[SIZE] = size


@kernel(allocates=True)
def _enter(members: Ints, limits: Floats, states: States, i: int, state: int) -> None:
    """Put a member in a state, and set its dependent's limits."""
    states[members[i]] = state
    low, high, slack = limits[LOW, i], limits[HIGH, i], limits[PRIMAL_SLACK, i]
    if state != INACTIVE:
        either = low == high
        low = -math.inf if either or state == AT_UPPER else 0.0
        high = math.inf if either or state == AT_LOWER else 0.0
        slack = limits[DUAL_SLACK, i]
    limits[FLOOR, i], limits[CEILING, i], limits[SLACK, i] = low, high, slack


@kernel(allocates=True, inline="always")
def _pinned(limits: Floats, i: int, state: int) -> float:
    return limits[LOW, i] if state == AT_LOWER else limits[HIGH, i] if state == AT_UPPER else 0.0


@kernel(allocates=True)
def _exchange(table: Floats, row: int, column: int) -> None:
    """One Gauss-Jordan step. What cancels becomes exactly zero, so that it is never a pivot."""
    line, inverse = table[row], 1 / table[row, column]
    line[column] = -1.0
    for j in range(len(line)):
        line[j] *= -inverse
    for i in range(len(table)):
        factor = table[i, column]
        if factor != 0 and i != row:
            table[i, column] = 0.0
            for j in range(len(line)):
                old = table[i, j]
                new = old + factor * line[j]
                table[i, j] = new if abs(new) > CANCELLED * abs(old) else 0.0


@kernel(allocates=True)
def _pivot(
    table: Floats, members: Ints, limits: Floats, states: States,
    i: int, state: int, k: int, other: int,
) -> None:  # fmt: skip
    """Bring member i into `state` and, if it differs from i, member k into `other`."""
    size = len(table)
    table[i, size] -= _pinned(limits, i, state)
    if k != i:
        table[k, size] -= _pinned(limits, k, other)
    _exchange(table, i, k)
    if k != i:
        _exchange(table, k, i)
        for j in range(size + 2):
            table[i, j], table[k, j] = table[k, j], table[i, j]
        for j in range(size):
            table[j, i], table[j, k] = table[j, k], table[j, i]
        table[k, size] += _pinned(limits, k, states[members[k]])
        _enter(members, limits, states, k, other)
    table[i, size] += _pinned(limits, i, states[members[i]])
    _enter(members, limits, states, i, state)


@kernel(allocates=True)
def _grant(
    table: Floats, members: Ints, limits: Floats, states: States, wishes: States, i: int
) -> None:
    """Pivot a member into the state that the start wishes, alone or with another, if stable."""
    partner, best = i, 100 * table[i, i]
    for k in range(i):
        opposite = wishes[k] != UNKNOWN and (wishes[k] == INACTIVE) != (wishes[i] == INACTIVE)
        if opposite and table[i, k] != 0:
            merit = abs(table[i, k]) * (0.1 if table[k, k] else 1.0)  # curvature would spread
            if merit > best:
                partner, best = k, merit
    if best > 1e3 * SMALLEST_PIVOT:
        state, other = np.int64(wishes[i]), np.int64(wishes[partner])
        _pivot(table, members, limits, states, i, state, partner, other)
        wishes[partner] = UNKNOWN
    wishes[i] = UNKNOWN


@kernel(allocates=True)
def _read(qp: Quadratic, work: Work, table: Floats, states: States) -> None:
    members, limits, answer, scale = work.members, work.limits, work.answer, qp.scale
    size, columns = len(table), len(qp.cost)
    for i in range(size):
        item = members[i]
        active = states[item] != INACTIVE
        if item < columns:
            value = _pinned(limits, i, states[item]) if active else table[i, size]
            answer[item] = value / scale[item]
        else:
            answer[item] = table[i, size] * scale[item] * qp.unit if active else 0.0


@kernel(allocates=True, fastmath={"reassoc"})
def _refresh(qp: Quadratic, work: Work, table: Floats, states: States) -> None:
    """Set the dependents by one step of iterative refinement on the program's own data."""
    _read(qp, work, table, states)
    start, index, value, scale = qp.start, qp.column, qp.value, qp.scale
    members, limits, answer = work.members, work.limits, work.answer
    size, columns = len(table), len(qp.cost)
    slope, miss = qp.cost.copy(), np.empty(size)
    for i in range(size - 1, -1, -1):  # the rows first, as they add to the columns' slopes
        item, product = members[i], 0.0
        for k in range(start[item], start[item + 1]):
            product += value[k] * answer[index[k]]
        if item < columns:
            primal, dual = answer[item], slope[item] + product
        else:
            primal, dual = product, answer[item]
            for k in range(start[item], start[item + 1]):
                slope[index[k]] -= value[k] * dual
        primal, dual = primal * scale[item], dual / (scale[item] * qp.unit)
        active = states[item] != INACTIVE
        table[i, size] = dual if active else primal
        miss[i] = _pinned(limits, i, states[item]) - (primal if active else dual)
    for i in range(size):
        change = 0.0
        for k in range(size):
            change += table[i, k] * miss[k]
        table[i, size] += change


@kernel(allocates=True)
def _excess(limits: Floats, i: int, value: float) -> float:
    """How far a dependent is below its floor (positive) or above its ceiling (negative)."""
    excess = min(max(value, limits[FLOOR, i]), limits[CEILING, i]) - value
    return excess if abs(excess) > limits[SLACK, i] + 1e-13 * abs(value) else 0.0


@kernel(allocates=True)
def _cover(table: Floats, limits: Floats) -> bool:
    """Shift each dependent to within its limits, unevenly to break ties. False if all are there."""
    size, worst = len(table), 0.0
    for i in range(size):
        worst = max(worst, abs(_excess(limits, i, table[i, size])))
    for i in range(size):
        low, high, value = limits[FLOOR, i], limits[CEILING, i], table[i, size]
        margin = min(0.01 * min(worst, 1.0), (high - low) / 4) * (1 + (i * 0.6180339887) % 1)
        table[i, size + 1] = min(max(value, low + margin), high - margin) - value
    return worst > 0


@kernel(allocates=True)
def _next_to_block(table: Floats, limits: Floats, left: float) -> tuple[int, float, float]:
    """The first member to reach its floor (+1) or ceiling (−1), and the cover then left."""
    size, first, sign, latest = len(table), -1, 0.0, 0.0
    for i in range(size):
        excess = _excess(limits, i, table[i, size])
        if excess != 0:
            share = excess / table[i, size + 1]
            share = min(share, left) if share > 0 else left
            if share > latest:
                first, sign, latest = i, math.copysign(1.0, excess), share
    return first, sign, latest


@kernel(allocates=True)
def _step(
    table: Floats, members: Ints, limits: Floats, states: States, i: int, sign: float, left: float
) -> bool:
    """Pin member i's dependent, and release its other value in the direction `sign`.

    Without curvature, that value moves until it meets its own bound or another member blocks it
    (by the ratio test of Harris 1973). False if nothing does.
    """
    size, active = len(table), states[members[i]] != INACTIVE
    side = AT_LOWER if sign > 0 else AT_UPPER
    partner = i
    other: Any = np.int64(INACTIVE)
    if table[i, i] <= SMALLEST_PIVOT:
        reach, best = math.inf, 0.0
        for choosing in (False, True):
            for k in range(size):
                rate = sign * table[k, i]
                if abs(rate) <= SMALLEST_PIVOT or (states[members[k]] != INACTIVE) == active:
                    continue
                limit = limits[CEILING if rate > 0 else FLOOR, k]
                step = max((limit - table[k, size] - left * table[k, size + 1]) / rate, 0.0)
                if not choosing:
                    reach = min(reach, step + limits[SLACK, k] / abs(rate))
                elif step <= reach < math.inf and abs(rate) > best:
                    partner, best = k, abs(rate)
                    other = INACTIVE if not active else AT_UPPER if rate > 0 else AT_LOWER
        width = abs(limits[HIGH if sign > 0 else LOW, i] - _pinned(limits, i, states[members[i]]))
        if active and width < math.inf and width <= reach:
            for k in range(size):
                table[k, size] += sign * width * table[k, i]
            _enter(members, limits, states, i, AT_LOWER + AT_UPPER - side)
            return True
        if partner == i and table[i, i] <= 1e-4 * SMALLEST_PIVOT:
            return False
    _pivot(table, members, limits, states, i, INACTIVE if active else side, partner, other)
    return True
