"""Linear rows multiplied by a variable (Sherali and Adams, 1990; Liberti, 2004).

They hold anyway, but the envelopes of the single products do not know it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bnb.algebra.formula import Formula, total, variable
from bnb.limits import spend
from bnb.problems.model.program import Row
from bnb.reformulation.convexity.workspace import Workspace
from bnb.reformulation.lifted.terms import EVEN_POWER, PRODUCT
from bnb.reformulation.nonconvex.exact import exactly
from bnb.reformulation.nonconvex.pooling import path_rows

MOST_NEW = 0.2
"""The share of an equation's products that may be new to the model."""
MOST_ENTRIES = 4
"""For each product. With more, multiplied inequalities slow the LP more than they raise it."""
ROUNDING = 1e-15


def implied_rows(space: Workspace) -> list[Row]:
    partners: dict[int, set[int]] = defaultdict(set)
    for kind, first, second, _, *shape in space.term_of:
        if kind == PRODUCT or (kind == EVEN_POWER and shape == [2.0, 1.0, 0.0]):
            partners[int(first)].add(int(second))
            partners[int(second)].add(int(first))
    ways = _multiplied_equations, _multiplied_inequalities, path_rows
    return [row for way in ways for row in way(space, partners)] if partners else []


def _multiplied_equations(space: Workspace, partners: dict[int, set[int]]) -> list[Row]:
    program, rows = space.program, []
    for row in np.flatnonzero(program.row_lower == program.row_upper).tolist():
        if row in program.nonlinear_rows:
            continue
        spend()
        body = program.row_formula(row)
        for column in sorted(set().union(*(partners.get(j, ()) for j in body.linear))):
            spend()
            new = [j for j in body.linear if j not in partners[column]]
            bounded = all(space.upper[j] - space.lower[j] < np.inf for j in new)
            if bounded and len(new) <= MOST_NEW * len(body.linear):
                factor = variable(column)
                products = total(variable(j) * factor * c for j, c in body.linear.items())
                lifted: Formula = exactly(space, products) - factor * program.row_lower[row]
                rows.append(Row("", lifted, 0.0, 0.0))
    return rows


def _multiplied_inequalities(space: Workspace, partners: dict[int, set[int]]) -> list[Row]:
    """A row's slack times a variable's distance from a bound, where the model has each product."""
    program, pairs = space.program, []
    left = MOST_ENTRIES * sum(map(len, partners.values())) // 2
    starts, columns = program.matrix.indptr, program.matrix.indices
    for row in np.flatnonzero((program.row_lower < program.row_upper) & (np.diff(starts) > 1)):
        spend()
        own = columns[starts[row] : starts[row + 1]].tolist()
        if row not in program.nonlinear_rows and all(j in partners for j in own):
            common = sorted(set.intersection(*(partners[j] for j in own)))
            pairs += [(int(row), column) for column in common]
            if (left := left - len(own) * len(common)) < 0:
                return []
    return [product for pair in pairs for product in _times_bounds(space, *pair)]


def _times_bounds(space: Workspace, row: int, column: int) -> Iterator[Row]:
    """Each is widened by the rounding of its coefficients, which is none for a bound of zero."""
    program, factor = space.program, variable(column)
    body = program.row_formula(row)
    products = exactly(space, total(variable(j) * factor * c for j, c in body.linear.items()))
    size = sum(abs(c) * max(-space.lower[j], space.upper[j]) for j, c in body.linear.items())
    for sign, side in (1.0, float(program.row_lower[row])), (-1.0, float(program.row_upper[row])):
        for direction, bound in ((1.0, space.lower[column]), (-1.0, space.upper[column])):
            reach = abs(side) * max(-space.lower[column], space.upper[column])
            margin = ROUNDING * (abs(bound) * size + reach) if bound else 0.0
            if math.isfinite(side) and math.isfinite(margin):
                slack = products - factor * side - body * bound + side * bound
                yield Row("", slack * (sign * direction), -margin, math.inf)
