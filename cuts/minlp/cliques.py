"""Clique inequalities: at most one of some literals that exclude each other (Padberg, 1973)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.subsolver import Subsolver
from bnb.reformulation.linear.cliques import clique_table
from bnb.search.point import Point
from cuts.minlp.families import MOST_CUTS, BudgetedFamily, deepest

MOST_EFFORT = 10_000_000
MOST_ENTRIES = 100_000
LEAST_VIOLATION = 0.02

Lists = tuple[Ints, Ints]
"""The starts and the entries of a sparse pattern."""


class CliqueCuts(BudgetedFamily):
    """Grows a clique greedily from each fractional literal, until no other fits."""

    name, waits = "clique", True
    _lifted: Lifted | None = None

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        if self._lifted is not subsolver.lifted:
            self._lifted = subsolver.lifted
            table = clique_table(subsolver.lifted, subsolver.implications)
            self._members, self._cliques = (
                (part.indptr.astype(np.int64), part.indices.astype(np.int64))
                for part in (table, table.tocsc())
            )
        size, value = len(point.x), np.r_[point.x, 1 - point.x]
        degree = np.diff(self._cliques[0])
        seeds = np.flatnonzero((degree > 0) & (value > 0.01) & (value < 0.99))
        if not len(seeds):
            return SparseRows.of([])
        rng = point.context.rng
        rank = value + 1e-3 * degree / degree.max() + 1e-3 * rng.random(2 * size)
        start, literal = np.zeros(3 * MOST_CUTS + 1, np.int64), np.empty(MOST_ENTRIES, np.int64)
        count, spent = _grow(
            self._members, self._cliques, value, rank, rng.permutation(seeds),
            np.zeros((2, 2 * size), np.int64), (start, literal),
        )  # fmt: skip
        subsolver.charge(spent // 300)
        start, literal = start[: count + 1], literal[: start[count]]
        negated = literal >= size
        matrix = sparse.csr_array((1.0 - 2 * negated, literal % size, start), shape=(count, size))
        return deepest(matrix, 1.0 - np.diff(np.r_[0, negated.cumsum()][start]), point.x)


@kernel
def _grow(
    members: Lists,
    cliques: Lists,
    value: Floats,
    rank: Floats,
    seeds: Ints,
    scratch: Ints,
    found: Lists,
) -> tuple[int, int]:
    """Returns the number of violated cliques, and the entries visited."""
    (start, literals), mark, candidates = found, scratch[0], scratch[1]
    count = spent = stamp = 0
    for literal in seeds:
        if count + 1 == len(start) or spent > MOST_EFFORT:
            break
        end, total, left = start[count], 0.0, 0
        while end < len(literals):
            first = end == start[count]
            literals[end], end, total, stamp = literal, end + 1, total + value[literal], stamp + 1
            mark[literal] = stamp
            for c in cliques[1][cliques[0][literal] : cliques[0][literal + 1]]:
                for other in members[1][members[0][c] : members[0][c + 1]]:
                    if first and mark[other] != stamp:
                        candidates[left], left = other, left + 1
                    mark[other] = stamp
                spent += 3 + members[0][c + 1] - members[0][c]
            mark[literal], kept, reach = 0, 0, total
            for k in range(left):
                other = candidates[k]
                if mark[other] == stamp:
                    literal = other if not kept or rank[other] > rank[literal] else literal
                    candidates[kept], kept, reach = other, kept + 1, reach + value[other]
            left = kept
            if not left or reach < 1 + LEAST_VIOLATION:
                break
        if total >= 1 + LEAST_VIOLATION:
            count += 1
            start[count] = end
    return count, spent
