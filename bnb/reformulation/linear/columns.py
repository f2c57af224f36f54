"""What some optimum does with a column: it is at a bound, or it is a whole number."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.common import Bools, Floats, Ints
from bnb.problems.model.program import Program

LARGEST_WHOLE = 1e6
RIVALS = 3
"""A column is compared with so many that are like it and no dearer."""
MOST_PASSES = 5


def is_whole(values: Floats) -> Bools:
    """And of moderate size, or infinite."""
    return np.asarray(
        (values == np.rint(values)) & ((np.abs(values) <= LARGEST_WHOLE) | np.isinf(values))
    )


def without_dominated(program: Program) -> Program:
    """Fix the columns that nothing keeps from a bound, and those that another can stand in for."""
    entries, size, cost = program.matrix.tocoo(), len(program.names), program.sign * program.cost
    below, above = np.isfinite([program.row_lower, program.row_upper])[:, entries.row]
    down, up = (
        np.bincount(entries.col, np.where(entries.data > 0, *sides), size) == 0
        for sides in ((below, above), (above, below))
    )
    lower, upper, free = program.lower, program.upper, program.lower < program.upper
    at_lower, at_upper = (
        np.isfinite(end) & free & (~program.integer | is_whole(end)) for end in (lower, upper)
    )
    down &= at_lower & (cost >= 0)
    up &= at_upper & (cost <= 0) & ~down
    if not (down | up).any():
        down[_dominated(program, at_lower)] = True
    if not (down | up).any():
        return program
    return replace(program, lower=np.where(up, upper, lower), upper=np.where(down, lower, upper))


def _dominated(program: Program, usable: Bools) -> Ints:
    """Columns whose value can move to one that is no worse in any row or in cost.

    That one has no upper bound, or both are binaries of which a row allows only one.
    """
    matrix, size, cost = program.matrix, len(program.names), program.sign * program.cost
    row = np.repeat(np.arange(matrix.shape[0]), lengths := np.diff(matrix.indptr))
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    other = np.bincount(row, (matrix.data != 1) | ~binary[matrix.indices], len(lengths))
    packing = ((other == 0) & (program.row_upper == 1))[row]
    home = np.full(size, -1)
    np.maximum.at(home, matrix.indices[packing], row[packing])
    below, above = np.isfinite([program.row_lower, program.row_upper])
    key = (np.random.default_rng(0).random(len(lengths)) * (below & above)) @ matrix
    order = np.flatnonzero(usable & ((home >= 0) | np.isinf(program.upper)))
    order = order[np.lexsort((cost[order], key[order], home[order]))]
    better = np.concatenate([order[:-step] for step in range(1, RIVALS + 1)])
    worse = np.concatenate([order[step:] for step in range(1, RIVALS + 1)])
    alike = (home[better] == home[worse]) & (key[better] == key[worse])
    alike &= program.integer[worse] | ~program.integer[better]
    if not alike.any():
        return worse[alike]
    better, worse, columns = better[alike], worse[alike], sparse.csr_array(matrix.T)
    change = (columns[better] - columns[worse]).tocoo()
    harm = np.where(change.data > 0, above[change.col], below[change.col]) & (change.data != 0)
    return np.asarray(worse[np.bincount(change.row, harm, len(worse)) == 0])


def with_implied_integers(program: Program) -> Program:
    """A continuous column is whole if one equation makes it so, or all its rows and bounds do.

    Branching on such columns gains little, so they become integers only if the objective then has
    no other continuous column.
    """
    entries, count = program.matrix.tocoo(), len(program.row_names)
    row, column, integer = entries.row, entries.col, program.integer.copy()
    bounded = is_whole(program.lower) & is_whole(program.upper)
    equation = (program.row_lower == program.row_upper)[row]
    for _ in range(MOST_PASSES):
        if integer[program.cost != 0].all():
            return (
                replace(program, integer=integer) if (integer != program.integer).any() else program
            )
        loose, unit = ~integer[column], np.ones(count)
        unit[row[loose]] = entries.data[loose]
        fits = np.bincount(row, loose, count) == 1
        fits &= np.bincount(row, ~is_whole(entries.data / unit[row]), count) == 0
        fits &= is_whole(program.row_lower / unit) & is_whole(program.row_upper / unit)
        every = np.bincount(column, ~fits[row], len(integer)) == 0
        found = (
            ~integer
            & bounded
            & (every | (np.bincount(column, fits[row] & equation, len(integer)) > 0))
        )
        if not found.any():
            break
        integer |= found
    return program
