"""Models for the integer core: its reductions, symmetry, cuts, restarts and compiled search."""

import itertools
import math

import numpy as np
from numpy.random import Generator

from .cases import Case, Function, dot, total
from .reference import Array, grid

CUTS = (None, None, None, "none", "none", "mir", "path", "cover", "flow-cover", "clique")


def _settle(case: Case, points: Array) -> Case:
    """Keep the feasible ones of these points, which hold an optimum, and take the best."""
    for body, lower, upper in case.rows:
        value = body.value(points.T) + np.zeros(len(points))
        points = points[(lower <= value) & (value <= upper)]
    case.points, case.relaxations, case.noise = points, ("outer",), 1e-5
    case.optimum = float(
        np.min(case.objective.value(points.T) + np.zeros(len(points)), initial=math.inf)
    )
    return case


def knapsacks(rng: Generator) -> Case:
    """Weights of both signs, conflicts, equations of two columns, and repeated rows and columns."""
    case, size = Case(), int(rng.integers(10, 14))
    first, last = np.zeros(size), np.ones(size)
    first[:2], last[:2] = rng.choice([0, 0, -2], 2), rng.choice([1, 1, 3], 2)
    x = [case.variable(*ends, True) for ends in zip(first, last, strict=True)]
    table = rng.integers(1, rng.choice([4, 12, 60]), (int(rng.integers(2, 6)), size))
    table *= rng.choice([-1, 0, 1], table.shape, p=[0.1, 0.2, 0.7])
    twins = rng.choice(np.arange(2, size), 3, replace=False)
    if rng.random() < 0.5:
        table[:, twins] = table[:, twins[:1]] + rng.choice([0, 0, 0, 1, -1], (len(table), 3))
        case.require(total(x[j] for j in twins), rng.choice([-math.inf, 1]), rng.choice([1, 1, 2]))
    inside = rng.integers(first, last + 1)
    for row in table[1:]:
        side = row @ inside + rng.integers(0, 4)
        case.require(dot(row, x), side - rng.choice([math.inf, math.inf, 3, 8]), side)
        if rng.random() < 0.15:
            case.require(dot(-2 * row, x), lower=-2 * side + rng.integers(-2, 3))
    for _ in range(rng.choice([0, 2, 12])):
        one, other = rng.choice(size, 2, replace=False)
        body = x[one] + x[other] * rng.choice([1, 1, 1, -1, -2])
        side = body.value(inside)
        case.require(
            body,
            side if rng.random() < 0.15 else -math.inf,
            max(side, 1) if rng.random() < 0.8 else side,
        )
    case.objective = dot(-(table[0] + table[1:].sum(axis=0)) * rng.choice([1, 1, 0.25, 5, 0.1]), x)
    return _settle(case, grid(first, last))


def blocks(rng: Generator) -> Case:
    """Items in bins that are alike, or alike but for one number, with conflicts between items."""
    case, items, bins = Case(), int(rng.integers(4, 8)), int(rng.integers(3, 5))
    has = [case.binaries(bins) for _ in range(items)]
    sizes = np.tile(rng.integers(1, rng.choice([3, 9, 40]), (items, 1)), bins) * rng.choice(
        [1, 1, 1, 0.5]
    )
    sizes[rng.integers(items), rng.integers(bins)] += rng.choice([0, 0, 0, -1, 2])
    places = np.array(list(itertools.product(range(bins), repeat=items)))
    chosen = np.eye(bins)[places]
    for own in has:
        case.require(
            total(own), 1, rng.choice([1, 1, 1, 1, 1, math.inf]) if (sizes >= 0).all() else 1
        )
    loads = [dot(sizes[:, b], [own[b] for own in has]) for b in range(bins)]
    if rng.random() < 0.5:
        slope, head = rng.choice([1, 1, 2]), rng.choice([0, 0, 0, 0.5])
        longest, used = case.variable(0), [Function(1.0)] * bins
        for load in loads:
            case.require(load - longest * slope, upper=-head)
        case.objective = longest
        rest = np.maximum(
            ((chosen * sizes).sum(axis=1).max(axis=1, keepdims=True) + head) / slope, 0
        )
    else:
        used, room = (
            case.binaries(bins),
            sizes.max() + rng.integers(0, 1 + sizes[:, 0].sum() // 2 + 2),
        )
        for b, load in enumerate(loads):
            case.require(load - used[b] * room, upper=0)
            case.require(total(own[b] for own in has) - used[b] * items, upper=0)
        case.objective = total(used) + used[0] * rng.choice([0, 0, 0, 0.5])
        rest = chosen.max(axis=1)
    density = rng.choice([0, 0.3, 0.5])
    for one, other in itertools.combinations(has, 2):
        for b in range(bins if rng.random() < density else 0):
            case.require(one[b] + other[b] - used[b], upper=0)
    return _settle(case, np.c_[chosen.reshape(len(places), -1), rest])


def fixed_charges(rng: Generator) -> Case:
    """Flows on a path and further arcs. Whole flows suffice, and those arcs settle the path's."""
    case, vertices, extra = Case(), int(rng.integers(5, 8)), 5
    arcs = [(v, v + 1) for v in range(vertices - 1)]
    arcs += [tuple(rng.choice(vertices, 2, replace=False)) for _ in range(extra)]
    incidence = np.diff(np.eye(vertices)[np.array(arcs)], axis=1)[:, 0]
    demand = np.r_[0, rng.integers(0, 4, vertices - 1)]
    demand[0] = -demand.sum()
    capacity = np.r_[
        rng.integers(-demand[0] // 2, 2 - demand[0], vertices - 1) + 1, rng.integers(2, 7, extra)
    ]
    flow = [case.variable(0, rng.choice([math.inf, most])) for most in capacity]
    built = case.binaries(len(arcs))
    for own, switch, most in zip(flow, built, capacity, strict=True):
        case.require(own - switch * most, upper=0)
    for column, side in zip(incidence.T, demand, strict=True):
        case.require(dot(column, flow), side, side)
    case.objective = dot(rng.integers(0, 4, len(arcs)), flow) + dot(
        rng.integers(0, 30, len(arcs)), built
    )
    others = grid(np.zeros(extra), capacity[-extra:])
    path = -(demand - others @ incidence[-extra:]).cumsum(axis=1)[:, :-1]
    flows = np.c_[path, others][(path >= 0).all(axis=1)]
    return _settle(case, np.c_[flows, flows > 0])


def separable(rng: Generator) -> Case:
    """Convex terms of one integer each, in the objective and in a row."""
    case, size = Case(), int(rng.integers(4, 8))
    x = [case.variable(0, 3, True) for _ in range(size)]

    def curve(own: Function) -> Function:
        shapes = [(own - rng.uniform(0, 3)) ** 2, (own * rng.uniform(-1, 1)).through("exp")]
        shapes += [(own + 0.5).through("log") * -1, own**0.5 * -1, (own + 1) ** -1.0]
        return shapes[rng.integers(len(shapes))] * rng.uniform(0.5, 3)

    case.objective, body = (total(map(curve, x)) for _ in range(2))
    case.require(body, upper=body.value(rng.uniform(0.5, 2.5, size)))
    weights = rng.integers(1, 9, size)
    side = weights @ rng.integers(0, 4, size)
    case.require(dot(weights, x), side - rng.integers(2), side)
    return _settle(case, grid(np.zeros(size), np.full(size, 3)))


FAMILIES = (knapsacks, blocks, fixed_charges, separable)
