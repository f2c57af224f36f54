"""Huge bounds and sides, which mostly stand for "no limit", and would swamp a bound in rounding.

A search without them solves a relaxation: its bound is valid, and its solutions are judged on the
whole model. If that settles nothing, the model is searched again with another choice.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bnb.common import Floats
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program

LATER_LIMITS = (math.inf, 1e9)
"""What follows `Model.no_limit`: every bound at face value, then only those of ordinary size."""
ORDINARY = 1e7


def _limits(program: Program) -> list[Floats]:
    """As upper bounds: the columns' two ends, and the sides of the linear rows.

    Where a row has huge entries, huge values are to be expected, and count for less.
    """
    sizes = abs(program.matrix)
    excess = np.maximum(sizes.sum(axis=1) / ORDINARY, 1.0)
    columns, rows = 1 / (1 + sizes.sign().T @ (excess - 1)), 1 / excess
    rows[list(program.nonlinear_rows)] = np.nan
    ends = -program.lower, program.upper, -program.row_lower, program.row_upper
    return [end * share for end, share in zip(ends, (columns, columns, rows, rows), strict=True)]


def count_far(program: Program, limit: float) -> int:
    """How many bounds and sides `without_far_bounds` leaves out."""
    ends = np.concatenate(_limits(program))
    return int(np.count_nonzero((ends >= limit) & (ends < np.inf)))


def without_far_bounds(program: Program, limit: float) -> Program:
    if not count_far(program, limit):
        return program
    far = [ends >= limit for ends in _limits(program)]
    return replace(
        program,
        lower=np.where(far[0], -np.inf, program.lower),
        upper=np.where(far[1], np.inf, program.upper),
        row_lower=np.where(far[2], -np.inf, program.row_lower),
        row_upper=np.where(far[3], np.inf, program.row_upper),
    )


def later_attempts(model: Model) -> Iterator[Model]:
    """Copies of the model, each with another set of bounds left out of its search."""
    tried = {count_far(model.program, model.no_limit)}
    for limit in LATER_LIMITS:
        if (count := count_far(model.program, limit)) not in tried:
            tried.add(count)
            other = copy.copy(model)
            other.no_limit = limit
            yield other
