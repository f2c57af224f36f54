"""Linear rows on a balanced location problem, in the form that its bound and heuristics use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import FEASIBILITY, Floats
from bnb.problems.balanced.problem import Balanced


class SiteRules(NamedTuple):
    """Bounds on `open` and `assignment`, and ``matrix @ open <= rhs`` with entries within 1."""

    lower: Floats
    upper: Floats
    matrix: Floats
    rhs: Floats
    origins: tuple[tuple[Row, float], ...] = ()
    """Each line of the matrix is such a row times such a factor."""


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
    held = SparseRows.of(on_sites)
    dense = held.dense(sites)
    matrix = np.stack((dense, -dense), axis=1).reshape(-1, sites)
    rhs = np.stack((held.upper, -held.lower), axis=1).reshape(-1)
    lines = np.flatnonzero(np.isfinite(rhs))
    matrix, rhs = matrix[lines], rhs[lines]
    size = np.abs(matrix).max(axis=1)
    size[size == 0] = 1
    origins = tuple((on_sites[k // 2], (-1) ** k / s) for k, s in zip(lines, size, strict=True))
    return SiteRules(lower, upper, matrix / size[:, None], rhs / size, origins)
