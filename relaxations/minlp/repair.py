"""Repair of a candidate that misses a row, by iterative refinement.

The integers and the choices of sets are fixed, the origin is moved to the candidate, and the rows,
linearised there, are magnified until the largest miss is of unit size. An LP then gives a
correction, whose own error is smaller by that factor (Gleixner, Steffy and Wolter, 2016).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.common import Floats, Solution
from bnb.limits import Deadline
from bnb.problems.model.logic import is_logical
from bnb.problems.model.program import Program, Row
from bnb.problems.model.tolerances import TOLERANCE, Tolerances
from bnb.reformulation.lifted.problem import PresolvedModel
from bnb.search.point import Context
from relaxations.engines.highs import Ending, Highs

ROUNDS = 8
NEAR = 1e-5
"""A candidate that misses a curved row by more than this share of its scale is no near miss."""
FARTHEST = 1e15
"""A side or bound so many times the largest miss away is left out of the LP."""


def repair(solution: Solution, context: Context[PresolvedModel]) -> Solution | None:
    """A solution near a candidate of the searched model, if that could improve the incumbent."""
    problem = context.problem
    program, x = problem.source.program, problem.source.array(problem.outward(solution))
    if not program.sign * program.objective_value(x) < context.objective * problem.unit:
        return None
    repaired = repaired_point(program, problem.source.tolerances, x, context.deadline)
    return None if repaired is None else problem.inward({"values": repaired})


def repaired_point(
    program: Program, tolerances: Tolerances, x: Floats, deadline: Deadline
) -> Floats | None:
    """A solution with the integers of `x`: the best if the model is linear, else a near one."""
    x = np.clip(np.where(program.integer, np.rint(x), x), *tolerances.bounds)
    curved = _curved_rows(program)
    if program.integer.all() or (curved.any() and not tolerances.is_near(x, NEAR, curved)):
        return None
    lower, upper = tolerances.box_at(x)
    x = np.clip(x, lower, upper)
    linear = not (curved.any() or program.hessian.nnz or program.nonlinear_objective.atoms)
    cost = program.sign * program.cost if linear and program.cost.any() else None
    before = np.inf
    for left in range(ROUNDS, 0, -1):
        misses = tolerances.misses(x)
        if not np.isfinite(misses.excess[~(misses.excess <= 0)]).all():
            return None
        movable, rows = np.flatnonzero(lower < upper), np.arange(len(curved))
        slopes = tolerances.jacobian(x, rows)[:, movable]
        live, holds = (
            abs(slopes).sum(axis=1) > 0,
            tolerances.tolerates(x, misses, rows, strict=True),
        )
        if holds[live].all():
            break
        worst = misses.excess[live & ~holds].max()
        if left < ROUNDS - 1 and worst * min(worst / before, 1.0) ** left > TOLERANCE:
            break  # at this rate, as at the tip of a cone, the rounds will not be enough
        before = worst
        # A row that is missed by no more than it may be can stay where it is.
        rise, fall = (np.where(holds, miss.clip(max=0.0), miss)[live] for miss in misses[:2])
        step = _correction(
            slopes[live],
            (rise, -fall),
            ((lower - x)[movable], (upper - x)[movable]),
            tolerances.units[movable],
            None if cost is None else cost[movable],
            deadline,
        )
        if step is None:
            if deadline.expired():
                break
            return None
        moved, cost = x[movable] + step, None
        x[movable] = np.where(np.abs(moved) <= 1e-12 * np.abs(step), 0.0, moved)
        x = np.clip(x, lower, upper)
        if (judged := tolerances.judge(x, strict=True)).violation is None:
            return judged.x
    x, violation = tolerances.judge(x)
    return None if violation else x


def _curved_rows(program: Program) -> np.ndarray:
    """The nonlinear rows, but for sets and indicators."""
    curved = np.zeros(len(program.row_names), dtype=bool)
    for i in program.nonlinear_rows:
        sides = program.row_lower[i], program.row_upper[i]
        row = Row(program.row_names[i], program.row_formula(i), *sides)
        curved[i] = not is_logical(row, program.binary.item)
    return curved


def _correction(
    slopes: sparse.csr_array,
    sides: tuple[Floats, Floats],
    box: tuple[Floats, Floats],
    units: Floats,
    cost: Floats | None,
    deadline: Deadline,
) -> Floats | None:
    """The cheapest step within the box and the sides; without a cost, the shortest in units."""
    matrix = slopes @ sparse.diags_array(units)
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    matrix = sparse.diags_array(1 / sizes) @ matrix
    zoom = max((sides[0] / sizes).max(), -(sides[1] / sizes).min())

    def magnified(values: Floats) -> Floats:
        return (
            np.where(np.abs(values) > FARTHEST * zoom, np.copysign(np.inf, values), values) / zoom
        )

    count = len(units)
    both = sparse.hstack([matrix, -matrix], format="csr")  # a step up and a step down
    highs = Highs(2 * count)
    highs.add_rows(both.indptr, both.indices, both.data, *(magnified(s / sizes) for s in sides))
    room = magnified(np.r_[box[1] / units, -box[0] / units])
    highs.set_bounds(np.arange(2 * count), np.zeros(2 * count), room)
    costs = [np.ones(2 * count)]
    if cost is not None:
        costs.insert(0, np.r_[cost * units, -cost * units] / (np.abs(cost * units).max() or 1.0))
    for tried in costs:
        highs.set_cost(tried)
        ending = highs.run(deadline)
        if ending is Ending.OPTIMAL and (answer := highs.answer()) is not None:
            return (answer[0][:count] - answer[0][count:]) * zoom * units
        if ending is Ending.INFEASIBLE:
            break
    return None
