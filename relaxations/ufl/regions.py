"""The perspective bound's own branching: on the region that its quadratic model says gains most."""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.node import Subproblem
from relaxations.ufl.newton import PerspectiveProgram, Work, curvature
from relaxations.ufl.pivoting import Tableau, best_region, sweep

MOST_SITES = 400
"""The model has the sites in use, and as many of the others with the least reduced costs."""


class Half(NamedTuple):
    """Where the model expects a child's solution."""

    y: Floats
    multipliers: Floats
    force: float
    """The multiplier of the count."""


def split_region(
    model: PerspectiveProgram,
    work: Work,
    node: Subproblem,
    at: tuple[Floats, Floats, Floats],
    slope: Floats,
    gap: float,
) -> tuple[Ints, Half, Half] | None:
    """A region's sites, and the children with its count rounded down and up.

    `at` is y, the customers' prices and the rows' multipliers; `slope`, the reduced costs.
    """
    y, prices, multipliers = at
    sites = (node.lower < node.upper).nonzero()[0]
    used = int(np.count_nonzero(y[sites]))
    room = min(max(2 * used, 100), MOST_SITES)
    if used > room or not len(sites):
        return None
    if len(sites) > room:
        sites = np.sort(sites[np.argsort(np.where(y > 0, -np.inf, slope)[sites])[:room]])
    hessian = curvature(model, y, prices, sites, work)
    count, size, unit = len(sites), len(sites) + len(multipliers), hessian.trace() / len(sites)
    if not unit > 0:
        return None
    matrix = np.zeros((size, size))
    matrix[:count, :count] = hessian / unit
    matrix[count:, :count] = rows = model.rows[:, sites]
    matrix[:count, count:] = rows.T
    diagonal = matrix.reshape(-1)[:: size + 1]
    diagonal[:count] += 1e-6
    diagonal[count:] = -1e-5
    own = y[sites]
    side = np.concatenate((1.0 * (own < 1e-9) - (own > 1 - 1e-9), np.sign(multipliers)))
    between = np.concatenate((-own, model.rows @ y))
    priced = np.concatenate((slope[sites], -multipliers)) / unit
    low = np.concatenate((np.full(count, -1.0), model.row_lower))
    high = np.concatenate((np.zeros(count), model.row_upper))
    tableau = Tableau(matrix, side, np.where(side == 0, between, priced), low, high, own)
    sweep(tableau)
    region, ends = np.empty(count), np.empty((2, size + 1))
    if not best_region(tableau, 1.3 * gap / unit, region, ends) or not np.isfinite(ends).all():
        return None
    halves = []
    for end in ends:
        moved = y.copy()
        moved[sites] = end[:count]
        halves.append(Half(moved, unit * end[count:-1], unit * end.item(-1)))
    return sites[region > 0], halves[0], halves[1]
