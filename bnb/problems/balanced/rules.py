"""Linear rows on a balanced location problem, in the form that its bound and heuristics use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import FEASIBILITY, Floats
from bnb.problems.balanced.problem import Balanced
from bnb.problems.location.rows import SiteRows


class SiteRules(NamedTuple):
    """Bounds on `open` and `assignment`, and one-sided rows on `open`."""

    lower: Floats
    upper: Floats
    rows: SiteRows


def site_rules(problem: Balanced, rows: Sequence[Row]) -> SiteRules:
    """Rows of one variable become bounds, and rows on `open` alone the matrix.

    Other rows are left out. That only relaxes: the driver checks every solution against them.
    """
    sites = len(problem.capacity)
    lower, upper, _ = problem.domain()
    on_sites = []
    for row in rows:
        if row.function is not None:
            continue
        if len(row.index) == 1 and (column := row.index[0]) < len(lower):
            low, high = sorted((row.lower / row.value[0], row.upper / row.value[0]))
            lower[column] = max(
                lower[column], np.ceil(low - FEASIBILITY * abs(low)) if np.isfinite(low) else low
            )
            upper[column] = min(
                upper[column],
                np.floor(high + FEASIBILITY * abs(high)) if np.isfinite(high) else high,
            )
        elif row.index.max(initial=0) < sites:
            on_sites.append(row)
    return SiteRules(lower, upper, SiteRows(on_sites, sites, one_sided=True))
