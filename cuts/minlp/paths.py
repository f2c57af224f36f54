"""Sums of rows in which continuous columns cancel (Marchand and Wolsey, 2001)."""

from __future__ import annotations

import math

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints
from bnb.kernels import kernel
from cuts.minlp.rounding import System, Vector, add_row, add_up

MOST_STARTS = 1000
MOST_EFFORT = 3_000_000


def tight_rows(system: System) -> Ints:
    """Those that have a column away from its bounds, the tightest first."""
    size, x = len(system.user_start) - 1, system.x
    slack = system.away[:, size:].min(axis=0)
    loose = np.minimum(x - system.lower, system.upper - x)[system.column] > 1e-6
    moving = np.diff(np.r_[0, loose.cumsum()][system.start]) > 0
    hopeful = np.flatnonzero((slack < 0.1) & moving)
    return hopeful[np.argsort(slack[hopeful], kind="stable")][:MOST_STARTS]


def paths(
    system: System,
    starts: Ints,
    shortest: int,
    longest: int,
    rng: np.random.Generator | None = None,
) -> SparseRows:
    """A walk from each start, and each beginning of it, as weights on rows. `rng` varies them."""
    most, size = len(starts) * longest + 1, len(system.x)
    sums = SparseRows(
        np.zeros(most + 1, np.int64), np.empty(most * longest, np.int64), np.empty(most * longest),
        np.zeros(0), np.zeros(0),
    )  # fmt: skip
    equation = Vector(np.zeros(size), np.zeros(2 * size + 1, np.int64))
    urge = np.ones(size) if rng is None else rng.uniform(0.3, 1.0, size)
    count = _walk(system, starts, shortest, longest, urge, equation, sums)
    return sums._replace(start=sums.start[: count + 1])


@kernel
def _eliminate(system: System, equation: Vector, urge: Floats) -> tuple[int, float]:
    """The tightest unused row, and its weight, that cancels the column furthest from its bounds."""
    columns = len(system.user_start) - 1
    furthest, chosen, weight = 1e-5, -1, 0.0
    for n in range(equation.listed[0]):
        j = equation.listed[1 + n]
        away, best = min(min(system.away[0, j], system.away[1, j]), 1e9), math.inf
        if j >= columns or equation.value[j] == 0 or system.whole[j] or away * urge[j] <= furthest:
            continue
        for k in range(system.user_start[j], system.user_start[j + 1]):
            i, a = system.user_row[k], system.user_value[k]
            slack = min(system.away[0, columns + i], system.away[1, columns + i]) / abs(a)
            length = system.start[i + 1] - system.start[i]
            fits = length > 1 and 1e-4 < abs(equation.value[j] / a) < 1e4
            price = slack + 1e-7 * length * urge[columns + i]
            if fits and equation.value[columns + i] == 0 and slack < 0.5 * away and price < best:
                best, furthest, chosen, weight = price, away * urge[j], i, -equation.value[j] / a
    return chosen, weight


@kernel
def _walk(
    system: System,
    starts: Ints,
    shortest: int,
    longest: int,
    urge: Floats,
    equation: Vector,
    sums: SparseRows,
) -> int:
    """Returns the number of sums. The one after them is the walk so far."""
    count = spent = 0
    for row in starts:
        sums.start[count + 1], weight = sums.start[count], 1.0
        add_up(system, sums, count, equation)
        for length in range(1, longest + 1):
            first, end = sums.start[count], sums.start[count + 1]
            sums.column[end], sums.value[end], sums.start[count + 1] = row, weight, end + 1
            add_row(system, row, weight, equation)
            if length >= shortest:
                for k in range(length):
                    sums.column[end + 1 + k] = sums.column[first + k]
                    sums.value[end + 1 + k] = sums.value[first + k]
                count += 1
                sums.start[count + 1] = end + 1 + length
            if length < longest:
                row, weight = _eliminate(system, equation, urge)
            spent += equation.listed[0]
            if row < 0:
                break
        if spent > MOST_EFFORT:
            break
    return count
