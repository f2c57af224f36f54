"""On/off variables in each way of writing them, under a convex quadratic objective."""

import math

import numpy as np
from numpy.random import Generator

from .cases import Case, Function, Row, dot, total
from .quadratic import big_m, squares
from .reference import least_squares, supports

BINARY = ("big M", "off at one", "indicator", "magnitude", "epigraph", "complement")
IMPLICIT = ("semi-continuous", "set")


def _switch(case: Case, rng: Generator, way: str, x: Function, low: float, high: float) -> Function:
    """Keep x at zero or in this range. Returns what is 1 while it is on."""
    (binary,) = case.binaries(1)
    on = binary * -1 + 1 if way == "off at one" else binary
    if way == "indicator":
        case.indicators.append((len(case.columns) - 1, 0, Row(x, 0, 0)))
    elif way == "magnitude":
        case.require(x.through("abs") - on * high, upper=0)
    elif way == "epigraph":
        size = case.variable(0)
        for body in (x - size, x * -1 - size, size - on * high):
            case.require(body, upper=0)
    elif way == "complement":
        case.require(case.variable(0, 1) + on, 1, 1)
        case.sets.append((1, [*x.linear, len(case.columns) - 1]))
    else:
        case.require(x - on * high, upper=0)
    if low > 0 or way in ("big M", "off at one"):
        case.require(x - on * low, lower=0)
    return on


def on_off(rng: Generator) -> Case:
    """A ridge fit with ties and zeros, prices, a count, further rows, and at times an intercept."""
    case, size = Case(relaxations=("perspective",)), int(rng.integers(3, 7))
    way, extra = str(rng.choice(BINARY + IMPLICIT)), int(rng.random() < 0.3)
    design = rng.normal(size=(int(rng.integers(2, 10)), size + extra)) + rng.choice([0, 1])
    target = design @ rng.normal(size=size + extra) + rng.normal(size=len(design))
    if rng.random() < 0.3:
        design, target = np.rint(design), np.rint(target)
        design[:, 0], design[:, 2], design[:, size:] = design[:, 1], 0.0, 1.0
    ridge = np.eye(size, size + extra) * rng.choice([0.03, 0.3, 2])
    high = big_m(case, rng, 0.7)
    low = rng.uniform(0.2, 0.9) if way == "semi-continuous" else rng.choice([-high, 0, 0.5])
    low = min(low, 0) if way == "set" else low
    boxed = low >= 0 or way in ("indicator", "complement", *IMPLICIT)
    x = [case.variable(*((min(low, 0), high) if boxed else ())) for _ in range(size)]
    x += [case.variable() for _ in range(extra)]
    misses = [dot(row, x) - value for row, value in zip(design, target, strict=True)]
    case.objective = squares(case, rng, misses) + total(dot(row, x) ** 2 for row in ridge)
    points, prices = supports(size, size), np.zeros(size)
    if way == "set":
        case.sets += [(1, list(range(size - 1))), (1, [size - 2, size - 1])]
        points = points[(points[:, :-1].sum(axis=1) <= 1) & ~points[:, -2:].all(axis=1)]
    elif way == "semi-continuous":
        case.gaps += [(j, low) for j in range(size)]
    else:
        on = [_switch(case, rng, way, own, low, high) for own in x[:size]]
        prices = rng.choice([-0.2, 0, 0.5, 0.5], size) * rng.integers(2)
        least, most = sorted(rng.integers(0, size, 2))
        case.objective += dot(prices, on)
        case.require(total(on), least, most)
        points = points[(least <= points.sum(axis=1)) & (points.sum(axis=1) <= most)]
    rows = rng.normal(size=(int(rng.integers(3)), size + extra))
    upper = rng.normal(size=len(rows))
    lower = upper - rng.choice([0, 1, math.inf], len(rows))
    for row, *sides in zip(rows, lower, upper, strict=True):
        case.require(dot(row, x), *sides)
    design, target = np.r_[design, ridge], np.r_[target, np.zeros(size)]
    for chosen in points:
        count, kept = int(chosen.sum()), np.r_[chosen, [True] * extra].astype(bool)
        held = np.r_[np.eye(count, count + extra), rows[:, kept]]
        sides = np.r_[np.full(count, low), lower], np.r_[np.full(count, high), upper]
        value = least_squares(design[:, kept], target, held, *sides) + prices @ chosen
        case.optimum = min(case.optimum, value)
    case.noise = 1e-10 * float(1 + target @ target)
    case.traits += [way] + ["intercept"] * extra
    return case
