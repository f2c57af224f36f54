"""The level-1 RLT bound of one node of a tree problem, from its warm start to its children."""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from bnb.node import Subproblem
from bnb.problems.qmst import QMST
from relaxations.levelling.cooling import (
    COLDEST,
    CoolingRelaxation,
    Multipliers,
    Progress,
    Schedule,
    power_of_two_above,
)
from relaxations.levelling.split import allowance, no_split, split_in_two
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


@njit(cache=True)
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
    nothing = Multipliers(np.zeros(0, np.float32), np.zeros(0, np.int64), 0.0)
    graph = contract(ends, n, linear, pair, lower, upper)
    m, K = len(graph.edges), graph.vertices - 1
    if K <= 0:
        bound = graph.constant - allowance(n * n, abs(graph.constant) + 2 * negative_mass)
        return Progress(bound * unit if K == 0 else np.inf, lower.copy(), nothing, no_split(), True)
    state, tree = begin(graph, pair), np.empty(K, np.int64)
    _restore(warm, graph, state)
    moved = 0.0  # no share has been further than this from an equal one
    for shift in warm.values:
        moved = max(moved, abs(shift))
    best, known, last, T = -np.inf, cutoff / unit, -np.inf, warm.temperature
    sweeps, finished, value = 0, True, np.inf
    while True:
        bound = certify(graph, state)
        if not abs(bound) < np.inf:
            return Progress(-np.inf, np.zeros(0), nothing, no_split(), True)
        slack = allowance(n * n + sweeps, abs(bound) + 2 * negative_mass + 2 * K * K * moved)
        bound -= slack
        best = max(best, bound)
        if best * unit >= cutoff:
            return Progress(best * unit, np.zeros(0), nothing, no_split(), True)
        value = _cheapest_tree(graph, state, pair, tree)
        known = min(known, value)
        gap = known - best
        solved = value - best <= 1e-12 * abs(value) or gap <= 2 * slack or K == 1
        hopeless = max(bound - last, 0.0) * plan.patience + 0.25 * T * K * K < known - bound
        if solved or (plan.patience > 0 and hopeless and sweeps > 0):
            break
        if sweeps >= plan.sweeps:
            finished = False
            break
        if sweeps == 0:
            T = T if resume else plan.start * gap / K**2
            for e in range(m):
                state.soft[e] = state.least[e]
            for lane in range(state.total.shape[1]):
                state.total[1, lane] = state.total[0, lane]
        for _ in range(plan.check_every):
            T = max(T, COLDEST)
            sweep(graph, state, T, plan.momentum if sweeps > 1 else 0.0)
            moved += LONGEST_MOVE * T / (1 - plan.momentum)
            T = max(T * plan.cooling, min(T, plan.floor * gap / K**2))
            sweeps += 1
        last = bound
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
    return Progress(best * unit, x, _save(graph, state, T), split, finished)


class TreeRLT(CoolingRelaxation):
    """`rlt1` for trees."""

    root = Schedule(400, 20, 3.0, 0.01, 0.98, 0.8, 0.0)
    inner = Schedule(60, 4, 2.5, 1.0, 0.87, 0.6, 4.0)

    def __init__(self, problem: QMST) -> None:
        linear, pair = problem.single_cost, (problem.pair_cost + problem.pair_cost.T) / 2
        unit = power_of_two_above(max(np.abs(linear).max(initial=0), np.abs(pair).max(initial=0)))
        self.data = problem.edges, problem.vertices, linear / unit, pair / unit
        self.scales = unit, problem.negative_mass / unit
        self.terms = 1 + len(linear) * (8 * len(linear) + problem.vertices**3)

    def ascend(self, node: Subproblem, warm: Multipliers, plan: Schedule, resume: bool) -> Progress:
        box = node.lower, node.upper, float(node.cutoff)
        return _bound_node(self.data, self.scales, box, warm, plan, resume)
