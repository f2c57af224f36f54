"""The level-1 RLT bound of one node of a tree problem, from its warm start to its children."""

import numpy as np
from numba.extending import register_jitable

from bnb.kernels import kernel
from bnb.node import Subproblem
from bnb.problems.qmst import QMST
from relaxations.levelling.cooling import (
    CoolingRelaxation,
    Course,
    Multipliers,
    Progress,
    Schedule,
    cool,
    power_of_two_above,
    review,
    settled,
)
from relaxations.levelling.split import allowance, split_in_two
from relaxations.qmst.ascent import LONGEST_MOVE, Ascent, begin, certify, child_bounds, sweep
from relaxations.qmst.reduction import Contracted, contract, find


@register_jitable
def _save(graph: Contracted, state: Ascent, temperature: float) -> Multipliers:
    """How far each pair is from equal shares, as a packed triangle."""
    m, share = len(graph.edges), state.share
    values = np.zeros(m * (m - 1) // 2, np.float32)
    for f in range(m):
        for e in range(f):
            if share[f, e] < np.inf:
                values[f * (f - 1) // 2 + e] = 0.5 * (share[f, e] - share[e, f])
    return Multipliers(values, graph.edges, temperature)


@register_jitable
def _restore(warm: Multipliers, graph: Contracted, state: Ascent) -> None:
    """Take over the shares of the edges that are still free, if all of them were before."""
    m, share, values = len(graph.edges), state.share, warm.values
    before, at = np.empty(m, np.int64), 0
    for f in range(m):
        while at < len(warm.free) and warm.free[at] != graph.edges[f]:
            at += 1
        if at == len(warm.free):
            return
        before[f] = at
    for f in range(m):
        row = before[f] * (before[f] - 1) // 2
        for e in range(f):
            share[f, e] += values[row + before[e]]
            share[e, f] -= values[row + before[e]]


@register_jitable
def _cheapest_tree(graph: Contracted, state: Ascent, pair: np.ndarray, tree: np.ndarray) -> float:
    """The tree that gave the bound, and its true cost."""
    ends, m = graph.ends, len(graph.ends)
    cost, parent = state.master[0, :, 0].copy(), np.arange(graph.vertices)
    total, size = graph.constant, 0
    while size < len(tree):
        e, least = 0, np.inf
        for f in range(m):
            if cost[f] < least:
                e, least = f, cost[f]
        cost[e] = np.inf
        a, b = find(parent, ends[e, 0]), find(parent, ends[e, 1])
        if a != b:
            parent[a] = b
            total += graph.linear[e]
            for t in range(size):
                total += 2 * pair[graph.edges[e], tree[t]]
            tree[size] = graph.edges[e]
            size += 1
    return total


@kernel
def _bound_node(
    data: tuple[np.ndarray, int, np.ndarray, np.ndarray],
    scales: tuple[float, float],
    box: tuple[np.ndarray, np.ndarray, float],
    warm: Multipliers,
    plan: Schedule,
    resume: bool,
) -> Progress:
    """`data` holds the edges, the vertex count, and linear and pair costs in `scales[0]`s."""
    (ends, n, linear, pair), (unit, negative_mass), (lower, upper, cutoff) = data, scales, box
    graph = contract(ends, n, linear, pair, lower, upper)
    m, K = len(graph.edges), graph.vertices - 1
    if K <= 0:
        bound = graph.constant - allowance(n * n, abs(graph.constant) + 2 * negative_mass)
        return settled(bound * unit if K == 0 else np.inf, lower.copy())
    state, tree = begin(graph, pair), np.empty(K, np.int64)
    _restore(warm, graph, state)
    moved = 0.0  # no share has been further than this from an equal one
    for shift in warm.values:
        moved = max(moved, abs(shift))
    course = Course(-np.inf, -np.inf, cutoff / unit, warm.temperature, 0)
    while True:
        bound, sweeps = certify(graph, state), course.sweeps
        if not abs(bound) < np.inf:
            return settled(-np.inf, np.zeros(0))
        slack = allowance(n * n + sweeps, abs(bound) + 2 * negative_mass + 2 * K * K * moved)
        best = max(course.best, bound - slack)
        if best * unit >= cutoff:
            return settled(best * unit, np.zeros(0))
        value = _cheapest_tree(graph, state, pair, tree)
        course, done = review(course, plan, bound - slack, value, K, resume)
        done = done or course.known - best <= 2 * slack or K == 1
        if done or sweeps >= plan.sweeps:
            break
        if sweeps == 0:
            for e in range(m):
                state.soft[e] = state.least[e]
            for lane in range(state.total.shape[1]):
                state.total[1, lane] = state.total[0, lane]
        for _ in range(plan.check_every):
            course, T, momentum = cool(course, plan, K)
            sweep(graph, state, T, momentum)
            moved += LONGEST_MOVE * T / (1 - plan.momentum)
    x, priority = lower.copy(), np.empty(m)
    for e in range(m):
        priority[e] = 2.0 ** min(state.master[1, e, 0], 0.0) if sweeps else -state.master[0, e, 0]
    if sweeps == 0 or value * unit < cutoff:
        for e in tree:
            x[e] = 1.0
    else:
        for e in range(m):
            x[graph.edges[e]] = priority[e] if priority[e] > 1e-9 else 0.0
    inside, outside = child_bounds(graph, state)
    for e in range(m):
        inside[e] = max(best, inside[e] - slack) * unit
        outside[e] = max(best, outside[e] - slack) * unit
    split = split_in_two(graph.edges, inside, outside, priority, cutoff)
    return Progress(best * unit, x, _save(graph, state, course.temperature), split, done)


class TreeRLT(CoolingRelaxation):
    """`rlt1` for trees, which makes no use of symmetry."""

    root = Schedule(400, 20, 3.0, 0.01, 0.98, 0.8, 0.0)
    inner = Schedule(60, 4, 2.5, 1.0, 0.87, 0.6, 4.0, 0.25)

    def __init__(self, problem: QMST, symmetric: bool = False) -> None:
        linear, pair = problem.single_cost, (problem.pair_cost + problem.pair_cost.T) / 2
        unit = power_of_two_above(max(np.abs(linear).max(initial=0), np.abs(pair).max(initial=0)))
        self.data = problem.edges, problem.vertices, linear / unit, pair / unit
        self.scales = unit, problem.negative_mass / unit
        self.terms = 1 + len(linear) * (8 * len(linear) + problem.vertices**3)

    def ascend(self, node: Subproblem, warm: Multipliers, plan: Schedule, resume: bool) -> Progress:
        box = node.lower, node.upper, float(node.cutoff)
        return _bound_node(self.data, self.scales, box, warm, plan, resume)
