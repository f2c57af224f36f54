"""Small location problems with rules, and their plans by an enumeration of its own."""

import itertools

import numpy as np

import quadbnb as qb

KINDS = ("ufl-1", "ufl-2", "ufl-3", "pmedian", "pmedian-pairs", "balanced", "cfl-1")


def ruled(kind, seed, scale=1.0, marker=np.inf):
    """By turns with kept and forbidden sites, a longest distance, ties, and unusable pairs."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    small = kind in ("balanced", "cfl-1")
    sites, customers = rng.integers(3, 5 if small else 8), rng.integers(2, 6 if small else 9)
    distances = rng.uniform(0, 10, (sites, customers))
    distances = np.floor(distances / 3) * 3 if seed % 3 == 0 else distances
    blocked = rng.random(distances.shape) < rng.choice([0, 0.3, 0.5])
    order, count = rng.permutation(sites), int(rng.integers(1, sites + 1))
    rules = {
        "keep": order[: rng.choice([0, 0, 1, 2])],
        "forbid": order[sites - rng.choice([0, 0, 1]) :],
        "max_distance": rng.choice([None, None, 6.0, 9.0]),
        "distances": distances,
    }
    demand, opening = rng.integers(0, 5, customers), rng.integers(0, 20, sites) * scale
    cost = np.where(blocked, marker * scale, distances * demand * scale)
    capacity = rng.integers(2, 12, sites)
    name, _, variant = kind.partition("-")
    if name == "balanced":
        rules["distances"] = np.where(blocked, np.inf, distances)
        return qb.Balanced(demand * scale, capacity * scale, 1 - distances.T / 10, count, **rules)
    if name == "pmedian":
        pairs = rng.uniform(-3, 9, (sites, sites)) * scale if variant else None
        return qb.PMedian(count, opening, cost, pairs, **rules)
    if name == "cfl":
        return qb.CFL(opening, capacity, demand, cost, max_open=count, **rules)
    return qb.UFL(opening, cost, exponent=int(variant), max_open=count, **rules)


def plans(problem):
    """Each set of open sites that is allowed, and its value; best first."""
    fewest, most = problem.open_range
    found = {}
    for count in range(fewest, most + 1):
        for sites in itertools.combinations(range(problem.sites), count):
            if set(problem.keep or ()) <= set(sites) and not set(problem.forbid or ()) & set(sites):
                found[sites] = value_of(problem, list(sites))
    return {sites: v for sites, v in sorted(found.items(), key=lambda e: e[1]) if v < np.inf}


def value_of(problem, sites):
    distances = problem.distances[sites]
    near = np.isfinite(distances) & (distances <= (problem.max_distance or np.inf))
    if problem.kind == "balanced":
        choices = [np.array(sites)[column] for column in near.T]
        loads = [problem.loads(np.array(each)) for each in itertools.product(*choices)]
        fitting = [load for load in loads if (load <= problem.capacity * (1 + 1e-9)).all()]
        values = (((problem.capacity - load) ** 2 / problem.capacity).sum() for load in fitting)
        return min(values, default=np.inf)
    cost, opening = np.where(near, problem.service_cost[sites], np.inf), problem.opening_cost[sites]
    if np.isinf(cost.min(axis=0)).any():
        return np.inf
    if problem.kind == "cfl":
        return opening.sum() + _transport(cost, problem.capacity[sites], problem.demand)
    r = getattr(problem, "exponent", 1)
    with np.errstate(divide="ignore"):
        service = cost.min(axis=0) if r == 1 else (cost ** (-1 / (r - 1))).sum(axis=0) ** (1 - r)
    pairs = getattr(problem, "interaction_cost", None)
    return (
        opening.sum() + service.sum() + (0 if pairs is None else pairs[sites][:, sites].sum() / 2)
    )


def _transport(cost, capacity, demand):
    from scipy.optimize import linprog

    usable = np.isfinite(cost)
    cost = np.where(usable, cost, 0)
    unit = cost.min(where=cost > 0, initial=cost.max()) or 1.0
    answer = linprog(
        np.minimum(cost / unit, 1e7).ravel(),  # enough to avoid a vast cost wherever that can be
        np.kron(np.eye(len(capacity)), demand),
        capacity,
        np.kron(np.ones(len(capacity)), np.eye(len(demand))),
        np.ones(len(demand)),
        [(0, float(allowed)) for allowed in usable.ravel()],
    )
    return cost.ravel() @ np.where(answer.x > 1e-12, answer.x, 0) if answer.status == 0 else np.inf
