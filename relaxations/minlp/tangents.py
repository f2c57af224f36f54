"""Tangents to the pieces, strengthened by on/off variables.

The tangent at the ratio r is `w ≥ g·u + c·s`, with `g = f'(r)` and `c = f(r) − r·f'(r)`. If one
value of a binary confines u and w so that this row keeps a slack of at least `gap`, then `gap`
times the binary's "off" literal may be added to it. For a u that is fixed when off, this is the
perspective cut of Frangioni and Gentile (2006).

Where u takes only whole steps, the chord between two neighbouring values serves as a tangent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.reformulation.lifted.curves import gentle_range, piece_jet
from bnb.reformulation.lifted.form import INVERSE, LOG, ROOT, Lifted, Pieces
from bnb.reformulation.lifted.subsolver import Implications

SWITCHES_PER_PIECE = 4


class Switches(NamedTuple):
    """Those of piece k are `start[k]:start[k + 1]`. The bounds hold while `x[binary] = off`."""

    start: Ints
    binary: Ints
    off: Ints
    out_lower: Floats
    arg_lower: Floats
    arg_upper: Floats


class Uses(NamedTuple):
    """The rows that the pieces' columns are in: `lower ≤ value·x[column] ≤ upper`."""

    rows: SparseRows
    piece_of: Ints
    """For each column the piece whose `out` it is, or −1."""
    essential: Bools
    """The pieces whose `out` has a cost or feeds another function."""
    stepped: Bools
    """The plain pieces of an integer column."""


def find_uses(lifted: Lifted) -> Uses:
    pieces = lifted.pieces
    piece_of = np.full(len(lifted.lower), -1)
    piece_of[pieces.out] = np.arange(len(pieces.out))
    rows = SparseRows.from_csr(lifted.matrix, lifted.row_lower, lifted.row_upper)
    essential = (lifted.cost[pieces.out] != 0) | np.isin(pieces.out, (pieces.arg, pieces.scale))
    stepped = lifted.integer[pieces.arg] & (pieces.scale_slope == 0) & (pieces.scale_shift == 1)
    rows = rows.select(abs(lifted.matrix) @ (piece_of >= 0) > 0)
    return Uses(rows, piece_of, essential, stepped & (not lifted.as_given))


def find_switches(lifted: Lifted, implications: Implications | None) -> Switches:
    """The binaries that fix a plain piece's argument, or raise an absorbing piece's floor."""
    pieces = lifted.pieces
    known: dict[int, dict[tuple[int, int], tuple[float, float]]] = {}
    if implications is not None:
        wanted = np.isin(implications.column, np.r_[pieces.arg, pieces.out[lifted.absorbing]])
        binary, column, lower, upper = (part[..., wanted].T.tolist() for part in implications)
        for b, j, low, high in zip(binary, column, lower, upper, strict=True):
            known.setdefault(j, {}).update({(b, v): (low[v], high[v]) for v in (0, 1)})
    table: list[tuple[float, ...]] = []
    start = [0]
    for k, (out, arg) in enumerate(zip(pieces.out.tolist(), pieces.arg.tolist(), strict=True)):
        options = []
        of_arg, of_out = known.get(arg, {}), known.get(out, {})
        for literal in {} if pieces.scale_slope[k] else of_arg | of_out:
            low, high = of_arg.get(literal, (lifted.lower[arg], lifted.upper[arg]))
            floor, ceiling = of_out.get(literal, (lifted.lower[out], lifted.upper[out]))
            if low == high or (floor >= ceiling - 1e-9 and floor > lifted.lower[out]):
                ends = sorted(
                    pieces.arg_slope[k] * end + pieces.arg_shift[k] for end in (low, high)
                )
                options.append((*literal, floor, *ends))
        table += sorted(options, key=lambda option: option[4] - option[3])[:SWITCHES_PER_PIECE]
        start.append(len(table))
    columns = np.array(table, dtype=float).reshape(-1, 5).T.copy()
    return Switches._make([np.array(start), *columns[:2].astype(np.int64), *columns[2:]])


@kernel
def _line(p: Pieces, k: int, ratio: float, limit: float) -> tuple[float, float, float]:
    """The nearest ratio with a slope within `limit`, and g and c there."""
    low, high = gentle_range(p.kind[k], p.power[k], limit / p.weight[k])
    r = min(max(ratio, low), high)
    height, slope, _ = piece_jet(p.kind[k], p.power[k], r)
    g = p.weight[k] * slope
    return r, g, p.weight[k] * height - r * g


@kernel
def _deepest(p: Pieces, k: int, w: float, u: float, s: float) -> tuple[float, float, float]:
    """The tangent at u/s, or a gentler one that cuts nearly as deep, since steep rows harm LPs."""
    ratio = u / max(s, 1e-14)
    missing = p.weight[k] * max(s, 1e-14) * piece_jet(p.kind[k], p.power[k], ratio)[0] - w
    limit = 1e3
    while True:
        r, g, c = _line(p, k, ratio, limit)
        if r == ratio or limit > 1e10 or g * u + c * s - w > min(0.5 * missing, 1 + abs(w)) > 0:
            return r, g, c
        limit *= 30


@kernel
def _chord(p: Pieces, k: int, x: Floats) -> tuple[float, float, float]:
    """Its depth, g and c. The depth is NaN outside the domain, or where digits would be lost."""
    step, shift = p.arg_slope[k], p.arg_shift[k]
    u = step * np.floor(x[p.arg[k]] + 1e-9) + shift
    here = p.weight[k] * piece_jet(p.kind[k], p.power[k], u)[0]
    there = p.weight[k] * piece_jet(p.kind[k], p.power[k], u + step)[0]
    g = (there - here) / step
    outside = min(u, u + step) < 0 and p.kind[k] in (LOG, ROOT, INVERSE)
    blurred = abs(here) + abs(g) * (abs(u) + abs(shift)) > 1e4 * abs(there - here) and g != 0
    if outside or blurred or not abs(g) < 1e3:
        return math.nan, 0.0, 0.0
    c = here - g * u
    return g * (step * x[p.arg[k]] + shift) + c - x[p.out[k]], g, c


@kernel
def _gap(p: Pieces, k: int, on: Switches, i: int, line: tuple[float, float, float]) -> float:
    """The least slack of the tangent while switch i is off."""
    r, g, c = line
    nearest = min(max(r, on.arg_lower[i]), on.arg_upper[i])
    by_curve = p.weight[k] * piece_jet(p.kind[k], p.power[k], nearest)[0] - g * nearest - c
    highest = c if g == 0 else c + g * (on.arg_upper[i] if g > 0 else on.arg_lower[i])
    gap = max(by_curve, on.out_lower[i] - highest)
    return gap if 1e-9 < gap < 1e9 else 0.0


@kernel
def _best(p: Pieces, k: int, on: Switches, x: Floats) -> tuple[float, float, float, float, int]:
    """The deepest cut of piece k: its depth, g, c, and the gap and number of its switch."""
    w = x[p.out[k]]
    u = p.arg_slope[k] * x[p.arg[k]] + p.arg_shift[k]
    s = p.scale_slope[k] * x[p.scale[k]] + p.scale_shift[k]
    _, g, c = _deepest(p, k, w, u, s)
    depth, switch, gap, limit = g * u + c * s - w, -1, 0.0, max(1e3, abs(g))
    for i in range(on.start[k], on.start[k + 1] if s == 1 else 0):
        off = x[on.binary[i]] if on.off[i] else 1 - x[on.binary[i]]
        share = max(1 - off, 1e-6)
        for anchor in (on.arg_lower[i], on.arg_upper[i]):
            if math.isfinite(anchor):
                line = _line(p, k, (u - (1 - share) * anchor) / share, limit)
                slack = _gap(p, k, on, i, line)
                reach = line[1] * u + line[2] + slack * off - w
                if reach >= depth - 1e-12 and slack > 0:
                    depth, g, c, gap, switch = reach, line[1], line[2], slack, i
    return depth, g, c, gap, switch


class Tangents:
    """Finds tangents, in space that it keeps for the purpose."""

    def __init__(self, lifted: Lifted, switches: Switches) -> None:
        count = len(lifted.pieces.kind)
        self._fixed = (lifted.pieces, switches, find_uses(lifted))
        self._table = np.empty((6, count))
        self._rows = SparseRows(
            np.zeros(count + 1, np.int64), np.empty(4 * count, np.int64), np.empty(4 * count),
            np.empty(count), np.empty(count),
        )  # fmt: skip

    @property
    def parts(self) -> tuple[Pieces, Switches, Uses, Floats, SparseRows]:
        """For a kernel that calls `separate` itself."""
        return *self._fixed, self._table, self._rows

    def at(self, x: Floats, absolute: float, relative: float) -> SparseRows:
        """For the needed pieces that x misses by more than `absolute + relative·|w|`.

        With a negative `absolute`, all pieces count as needed. The next call overwrites the rows.
        """
        start, column, value, lower, upper = rows = self._rows
        if not len(lower):  # a linear model need not compile the kernel
            return rows
        count, end = separate(*self._fixed, x, absolute, relative, self._table, rows)
        return SparseRows(
            start[: count + 1], column[:end], value[:end], lower[:count], upper[:count]
        )


@kernel
def separate(
    p: Pieces,
    on: Switches,
    uses: Uses,
    x: Floats,
    absolute: float,
    relative: float,
    table: Floats,
    found: SparseRows,
) -> tuple[int, int]:
    """How many rows it wrote, and how many entries."""
    count = len(p.kind)
    for k in range(count):
        table[0, k], table[1, k], table[2, k], table[3, k], table[4, k] = _best(p, k, on, x)
        if uses.stepped[k]:
            depth, g, c = _chord(p, k, x)
            if depth >= table[0, k]:
                table[0, k], table[1, k], table[2, k], table[4, k] = depth, g, c, -1
        table[5, k] = 1.0 if uses.essential[k] else 0.0
    _mark_needed(uses, x, table)
    start, index, value, lower, upper = found
    rows = 0
    for k in range(count):
        depth, g, c, gap, switch = (
            table[0, k],
            table[1, k],
            table[2, k],
            table[3, k],
            int(table[4, k]),
        )
        deep = absolute + relative * abs(x[p.out[k]]) < depth < math.inf
        if not deep or not (table[5, k] > 0 or absolute < 0):
            continue
        side = -(g * p.arg_shift[k] + c * p.scale_shift[k])
        end = _append(index, value, start[rows], start[rows], p.out[k], -1.0)
        end = _append(index, value, start[rows], end, p.arg[k], g * p.arg_slope[k])
        end = _append(index, value, start[rows], end, p.scale[k], c * p.scale_slope[k])
        if switch >= 0:
            weight = gap if on.off[switch] else -gap
            end = _append(index, value, start[rows], end, on.binary[switch], weight)
            side += min(weight, 0.0)
        lower[rows], upper[rows] = -math.inf, side
        rows += 1
        start[rows] = end
    return rows, start[rows]


@kernel
def _append(index: Ints, value: Floats, begin: int, end: int, column: int, weight: float) -> int:
    """Add a term to the row that occupies begin:end, and return the row's new end."""
    for place in range(begin, end):
        if index[place] == column:
            value[place] += weight
            return end
    index[end], value[end] = column, weight
    return end + (weight != 0)


@kernel
def _mark_needed(uses: Uses, x: Floats, table: Floats) -> None:
    """The pieces whose `out` cannot simply rise by its depth, because some row would break."""
    rows = uses.rows
    for i in range(len(rows.lower)):
        activity = 0.0
        for place in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[place]
            rise = max(table[0, uses.piece_of[j]], 0.0) if uses.piece_of[j] >= 0 else 0.0
            activity += rows.value[place] * (x[j] + rise)
        if not rows.lower[i] < activity < rows.upper[i]:
            for place in range(rows.start[i], rows.start[i + 1]):
                if uses.piece_of[rows.column[place]] >= 0:
                    table[5, uses.piece_of[rows.column[place]]] = 1.0
