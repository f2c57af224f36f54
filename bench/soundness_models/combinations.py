"""Hostile numbers in models with enough integers for cuts, probing and the semidefinite bound."""

import itertools
import math
from fractions import Fraction

from numpy.random import Generator

from .cases import Case, Column, Function, dot, total
from .offsets import draw, pick, solved
from .rational import expanded


def multiplied_out(function: Function) -> Function:
    """As an LP file holds a quadratic. The rounded coefficients are then the model."""

    def monomial(columns: tuple[int, ...], coefficient: Fraction) -> Function:
        factors = [Function(0.0, {j: 1.0}) for j in columns]
        return math.prod(factors[1:], start=factors[0] if factors else Function(1.0)) * coefficient

    return total(monomial(*term) for term in expanded(function, {}).items() if term[1])


def expanded_squares(rng: Generator) -> Case:
    """Squares and products of far integers, with their large terms written out."""
    case = Case()
    offsets = [draw(rng, 1, 9) * 10 ** draw(rng, 2, 6) + draw(rng, 0, 99) for _ in range(3)]
    n = [case.variable(at, at + 3, True) - at for at in offsets]

    def form() -> Function:
        parts = [dot(rng.integers(-2, 3, 3), n) - draw(rng, -4, 4) for _ in range(3)]
        last = parts[2] ** 2 if rng.random() < 0.7 else parts[2] * parts[0]
        return multiplied_out(parts[0] ** 2 + parts[1] ** 2 + last)

    case.objective = form() * pick(rng, 1, 0.25)
    if rng.random() < 0.4:
        case.require(form(), upper=draw(rng, 5, 40))
    solved(case)
    for j, at in enumerate(offsets if rng.random() < 0.4 else ()):
        case.columns[j] = Column(0, math.inf, True)
        case.require(n[j] + at, at, at + 3)
    return case


def penalty_qubo(rng: Generator) -> Case:
    """A binary quadratic whose constraint is a huge squared penalty."""
    case = Case()
    x, penalty = case.binaries(draw(rng, 5, 7)), 10 ** draw(rng, 5, 12)
    pairs = [a * b * draw(rng, -9, 9) for a, b in itertools.combinations(x, 2)]
    miss = (dot(rng.integers(1, 4, len(x)), x) - draw(rng, 2, 6)) ** 2 * penalty
    case.objective = total(pairs) * pick(rng, 1, 0.25) + pick(rng, miss, multiplied_out(miss))
    return solved(case)


def cents_in_billions(rng: Generator) -> Case:
    """Budgets that a cent decides. Each side lies half a cent from any sum of prices."""
    case, size = Case(any_units=False), 10 ** draw(rng, 4, 11)
    x = case.binaries(8)
    for _ in range(draw(rng, 1, 2)):
        cents = [draw(rng, 1, 4) * size + draw(rng, 0, 9) for _ in x]
        budget = sum(price for price in cents if rng.random() < 0.5) + draw(rng, -3, 3) + 0.5
        case.require(dot([price / 100 for price in cents], x), upper=budget / 100)
    case.objective = dot(-rng.integers(10, 30, len(x)), x)
    return solved(case)


def mixed_knapsacks(rng: Generator) -> Case:
    """Rows of mixed magnitudes on seven integers, and a continuous variable to make up a lack."""
    case, most = Case(), pick(rng, 5, 8, 11)

    def number() -> int:
        return draw(rng, 1, 9) * 10 ** pick(rng, 0, most, draw(rng, 0, most)) + draw(rng, 0, 3)

    x, lack = case.binaries(7), case.variable(0, pick(rng, math.inf, number()))
    for _ in range(draw(rng, 2, 3)):
        weights = [number() * pick(rng, 1, 1, 1, -1, 0) for _ in x]
        side = sum(weight for weight in weights if rng.random() < 0.5) + draw(rng, -3, 3)
        case.require(dot(weights, x) + lack * pick(rng, 0, 1, 1, number()), side)
    case.objective = dot(rng.integers(1, 30, len(x)), x) + lack * pick(rng, 1, 8, 2**-20)
    return solved(case)


def far_curves(rng: Generator) -> Case:
    """Logarithms, roots, ratios and exponentials of small differences of far integers."""
    case = Case()
    offsets = [draw(rng, 1, 9) * 10 ** draw(rng, 4, 12) for _ in range(2)]
    n = [case.variable(at, at + draw(rng, 3, 6), True) - at for at in offsets]

    def curves() -> Function:
        parts = []
        for _ in range(draw(rng, 2, 3)):
            u = dot(rng.integers(0, 3, 2), n) + pick(rng, *n) + pick(rng, 0.5, 1, 3)
            shape = pick(rng, u.through("log"), u**0.5, u**-1, (u * 0.25).through("exp"), u)
            parts.append(shape * (pick(rng, -1, 1) * draw(rng, 1, 9)))
        return total(parts)

    case.objective = curves()
    if rng.random() < 0.5:
        case.require(curves(), upper=draw(rng, -9, 9) + 0.123)
    return solved(case)


def huge_counts(rng: Generator) -> Case:
    """An integer without bounds that reaches billions, where its last unit decides a fixed cost."""
    case, size = Case(), draw(rng, 1, 9) * 10 ** draw(rng, 6, 12) + draw(rng, 0, 999)
    batch, (truck, extra) = draw(rng, 2, 9), case.binaries(2)
    n, left = case.variable(size - 12, size + 12, True), case.variable(0)
    case.require(n * batch - left + extra * draw(rng, 1, 20), *[batch * size + draw(rng, 0, 9)] * 2)
    case.require(n - truck * pick(rng, 3, size), upper=size + draw(rng, -2, 1))
    case.objective = truck * draw(rng, 5, 40) + extra * draw(rng, 5, 40) + left * draw(rng, 1, 5)
    solved(case)
    case.columns[2] = Column(0, math.inf, True)
    return case


FAMILIES = (
    expanded_squares,
    penalty_qubo,
    cents_in_billions,
    mixed_knapsacks,
    far_curves,
    huge_counts,
)
