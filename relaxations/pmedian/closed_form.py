"""A bound that needs only sorting."""

import numpy as np

from bnb.common import Floats
from bnb.problems.pmedian import PMedian


def gilmore_lawler_costs(quadratic: Floats, p: int) -> Floats:
    """For each site, its diagonal entry plus the `p - 1` least other entries of its row."""
    others = quadratic.copy()
    np.fill_diagonal(others, np.inf)
    return quadratic.diagonal() + np.sort(others, axis=1)[:, : p - 1].sum(axis=1)


def least_site_costs(problem: PMedian, p: int) -> Floats:
    interacting = problem.has_interaction
    return gilmore_lawler_costs(problem.quadratic, p) if interacting else problem.site_cost


def closed_form_bound(problem: PMedian, p: int | None = None) -> float:
    """The Gilmore-Lawler bound, with one Benders cut for each customer; by default at its own p.

    Every cut has its level at the customer's t-th cheapest site; the best t of 1, 2, 3, 5, 9, ...
    is taken.
    """
    p = problem.p if p is None else p
    site_cost = least_site_costs(problem, p)
    if problem.pairs is not None:
        terms = np.append(problem.pairs.homes[1], np.sort(site_cost)[:p])
        return float(terms.sum() - 1e-14 * np.abs(terms).sum())
    levels = np.sort(problem.costs.weights, axis=0)
    best, rank = -np.inf, 0
    while rank <= min(problem.sites - p, 2 * problem.sites // p):
        saving = np.maximum(levels[rank] - problem.costs.weights, 0.0).sum(axis=1)
        terms = np.concatenate([levels[rank], np.sort(site_cost - saving)[:p]])
        best = max(best, terms.sum() - 1e-14 * np.abs(terms).sum())
        rank = max(2 * rank, 1)
    return float(best)
