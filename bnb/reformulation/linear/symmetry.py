"""Symmetry among columns and blocks of them, broken by Schreier-Sims rows (Salvagnin, 2018).

Of a solution's images, one has a *leader* at least as large as every column of its orbit. The
permutations that keep the leader in place are still free, and serve the next leader.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnb.algebra.matrices import tidy
from bnb.common import Bools, Ints
from bnb.problems.model.program import Program
from bnb.reformulation.linear.automorphisms import Automorphisms, Colours

MOST_MISSES = 3
"""So many columns of a leader's colour may turn out to be no image of it."""


def without_symmetry(program: Program) -> Program:
    """The same program, if none is found."""
    if not program.matrix.nnz:
        return program
    group, size = Automorphisms(program), len(program.names)
    colours, usable = group.colours, program.integer & (program.lower < program.upper)
    generators: list[Ints] = []
    choices, pairs, misses = None, [], 0
    while group.effort > 0 and misses < MOST_MISSES:
        _, cell, sizes = np.unique(colours, return_inverse=True, return_counts=True)
        if not (candidates := usable & (sizes[cell] > 1)).any():
            break
        choices = choices or _Choices(program)
        leader = choices.best_leader(candidates, sizes[cell])
        singled = group.singling_out(colours, leader)
        orbit = _orbit(group, colours, singled, leader, generators)
        if len(orbit):
            pairs += [(leader, column) for column in choices.lead(leader, orbit).tolist()]
            generators = [image for image in generators if image[leader] == leader]
            colours = singled
        else:
            usable, misses = usable & (cell != cell[leader]), misses + 1
        usable &= ~choices.off
    if choices is None or not (pairs or choices.barred.any()):
        return program
    count = len(pairs)
    parts = np.tile([1.0, -1.0], count), np.array(pairs, np.int64).ravel(), 2 * np.arange(count + 1)
    rows = sparse.csr_array(parts, shape=(count, size))
    return replace(
        program,
        upper=np.where(choices.barred, 0.0, program.upper),
        row_names=(*program.row_names, *(f"(symmetry {k})" for k in range(count))),
        matrix=tidy(sparse.vstack([program.matrix, rows], format="csr")),
        row_lower=np.r_[program.row_lower, np.zeros(count)],
        row_upper=np.r_[program.row_upper, np.full(count, np.inf)],
    )


def _orbit(
    group: Automorphisms, colours: Colours, singled: Colours, leader: int, generators: list[Ints]
) -> Ints:
    """The other columns that are known to be images of the leader. Adds to `generators`.

    Each is sought as an image of the last, so that most of the permutations serve later leaders.
    """
    cell = np.flatnonzero(colours == colours[leader])
    reached, misses = _reached(leader, cell, generators), 0
    for place, column in enumerate(cell.tolist()):
        if misses == MOST_MISSES or group.effort <= 0:
            break
        if not reached[place]:
            target = group.singling_out(colours, column)
            image = group.find(singled, target)
            if image is None or (colours[image] != colours).any():
                misses += 1
            else:
                generators.append(image)
                reached, singled = _reached(leader, cell, generators), target
    return cell[reached & (cell != leader)]


def _reached(leader: int, cell: Ints, generators: list[Ints]) -> Bools:
    ends = np.searchsorted(cell, np.concatenate([cell, *(image[cell] for image in generators)]))
    starts = np.tile(np.arange(len(cell)), len(generators) + 1)
    graph = sparse.coo_array((np.ones(len(ends)), (starts, ends)), shape=(len(cell),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.asarray(labels == labels[np.searchsorted(cell, leader)])


class _Choices:
    """Rows that allow one binary of several. Of an orbit within one, only the leader is left."""

    def __init__(self, program: Program) -> None:
        matrix, size = program.matrix, len(program.names)
        binary = program.integer & (program.lower == 0) & (program.upper == 1)
        sizes, pattern = abs(matrix), sparse.csr_array(matrix != 0, dtype=float)
        plain = pattern @ ~binary == 0
        rising, falling = (sparse.csr_array(matrix == sign, dtype=float) for sign in (1, -1))
        plain &= rising.sum(axis=1) + falling.sum(axis=1) == pattern.sum(axis=1)
        self._rows = rising[plain & (program.row_upper + falling.sum(axis=1) == 1)]
        self._exact = rising[
            plain & (program.row_upper == 1) & (program.row_lower == 1) & (falling.sum(axis=1) == 0)
        ]
        self._weight = np.asarray(sizes.sum(axis=0))
        self.barred = np.zeros(size, bool)
        """The columns that the leaders make zero."""
        self.off = np.zeros(size, bool)
        """And those that are zero in turn, since some leader is then 1."""

    def best_leader(self, candidates: Bools, sizes: Ints) -> int:
        """One that is most nearly forced to 1, and of these the heaviest."""
        entries, left = self._exact.tocoo(), np.full(len(sizes), np.inf)
        rest = (self._exact @ ~self.off)[entries.row] - sizes[entries.col]
        np.minimum.at(left, entries.col, np.abs(rest))
        columns = np.flatnonzero(candidates)
        return int(columns[np.lexsort((-self._weight[columns], left[columns]))[0]])

    def lead(self, leader: int, orbit: Ints) -> Ints:
        """Returns the columns of the orbit that need a row."""
        rivals = self._rivals(leader)[orbit]
        self.barred[orbit[rivals]] = self.off[orbit[rivals]] = True
        if (self._exact @ ~self.off)[self._exact[:, [leader]].nonzero()[0]].min(initial=2) == 1:
            self.off |= self._rivals(leader)
        return orbit[~rivals]

    def _rivals(self, column: int) -> Bools:
        own = np.arange(len(self.off)) == column
        return np.asarray(((self._rows @ own) @ self._rows > 0) & ~own)
