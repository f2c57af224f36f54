"""Bound tightening through rows and pieces (Savelsbergh, 1994; Belotti et al., 2009)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.problems.model.program import Program
from bnb.reformulation.lifted.curves import level_set, piece_jet
from bnb.reformulation.lifted.form import (
    EVEN,
    INVERSE,
    LOG,
    RISING,
    ROOT,
    SATURATING,
    Lifted,
    Pieces,
)
from bnb.reformulation.lifted.narrowing import narrow
from bnb.reformulation.lifted.tightening import sweep

_CROSSING = 1e-9
_VISITS_PER_CONSTRAINT = 12
_TERM_SWEEPS = 12


class Network(NamedTuple):
    """Rows, then pieces, as constraints; `users` lists those that each column is in."""

    start: Ints
    column: Ints
    value: Floats
    row_lower: Floats
    row_upper: Floats
    integer: Bools
    absorbing: Bools
    user_start: Ints
    users: Ints


class Propagator:
    def __init__(self, source: Lifted | Program) -> None:
        matrix = source.matrix
        matrix.sum_duplicates()  # or scipy would later sort the values that the network shares
        row_lower, row_upper = source.row_lower.copy(), source.row_upper.copy()
        if isinstance(source, Lifted):
            self.pieces, absorbing = source.pieces, source.absorbing
        else:
            self.pieces, absorbing = Pieces.from_table([]), np.zeros(0, dtype=bool)
            nonlinear = list(source.nonlinear_rows)
            row_lower[nonlinear], row_upper[nonlinear] = -np.inf, np.inf
        self._nonconvex = source if isinstance(source, Lifted) and not source.is_convex else None
        meanings = self._nonconvex.meanings if self._nonconvex else ()
        depth = max((meaning.depth for _, meaning in meanings), default=0)
        self._sweeps = max(_TERM_SWEEPS, 2 * depth)  # each takes a bound one level further
        pieces, count = self.pieces, len(absorbing)
        ends = np.c_[pieces.out, pieces.arg, np.where(pieces.scale_slope, pieces.scale, pieces.arg)]
        links = (np.ones(3 * count), ends.ravel(), 3 * np.arange(count + 1))
        linked = sparse.csr_array(links, shape=(count, matrix.shape[1]))
        users = sparse.vstack([matrix, linked], format="csr").tocsc()
        self.network = Network(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data,
            row_lower, row_upper, source.integer, absorbing,
            users.indptr.astype(np.int64), users.indices.astype(np.int64),
        )  # fmt: skip

    def tighten(self, lower: Floats, upper: Floats, changed: Ints | None = None) -> bool:
        """Tighten in place, starting from the changed columns. False if nothing is feasible."""
        seeds = np.arange(len(lower)) if changed is None else changed
        feasible = bool(propagate(self.network, self.pieces, lower, upper, seeds))
        if (lifted := self._nonconvex) is None:
            return feasible
        moved = np.zeros(len(lower), dtype=bool)
        for _ in range(self._sweeps):
            if not feasible or not sweep(
                lifted.terms, lifted.choices, lifted.integer, lower, upper, moved
            ):
                return False
            if not len(seeds := moved.nonzero()[0]):
                break
            moved[seeds] = False
            feasible = bool(propagate(self.network, self.pieces, lower, upper, seeds))
        return feasible


def implied_bounds(program: Program) -> tuple[Floats, Floats]:
    """The bounds that the linear rows imply, or the stated ones if these contradict each other."""
    lower, upper = program.lower.copy(), program.upper.copy()
    feasible = Propagator(program).tighten(lower, upper)
    return (lower, upper) if feasible else (program.lower, program.upper)


@kernel(allocates=True)
def propagate(net: Network, pieces: Pieces, lower: Floats, upper: Floats, seeds: Ints) -> bool:
    rows = len(net.row_lower)
    size = rows + len(pieces.kind) + 1
    queue = np.empty(size, np.int64)
    queued = np.zeros(size, np.bool_)
    changed = np.empty(len(lower) + 3, np.int64)
    head = tail = 0
    count = len(seeds)
    for k in range(count):
        j = changed[k] = seeds[k]
        if lower[j] > upper[j]:  # two boxes that were tightened apart may cross by rounding
            if net.integer[j] or not lower[j] - upper[j] < _CROSSING * (1 + abs(upper[j])):
                return False
            lower[j], upper[j] = upper[j], lower[j]
    for _ in range(_VISITS_PER_CONSTRAINT * size):
        for k in range(count):
            for place in range(net.user_start[changed[k]], net.user_start[changed[k] + 1]):
                user = net.users[place]
                if not queued[user]:
                    queued[user] = True
                    queue[tail] = user
                    tail = (tail + 1) % size
        if head == tail:
            break
        user = queue[head]
        head = (head + 1) % size
        if user < rows:
            count = _row(net, user, lower, upper, changed)
        else:
            count = _piece(net, pieces, user - rows, lower, upper, changed)
        queued[user] = False
        if count < 0:
            return False
    return True


@kernel(forceinline=True)
def _row(net: Network, row: int, lower: Floats, upper: Floats, changed: Ints) -> int:
    """Each term is at most the upper side less the least of the others, and likewise below."""
    least = most = size = widest = 0.0
    open_below = open_above = 0
    for k in range(net.start[row], net.start[row + 1]):
        a, j = net.value[k], net.column[k]
        if a == 0:
            continue
        low, high = (a * lower[j], a * upper[j]) if a > 0 else (a * upper[j], a * lower[j])
        widest = max(widest, high - low)
        if low == -math.inf:
            open_below += 1
        else:
            least += low
            size += abs(low)
        if high == math.inf:
            open_above += 1
        else:
            most += high
            size += abs(high)
    noise = 1e-14 * size if size > 1e4 else 0.0
    room_above = net.row_upper[row] - least + noise
    room_below = most - net.row_lower[row] + noise
    count = 0
    if widest < room_above and widest < room_below:
        return count
    for k in range(net.start[row], net.start[row + 1]):
        a, j = net.value[k], net.column[k]
        if a == 0:
            continue
        low, high = (a * lower[j], a * upper[j]) if a > 0 else (a * upper[j], a * lower[j])
        top, bottom = math.inf, -math.inf
        if open_below == (low == -math.inf):
            top = room_above + (low if open_below == 0 else 0.0)
        if open_above == (high == math.inf):
            bottom = (high if open_above == 0 else 0.0) - room_below
        if top >= high and bottom <= low:
            continue
        if net.integer[j]:
            top, bottom = top + 1e-9, bottom - 1e-9
        elif low - 1e-9 <= top < low or high < bottom <= high + 1e-9:
            top, bottom = max(top, low), min(bottom, high)
        ends = (bottom / a, top / a) if a > 0 else (top / a, bottom / a)
        result = narrow(j, ends[0], ends[1], net.integer[j], lower, upper)
        if result < 0:
            return -1
        changed[count] = j
        count += result
    return count


@kernel(allocates=True)
def span(slope: float, shift: float, low: float, high: float) -> tuple[float, float]:
    """The range of `slope·x + shift` for x in [low, high]."""
    if slope == 0:
        return shift, shift
    one, other = slope * low + shift, slope * high + shift
    return min(one, other), max(one, other)


@kernel
def _piece(net: Network, p: Pieces, k: int, lower: Floats, upper: Floats, changed: Ints) -> int:
    kind, power, out, arg = p.kind[k], p.power[k], p.out[k], p.arg[k]
    u_low, u_high = span(p.arg_slope[k], p.arg_shift[k], lower[arg], upper[arg])
    s_low, s = span(p.scale_slope[k], p.scale_shift[k], lower[p.scale[k]], upper[p.scale[k]])
    least, most = -math.inf if kind in (LOG, ROOT, SATURATING) else 0.0, math.inf
    # These kinds fall as the scale grows, so its largest value gives a bound.
    falling = kind in (EVEN, RISING, ROOT)
    usable = 0 < s < math.inf and (s_low == s or falling)
    if usable:
        left, right = piece_jet(kind, power, u_low / s)[0], piece_jet(kind, power, u_high / s)[0]
        least = p.weight[k] * s * (0.0 if kind == EVEN and u_low < 0 < u_high else min(left, right))
        if least == math.inf and kind in (LOG, INVERSE):
            return -1
        if s_low == s and not net.absorbing[k]:
            most = p.weight[k] * s * max(left, right)
    count = narrow(out, least, most, False, lower, upper)
    if count < 0:
        return -1
    changed[0] = out
    low, high = -math.inf, math.inf
    if usable and upper[out] < math.inf:
        level = (upper[out] + 1e-10 * abs(upper[out])) / (p.weight[k] * s)
        low, high = level_set(kind, power, level)
        low, high = low * s, high * s
    elif s <= 0 and kind in (EVEN, RISING):
        low, high = 0.0 if kind == EVEN else -math.inf, 0.0
    if p.arg_slope[k] == 0:
        return count
    low, high = span(1 / p.arg_slope[k], -p.arg_shift[k] / p.arg_slope[k], low, high)
    result = narrow(arg, low, high, net.integer[arg], lower, upper)
    changed[count] = arg
    return -1 if result < 0 else count + result
