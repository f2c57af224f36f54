"""Cuts on the lifted columns of a general model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from bnb.algebra.cut import Cut
from bnb.algebra.expressions import Expression
from bnb.algebra.rows import SparseRows
from bnb.common import Floats
from bnb.reformulation.lifted.problem import PresolvedModel
from bnb.reformulation.lifted.subsolver import Subsolver
from bnb.search.budget import Budget
from bnb.search.point import Point
from cuts.minlp.paths import paths, tight_rows
from cuts.minlp.rounding import System, Vector, round_sums
from cuts.minlp.system import build_system, own_rows, variable_bounds

MOST_CUTS = 200
SHORT_PATH, LONG_PATH = 3, 8
MOST_PARALLEL = 0.95
"""Of two cuts whose normals have a larger cosine, only the deeper is kept."""
LEAST_DEPTH = 1e-4
ROW_ROOM, TABLEAU_ROOM, LONGEST_CUT = 80, 20, 1000
"""A cut may have so many entries, and one more for every ten columns."""
MOST_EFFORT = 3_000_000
"""Entries that one round of rounding may visit."""
SHARE, GRANT = 0.15, 3000
ROUND_WORK, CUT_WORK = 1000, 60
FEW_INTEGERS = 6
"""With no more than these, branching costs less than a second round of the default families."""
LEAST_GAIN = 0.02
"""A round is a success if it raises the bound by this share of what all rounds have."""
_NO_SIDES = np.zeros(0), np.zeros(0)


class BudgetedFamily:
    """Separates while its budget lasts, which grows as long as its rounds raise the bound.

    At the root of a run that has grown, there is no budget.
    """

    frequency = 0
    waits = False
    """Whether it is left out until the run has grown, unless it is named."""
    name: str

    def __init__(self, problem: PresolvedModel) -> None:
        self.needs, self._named = tuple(problem.blocks()), problem.named_cuts
        few = not problem.named_cuts and problem.lifted.integer.sum() <= FEW_INTEGERS
        self.budget = Budget(0.0, 1.0) if few else Budget(SHARE, GRANT, fading=0.5)
        self._first_bound = self._last_bound = math.nan
        self._gave_cuts, self._node = False, 0
        self._in_vain = self._rest = 0

    def separate(self, point: Point) -> Iterator[Cut]:
        subsolver: Subsolver = point.context.lp
        grown = subsolver.has_grown
        if self.waits and not grown and self.name not in self._named:
            return
        self._gave_cuts &= not point.depth or point.context.nodes == self._node
        self._node = point.context.nodes
        self._judge_last_round(point.bound)
        thorough = grown and not point.depth and not self.frequency and subsolver.lifted.is_convex
        self._rest -= 1
        if self._rest > 0 if thorough else self.budget.balance(subsolver) <= 0:
            return
        rows = self._inequalities(subsolver, point)
        matrix, upper = rows.csr(len(point.x)), rows.upper
        subsolver.charge(
            ROUND_WORK + CUT_WORK * len(upper) + len(subsolver.implications.column) // 20
        )
        self._gave_cuts = len(upper) > 0
        if thorough:
            self._in_vain = 0 if len(upper) else self._in_vain + 1
            self._rest = 2**self._in_vain
        else:
            self.budget.pay(subsolver)
        if not self._gave_cuts:
            self.budget.judge(False)
        if len(upper):
            yield Cut(Expression.of_columns(np.arange(len(point.x))) @ matrix.T <= upper)

    def _judge_last_round(self, bound: float) -> None:
        if not math.isfinite(self._first_bound):
            self._first_bound = bound
        if self._gave_cuts:
            least = max(LEAST_GAIN * (bound - self._first_bound), 1e-4 * abs(bound), 1e-9)
            self.budget.judge(bound - self._last_bound > least)
        self._last_bound, self._gave_cuts = bound, False

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        raise NotImplementedError


class PerspectiveCuts(BudgetedFamily):
    """Tangents to the perspective of a piece that a binary switches off."""

    name = "perspective"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        return subsolver.perspective_cuts(point.x)


class ImpliedBoundCuts(BudgetedFamily):
    """`x ≤ u0 + (u1 − u0)·b`, where probing found the bound u0 for b = 0 and u1 for b = 1."""

    name = "implied-bound"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        x, size = point.x, len(point.x)
        lifted = subsolver.lifted
        wanted = ~lifted.integer | (x > lifted.lower) | (lifted.upper > lifted.lower + 1)
        base, rate, switch = variable_bounds(lifted, subsolver.implications, x, wanted)
        sign = np.array([[-1.0], [1.0]])
        depth = sign * (x - base - rate * x[switch]) / np.hypot(1, rate)
        side, column = np.nonzero(depth > LEAST_DEPTH)
        signs, count = sign[side, 0], len(side)
        entries = np.r_[signs, -signs * rate[side, column]]
        places = np.tile(np.arange(count), 2), np.r_[column, switch[side, column]]
        matrix = sparse.csr_array((entries, places), shape=(count, size))
        return SparseRows.from_csr(matrix, None, signs * base[side, column])


class RoundingCuts(BudgetedFamily):
    """Mixed-integer rounding of tight rows, and of sums of a few that cancel continuous columns."""

    name = "mir"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        system = build_system(subsolver, subsolver.rows(), point.x)
        return cuts_of(subsolver, system, paths(system, tight_rows(system), 1, SHORT_PATH))


class PathCuts(BudgetedFamily):
    """Rounding along paths of the model's own rows (Marchand and Wolsey, 2001).

    On a network these are cut-set inequalities.
    """

    name, waits = "path", True

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        system = build_system(subsolver, own_rows(subsolver.lifted), point.x)
        return cuts_of(
            subsolver, system, paths(system, tight_rows(system), 2, LONG_PATH, point.context.rng)
        )


class GomoryCuts(BudgetedFamily):
    """Mixed-integer rounding of the tableau rows of fractional columns (Gomory, 1960)."""

    name = "gomory"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        x, rows = point.x, subsolver.rows()
        doubt = np.abs(x - np.rint(x)) * subsolver.lifted.integer
        columns = np.argsort(-doubt, kind="stable")[:MOST_CUTS]
        tableau = subsolver.tableau(columns[doubt[columns] > 0.02])
        weights = np.reshape(tableau, (len(tableau), len(rows.lower)))
        subsolver.charge(weights.size // 50)
        place, row = np.nonzero(np.abs(weights) >= 1e-11)
        starts = np.searchsorted(place, np.arange(len(weights) + 1))
        sums = SparseRows(starts, row.copy(), weights[place, row], *_NO_SIDES)
        return cuts_of(
            subsolver, build_system(subsolver, rows, x), sums, signs=1, room=TABLEAU_ROOM
        )


def cuts_of(
    subsolver: Subsolver,
    system: System,
    sums: SparseRows,
    separator: Callable[..., tuple[int, int]] = round_sums,
    signs: int = 2,
    room: int = ROW_ROOM,
) -> SparseRows:
    """The best of the violated and sparse cuts that come of these sums of rows."""
    size, columns = len(system.x), len(system.user_start) - 1
    most = min(2 * len(sums.start), 10 * MOST_CUTS)
    entries = most * min(room + columns // 10, LONGEST_CUT)
    start, column = np.zeros(most + 1, np.int64), np.empty(entries, np.int64)
    found = SparseRows(start, column, np.empty(entries), *np.empty((2, most)))
    vectors = tuple(Vector(np.zeros(size), np.zeros(2 * size + 1, np.int64)) for _ in range(3))
    space = (*vectors, np.empty((8, size)))
    count, spent = separator(system, sums, signs, space, found, MOST_EFFORT)
    subsolver.charge(spent // 30 + len(system.value) // 10)
    end = found.start[count]
    parts = (found.value[:end], found.column[:end], found.start[: count + 1])
    matrix = sparse.csr_array(parts, shape=(count, columns))
    return deepest(matrix, found.upper[:count], system.x[:columns])


def deepest(matrix: sparse.csr_array, upper: Floats, x: Floats) -> SparseRows:
    """The deepest cuts, less those nearly parallel to a deeper one."""
    row_of = np.repeat(np.arange(len(upper)), np.diff(matrix.indptr))
    norms = np.sqrt(np.bincount(row_of, matrix.data**2, len(upper))) + 1e-12
    depth = (matrix @ x - upper) / norms
    order = np.argsort(-depth, kind="stable")[: min(3 * MOST_CUTS, (depth > LEAST_DEPTH).sum())]
    best, kept = matrix[order], np.ones(len(order), bool)
    if len(order) > 1:
        cosines = (best @ best.T).toarray() / np.outer(norms[order], norms[order])
        parallel = np.triu(cosines > MOST_PARALLEL, 1)
        for place in np.flatnonzero(parallel.any(axis=1)).tolist():
            if kept[place]:
                kept &= ~parallel[place]
    chosen = np.flatnonzero(kept)[:MOST_CUTS]
    return SparseRows.from_csr(best[chosen], None, upper[order[chosen]])
