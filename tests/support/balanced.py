"""Small random balanced location problems, and their solutions by enumeration."""

import itertools

import numpy as np

from bnb.problems.balanced import Balanced

SCALES = (1.0, 1e-6, 1e9)


def small_problem(seed, users=6, sites=4):
    """Loose to infeasible; every third has ties and zeros; scaled by 1, 1e-6 or 1e9."""
    rng = np.random.default_rng(seed)
    tightness = rng.choice([0.5, 1.0, 2.0, 4.0])
    if seed % 3 == 0:
        demand = rng.integers(0, 4, users) * 2.0
        preference = rng.integers(0, 3, (users, sites)) / 2
        capacity = np.ceil(rng.integers(1, 4, sites) * tightness)
    else:
        demand = rng.uniform(0.2, 5, users)
        preference = rng.uniform(0.1, 1, (users, sites)) ** 2
        capacity = rng.uniform(1, 3, sites) * tightness
    scale = SCALES[seed // 3 % 3]
    return Balanced(demand * scale, capacity * scale, preference, int(rng.integers(1, sites + 1)))


def all_solutions(problem):
    """Every feasible (open, assignment) as a row of columns, and the rows' values."""
    users, sites = problem.preference.shape
    assignments = np.array(list(itertools.product(range(sites), repeat=users)))
    chosen = assignments[:, :, None] == np.arange(sites)
    loads = (chosen * problem.demand[:, None] * problem.preference).sum(axis=1)
    fits = (loads <= problem.capacity * (1 + 1e-9)).all(axis=1)
    value = (problem.capacity * (1 - loads / problem.capacity) ** 2).sum(axis=1)
    used, points, values = chosen.any(axis=1), [], []
    for is_open in itertools.product((False, True), repeat=sites):
        keep = fits & (used <= is_open).all(axis=1) & (sum(is_open) <= problem.budget)
        points.append(np.column_stack((np.tile(is_open, (keep.sum(), 1)), assignments[keep])))
        values.append(value[keep])
    return np.concatenate(points).astype(float), np.concatenate(values)


def optimum(problem):
    return all_solutions(problem)[1].min(initial=np.inf)


def noise(problem):
    return 1e-11 * problem.capacity.sum()
