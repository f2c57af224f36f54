"""The level-1 RLT bound of one node, from its warm start to its children."""

import math

import numpy as np
from numba.extending import register_jitable

from bnb.common import Floats
from bnb.kernels import kernel
from bnb.node import Subproblem
from bnb.problems.qap import QAP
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
from relaxations.levelling.lanes import lean
from relaxations.levelling.split import allowance
from relaxations.qap.ascent import Ascent, begin, cross, sweep
from relaxations.qap.branching import split_by_line
from relaxations.qap.certificate import Certificate, blank, certify, child_bounds
from relaxations.qap.reduction import Reduced, propagate, reduce


@register_jitable
def _save(qap: Reduced, state: Ascent, temperature: float) -> Multipliers:
    """The multipliers without their padding, and then the prices."""
    k, dual = len(qap.items), state.dual
    values, free = np.empty(2 * k**3 + k, np.float32), np.empty(2 * k, np.int64)
    cube = values[: 2 * k**3].reshape(2, k, k, k)
    for j in range(k):
        free[j], free[k + j] = qap.items[j], qap.locations[j]
        values[2 * k**3 + j] = state.price[j]
        for side in range(2):
            for t in range(k):
                for q in range(k):
                    cube[side, j, t, q] = dual[side, j, t, q]
    return Multipliers(values, free, temperature)


@register_jitable
def _restore(warm: Multipliers, qap: Reduced, state: Ascent) -> None:
    """Take over the multipliers of the items and locations that are still free."""
    k, before, dual = len(qap.items), len(warm.free) // 2, state.dual
    row, column = np.zeros(k, np.int64), np.zeros(k, np.int64)
    for s in range(k):
        for t in range(before):
            if warm.free[t] == qap.items[s]:
                row[s] = t
            if warm.free[before + t] == qap.locations[s]:
                column[s] = t
    cube = warm.values[: 2 * before**3].reshape(2, before, before, before)
    for j in range(k):
        state.price[j] = warm.values[2 * before**3 + column[j]]
        for t in range(k):
            for q in range(k):
                dual[0, j, t, q] = cube[0, row[j], row[t], column[q]]
                dual[1, j, t, q] = cube[1, row[j], column[t], column[q]]
        for t in range(k):
            dual[0, j, j, t] = dual[1, j, t, t] = 0.0


@lean
def _is_linear(qap: Reduced) -> bool:
    flows = distances = False
    for s in range(len(qap.items)):
        for t in range(len(qap.items)):
            flows |= qap.flow[s, t] != 0
            distances |= qap.distance[s, t] != 0
    return not (flows and distances)


@lean
def _cost(qap: Reduced, column_of: np.ndarray) -> float:
    total = qap.constant
    for i in range(len(column_of)):
        total += qap.linear[i, column_of[i]]
        for j in range(len(column_of)):
            total += qap.flow[i, j] * qap.distance[column_of[i], column_of[j]]
    return total


@register_jitable
def _point(qap: Reduced, state: Ascent, proof: Certificate, whole: bool) -> np.ndarray:
    """The smoothed x, or with `whole` the assignment that gave the bound."""
    n = len(qap.location_of)
    x = np.zeros(n * n)
    for i in range(n):
        if qap.location_of[i] >= 0:
            x[i * n + qap.location_of[i]] = 1.0
    for i in range(len(qap.items)):
        for p in range(len(qap.items)):
            share = 1.0 * (p == proof.column_of[i]) if whole else min(state.x[i, p], 1.0)
            x[qap.items[i] * n + qap.locations[p]] = share if share > 1e-9 else 0.0
    return x


@kernel
def _bound_node(
    data: np.ndarray,
    scales: tuple[float, float, float],
    box: tuple[np.ndarray, np.ndarray, float],
    warm: Multipliers,
    plan: Schedule,
    resume: bool,
    symmetric: bool,
) -> Progress:
    """`data` stacks flow, distance and linear cost, scaled so that costs are in `scales[0]`s."""
    (unit, constant, negative_mass), (lower, upper, cutoff) = scales, box
    n = data.shape[1]
    allowed, location_of = np.empty((n, n), np.bool_), np.empty(n, np.int64)
    if not propagate(lower, upper, allowed, location_of):
        return settled(np.inf, np.zeros(0))
    qap = reduce(data[0], data[1], data[2], allowed, location_of, constant)
    k, linear = len(qap.items), _is_linear(qap)
    state, proof = begin(qap), blank(qap)
    if len(warm.free) and not linear:
        _restore(warm, qap, state)
    cross(state.dual, state.crossed)
    course = Course(-np.inf, -np.inf, cutoff / unit, warm.temperature, 0)
    while True:
        bound, size = certify(qap, state, proof)
        if not abs(bound) < np.inf:
            return settled(bound, np.zeros(0))
        bound -= allowance(n * n, abs(bound) + size + 2 * negative_mass)
        best, value = max(course.best, bound), _cost(qap, proof.column_of)
        if best * unit >= cutoff:
            return settled(best * unit, np.zeros(0))
        course, done = review(course, plan, bound, value, k, resume)
        if done or linear or course.sweeps >= plan.sweeps:
            break
        for _ in range(plan.check_every):
            course, T, momentum = cool(course, plan, k)
            sweep(qap.flow, state, T, momentum)
    x = _point(qap, state, proof, course.sweeps == 0 or value * unit < cutoff)
    if k == 0:
        return settled(best * unit, x)
    bounds = child_bounds(qap, state, proof, bound)
    for i in range(k):
        for p in range(k):
            bounds[i, p] = max(best, bounds[i, p]) * unit
    split = split_by_line(qap, bounds, cutoff, symmetric)
    return Progress(best * unit, x, _save(qap, state, course.temperature), split, done or linear)


def _without_common_part(matrix: Floats) -> tuple[Floats, float]:
    """Take out the diagonal, and what all other entries share: it would drown single precision."""
    apart = ~np.eye(len(matrix), dtype=bool)
    common = np.clip(0.0, matrix[apart].min(), matrix[apart].max()) if apart.any() else 0.0
    return np.where(apart, matrix - common, 0.0), float(common)


class AssignmentRLT(CoolingRelaxation):
    """`rlt1`. With `symmetric` off, as under a user's constraints, no child stands for another."""

    root = Schedule(400, 20, 3.0, 0.01, 0.98, 0.8, 0.0)
    inner = Schedule(60, 4, 3.0, 1.2, 0.87, 0.72, 4.0, 0.3, 4)

    def __init__(self, problem: QAP, symmetric: bool) -> None:
        flow, distance = problem.flow, problem.distance
        linear = problem.placing_cost + np.outer(flow.diagonal(), distance.diagonal())
        flow, common_flow = _without_common_part(flow)
        distance, common_distance = _without_common_part(distance)
        constant = common_flow * math.fsum(distance.flat) + common_distance * math.fsum(flow.flat)
        constant += common_flow * common_distance * problem.size * (problem.size - 1)
        for axis in (1, 0):
            least = linear.min(axis=axis, keepdims=True)
            linear, constant = linear - least, constant + math.fsum(least.flat)
        length = power_of_two_above(np.abs(distance).max())
        unit = power_of_two_above(max(np.abs(flow).max() * length, np.abs(linear).max()))
        self.data = np.stack((flow * length / unit, distance / length, linear / unit))
        self.scales = unit, constant / unit, problem.negative_mass / unit
        self.symmetric = symmetric
        self.terms = problem.size**4

    def ascend(self, node: Subproblem, warm: Multipliers, plan: Schedule, resume: bool) -> Progress:
        box = node.lower, node.upper, float(node.cutoff)
        return _bound_node(self.data, self.scales, box, warm, plan, resume, self.symmetric)
