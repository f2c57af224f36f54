"""Small p-median and binary quadratic instances, and their optima by enumeration."""

import itertools

import numpy as np

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict

SCALES = (1.0, 1e-6, 1e9)


def random_pmedian(seed, most_sites=9):
    """By turns Euclidean, of any sign, tied, mostly zero, prohibitive, and without interaction."""
    rng = np.random.default_rng(seed)
    sites, customers = int(rng.integers(4, most_sites + 1)), int(rng.integers(1, 8))
    p = int(rng.integers(1, sites))
    shapes = ((sites,), (sites, customers), (sites, sites))
    costs = [rng.normal(0, 10, shape) for shape in shapes]
    style = seed % 6
    if style == 0:
        drawn = qb.generate("pmedian", sites=sites, p=p, interaction=0.2, seed=seed)
        costs = [drawn.opening_cost, drawn.service_cost, drawn.interaction_cost]
    if style == 2:
        costs = [rng.integers(0, 3, shape) * 1.0 for shape in shapes]
    if style == 3:
        costs = [cost * (rng.random(cost.shape) < 0.3) for cost in costs]
    if style == 4:
        costs = [np.abs(cost) + 1e6 * (rng.random(cost.shape) < 0.15) for cost in costs]
    scale = SCALES[seed // 6 % 3]
    return qb.PMedian(p, *(cost * scale for cost in costs[: 2 if style == 5 else 3]))


def all_points(problem):
    """Every solution as a line of zeros and ones, and its cost from the definition."""
    chosen = list(itertools.combinations(range(problem.sites), problem.p))
    points = np.array([np.isin(np.arange(problem.sites), sites) for sites in chosen], dtype=float)
    costs = points @ problem.opening_cost
    costs += [problem.service_cost[list(sites)].min(axis=0).sum() for sites in chosen]
    if problem.interaction_cost is not None:
        costs += 0.5 * ((points @ problem.interaction_cost) * points).sum(axis=1)
    return points, costs


def check_dive(relaxation, points, costs, rng, rows=()):
    """Follow random branching decisions, checking each bound and fixing on every feasible point."""
    size = points.shape[1]
    lower, upper, warm_start = np.zeros(size), np.ones(size), None
    slack = 1e-12 * np.abs(costs).max(initial=0.0)
    cutoff = np.quantile(costs, 0.3) if len(costs) and rng.random() < 0.8 else np.inf
    for depth in range(1, size + 2):
        node = Subproblem(lower, upper, Deadline(), cutoff, -np.inf, depth, warm_start, rows)
        outcome = relaxation.solve(node)
        inside = ((points >= lower) & (points <= upper)).all(axis=1)
        if outcome.verdict is Verdict.INFEASIBLE:
            assert not inside.any()
            return
        assert outcome.verdict is Verdict.BOUNDED
        assert (outcome.bound <= costs[inside] + slack).all()
        lower, upper, warm_start = lower.copy(), upper.copy(), outcome.warm_start
        if outcome.fixings is not None:
            column = outcome.fixings.column
            lower[column], upper[column] = outcome.fixings.lower, outcome.fixings.upper
            lost = inside & ~((points >= lower) & (points <= upper)).all(axis=1)
            assert (costs[lost] + slack >= max(cutoff, outcome.discarded or -np.inf)).all()
            inside &= ~lost
        if (lower == upper).all():
            return
        if hasattr(relaxation, "branch"):
            for child in relaxation.branch(Subproblem(lower, upper, Deadline()), outcome) or ():
                below = inside & (points[:, child.changes.column] == child.changes.lower)
                assert (child.bound <= costs[below] + slack).all()
        column = rng.choice(np.flatnonzero(lower < upper))
        lower[column] = upper[column] = rng.integers(2)


def random_binary_quadratic(seed):
    """The arrays of a model with up to three rows of every kind, and its feasible points."""
    rng = np.random.default_rng(seed)
    size, count = int(rng.integers(2, 10)), seed % 4
    quadratic, linear = rng.normal(0, 3, (size, size)), rng.normal(0, 3, size)
    if seed % 5 < 2:
        quadratic, linear = np.rint(quadratic / 4), np.rint(linear / 4)
    matrix = rng.integers(-2, 5, (count, size)) * rng.choice([1.0, 0.1, 1e5], (count, 1))
    if count and seed % 3 == 0:
        matrix[0] = 1.0
    side = matrix @ rng.integers(0, 2, size) + (rng.random(count) < 0.1)
    kind = rng.integers(0, 4, count)
    width = np.abs(matrix).max(axis=1, initial=0.0)
    row_lower = np.select([kind == 0, kind == 3], [-np.inf, side - width], side)
    row_upper = np.where(kind == 1, np.inf, side)
    points = np.array(list(itertools.product([0.0, 1.0], repeat=size)))
    activity = points @ matrix.T
    points = points[((activity >= row_lower - 1e-9) & (activity <= row_upper + 1e-9)).all(axis=1)]
    scale = SCALES[seed // 4 % 3]
    quadratic, linear = quadratic * scale, linear * scale
    costs = ((points @ quadratic) * points).sum(axis=1) + points @ linear
    return (quadratic, linear, matrix, row_lower, row_upper), points, costs
