"""Non-convex families, and those with sets, gaps and indicators. Each is settled by enumeration."""

import itertools
import math

import numpy as np
from numpy.random import Generator

from .cases import Case, Function, Row, dot, total
from .reference import Array, best_vertex, grid, least_on_line, least_squares, least_stationary

SPATIAL = (None,)


def _curve(rng: Generator, u: Function, low: float, high: float) -> Function:
    """A random function of u, which lies in [low, high]. It is defined there, and not huge."""
    size = max(-low, high, 1.0)
    above = u + float(rng.choice([0.0, 0.3, 1.0]) - low)
    positive = u + float(rng.uniform(0.2, 1.5) - low)
    unit = u * (1 / size)
    options = (
        lambda: (unit * 2) ** float(rng.integers(2, 6)) * 0.3,
        lambda: above ** float(rng.choice([0.3, 0.5, 1.5, 2.2])) * (1 / size),
        lambda: positive ** float(rng.choice([-2, -1, -0.5])),
        lambda: (positive * -1) ** float(rng.choice([-2, -1, 3])) * 0.1,
        lambda: positive.through("log"),
        lambda: positive * positive.through("log") * (1 / size),
        lambda: ((unit * 3).through("exp") + 1) ** -1.0,
        lambda: (u + rng.normal()).through(str(rng.choice(["sin", "cos", "abs"]))),
        lambda: (unit * 2 + rng.normal()).through(str(rng.choice(["tanh", "atan", "asinh"]))),
        lambda: (unit * 1.5).through(str(rng.choice(["exp", "sinh"]))),
        lambda: (unit * 0.95).through(str(rng.choice(["tan", "asin", "acos", "atanh"]))),
        lambda: (positive + 1).through("acosh"),
    )
    return options[rng.integers(len(options))]()


def _function(rng: Generator, variables: list[Function], points: Array, depth: int = 1) -> Function:
    """A sum of curves and products. `points` has a row of all the values of each variable."""

    def inner() -> Function:
        if depth and rng.random() < 0.2:
            return _function(rng, variables, points, depth - 1)
        chosen = rng.permutation(len(variables))[: 1 + (rng.random() < 0.3)]
        return total(variables[j] * float(rng.choice([1, 1, -1, 2])) for j in chosen)

    def curve() -> Function:
        u = inner()
        values = np.asarray(u.value(points))
        return _curve(rng, u, math.floor(values.min() - 1e-9 * bool(u.terms)), values.max() + 0.01)

    makers = (curve, curve, lambda: inner() * inner() * 0.3, lambda: inner() * curve() * 0.5)
    terms = [makers[rng.integers(4)]() * rng.normal() for _ in range(rng.integers(1, 3 + depth))]
    return total(terms) + dot(rng.normal(size=len(variables)) * 0.3, variables)


def _between(rng: Generator, values: Array) -> float:
    """A side that some of the values meet, and that none is close to."""
    ordered = np.unique(values)
    gaps = np.flatnonzero(np.diff(ordered) > 1e-3 * (1 + np.abs(ordered[1:])))
    return float(
        ordered[gaps[rng.integers(len(gaps))] :][:2].mean() if len(gaps) else values.max() + 1
    )


def integer_curves(rng: Generator) -> Case:
    """Any functions of a few small integers, whose ranges touch or cross zero."""
    case, count = Case(relaxations=SPATIAL, noise=1e-9), int(rng.integers(2, 5))
    lower = rng.choice([-4, -2, 0, 0, 1], count)
    upper = lower + rng.choice([1, 3, 4, 7], count)
    x = [case.variable(low, high, True) for low, high in zip(lower, upper, strict=True)]
    points = grid(lower, upper).T
    allowed = np.ones(points.shape[1], dtype=bool)
    for _ in range(rng.integers(3)):
        body = _function(rng, x, points)
        values = body.value(points) + np.zeros(len(allowed))
        case.require(body, upper=(side := _between(rng, values)))
        allowed &= values <= side
    if rng.random() < 0.3:
        body = x[0] * x[1] * float(rng.integers(1, 3)) + x[-1] ** float(rng.integers(1, 4))
        side = rng.choice(body.value(points)) + (rng.random() < 0.2)
        case.require(body, side, side)
        allowed &= body.value(points) == side
    case.objective = _function(rng, x, points)
    if rng.random() < 0.2:
        case.traits.append("pole")
        case.objective += x[0] ** float(rng.choice([-1, -2])) * rng.normal()
        allowed &= points[0] != 0
    values = case.objective.value(points[:, allowed]) + np.zeros(allowed.sum())
    case.optimum = float(values.min(initial=math.inf))
    return case


def curves_on_a_line(rng: Generator) -> Case:
    """One continuous variable and an integer, and others that nonlinear equations define."""
    case = Case(relaxations=SPATIAL, noise=2e-5)
    low = float(rng.choice([-3, -1, 0, 0, 0.5]))
    high, most = low + float(rng.choice([1, 3, 6])), int(rng.integers(1, 4))
    x = [case.variable(low, high), case.variable(0, most, True)]
    definitions: list[Function] = []

    def points(t: Array, n: Array) -> list[Array]:
        columns = list(np.broadcast_arrays(t, n))
        for definition in definitions:
            columns.append(definition.value(columns) + 0 * columns[0])
        return columns

    sample = np.linspace(low, high, 601), np.arange(most + 1.0)[:, None]
    for _ in range(rng.integers(3)):
        definitions.append(_function(rng, x[:2], points(*sample), 0))
        x.append(case.variable())
        case.require(x[-1] - definitions[-1], 0, 0)
    rows = []
    for _ in range(rng.integers(3)):
        body = _function(rng, x[:2], points(*sample), 0) + x[-1] * x[0] * rng.normal()
        side = float(np.quantile(body.value(points(*sample)), rng.uniform(0.2, 0.9))) + 1e-3
        rows.append(Row(body, -math.inf, side))
    case.rows += rows
    case.objective = _function(rng, x[:2], points(*sample)) + x[-1] * x[-2] * (0.3 * rng.normal())

    def value(t: Array, n: float) -> Array:
        at = points(t, n)
        allowed = np.all([row.body.value(at) <= row.upper for row in rows], axis=0)
        return np.where(allowed, case.objective.value(at), math.inf)

    case.optimum = min(
        least_on_line(lambda t, n=n: value(t, n), low, high) for n in range(most + 1)
    )
    return case


def indefinite_quadratic(rng: Generator) -> Case:
    """Indefinite, concave in one direction, or convex but for rounding; over linear rows."""
    case, count = Case(relaxations=(None, "spatial"), noise=1e-6), int(rng.integers(2, 6))
    lower = rng.choice([-2.0, -1.0, 0.0, 0.0, 1.0], count)
    upper = lower + rng.choice([1.0, 2.0, 3.0], count)
    whole = (rng.random(count) < 0.3) & (np.arange(count) > 1)
    x = [case.variable(*column) for column in zip(lower, upper, whole.tolist(), strict=True)]
    shape = str(rng.choice(["dense", "bilinear", "one concave", "nearly convex"]))
    factors = rng.normal(size=(count - 1, count))
    matrix = {
        "dense": rng.normal(size=(count, count)),
        "bilinear": np.triu(rng.normal(size=(count, count)), 1),
        "one concave": np.eye(count) * (rng.random() < 0.7) - 3 * np.outer(factors[0], factors[0]),
        "nearly convex": factors.T @ factors
        - np.diag((factors**2).sum(axis=0)) * 10 ** rng.uniform(-7, -2),
    }[shape]
    matrix, cost = (matrix + matrix.T) / 2, rng.normal(size=count)
    case.traits.append(shape)
    case.objective = dot(cost, x) + total(
        x[i] * dot(matrix[i], x) for i in range(count) if matrix[i].any()
    )
    rows = rng.normal(size=(int(rng.integers(3)), count))
    sides = rows @ np.where(whole, lower, rng.uniform(lower, upper))
    equal = np.arange(len(rows)) < (rng.random() < 0.4)
    for row, side, equation in zip(rows, sides, equal, strict=True):
        case.require(dot(row, x), side if equation else -math.inf, side)
    normals = np.r_[np.eye(count), rows]
    for values in grid(lower[whole], upper[whole]) if whole.any() else [[]]:
        low, high = np.r_[lower, np.where(equal, sides, -np.inf)], np.r_[upper, sides]
        low[:count][whole] = high[:count][whole] = values
        case.optimum = min(case.optimum, least_stationary(matrix, cost, normals, low, high))
    return case


def pooling(rng: Generator) -> Case:
    """Rows and costs that are linear in the flows once one shared quality is fixed."""
    case, count = Case(relaxations=SPATIAL, noise=2e-5), int(rng.integers(2, 4))
    low, high = ((0.0, 1.0), (-1.0, 1.0), (1.0, 3.0))[rng.integers(3)]
    quality, most = case.variable(low, high), rng.uniform(1, 4, count)
    flows = [case.variable(0, limit) for limit in most]
    (on,) = case.binaries(1)
    base, rate = rng.normal(size=(2, 3, count))
    sides, fee = rng.uniform(0.1, 2, 2), rng.uniform(0, 1)
    for k, side in enumerate(sides):
        case.require(dot(base[k], flows) + quality * dot(rate[k], flows), upper=side)
    case.require(flows[0] - on * most[0], upper=0)
    case.objective = dot(base[2] - 1, flows) + quality * dot(rate[2], flows) + on * fee
    limits = np.array([[*sides, *np.zeros(count), most[0] * b, *most[1:]] for b in (0, 1)])

    def value(q: float) -> float:
        rows = np.r_[base[:2] + q * rate[:2], -np.eye(count), np.eye(count)]
        return float((best_vertex(base[2] - 1 + q * rate[2], rows, limits) + [0, fee]).min())

    case.optimum = least_on_line(np.vectorize(value), low, high, steps=60, zooms=9, starts=2)
    return case


def economies_of_scale(rng: Generator) -> Case:
    """Concave costs of meeting a demand: all but one source are idle or full in some optimum."""
    case, count = Case(relaxations=SPATIAL, noise=1e-4), int(rng.integers(2, 7))
    most = rng.uniform(1, 4, count)
    x = [case.variable(0, limit if rng.random() < 0.7 else math.inf) for limit in most]
    demand = float(most.sum() * rng.uniform(0.2, 0.9))
    most = np.minimum([column.upper for column in case.columns], demand)
    case.require(total(x), demand, demand)
    shapes = (
        lambda v: v ** float(rng.choice([0.7, 0.8, 0.9])),
        lambda v: (v + 1).through("log"),
        lambda v: v.through("tanh"),
        lambda v: v - v**2.0 * 0.05,
    )
    case.objective = total(shapes[rng.integers(4)](v) * rng.uniform(1, 3) for v in x)
    for free in range(count):
        points = grid(np.zeros(count), np.arange(count) != free) * most
        points[:, free] = demand - points.sum(axis=1)
        points = points[(points[:, free] >= 0) & (points[:, free] <= most[free])]
        case.optimum = min(case.optimum, case.objective.value(points.T).min(initial=math.inf))
    return case


def choices(rng: Generator) -> Case:
    """Least squares under ordered sets, semi-continuous variables and indicator rows."""
    case, count = Case(relaxations=SPATIAL, noise=1e-6), int(rng.integers(3, 6))
    lower = rng.choice([-math.inf, -2.0, 0.0, 0.0], count)
    upper = rng.choice([math.inf, 3.0, 1.5], count)
    x = [case.variable(*ends) for ends in zip(lower, upper, strict=True)]
    design = rng.normal(size=(count + 2, count))
    target, unit = design @ rng.normal(0.5, 1, count) + rng.normal(size=count + 2), np.eye(count)
    case.objective = total((dot(row, x) - y) ** 2.0 for row, y in zip(design, target, strict=True))
    # Each disjunction lists its ways: a fee, and rows as (normal, lower side, upper side).
    ways: list[list[tuple[float, list[tuple[Array, float, float]]]]] = []
    for kind in rng.choice(["sos1", "sos2", "semi", "indicator"], int(rng.integers(1, 4))):
        case.traits.append(str(kind))
        members = rng.permutation(count)[: rng.integers(3, count + 1)].tolist()
        if kind in ("sos1", "sos2"):
            case.sets.append((width := int(kind[-1]), members))
            windows = (members[k : k + width] for k in range(len(members) - width + 1))
            ways.append([(0.0, [(unit[j], 0, 0) for j in members if j not in w]) for w in windows])
        elif kind == "semi" and lower[j := members[0]] == 0 and j not in dict(case.gaps):
            case.gaps.append((j, least := float(rng.uniform(0.3, 1.4))))
            ways.append([(0.0, [(unit[j], 0, 0)]), (0.0, [(unit[j], least, math.inf)])])
        elif kind == "indicator":
            (switch,), value, fee = case.binaries(1), int(rng.integers(2)), rng.uniform(0, 2)
            normal, side = rng.normal(size=count) * (rng.random(count) < 0.5), rng.normal() / 2
            normal[members[0]], least = 1.0, side if rng.random() < 0.3 else -math.inf
            case.indicators.append((len(case.columns) - 1, value, Row(dot(normal, x), least, side)))
            case.objective += switch * -fee + fee if value else switch * fee
            ways.append([(fee, []), (0.0, [(normal, least, side)])])
    for chosen in itertools.product(*ways):
        rows = [*zip(unit, lower, upper, strict=True), *(row for _, own in chosen for row in own)]
        parts = (np.array(part, dtype=float) for part in zip(*rows, strict=True))
        value = sum(fee for fee, _ in chosen) + least_squares(design, target, *parts)
        case.optimum = min(case.optimum, value)
    return case


FAMILIES = (
    integer_curves,
    curves_on_a_line,
    indefinite_quadratic,
    pooling,
    economies_of_scale,
    choices,
)
