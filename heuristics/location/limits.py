"""What a move on the open sites must keep to."""

import numpy as np

from bnb.algebra.rows import Row
from bnb.search.point import Context


def rows_on_sites(context: Context) -> list[Row]:
    """The user's known linear constraints on `open` alone, and one row for `keep` and `forbid`."""
    problem = context.problem
    rows = [r for r in context.constraint_rows() if 0 <= r.index.max(initial=-1) < problem.sites]
    if len(problem.kept) or len(problem.forbidden):
        sites = np.union1d(problem.kept, problem.forbidden)
        sign = np.where(np.isin(sites, problem.kept), 1.0, -1.0)
        rows.append(Row(sites, sign, len(problem.kept), np.inf))
    return rows
