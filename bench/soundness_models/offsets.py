"""Families that lie far from zero: timestamps, map coordinates, years and serial numbers.

Their data are whole numbers or short binary fractions, so that an offset rounds nothing.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
from numpy.random import Generator

from .cases import Case, Function, Row, dot, total
from .rational import curve, optimum


def draw(rng: Generator, low: int, high: int) -> int:
    """A whole number, both ends included."""
    return int(rng.integers(low, high + 1))


def pick(rng: Generator, *options):
    return options[int(rng.integers(len(options)))]


def solved(case: Case) -> Case:
    case.optimum = optimum(case)
    return case


def _offset(rng: Generator, most: int = 12) -> int:
    size = 10 ** draw(rng, 4, most)
    return pick(rng, 1, 1, 1, -1) * pick(rng, size, draw(rng, size // 10, size))


def _far(case: Case, rng: Generator, offset: int, lower: float, upper: float) -> Function:
    """A continuous variable less its offset, with its range given as bounds or as a row."""
    if rng.random() < 0.7:
        return case.variable(offset + lower, offset + upper) - offset
    x = case.variable(pick(rng, 0, -math.inf) if offset > 0 else -math.inf)
    case.require(x, offset + lower, offset + upper)
    return x - offset


def _far_integers(case: Case, rng: Generator) -> list[Function]:
    shared, count = _offset(rng), draw(rng, 2, 3)
    offsets = [pick(rng, shared, shared, _offset(rng), 0) for _ in range(count)]
    return [case.variable(at, at + draw(rng, 2, 4), True) - at for at in offsets]


def _polynomial(rng: Generator, n: list[Function]) -> Function:
    def term() -> Function:
        one, other = (pick(rng, *n) - draw(rng, 0, 4) for _ in range(2))
        shape = pick(rng, one, one * other, one**2, (one - other) ** 2, one.through("abs"), one**3)
        return shape * (pick(rng, -1, 1) * draw(rng, 1, 5) * pick(rng, 1, 1, 0.25))

    return total(term() for _ in range(draw(rng, 2, 4)))


def far_products(rng: Generator) -> Case:
    case = Case()
    case.objective = _polynomial(rng, _far_integers(case, rng))
    return solved(case)


def far_rows(rng: Generator) -> Case:
    case = Case()
    n = _far_integers(case, rng)
    for _ in range(draw(rng, 1, 2)):
        side = draw(rng, -6, 6)
        sides = pick(rng, (side, math.inf), (-math.inf, side), (side, side + draw(rng, 0, 3)))
        case.require(_polynomial(rng, n), *sides)
    case.objective = _polynomial(rng, n)
    return solved(case)


def far_quadratic(rng: Generator) -> Case:
    """Squares or products of continuous variables in a small box, coupled to an integer."""
    case = Case()
    x = [_far(case, rng, _offset(rng, 9), 0, draw(rng, 2, 9)) for _ in range(2)]
    at = pick(rng, 0, _offset(rng, 9))
    x.append(case.variable(at, at + 2, True) - at)

    def affine() -> Function:
        return dot(rng.integers(-3, 4, 3), x) + draw(rng, -9, 9)

    if rng.random() < 0.6:
        case.objective = total(affine() ** 2 for _ in range(draw(rng, 2, 4))) + x[2]
    else:
        case.traits.append("non-convex")
        case.objective = (x[0] - draw(rng, 0, 4)) * (x[1] - draw(rng, 0, 4)) + affine()
    if rng.random() < 0.6:
        case.require(affine(), upper=draw(rng, 0, 9))
    return solved(case)


def timestamps(rng: Generator) -> Case:
    """Jobs on one machine, in seconds, milliseconds or microseconds since 1970."""
    case, count = Case(), draw(rng, 2, 3)
    epoch = 17 * 10 ** pick(rng, 8, 8, 11, 11, 14) + pick(rng, 0, draw(rng, 0, 10**7))
    length = [draw(rng, 1, 30) for _ in range(count)]
    deadlines = [pick(rng, math.inf, draw(rng, 30, 120)) for _ in range(count)]
    start = [_far(case, rng, epoch, draw(rng, 0, 20), last) for last in deadlines]
    big = pick(rng, None, None, 1000, 10**6, 2 * epoch)
    case.traits.append(f"epoch {epoch:.1e}, big M {big}")
    sequence(case, start, length, big)
    if rng.random() < 0.5:
        case.objective = case.variable()
        for begin, span in zip(start, length, strict=True):
            case.require(case.objective - begin, span)
    else:
        case.objective = dot(rng.integers(1, 4, count), start)
    return solved(case)


def sequence(case: Case, start: list[Function], length: list[int], big: float | None) -> None:
    """No two jobs overlap: by a big M, or without one by indicators."""
    for i, j in itertools.combinations(range(len(start)), 2):
        (first,) = case.binaries(1)
        for on, (one, other) in enumerate(((j, i), (i, j))):
            wait = Row(start[other] - start[one], length[one], math.inf)
            if big is None:
                case.indicators.append((len(case.columns) - 1, on, wait))
            else:
                case.require(wait.body + (first * -big + big if on else first * big), wait.lower)


def _position(case: Case, rng: Generator) -> list[Function]:
    """Metres east and north of a landmark, in a national grid; or centimetres."""
    fine = pick(rng, 1, 1, 100)
    landmark = draw(rng, 2 * 10**5, 8 * 10**5) * fine, draw(rng, 10**6, 9 * 10**6) * fine
    box = pick(rng, (-math.inf, math.inf), (0, math.inf), (0, 10**7 * fine), None)
    case.traits.append(f"box {box}")
    return [case.variable(*(box or (at - 500, at + 500))) - at for at in landmark]


def map_discs(rng: Generator) -> Case:
    """The farthest point of a disc in some direction, where a larger disc may be bought."""
    case = Case()
    point, centre = _position(case, rng), rng.integers(-20, 21, 2).tolist()
    square = total((p - c) ** 2 for p, c in zip(point, centre, strict=True))
    steps, radius, price = draw(rng, 0, 3), draw(rng, 1, 9), draw(rng, 1, 12)
    n = case.variable(0, steps, True) if steps else Function()
    if rng.random() < 0.5:
        case.require(square - n * 16, upper=radius**2)
        radii = [curve("sqrt", Fraction(radius**2 + 16 * k)) for k in range(steps + 1)]
    else:
        case.require(square**0.5 - n * 2, upper=radius)
        radii = [Fraction(radius + 2 * k) for k in range(steps + 1)]
    way = [draw(rng, 1, 4) * pick(rng, -1, 1) for _ in range(2)]
    case.objective, speed = dot(way, point) + n * price, curve("sqrt", Fraction(_dot(way, way)))
    case.optimum = _dot(way, centre) + min(price * k - speed * r for k, r in enumerate(radii))
    return case


def _dot(first: list[int], second: list[int]) -> int:
    return sum(a * b for a, b in zip(first, second, strict=True))


def map_depots(rng: Generator) -> Case:
    """A depot near its customers, by squared or city-block distance, on one side of a strip."""
    case = Case()
    point, squared = _position(case, rng), rng.random() < 0.5
    for place in rng.integers(-30, 31, (draw(rng, 2, 3), 2)).tolist():
        for way in (p - c for p, c in zip(point, place, strict=True)):
            if squared:
                case.objective += way**2 * draw(rng, 1, 3)
            else:
                distance = case.variable(0)
                case.require(distance - way, 0)
                case.require(distance + way, 0)
                case.objective += distance
    across, width = dot([draw(rng, 1, 3), draw(rng, -3, 3)], point), draw(rng, 5, 40)
    (side,) = case.binaries(1)
    if big := pick(rng, 0, 10**4, 10**8):
        case.require(across + side * big, width, big - width)
    else:
        rows = Row(across, width, math.inf), Row(across, -math.inf, -width)
        case.indicators += [(len(case.columns) - 1, on, row) for on, row in enumerate(rows)]
    return solved(case)


def trend_on_years(rng: Generator) -> Case:
    """A least-squares polynomial in the year or the day number, with one integer effect."""
    case = Case()
    first, degree = pick(rng, (1990, 1), (1990, 2), (2015, 2), (1990, 3), (45000, 2), (17e8, 1))
    limit = pick(rng, math.inf, math.inf, 1e15) if degree < 3 else math.inf
    weights = [case.variable(-limit, limit) for _ in range(degree + 1)]
    n, explicit = case.variable(0, 2, True), rng.random() < 0.25
    years = first + np.arange(draw(rng, degree + 3, 9), dtype=float)
    misses = [
        dot(year ** np.arange(degree + 1), weights) + n * draw(rng, 0, 3) - draw(rng, 0, 20)
        for year in years
    ]
    price = n * draw(rng, 0, 4)
    case.objective = total(miss**2 for miss in misses) + price
    case.traits.append(f"degree {degree} from {first:g}" + ", residuals" * explicit)
    solved(case)
    if explicit:
        residuals = [case.variable() for _ in misses]
        for miss, residual in zip(misses, residuals, strict=True):
            case.require(miss - residual, 0, 0)
        case.objective = total(residual**2 for residual in residuals) + price
    return case


def meter_readings(rng: Generator) -> Case:
    """Linear rows on small differences of large readings."""
    case, shared = Case(), _offset(rng)
    offsets = [pick(rng, shared, _offset(rng)) for _ in range(draw(rng, 2, 3))]
    x = [_far(case, rng, at, 0, pick(rng, 20, 1000, math.inf)) for at in offsets]
    x += [case.variable(0, draw(rng, 1, 2), True) for _ in range(2)]
    for _ in range(draw(rng, 2, 3)):
        side = draw(rng, -10, 30) / pick(rng, 1, 4)
        sides = pick(rng, (side, math.inf), (side, math.inf), (-math.inf, side), (side, side))
        case.require(dot(rng.integers(-3, 6, len(x)), x), *sides)
    case.objective = dot(rng.integers(1, 9, len(x)), x)
    return solved(case)


FAMILIES = (
    far_products,
    far_rows,
    far_quadratic,
    timestamps,
    map_discs,
    map_depots,
    trend_on_years,
    meter_readings,
)
