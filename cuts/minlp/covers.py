"""Lifted covers of `Σ a·z − s ≤ β`, with all a positive, z whole and s ≥ 0.

A *cover* is a set of binaries whose weights exceed β, by an *excess* λ. The other columns are
lifted all at once, by a superadditive function.
"""

from __future__ import annotations

import math
from functools import partial

from bnb.algebra.rows import SparseRows
from bnb.common import Floats
from bnb.kernels import kernel
from bnb.reformulation.lifted.subsolver import Subsolver
from bnb.search.point import Point
from cuts.minlp.families import LONG_PATH, BudgetedFamily, cuts_of
from cuts.minlp.paths import paths, tight_rows
from cuts.minlp.rounding import (
    Knapsack,
    Space,
    System,
    Vector,
    add,
    add_up,
    complement,
    store,
    substitute,
)
from cuts.minlp.system import build_system, own_rows

LARGEST_COVER = 200
MARGIN = 1e-8
"""The share of a row's size by which a cover must overfill it."""
WEIGHT, VALUE, TURN, ANCHOR, COLUMN, RANK, SORTED, LIFTED = range(8)
"""The lines of the terms. The rank is −1 in the cover, and infinite where it cannot be."""


class CoverCuts(BudgetedFamily):
    """Covers of single rows, lifted as Letchford and Souli (2019) do."""

    name, waits = "cover", True

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        system = build_system(subsolver, own_rows(subsolver.lifted), point.x)
        return cuts_of(
            subsolver, system, paths(system, tight_rows(system), 1, 1), partial(_cover_sums, False)
        )


class FlowCoverCuts(BudgetedFamily):
    """With flows measured from their variable bounds, these are the lifted covers of Marchand and
    Wolsey (1999)."""

    name, waits = "flow-cover", True

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        system = build_system(subsolver, own_rows(subsolver.lifted), point.x)
        sums = paths(system, tight_rows(system), 1, LONG_PATH, point.context.rng)
        return cuts_of(subsolver, system, sums, partial(_cover_sums, True))


@kernel
def _find_cover(system: System, terms: Floats, count: int, side: float) -> tuple[int, float]:
    """Take the binaries that are nearest to 1 for their weight. Returns their number and excess."""
    for k in range(count):
        j = int(terms[COLUMN, k])
        usable = (
            system.upper[j] - system.lower[j] == 1
            and terms[VALUE, k] > 1e-6
            and terms[WEIGHT, k] > 0
        )
        terms[RANK, k] = (1 + 1e-6 - terms[VALUE, k]) / terms[WEIGHT, k] if usable else math.inf
    size, excess, least = 0, -side, MARGIN * (1e3 + abs(side))
    while excess <= least and size < LARGEST_COVER:
        best, rank = -1, math.inf
        for k in range(count):
            if -1 < terms[RANK, k] < rank:
                best, rank = k, terms[RANK, k]
        if best < 0:
            break
        terms[RANK, best], weight, k = -1.0, terms[WEIGHT, best], size
        while k and terms[SORTED, k - 1] < weight:
            terms[SORTED, k], k = terms[SORTED, k - 1], k - 1
        terms[SORTED, k], size, excess = weight, size + 1, excess + weight
    return size if excess > least else 0, excess


@kernel
def _lift_knapsack(terms: Floats, count: int, size: int, excess: float, side: float) -> float:
    """For s = 0. The heaviest members are cut down to one weight, at which the cover just fits."""
    level, total, margin = 0.0, 0.0, MARGIN * (1e3 + side)
    for i in range(size):
        total += terms[SORTED, i]
        level = max(level, (total - excess) / (i + 1))
    for k in range(count):
        weight, h, filled = terms[WEIGHT, k], 0, 0.0
        while h < size and weight > margin + filled + min(level, terms[SORTED, h]):
            filled, h = filled + min(level, terms[SORTED, h]), h + 1
        light = terms[RANK, k] == -1 and h == 0 and weight <= level
        terms[LIFTED, k] = 1 if light else h
    return size - 1.0


@kernel
def _lift_flows(terms: Floats, count: int, size: int, excess: float) -> float:
    """The lifting function climbs by λ just before each partial sum of the weights above λ."""
    limit = -excess
    for k in range(count):
        weight, lifted, total = terms[WEIGHT, k], 0.0, 0.0
        if terms[RANK, k] == -1:
            lifted = min(weight, excess)
            limit += lifted
        elif weight < 0:
            lifted = weight
        else:
            for i in range(size):
                if terms[SORTED, i] <= excess or weight <= total:
                    break
                total += terms[SORTED, i]
                lifted += min(max(weight - total + excess, 0.0), excess)
            lifted += max(weight - total, 0.0)
        terms[LIFTED, k] = lifted
    return limit if terms[SORTED, 0] > excess else math.nan


@kernel
def _cover(system: System, knapsack: Knapsack, cut: Vector, terms: Floats, flows: bool) -> float:
    """Make `cut·variables ≤` the result, or return NaN if that would not be violated."""
    count, side, violation, spread, offset = knapsack
    pure = spread == 0
    for k in range(count):
        if terms[WEIGHT, k] < 0:
            j = int(terms[COLUMN, k])
            if system.upper[j] - system.lower[j] < 1e4:
                side += complement(system, terms, k)
            else:  # it joins s
                pure = False
    if not flows and not (pure and side > 0):
        return math.nan
    size, excess = _find_cover(system, terms, count, side)
    if not size:
        return math.nan
    if flows:
        limit = _lift_flows(terms, count, size, excess)
    else:
        limit = _lift_knapsack(terms, count, size, excess, side)
    for k in range(count):
        violation += terms[LIFTED, k] * terms[VALUE, k]
    if not violation > limit + 1e-6:
        return math.nan
    for k in range(count):
        weight = terms[TURN, k] * terms[LIFTED, k]
        add(cut, int(terms[COLUMN, k]), weight)
        limit += weight * terms[ANCHOR, k]
    return float(limit + offset)


@kernel
def _cover_sums(
    flows: bool,
    system: System,
    sums: SparseRows,
    signs: int,
    space: Space,
    found: SparseRows,
    effort: int,
) -> tuple[int, int]:
    """As `round_sums`."""
    equation, row, cut, terms = space
    count = spent = 0
    for s in range(len(sums.start) - 1):
        if count + 2 > len(found.upper) or spent > effort:
            break
        add_up(system, sums, s, equation)
        for turn in range(signs):
            knapsack = substitute(system, equation, 1.0 - 2 * turn, row, cut, terms)
            limit = _cover(system, knapsack, cut, terms, flows)
            if limit == limit and store(system, cut, limit, found, count):
                count += 1
            spent += 10 + row.listed[0] + cut.listed[0]
    return count, spent
