"""The level-1 RLT bound of one node of a tree problem, from its warm start to its children.

For each edge, the cheapest tree with that edge is smoothed into an average over all trees, which
Kirchhoff's theorem gives by eliminating vertices. Cost then moves between two edges until they
agree on how often they occur together. The bound itself comes from exact minimum spanning trees.
Elimination takes n³ steps however sparse the graph is, which is why large graphs get `levelling`.
"""

import math
from typing import Any

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.qmst import QMST
from relaxations.levelling.cooling import (
    Ascent,
    CoolingRelaxation,
    Heat,
    Multipliers,
    Schedule,
    power_of_two_above,
)
from relaxations.levelling.lanes import WIDTH, Workspace, padded
from relaxations.levelling.split import NO_SPLIT, Split, allowance, bounded, split_in_two
from relaxations.qmst.ascent import (
    INSIDE,
    LEAST,
    LONGEST_MOVE,
    OUTSIDE,
    SHARE,
    SOFT,
    TOTAL,
    exact_costs,
    sweep,
)
from relaxations.qmst.reduction import Contracted, cheapest_tree, contract


def _layout(m: int, n: int) -> list[tuple[tuple[int, ...], Any]]:
    shapes = (3, m, padded(m)), (OUTSIDE + 1, padded(m)), (2, m, WIDTH), (2, n, n, WIDTH)
    return [*((shape, np.float64) for shape in shapes), ((2, n), np.int64)]


@kernel
def _divide(
    ends: np.ndarray,
    edges: np.ndarray,
    pair: Floats,
    values: np.ndarray,
    place: np.ndarray,
    squares: Floats,
    saving: bool,
) -> float:
    """Set the shares to `pair`, moved by a packed triangle of `values`; or save them as one.

    `place` has each edge's index in the triangle, or -1. Returns the longest move.
    """
    moved = 0.0
    for f in range(len(edges)):
        row = place[edges[f]]
        squares[SHARE, f, f] = np.inf
        for e in range(f):
            column = place[edges[e]]
            at = row * (row - 1) // 2 + column
            if ends[e, 0] == ends[f, 0] and ends[e, 1] == ends[f, 1]:
                squares[SHARE, f, e] = squares[SHARE, e, f] = np.inf
            elif saving:
                values[at] = 0.5 * (squares[SHARE, f, e] - squares[SHARE, e, f])
            else:
                half, move = pair[edges[f], edges[e]], values[at] if 0 <= column < row else 0.0
                squares[SHARE, f, e], squares[SHARE, e, f] = half + move, half - move
                moved = abs(move) if abs(move) > moved else moved
    return moved


class TreeAscent(Ascent):
    """`columns` names the free edges in the split. `priority` says which to branch on."""

    priority: Floats | None = None

    def __init__(
        self, owner: "TreeRLT", graph: Contracted, node: Subproblem, warm: Multipliers
    ) -> None:
        self.owner, self.graph, self.lower, self.deadline = owner, graph, node.lower, node.deadline
        m, n = len(graph.edges), graph.vertices
        self.ones, self.rows, self.terms = n - 1, padded(m) // WIDTH, m * (8 * m + n**3)
        self.linear, self.columns = n == 2, graph.edges
        self.squares, self.lines, self.master, self.mesh, self.work = owner.space.zeros(m, n)
        self.data = graph.ends, graph.linear, self.squares, self.lines
        self.least, self.sweeps, self.total, self.slack = self.lines[LEAST, :m], 0, 0.0, 0.0
        self.moved = _divide(graph.ends, graph.edges, owner.pair, *warm, self.squares, False)
        """No share has been further than this from an equal one."""

    def sweep(self, first: int, last: int, done: int, count: int, heat: Heat) -> None:
        if done == first == 0:
            self.lines[SOFT], self.lines[TOTAL] = self.lines[LEAST], self.total
        sweep(*self.data, self.master, self.mesh, first, last, done, count, heat)
        self.sweeps = done + count
        self.moved += count * LONGEST_MOVE * heat[0] / (1 - heat[3])

    def check(self) -> tuple[float, float, float]:
        graph, owner = self.graph, self.owner
        for first, last in self.slices():
            exact_costs(*self.data, self.mesh, first, last, False)
        self.total, value = cheapest_tree(
            graph.ends, graph.edges, graph.linear, owner.pair, graph.linear + self.least, self.work
        )
        if not abs(bound := graph.constant + self.total) < math.inf:
            return -math.inf, 0.0, math.inf
        size = abs(bound) + 2 * owner.negative_mass + 2 * self.ones**2 * self.moved
        self.slack = allowance(owner.vertices**2 + self.sweeps, size)
        return bound, self.slack, graph.constant + value

    def tree(self) -> Ints:
        """The free edges that gave the last check's bound."""
        return self.work[0, :-1].copy()

    def point(self, whole: bool) -> Floats:
        x = self.lower.copy()
        if whole:
            x[self.columns[self.tree()]] = 1.0
        else:
            share = np.exp2(np.minimum(self.master[1, :, 0], 0.0))
            x[self.columns] = share * (share > 1e-9)
        return x

    def split(self, bound: float, best: float, cutoff: float) -> tuple[Multipliers, Split]:
        graph, m = self.graph, len(self.graph.edges)
        values, place = np.zeros(m * (m - 1) // 2, np.float32), self.owner.cold.free.copy()
        place[graph.edges] = np.arange(m)
        _divide(graph.ends, graph.edges, self.owner.pair, values, place, self.squares, True)
        exact_costs(*self.data, self.mesh, 0, self.rows, True)
        bounds = self.lines[INSIDE:, :m] + (graph.constant - self.slack)
        bounds[0] += graph.linear
        bounds = np.maximum(bounds, best) * self.owner.unit
        if self.priority is not None:
            priority = self.priority
        elif self.sweeps:
            priority = np.minimum(self.master[1, :, 0], 0.0)
        else:
            priority = -(graph.linear + self.least)
        split = split_in_two(self.columns, bounds[0], bounds[1], priority, cutoff)
        return Multipliers(values, place), split


class TreeRLT(CoolingRelaxation):
    """`rlt1` for trees, which makes no use of symmetry."""

    root = Schedule(400, 20, 3.0, 0.01, 0.98, 0.8, 0.0)
    inner = Schedule(60, 4, 2.5, 1.0, 0.87, 0.6, 4.0, 0.25)

    def __init__(self, problem: QMST, symmetric: bool = False) -> None:
        linear, pair = problem.single_cost, (problem.pair_cost + problem.pair_cost.T) / 2
        unit = power_of_two_above(max(np.abs(linear).max(initial=0), np.abs(pair).max(initial=0)))
        self.ends, self.vertices, self.unit = problem.edges, problem.vertices, unit
        self.linear, self.pair = linear / unit, np.ascontiguousarray(pair / unit)
        self.negative_mass = problem.negative_mass / unit
        self.cold = Multipliers(np.zeros(0, np.float32), np.full(len(linear), -1))
        self.space = Workspace(_layout)

    def begin(self, node: Subproblem, warm: Multipliers | None) -> Ascent | Outcome:
        graph = contract(self.ends, self.vertices, self.linear, self.pair, node.lower, node.upper)
        if graph.vertices == 0:
            return Outcome(Verdict.INFEASIBLE)
        if graph.vertices > 1:
            return TreeAscent(self, graph, node, warm or self.cold)
        slack = allowance(self.vertices**2, abs(graph.constant) + 2 * self.negative_mass)
        return bounded((graph.constant - slack) * self.unit, node.lower.copy(), None, NO_SPLIT)
