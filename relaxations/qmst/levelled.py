"""The levelling subproblems of a tree problem: one run of Kruskal's algorithm for each edge."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.limits import Deadline
from bnb.problems.qmst import QMST
from relaxations.levelling.algorithm import smallest_pairs_bound
from relaxations.levelling.split import Split, split_in_two
from relaxations.qmst.reduction import Contracted, cheapest_tree, contract, find

_SLICE = 500_000  # edges sorted between looks at the clock


@kernel(allocates=True)
def kruskal(
    graph: Contracted, cost: Floats, order: Ints, first: int, without: int, tree: Ints
) -> float:
    """The cost of the least tree with the edge `first` and not `without`; either may be -1.

    `order` sorts `cost`, and `tree` receives the edges. The cost is +inf if there is no such tree.
    """
    ends, parent = graph.ends, np.arange(graph.vertices)
    total, size = 0.0, 0
    for position in range(-1, len(order)):
        e = first if position < 0 else order[position]
        if size == len(tree):
            break
        if e < 0 or e == without:
            continue
        a, b = find(parent, ends[e, 0]), find(parent, ends[e, 1])
        if a != b:
            parent[a] = b
            total += cost[e]
            tree[size] = e
            size += 1
    return total if size == len(tree) else np.inf


@kernel(allocates=True)
def _add_rows(graph: Contracted, costs: Floats, orders: Ints, f: Floats, start: int) -> None:
    tree = np.empty(graph.vertices - 1, np.int64)
    for row in range(len(costs)):
        costs[row, start + row] = 0.0
        f[start + row] += kruskal(graph, costs[row], orders[row], start + row, -1, tree)


@kernel(allocates=True)
def _with_and_without(graph: Contracted, f: Floats, order: Ints) -> tuple[Floats, Floats]:
    """For each edge, the least sum of f over the trees that have it, and over the others."""
    best, other = np.empty(graph.vertices - 1, np.int64), np.empty(graph.vertices - 1, np.int64)
    total = kruskal(graph, f, order, -1, -1, best)
    inside, outside = np.empty(len(f)), np.full(len(f), total)
    for e in range(len(f)):
        inside[e] = kruskal(graph, f, order, e, -1, other)
    for used in best:
        outside[used] = kruskal(graph, f, order, -1, used, other)
    return inside, outside


class TreeRestriction:
    """A `Restriction` of a QMST."""

    def __init__(self, graph: Contracted, pair_cost: Floats, taken: Ints) -> None:
        self.graph, self.pair_cost, self.taken = graph, pair_cost, taken
        self.columns, self.count, self.constant = graph.edges, graph.vertices - 1, graph.constant

    @classmethod
    def of(cls, problem: QMST, lower: Floats, upper: Floats) -> TreeRestriction | None:
        """None if no tree obeys the fixings."""
        if problem.count > len(problem.edges):
            return None
        costs = problem.single_cost, problem.pair_cost
        graph = contract(problem.edges, problem.vertices, *costs, lower, upper)
        return (
            cls(graph, problem.pair_cost, np.flatnonzero(lower > 0.5)) if graph.vertices else None
        )

    def row_values(self, u: Floats, deadline: Deadline) -> Floats | None:
        f = self.graph.linear - (self.count - 1) * u
        step = max(1, _SLICE // len(u))
        for start in range(0, len(u), step):
            if start and deadline.expired():
                return None
            costs = self.pair_cost[self.columns[start : start + step]].take(self.columns, 1) + u
            _add_rows(self.graph, costs, costs.argsort(), f, start)
        return f

    def cheapest(self, f: Floats) -> tuple[float, Ints]:
        graph, work = self.graph, np.zeros((2, self.count + 1), np.int64)
        data = graph.ends, graph.edges, graph.linear, self.pair_cost
        return cheapest_tree(*data, f.copy(), work)[0], work[0, :-1]

    def split(self, f: Floats, offset: float, cutoff: float, deadline: Deadline) -> Split:
        inside, outside = _with_and_without(self.graph, f, f.argsort(kind="stable"))
        priority = np.full(len(f), -np.inf)
        tree = self.cheapest(f)[1]
        priority[tree] = outside[tree]
        return split_in_two(self.columns, inside + offset, outside + offset, priority, cutoff)


def closed_form_bound(problem: QMST) -> float:
    """The least tree when each edge is charged its K − 1 smallest pair costs, cycles or not."""
    root = TreeRestriction.of(problem, *problem.domain()[:2])
    if root is None or root.count == 0:
        return np.inf if root is None else 0.0
    pairs = problem.pair_cost[np.ix_(root.columns, root.columns)]
    return smallest_pairs_bound(root, root.graph.linear, pairs, problem.negative_mass)
