"""Families whose numbers span many powers of ten, or differ only in their last digits."""

import itertools
import math
from fractions import Fraction

from numpy.random import Generator

from .cases import Case, Function, Row, dot, total
from .offsets import draw, pick, sequence, solved
from .rational import value


def _huge(rng: Generator, least: int = 6, most: int = 12) -> int:
    return draw(rng, 1, 9) * 10 ** draw(rng, least, most)


def small_demand(rng: Generator) -> Case:
    """Lot sizing in which one period's demand is a few units, and the others' millions."""
    case = Case()
    demands = [_huge(rng, 5, 10) for _ in range(3)]
    demands[draw(rng, 0, 2)] = draw(rng, 1, 9) / pick(rng, 1, 1, 64)
    stock, big = Function(), sum(demands) * pick(rng, 1, 1, 100)
    for demand, on in zip(demands, case.binaries(3), strict=True):
        made, left = case.variable(0), case.variable(0)
        case.require(made + stock - left, demand, demand)
        if rng.random() < 0.8:
            case.require(made - on * big, upper=0)
        else:
            case.indicators.append((*on.linear, 0, Row(made, -math.inf, 0)))
        case.objective += on * draw(rng, 10, 99) + left * draw(rng, 1, 9)
        stock = left
    return solved(case)


def big_m_schedule(rng: Generator) -> Case:
    case, big = Case(), _huge(rng, 5, 11)
    start = [case.variable(draw(rng, 0, 15), pick(rng, math.inf, big)) for _ in range(3)]
    sequence(case, start, [draw(rng, 1, 9) for _ in start], big)
    case.objective = dot(rng.integers(1, 9, 3), start)
    case.traits.append(f"big M {big:.0e}")
    return solved(case)


def whole_rows(rng: Generator) -> Case:
    """Budgets, covers and equations in huge whole numbers, which a unit or two decides."""
    case, size = Case(), 10 ** draw(rng, 6, 14)
    n = [case.variable(0, pick(rng, 1, 1, 3), True) for _ in range(draw(rng, 2, 5))]
    for _ in range(draw(rng, 1, 2)):
        weights = [draw(rng, 1, 5) * pick(rng, size, size, size, 1) + draw(rng, 0, 2) for _ in n]
        side = sum(weight for weight in weights if rng.random() < 0.5) + draw(rng, -2, 3)
        sides = pick(rng, (side, math.inf), (-math.inf, side), (side - draw(rng, 0, 2), side))
        case.require(dot(weights, n), *sides)
    sense = 1 if case.rows[0].lower > -math.inf else -1
    case.objective = dot(rng.integers(1, 9, len(n)) * sense, n)
    return solved(case)


def far_breakpoint(rng: Generator) -> Case:
    """A piecewise linear cost whose last breakpoint stands for "and so on"."""
    case, count = Case(), draw(rng, 3, 4)
    points = [0, *rng.integers(2, 10, count - 1).cumsum().tolist(), _huge(rng, 6, 11)]
    costs = [0]
    for left, right in itertools.pairwise(points):
        costs.append(costs[-1] + (right - left) * draw(rng, 1, 12))
    weights = [case.variable(0, pick(rng, 1, math.inf)) for _ in points]
    case.sets.append((2, list(range(len(points)))))
    amount, bought, (on,) = case.variable(0), case.variable(0), case.binaries(1)
    case.require(total(weights), 1, 1)
    case.require(dot(points, weights) - amount, 0, 0)
    case.require(amount + bought, draw(rng, 3, 30))
    case.require(bought - on * 10, upper=0)
    case.objective = dot(costs, weights) + bought * draw(rng, 5, 12) + on * draw(rng, 1, 15)
    return solved(case)


def leaking_switch(rng: Generator) -> Case:
    """A set, a minimum lot or an indicator turns off a variable of which a trace would do."""
    case, strength = Case(), _huge(rng, 4, 10)
    upper = pick(rng, 1, 100, 10**9)
    strong, weak = case.variable(0, upper), case.variable(0, 100)
    case.require(strong * strength + weak, draw(rng, 1, 50))
    case.objective = strong * draw(rng, 1, 200) + weak * draw(rng, 1, 9)
    kind = pick(rng, "set", "lot", "indicator", "big M")
    case.traits.append(kind)
    if kind == "set":
        other = case.variable(0, 10)
        case.sets.append((1, [0, 2]))
        case.objective -= other * draw(rng, 1, 20)
    elif kind == "lot":
        case.gaps.append((0, 0.5))
    else:
        (on,) = case.binaries(1)
        case.objective += on * draw(rng, 1, 200)
        if kind == "indicator":
            case.indicators.append((2, 0, Row(strong, -math.inf, 0)))
        else:
            case.require(strong - on * upper, upper=0)
    return solved(case)


def overflow(rng: Generator) -> Case:
    """Ordinary values, on the way to which `exp` passes the largest float."""
    case, reach = Case(), draw(rng, 8, 40)
    x = case.variable(pick(rng, 0, -reach), reach, True) * pick(rng, 25, 50, 100)
    rising = (x - draw(rng, 0, 300)).through("exp")
    shapes = {
        "softplus": (rising + 1).through("log"),
        "log-sum-exp": (rising + (x * 0.5).through("exp")).through("log"),
        "logistic": (rising + 1) ** -1 * -1000,
    }
    name = pick(rng, "softplus", *shapes)
    case.traits.append(name)
    if rng.random() < 0.6:
        case.objective = shapes[name] - x * pick(rng, 2, 1.25, 0.75)
    else:
        case.require(shapes[name], upper=draw(rng, 500, 3000) + 0.25)
        case.objective = x * -1
    return solved(case)


def huge_side(rng: Generator) -> Case:
    """Sides and bounds of 1e20 and more, which only file formats take for infinite."""
    case, side = Case(), draw(rng, 1, 9) * 10.0 ** draw(rng, 20, 28)
    n = case.variable(0, 100, True)
    step = side / (draw(rng, 5, 90) + 0.5)
    body = pick(rng, (n * math.log(2)).through("exp"), n ** draw(rng, 15, 18), n * step, None)
    if body is None:
        body = case.variable(0, side)
        case.require(body - n * step, 0)
    elif rng.random() < 0.5:
        case.require(body, upper=side)
    else:
        case.require(body * -1, -side)
    case.objective = n * -1
    return solved(case)


def small_slope(rng: Generator) -> Case:
    """A cost that is all but parallel to a row, along an edge that is very long or endless."""
    case, a, b = Case(), draw(rng, 1, 5), draw(rng, 1, 5)
    x, y, n = case.variable(0), case.variable(pick(rng, 0, -math.inf)), case.variable(0, 2, True)
    case.require(x * a - y * b + n, -1)
    if rng.random() < 0.75:
        case.require(x + y - n * _huge(rng, 8, 12), upper=1)
    tilt = pick(rng, -1, -1, 1) * 10.0 ** -draw(rng, 6, 11)
    case.objective = x * (a * (1 + tilt)) - y * b + n * draw(rng, 2, 5) + 10
    return solved(case)


def small_eigenvalue(rng: Generator) -> Case:
    """`(x − y)² − δxy` multiplied out, which is least at zero or at a far corner."""
    case, reach, whole = Case(), 10 ** draw(rng, 4, 8), rng.random() < 0.5
    x, y = (case.variable(-reach, reach, whole) for _ in range(2))
    bend = pick(rng, 1, 1, -1) * draw(rng, 1, 9) * 10.0 ** -draw(rng, 7, 13)
    case.objective = (x**2 + y**2 - x * y * (2 + bend)) * pick(rng, 1, 4) + draw(rng, 1, 9)
    ends = (dict.fromkeys((0, 1), Fraction(at)) for at in (0, reach))
    case.optimum = min(value(case.objective, end) for end in ends)
    return case


def parallel_rows(rng: Generator) -> Case:
    """Two rows that differ in their last digits, and so meet far away or at a sharp angle."""
    case, size = Case(), 10 ** draw(rng, 4, 9)
    x = [case.variable(pick(rng, 0, -100), pick(rng, 100, 10**6, 10**10)) for _ in range(2)]
    n, a, b = case.variable(0, 3, True), draw(rng, 1, 5), draw(rng, 1, 5)
    unit = pick(rng, 1, 1, 2.0**-10)
    first = dot([a * size, -b * size], x)
    second = dot([a * size + draw(rng, 1, 3), -b * size + draw(rng, 0, 2)], x)
    side = draw(rng, 0, 5) * size
    case.require(first * unit, side * unit, pick(rng, math.inf, side * unit))
    case.require((second - n * draw(rng, 1, 20)) * unit, upper=(side + draw(rng, 0, 40)) * unit)
    case.objective = dot(rng.integers(-5, 0, 2), x) + n * draw(rng, 1, 40)
    return solved(case)


def mixed_magnitudes(rng: Generator) -> Case:
    """A linear model in which each number has a power of ten of its own."""
    case, most = Case(), pick(rng, 4, 7, 10)

    def number() -> float:
        return draw(rng, 1, 9) * 10 ** pick(rng, 0, 0, draw(rng, 0, most))

    x = [case.variable(0, number()) for _ in range(draw(rng, 2, 3))] + case.binaries(3)
    for _ in range(draw(rng, 2, 4)):
        body = dot([number() * pick(rng, 1, 1, -1, 0) for _ in x], x)
        case.require(body, *pick(rng, (number(), math.inf), (-math.inf, number())))
    case.objective = dot([number() * pick(rng, 1, 1, -1) for _ in x], x)
    return solved(case)


def cancelling_costs(rng: Generator) -> Case:
    """Huge costs that every solution pays alike and a constant takes back, or huge penalties."""
    case, base = Case(), _huge(rng, 6, 13)
    whole, count = rng.random() < 0.6, draw(rng, 1, 3)
    x = case.binaries(3) + [case.variable(0, 1, whole) for _ in range(2)]
    case.require(total(x), count, count)
    short = Function() if rng.random() < 0.5 else case.variable(0)
    case.require(dot(rng.integers(1, 9, 5), x) + short, draw(rng, 2, 5 * count))
    costs = rng.integers(1, 40, 5) / pick(rng, 1, 4)
    shared = base * pick(rng, 0, 1, 1)
    case.objective = dot(costs + shared, x) - shared * count + short * base
    return solved(case)


FAMILIES = (
    small_demand,
    big_m_schedule,
    whole_rows,
    far_breakpoint,
    leaking_switch,
    overflow,
    huge_side,
    small_slope,
    small_eigenvalue,
    parallel_rows,
    mixed_magnitudes,
    cancelling_costs,
)
