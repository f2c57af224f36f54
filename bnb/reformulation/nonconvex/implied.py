"""Linear equations multiplied by a variable (Sherali and Adams, 1990; Liberti, 2004).

They hold anyway, but the envelopes of the single products do not know it.
"""

from __future__ import annotations

from collections import defaultdict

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


def implied_rows(space: Workspace) -> list[Row]:
    partners: dict[int, set[int]] = defaultdict(set)
    for kind, first, second, _, *shape in space.term_of:
        if kind == PRODUCT or (kind == EVEN_POWER and shape == [2.0, 1.0, 0.0]):
            partners[int(first)].add(int(second))
            partners[int(second)].add(int(first))
    return _multiplied_equations(space, partners) + path_rows(space, partners) if partners else []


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
