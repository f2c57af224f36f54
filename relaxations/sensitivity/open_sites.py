"""Bounds for every `max_open` of a facility location problem, from the customers' prices."""

import numpy as np

from bnb.common import Floats
from bnb.limits import Deadline
from bnb.node import Subproblem
from bnb.problems.location.costs import PowerCosts
from bnb.problems.ufl import UFL
from bnb.search.point import Context
from relaxations.ufl.closed_form import bounds_by_count

MOST_ROUNDS = 60


def _by_count(problem: UFL, cuts: tuple[Floats, Floats]) -> Floats:
    """With ``cost[j] ≥ a[j] − Σ_i h[i][j] y[i]``, k sites cost ``Σ a`` plus the k least slopes."""
    constant, saving = cuts
    slopes, (lower, upper, _) = problem.opening_cost - saving.sum(axis=1), problem.domain()
    slopes = slopes[np.lexsort((slopes, -lower - upper))]  # the kept first, the forbidden last
    size = np.abs(constant).sum() + np.abs(slopes).cumsum() + 2 * np.abs(saving).sum(axis=1).max()
    return constant.sum() + slopes.cumsum() - 1e-12 * size


def _best_cuts(problem: UFL, deadline: Deadline) -> tuple[Floats, Floats]:
    """Benders cuts whose sum is tight at the relaxed optimum."""
    costs, sites = problem.costs, problem.sites
    fewest, most = problem.open_range
    y = np.full(sites, most / sites)
    if isinstance(costs, PowerCosts):
        from relaxations.ufl.perspective import Perspective

        root = Subproblem(*problem.domain()[:2], deadline)
        iterate = Perspective(Context(problem, deadline)).solve(root).warm_start
        return costs.benders(y) if iterate is None else costs.benders_at(iterate.prices)
    # Other costs have no compiled relaxation, and get Frank and Wolfe's method.
    best, record = costs.benders(y), -np.inf
    for step in range(MOST_ROUNDS):
        cuts = costs.benders(y)
        slopes = problem.opening_cost - cuts[1].sum(axis=1)
        chosen = np.argsort(slopes)[: int(np.clip((slopes < 0).sum(), fewest, most))]
        if (bound := cuts[0].sum() + slopes[chosen].sum()) > record:
            best, record = cuts, bound
        if deadline.expired():
            break
        y += (np.isin(np.arange(sites), chosen) - y) * 2 / (step + 3)
    return best


def bounds_by_max_open(problem: UFL, deadline: Deadline) -> Floats:
    """Entry k bounds the cost with k sites at most. They are tightest at `problem.max_open`."""
    exactly = np.fmax(_by_count(problem, _best_cuts(problem, deadline)), bounds_by_count(problem))
    exactly = np.r_[np.inf, exactly]
    exactly[: problem.open_range[0]] = np.inf
    return np.minimum.accumulate(exactly)
