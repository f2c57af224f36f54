"""What a move on the open sites must keep to."""

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats, Ints
from bnb.problems.location.rows import SiteRows
from bnb.search.point import Context, Point


def row_limits(context: Context) -> Floats:
    """The user's known linear rows on `open` alone, and one row for `keep` and `forbid`.

    Each line holds a row's coefficients and then its two sides.
    """
    problem = context.problem
    rows = [r for r in context.constraint_rows() if 0 <= r.index.max(initial=-1) < problem.sites]
    if len(problem.kept) or len(problem.forbidden):
        sites = np.union1d(problem.kept, problem.forbidden)
        sign = np.where(np.isin(sites, problem.kept), 1.0, -1.0)
        rows.append(Row(sites, sign, len(problem.kept), np.inf))
    if not rows:
        return np.zeros((0, problem.sites + 2))
    scaled = SiteRows(rows, problem.sites)
    return np.column_stack((scaled.matrix, scaled.lower, scaled.upper))


def rounded(point: Point, factor: Floats | float = 1.0) -> Ints:
    """As many sites as the point opens in sum, the most open first. `factor` skews their odds."""
    y, (fewest, most) = point["open"], point.problem.open_range
    odds = y if np.isscalar(factor) else factor * y / (1.001 - y)
    return (-odds).argsort(kind="stable")[: min(max(round(y.sum()), fewest), most)]
