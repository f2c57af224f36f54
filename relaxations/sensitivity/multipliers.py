"""Lagrange multipliers at a given optimum, from a linear program in a small box around it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.matrices import linear_matrix
from bnb.common import Bools, Floats
from bnb.limits import Deadline
from bnb.problems.model.program import Program, Row
from relaxations.engines.highs import REMEDIES, Ending, Highs
from relaxations.sensitivity.tangent_rows import Tangents

REACH = 1e-3
"""The box's half width is `REACH·unit + REACH²·|x|`."""
LOOSENING = 1e-4
"""Each row is loosened by this share of its reach. That picks the least of several multipliers."""
STATIONARY = 1e-3
"""Multipliers may leave this share of the gradient's largest term unexplained."""


class Multipliers(NamedTuple):
    values: Floats | None
    """The minimised objective's slope in each row's side. None if the point has no multipliers."""
    reach: Floats
    """How far each row can move within the box."""


def multipliers_at(program: Program, x: Floats, units: Floats, deadline: Deadline) -> Multipliers:
    """At an optimum `x` of a program, in which integer columns count as fixed."""
    fixed = program.integer | (program.lower == program.upper)
    reach = np.where(fixed, 0.0, REACH * units + REACH**2 * np.abs(x))
    curved = program.nonlinear_rows
    sides = program.row_lower, program.row_upper
    rows = [Row("", body, sides[0][i], sides[1][i]) for i, body in curved.items()]
    objective = program.nonlinear_objective * program.sign
    tangents = Tangents([*rows, Row("", objective, -math.inf, 0.0)], x, reach)
    reach, count, kinks = np.array(tangents.reach), len(program.row_names), tangents.kinks
    extra = (0, len(reach) - len(x))

    cost = np.pad(program.sign * (program.cost + program.hessian @ x), extra)
    cost += linear_matrix([tangents.step(objective)], len(reach)).toarray()[0]
    matrix = sparse.hstack([program.matrix, sparse.csr_array((count, extra[1]))])
    places = sparse.eye_array(count, format="csc")[:, list(curved)]
    matrix += places @ linear_matrix([*map(tangents.step, curved.values())], len(reach))
    matrix = sparse.csr_array(sparse.vstack([matrix, linear_matrix(kinks, len(reach))]))
    activity = program.activities(x)[0]
    lower = np.r_[np.minimum(sides[0] - activity, 0), np.full(len(kinks), -np.inf)]
    upper = np.r_[np.maximum(sides[1] - activity, 0), [-kink.constant for kink in kinks]]
    with np.errstate(divide="ignore", invalid="ignore"):
        down = np.pad(program.lower - x, extra, constant_values=-np.inf) / reach
        up = np.pad(program.upper - x, extra, constant_values=np.inf) / reach
    box = np.nan_to_num(down).clip(-1, 0), np.nan_to_num(up).clip(0, 1)

    matrix, cost = sparse.csr_array(matrix * reach), cost * reach
    row_reach = abs(matrix).sum(axis=1)
    loosening = LOOSENING * row_reach * (np.arange(len(lower)) < count)
    # What is left of a regression once its residuals' rows are settled is a far smaller LP.
    equations = np.pad(sides[0] == sides[1], (0, len(kinks)))
    settled = _settled(cost, matrix, equations, (box[0] == -1) & (box[1] == 1))
    none = np.full(len(lower), np.nan)
    for known in (none,) if np.isnan(settled).all() else (settled, none):
        rest, values = np.isnan(known), np.nan_to_num(known)
        limits = (lower - loosening)[rest], (upper + loosening)[rest]
        found = _row_duals(cost - values @ matrix, matrix[rest], *limits, box, deadline)
        if found is None:
            continue
        values[rest] = found
        reduced = cost - values @ matrix
        left = np.abs(reduced[np.where(reduced > 0, box[0] == -1, box[1] == 1)]).max(initial=0)
        terms = (np.abs(cost) + np.abs(values) @ abs(matrix)).max()
        if left <= STATIONARY * terms + 1e-9 * program.objective_size(x):
            return Multipliers(values[:count], row_reach[:count])
    return Multipliers(None, row_reach[:count])


def _settled(cost: Floats, matrix: sparse.csr_array, equations: Bools, free: Bools) -> Floats:
    """The multiplier of each equation that has a free column to itself, and NaN for other rows."""
    entries = matrix.tocoo()
    entries.eliminate_zeros()
    alone = free & (np.bincount(entries.col, minlength=len(cost)) == 1)
    own = np.flatnonzero(alone[entries.col] & equations[entries.row])
    own = own[np.argsort(np.abs(entries.data[own]))]  # the largest entry of a row is written last
    values = np.full(len(equations), np.nan)
    values[entries.row[own]] = cost[entries.col[own]] / entries.data[own]
    return values


def _row_duals(
    cost: Floats,
    matrix: sparse.csr_array,
    lower: Floats,
    upper: Floats,
    box: tuple[Floats, Floats],
    deadline: Deadline,
) -> Floats | None:
    """Of an LP within the unit cube, which is solved with its rows and costs scaled."""
    sizes, unit = abs(matrix).sum(axis=1), np.abs(cost).max()
    near, duals = np.minimum(-lower, upper) < sizes, np.zeros(len(lower))
    near &= sizes > 0
    if not unit or not near.any():
        return duals
    rows = sparse.csr_array(matrix[near] / sizes[near, None])
    highs = Highs(len(cost))
    highs.set_cost(cost / unit)
    highs.set_bounds(np.arange(len(cost)), *box)
    sides = lower[near] / sizes[near], upper[near] / sizes[near]
    highs.add_rows(rows.indptr, rows.indices, rows.data, *sides)
    for remedy in REMEDIES:
        if highs.run(deadline, remedy=remedy) is Ending.OPTIMAL and (answer := highs.answer()):
            duals[near] = answer[1] * unit / sizes[near]
            return duals
    return None
