"""Root cuts on the lifted columns of a general model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from bnb.algebra.cut import Cut
from bnb.algebra.expressions import Expression
from bnb.common import Floats
from bnb.reformulation.lifted.problem import ConvexModel
from bnb.reformulation.lifted.subsolver import Inequalities, Subsolver, SubsolverOf
from bnb.search.point import Point
from cuts.minlp.rounding import System, add_row, eliminate, round_row
from cuts.minlp.system import build_system, variable_bounds

MOST_CUTS = 200
MOST_STARTS = 1000
MOST_AGGREGATIONS = 5
MOST_PARALLEL = 0.95
"""Of two cuts whose normals have a larger cosine, only the deeper is kept."""
LEAST_DEPTH = 1e-4


class _RootFamily:
    frequency = 0

    def __init__(self, problem: ConvexModel, subsolver_of: SubsolverOf) -> None:
        self.needs = tuple(problem.blocks())
        self._subsolver_of = subsolver_of

    def separate(self, point: Point) -> Iterator[Cut]:
        subsolver = self._subsolver_of(point.context)
        matrix, _, upper = self._inequalities(subsolver, point)
        if len(upper):
            yield Cut(Expression.of_columns(np.arange(len(point.x))) @ matrix.T <= upper)

    def _inequalities(self, subsolver: Subsolver, point: Point) -> Inequalities:
        raise NotImplementedError


class PerspectiveCuts(_RootFamily):
    """Tangents to the perspective of a piece that a binary switches off."""

    name = "perspective"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> Inequalities:
        return subsolver.perspective_cuts(point.x)


class ImpliedBoundCuts(_RootFamily):
    """`x ≤ u0 + (u1 − u0)·b`, where probing found the bound u0 for b = 0 and u1 for b = 1."""

    name = "implied-bound"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> Inequalities:
        x, size = point.x, len(point.x)
        base, rate, switch = variable_bounds(subsolver.lifted, subsolver.implications, x)
        sign = np.array([[-1.0], [1.0]])
        depth = sign * (x - base - rate * x[switch]) / np.hypot(1, rate)
        side, column = np.nonzero(depth > LEAST_DEPTH)
        signs, count = sign[side, 0], len(side)
        entries = np.r_[signs, -signs * rate[side, column]]
        places = np.tile(np.arange(count), 2), np.r_[column, switch[side, column]]
        matrix = sparse.csr_array((entries, places), shape=(count, size))
        return Inequalities(matrix, np.full(count, -np.inf), signs * base[side, column])


class RoundingCuts(_RootFamily):
    """Mixed-integer rounding of tight rows, and of sums of a few that cancel continuous columns."""

    name = "mir"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> Inequalities:
        rows = subsolver.rows()
        system = build_system(subsolver, rows, point.x)
        return _best(self._cuts(system, rows, point), point.x)

    def _cuts(self, system: System, rows: Inequalities, point: Point) -> Iterator[Floats]:
        size = len(point.x)
        transposed = sparse.csc_array(rows.matrix)
        starts, places = transposed.indptr.astype(np.int64), transposed.indices.astype(np.int64)
        slack = np.minimum(system.x - system.lower, system.upper - system.x)[size:]
        loose = np.minimum(point.x - system.lower[:size], system.upper[:size] - point.x) > 1e-6
        hopeful = np.flatnonzero((slack < 0.1) & (abs(rows.matrix) @ loose > 0))
        for row in hopeful[np.argsort(slack[hopeful], kind="stable")][:MOST_STARTS].tolist():
            if point.context.deadline.expired():
                return
            equation = np.zeros(len(system.x))
            add_row(system, row, 1.0, equation)
            for _ in range(MOST_AGGREGATIONS + 1):
                cuts = list(_rounded(system, equation, size, (1.0, -1.0)))
                yield from cuts
                if cuts or not eliminate(system, (starts, places, transposed.data), equation):
                    break


class GomoryCuts(_RootFamily):
    """Mixed-integer rounding of the tableau rows of fractional columns (Gomory, 1960)."""

    name = "gomory"

    def _inequalities(self, subsolver: Subsolver, point: Point) -> Inequalities:
        x, rows = point.x, subsolver.rows()
        system = build_system(subsolver, rows, x)
        doubt = np.abs(x - np.rint(x)) * subsolver.lifted.integer
        columns = np.argsort(-doubt, kind="stable")[:MOST_CUTS]
        transposed = rows.matrix.T
        cuts: list[Floats] = []
        for weights in subsolver.tableau(columns[doubt[columns] > 0.02]):
            weights[np.abs(weights) < 1e-11] = 0.0
            equation = np.r_[transposed @ weights, -weights]
            cuts += _rounded(system, equation, len(x), (1.0,))
        return _best(cuts, x)


def _rounded(
    system: System, equation: Floats, size: int, signs: tuple[float, ...]
) -> Iterator[Floats]:
    """Violated and sparse cuts from one equation, each as its coefficients and then its side."""
    for sign in signs:
        cut = np.empty(len(equation))
        side = round_row(system, equation, sign, cut)
        if side == side and np.count_nonzero(cut[:size]) <= 20 + size // 10:
            yield np.append(cut[:size], side)


def _best(cuts: Iterable[Floats], x: Floats) -> Inequalities:
    """The deepest cuts, less those nearly parallel to a deeper one."""
    parts = [(np.flatnonzero(cut[:-1]), cut) for cut in cuts]
    starts = np.cumsum([0, *(len(index) for index, _ in parts)])
    index = np.concatenate([np.zeros(0, np.int64), *(index for index, _ in parts)])
    value = np.concatenate([np.zeros(0), *(cut[index] for index, cut in parts)])
    upper = np.array([cut[-1] for _, cut in parts])
    matrix = sparse.csr_array((value, index, starts), shape=(len(parts), len(x)))
    norms = np.sqrt(matrix.power(2).sum(axis=1)) + 1e-12
    depth = (matrix @ x - upper) / norms
    order = np.argsort(-depth, kind="stable")[: min(3 * MOST_CUTS, (depth > LEAST_DEPTH).sum())]
    cosines = (matrix[order] @ matrix[order].T).toarray() / np.outer(norms[order], norms[order])
    kept: list[int] = []
    for place in range(len(order)):
        if len(kept) < MOST_CUTS and not (cosines[place, kept] > MOST_PARALLEL).any():
            kept.append(place)
    chosen = order[kept]
    return Inequalities(matrix[chosen], np.full(len(chosen), -np.inf), upper[chosen])
