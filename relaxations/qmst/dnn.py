"""The doubly nonnegative bound of a tree node, on the edges that `rlt1` leaves.

The lifted program knows only how many edges a tree has, and that it has no parallel ones. Its
Lagrangian is a tree problem again, whose values are at most the true ones; `rlt1` bounds that.
"""

import copy
import math

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.node import Outcome, Subproblem
from bnb.search.point import Context
from relaxations.levelling.cooling import Multipliers, check_time
from relaxations.levelling.lifting import Effort, Lifting, Proof
from relaxations.levelling.mixing import Mixing, WarmStart, spread
from relaxations.levelling.split import Split, SplitOutcome, allowance
from relaxations.qmst.reduction import Contracted, contract
from relaxations.qmst.rlt1 import TreeAscent, TreeRLT

_FEWEST_EDGES = 20  # with fewer, setting up takes as long as the subtree would
_WORTH_ROOT, _WORTH_WARM, _WORTH_COLD = 5.3, 2.0, 6.5

Left = tuple[Contracted, Subproblem]
"""A node's graph, and the fixings that it was contracted by."""


class LiftedTree(Lifting):
    """The indices are the free edges."""

    def __init__(self, rlt: TreeRLT, graph: Contracted, node: Subproblem) -> None:
        self.rlt, self.graph, self.node = rlt, graph, node
        self.columns, self.lines = graph.edges, np.zeros(1, np.int64)
        m, self.ones = len(graph.edges), graph.vertices - 1
        self.width = min(int(0.55 * m) + 2, 400)
        self.normals = np.concatenate(([-self.ones], np.ones(m)))[:, None]
        code = graph.ends[:, 0] * graph.vertices + graph.ends[:, 1]
        self.pair, self.parallel = rlt.pair[graph.edges][:, graph.edges], code[:, None] == code
        self.cost = np.zeros((m + 1, m + 1))
        self.cost[1:, 1:] = np.where(self.parallel, np.inf, self.pair)
        np.fill_diagonal(self.cost[1:, 1:], graph.linear)

    def first_factor(self, cost: Floats) -> Floats:
        """By a few steps of subspace iteration, as all eigenvectors would take too long."""
        normal = self.normals / np.linalg.norm(self.normals)
        cost = cost - normal @ (normal.T @ cost)
        cost -= (cost @ normal) @ normal.T
        basis = np.random.default_rng(0).standard_normal((len(cost), self.width))
        shift = np.linalg.norm(cost) / len(cost) ** 0.5
        for _ in range(3):
            check_time(self.node.deadline)
            basis = np.linalg.qr(cost @ basis + shift * basis)[0]
        values, vectors = np.linalg.eigh(basis.T @ cost @ basis)
        return basis @ vectors * np.sqrt(np.maximum(values, 0.01 * shift))

    def taken(self, columns: Ints) -> Bools:
        return self.node.lower[columns] > 0.5

    def balanced(self, share: Floats) -> Floats:
        for _ in range(2):
            share = np.minimum(share * (self.ones / share.sum()), 1.0)
        return share

    def prove(self, lagrangian: Floats, error: float) -> Proof:
        """The Gilmore-Lawler bound of the Lagrangian. Its terms are that as a tree problem."""
        graph, pairs = self.graph, lagrangian[1:, 1:]
        linear = pairs.diagonal() + lagrangian[0, 1:] + lagrangian[1:, 0]
        pair = np.where(self.parallel, 0.0, 0.5 * (pairs + pairs.T))
        size = abs(graph.constant) + abs(lagrangian[0, 0]) + 2 * self.rlt.negative_mass
        constant = graph.constant + lagrangian[0, 0] - (self.ones + 1) ** 2 * error
        constant -= allowance(self.rlt.vertices**2, size)
        costs = copy.copy(self.rlt)
        costs.pair = pair
        costs.negative_mass += size + 4 * self.ones * max(-linear.min(), -self.ones * pair.min(), 0)
        own = Contracted(np.arange(len(linear)), graph.ends, graph.vertices, linear, constant)
        ascent = TreeAscent(costs, own, self.node, costs.cold)
        bound, slack, _ = ascent.check()
        tree = ascent.tree()
        value = graph.constant + graph.linear[tree].sum() + self.pair[tree][:, tree].sum()
        return Proof(bound - slack, value - self.pair[tree, tree].sum(), (costs, own, tree))


class TreeDNN(Mixing):
    """`dnn`, or with `selective` the relaxation `mixed`."""

    rlt: TreeRLT
    inner = Effort(400, 30)

    def __init__(self, context: Context, selective: bool) -> None:
        self.rlt = TreeRLT(context.problem)
        super().__init__(context, selective)

    def left(self, node: Subproblem, split: Split) -> tuple[Left | None, int]:
        # One edge changes little, so a choice against `dnn` is reviewed only now and then.
        if self.selective and isinstance(node.warm_start, Multipliers) and node.depth % 8:
            return None, 0
        rlt, fixed = self.rlt, Subproblem(node.lower.copy(), node.upper.copy(), node.deadline)
        fixed.lower[split.fixed] = fixed.upper[split.fixed] = split.fixed_to
        graph = contract(rlt.ends, rlt.vertices, rlt.linear, rlt.pair, fixed.lower, fixed.upper)
        return (graph, fixed), len(graph.edges) if graph.vertices > 2 else 0

    def pays(self, left: Left, size: int, node: Subproblem, first: SplitOutcome) -> bool:
        """The measure is the gap, in standard deviations of the pair costs' total."""
        if size < _FEWEST_EDGES or node.cutoff == math.inf:
            return size >= 4 * _FEWEST_EDGES and node.depth == 0
        edges, ones = left[0].edges, left[0].vertices - 1
        pair = self.rlt.pair[edges][:, edges]
        np.fill_diagonal(pair, pair.sum() / size**2)
        deviation = spread(pair) / size * math.sqrt(2) * ones * self.rlt.unit
        cold = _WORTH_COLD if node.depth else _WORTH_ROOT
        worth = _WORTH_WARM if isinstance(node.warm_start, WarmStart) else cold
        return node.cutoff - first.bound > worth * deviation > 0

    def lift(self, left: Left, node: Subproblem) -> LiftedTree:
        return LiftedTree(self.rlt, *left)

    def finish(self, lifting: LiftedTree, proof: Proof, share: Floats, node: Subproblem) -> Outcome:
        (costs, own, tree), edges, lower = proof.terms, lifting.columns, lifting.node.lower
        ascent = TreeAscent(costs, own, lifting.node, costs.cold)
        ascent.columns, ascent.priority = edges, share
        outcome = costs.follow(ascent, node, costs.plan(node))
        outcome.x = lower.copy()
        outcome.x[edges] = share
        if proof.value * costs.unit < node.cutoff:
            outcome.solutions = [{"edges": np.union1d(np.flatnonzero(lower), edges[tree]).tolist()}]
        return outcome
