"""Rows that only choose between bounds: special ordered sets, and gaps in a variable's range."""

from __future__ import annotations

import math

from bnb.algebra.formula import Formula, total, variable
from bnb.problems.model.logic import as_gap, as_ordered_set
from bnb.problems.model.program import Row
from bnb.reformulation.convexity.workspace import Workspace


def lift_choice(space: Workspace, index: int) -> bool:
    """Add a row of the program as a choice, if it is one."""
    program = space.program
    if len(program.nonlinear_rows[index].atoms) != 1:
        return False
    row = Row("", program.row_formula(index), program.row_lower[index], program.row_upper[index])
    if (found := as_ordered_set(row)) is not None:
        width, members = found
        columns = [_column(space, member) for member in members]
        space.sets.append((width, columns))
        _add_hull(space, width, columns)
        return True
    if (gap := as_gap(row)) is not None and not space.is_binary(gap[0]):
        space.gaps.append(gap)
        return True
    return False


def _column(space: Workspace, member: Formula) -> int:
    """Presolve may have left a constant, which still holds its place in the order."""
    (column,) = (space.column(member) if member.is_constant else member).linear
    return column


def _add_hull(space: Workspace, width: int, columns: list[int]) -> None:
    """Of the members that have one sign, at most `width` can be at their far bounds."""
    shares = []
    for column in columns:
        near, far = sorted((space.lower[column], space.upper[column]), key=abs)
        if near * far >= 0 and 1e-6 < abs(far) < math.inf:
            shares.append(variable(column) * (1 / far))
    if len(shares) > width:
        space.at_most_zero(total(shares) - width)
