"""The level-1 RLT bound of one node, from its warm start to its children.

It raises Hahn and Grant's dual, smoothed by an entropy term, so that a step is a matrix scaling and
needs no assignment problems. That term's weight, the temperature, follows the gap to the incumbent.
The root runs until its bound has nearly stopped rising; other nodes, until pruning is out of reach.
"""

import math
from typing import Any

import numpy as np

from bnb.common import Floats
from bnb.kernels import kernel
from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.qap import QAP
from relaxations.levelling.cooling import (
    Ascent,
    CoolingRelaxation,
    Heat,
    Multipliers,
    Schedule,
    power_of_two_above,
)
from relaxations.levelling.lanes import Workspace, padded
from relaxations.levelling.split import NO_SPLIT, Split, allowance, bounded
from relaxations.qap.ascent import (
    ALLOWED,
    DISTANCE,
    LINEAR,
    OFF_DIAGONAL,
    PRICE,
    REVERSE,
    X,
    cross,
    sweep,
)
from relaxations.qap.branching import split_by_line
from relaxations.qap.certificate import COST, certify
from relaxations.qap.reduction import Reduced, restrict

_COLD = Multipliers(np.zeros((0, 0, 0), np.float32), np.zeros((0, 0), np.int64))


def _layout(k: int) -> list[tuple[tuple[int, ...], Any]]:
    cube, table = (k, k, padded(k)), (k, padded(k))
    single = [(shape, np.float32) for shape in ((3, 2, *cube), cube, (PRICE + 1, *table))]
    double = [(shape, np.float64) for shape in ((COST + 2, *table), cube, cube, (3, k))]
    return [*single, *double, ((4, k), np.int64)]


@kernel
def _fill(
    flow: Floats,
    distance: Floats,
    linear: Floats,
    tables: np.ndarray,
    exact: Floats,
    offset: Floats,
) -> bool:
    """The node's data in both precisions, and the forbidden pairs. True if no pair has a cost."""
    k, flows, distances = len(flow), False, False
    for s in range(k):
        for t in range(k):
            flows, distances = flows | (flow[s, t] != 0), distances | (distance[s, t] != 0)
            tables[DISTANCE, s, t] = exact[DISTANCE, s, t] = distance[s, t]
            tables[REVERSE, s, t] = exact[REVERSE, s, t] = distance[t, s]
            tables[OFF_DIAGONAL, s, t] = s != t
            exact[LINEAR, s, t] = linear[s, t]
            if linear[s, t] < np.inf:
                tables[LINEAR, s, t], tables[ALLOWED, s, t] = linear[s, t], 1.0
            else:
                for j in range(k):
                    offset[j, s, t] = np.inf
    return not (flows and distances)


@kernel
def _restore(
    values: np.ndarray,
    place: np.ndarray,
    items: np.ndarray,
    locations: np.ndarray,
    stacks: np.ndarray,
    crossed: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Take over the multipliers of the items and locations that are still free.

    `values` stacks a, b and the prices, and `place` has each item's and location's index there.
    """
    k, before, dual = len(items), values.shape[1], stacks[0]
    for j in range(k if before else 0):
        row = place[0, items[j]]
        tables[PRICE, 0, j] = values[2 * before, 0, place[1, locations[j]]]
        for t in range(k):
            item, location = place[0, items[t]], place[1, locations[t]]
            for q in range(k):
                column = place[1, locations[q]]
                dual[0, j, t, q] = values[row, item, column] if t != j else 0.0
                dual[1, j, t, q] = values[before + row, location, column] if t != q else 0.0
    cross(dual, crossed)


class _AssignmentAscent(Ascent):
    def __init__(
        self, owner: "AssignmentRLT", qap: Reduced, node: Subproblem, warm: Multipliers
    ) -> None:
        self.owner, self.qap, self.deadline = owner, qap, node.deadline
        self.ones = self.rows = k = len(qap.items)
        self.terms = k**4
        stacks, crossed, tables, exact, offset, least, real, whole = owner.space.zeros(k)
        self.stacks, self.crossed, self.tables = stacks, crossed, tables
        self.arrays = qap.flow, stacks[0], crossed, exact, offset, least, whole, real
        self.linear = _fill(qap.flow, qap.distance, qap.linear, tables, exact, offset)
        _restore(
            *(_COLD if self.linear else warm), qap.items, qap.locations, stacks, crossed, tables
        )

    def sweep(self, first: int, last: int, done: int, count: int, heat: Heat) -> None:
        sweep(self.qap.flow, self.stacks, self.crossed, self.tables, first, last, done, count, heat)

    def _certify(self, assigning: bool) -> tuple[float, float, float]:
        sizes = 0.0
        for first, last in self.slices():
            total, size, value = certify(*self.arrays, first, last, assigning)
            sizes += size
        return total, sizes, value

    def check(self) -> tuple[float, float, float]:
        total, size, value = self._certify(True)
        if not size < math.inf:
            return -math.inf, 0.0, math.inf
        bound = self.qap.constant + total
        slack = allowance(self.owner.pairs, size + abs(bound) + 2 * self.owner.negative_mass)
        return bound, slack, self.qap.constant + value

    def point(self, whole: bool) -> Floats:
        if whole:
            return self.qap.point(self.arrays[-2][0, :, None] == np.arange(self.ones))
        x = np.minimum(self.tables[X, :, : self.ones], 1.0)
        return self.qap.point(x * (x > 1e-9))

    def _child_bounds(self, bound: float) -> Floats:
        """For each pair jq, a bound on the assignments that use it. This uses up the last check.

        Write `G` for the reduced costs of F. Once jq is chosen, it can be charged the whole of its
        pairs, and the other items' reduced costs too:

            bound + G[jq] + Σ_i ( min_p (R[ip, jq] + G[ip] − ½ m[i,j,p]) − ½ m[j,i,q] ).
        """
        k, (_, _, _, exact, offset, least, _, real) = self.ones, self.arrays
        reduced = exact[COST] - real[0, :, None]
        reduced[:, :k] -= real[1]
        np.minimum(least, 1e300, out=least)
        least *= -0.5
        np.add(least.transpose(1, 0, 2), reduced, out=offset)
        reduced += least.sum(axis=1)
        self._certify(False)
        return (reduced + least.sum(axis=1))[:, :k] + bound

    def split(self, bound: float, best: float, cutoff: float) -> tuple[Multipliers, Split]:
        qap, k = self.qap, self.ones
        bounds = np.maximum(self._child_bounds(bound), best) * self.owner.unit
        values = np.zeros((2 * k + 1, k, k), np.float32)
        values[:-1] = self.stacks[0].reshape(2 * k, k, -1)[:, :, :k]
        values[-1, 0] = self.tables[PRICE, 0, :k]
        place = np.zeros((2, len(qap.location_of)), np.int64)
        place[0, qap.items] = place[1, qap.locations] = np.arange(k)
        return Multipliers(values, place), split_by_line(qap, bounds, cutoff, self.owner.symmetric)


def _without_common_part(matrix: Floats) -> tuple[Floats, float]:
    """Take out the diagonal, and what all other entries share: it would drown single precision."""
    apart = ~np.eye(len(matrix), dtype=bool)
    common = np.clip(0.0, matrix[apart].min(), matrix[apart].max()) if apart.any() else 0.0
    return np.where(apart, matrix - common, 0.0), float(common)


class AssignmentRLT(CoolingRelaxation):
    """`rlt1`. With `symmetric` off, as under a user's constraints, no child stands for another."""

    root = Schedule(400, 20, 3.0, 0.01, 0.98, 0.8, 0.0)
    inner = Schedule(60, 4, 3.0, 1.2, 0.87, 0.72, 4.0, 0.3, 4, 4.2)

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
        self.data = np.array((flow * length / unit, distance / length, linear / unit))
        self.unit, self.constant = unit, float(constant / unit)
        self.negative_mass = problem.negative_mass / unit
        self.symmetric, self.pairs, self.space = symmetric, problem.size**2, Workspace(_layout)

    def begin(self, node: Subproblem, warm: Multipliers | None) -> Ascent | Outcome:
        qap = restrict(self.data, node.lower, node.upper, self.constant)
        if qap is None:
            return Outcome(Verdict.INFEASIBLE)
        if len(qap.items):
            return _AssignmentAscent(self, qap, node, warm or _COLD)
        slack = allowance(len(node.lower), abs(qap.constant) + 2 * self.negative_mass)
        return bounded((qap.constant - slack) * self.unit, qap.point(qap.linear), None, NO_SPLIT)
