"""The dual of CVXPY's cone program, with the integer variables fixed."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from scipy import sparse

from bnb.common import Bools, Floats
from bnb.limits import Deadline
from bnb.problems.model.model import Model
from relaxations.sensitivity.multipliers import multipliers_at


def cone_duals(
    data: dict[str, Any], domain: tuple[Floats, Floats, Bools], x: Floats, seconds: float
) -> Floats | None:
    """The vector y in the dual cones for which `Px + c + A'y` vanishes off the bounds.

    The nonlinear cones' part comes from Clarabel, which CVXPY brings. An interior-point method
    gives the linear rows arbitrary multipliers where a switch is off, so these are then chosen as
    `duals` chooses them. None if there are no multipliers, or the time is up.
    """
    lower, upper = (np.where(domain[2], x, side) for side in domain[:2])
    matrix, sides, sizes = sparse.csr_array(data[settings.A]), data[settings.B], data["dims"]
    deadline = Deadline(seconds)
    linear, duals = sizes.zero + sizes.nonneg, np.zeros(len(sides))
    if linear < len(sides):
        if (found := _interior_point(data, lower, upper, seconds)) is None:
            return None
        x, duals[linear:] = found[0].clip(lower, upper), found[1][linear - len(sides) :]
    if (lower == upper).all() or not linear:
        return duals
    model = Model.from_matrices(
        data[settings.C] + duals @ matrix,
        hessian=data.get(settings.P),
        matrix=matrix[:linear],
        row_lower=np.r_[sides[: sizes.zero], np.full(sizes.nonneg, -np.inf)],
        row_upper=sides[:linear],
        lower=lower,
        upper=upper,
    )
    slopes = multipliers_at(model.program, x, model.tolerances.units, deadline).values
    if slopes is not None:
        return np.r_[0.0 - slopes, duals[linear:]]
    found = _interior_point(data, lower, upper, deadline.remaining())
    return None if found is None else found[1]


def _interior_point(
    data: dict[str, Any], lower: Floats, upper: Floats, seconds: float
) -> tuple[Floats, Floats] | None:
    """The optimum within these bounds, and the multipliers of the cone program's own rows."""
    unit, fixed = sparse.eye_array(len(lower), format="csr"), lower == upper
    below, above = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    matrix, sides = sparse.csr_array(data[settings.A]), data[settings.B]
    sizes = copy.copy(data["dims"])
    first = sizes.zero
    added = np.r_[lower[fixed], -lower[below], upper[above]]
    sizes.zero += int(fixed.sum())
    sizes.nonneg += int(below.sum() + above.sum())
    rows = [matrix[:first], unit[fixed], -unit[below], unit[above], matrix[first:]]
    changes = {settings.A: sparse.vstack(rows, format="csc"), "dims": sizes}
    changes[settings.B] = np.r_[sides[:first], added, sides[first:]]
    answer = CLARABEL().solve_via_data(data | changes, False, False, {"time_limit": seconds})
    if str(answer.status) not in (CLARABEL.SOLVED, CLARABEL.ALMOST_SOLVED):
        return None
    return np.array(answer.x), np.delete(answer.z, slice(first, first + len(added)))
