"""Small problems for a planner's other questions, and their plans by an enumeration of its own."""

import itertools

import numpy as np
from scipy.optimize import linprog

import quadbnb as qb

UNSERVED = ("pmedian", "pmedian-interacting", "ufl", "cfl")
REACH = ("cover-p", "cover-all", "cover-share", "centre")
LOADS = ("whole", "whole-least", "whole-unserved", "least", "least-unserved", "whole-interacting")
QUESTIONS = (*UNSERVED, *REACH, *LOADS)
SCALES = (1.0, 1e-6, 1e9)


def asked(question, seed, on_pairs=False):
    """By turns with ties, zeros, missing pairs, each rule, and amounts of any size."""
    rng, scale = np.random.default_rng([seed, QUESTIONS.index(question)]), SCALES[seed % 3]
    small = question in ("cfl", *LOADS)
    sites = int(rng.integers(3, 5 if small else 9))
    customers = int(rng.integers(3, 7 if small else 14))
    lengths = rng.uniform(0, 10, (sites, customers))
    lengths = np.floor(lengths / 2) * 2 if seed % 2 else lengths
    lengths[rng.random(lengths.shape) < rng.choice([0, 0.15, 0.4])] = np.inf
    lengths[0, 0] = 1.0
    order, count = rng.permutation(sites), int(rng.integers(1 + small, sites))
    demand = rng.integers(0, 6, customers) * (1.0 if seed % 4 else 0.7)
    opening = rng.integers(0, 20, sites) * scale + scale * (np.arange(sites) == 0)
    keys = {
        "keep": order[: rng.choice([0, 0, 1])],
        "forbid": order[sites - rng.choice([0, 0, 1]) :],
        "max_distance": rng.choice([None, None, None, 8.0]),
        "max_opening_cost": rng.choice([None, None, 10 * count * scale]),
        "demand": demand,
        "distances": lengths,
    }
    listed = np.nonzero(np.isfinite(lengths))
    pairs = qb.Pairs.from_list(*listed, lengths[listed], lengths.shape, demand * scale)
    if question in REACH:
        priced = keys["max_opening_cost"] is not None or seed % 5 < 2
        keys |= {"opening_cost": opening if priced else None, "demand": demand * scale}
        keys |= {"distances": pairs} if on_pairs else {}
        own = {"cover-p": {"p": count}, "cover-share": {"share": rng.choice([0.5, 0.75, 0.9])}}
        if question == "centre":
            return qb.Centre(p=count, **keys)
        return qb.Cover(within=rng.choice([2.0, 4.0, 6.0]), **own.get(question, {}), **keys)
    keys |= {"service_cost": np.asarray(pairs), "opening_cost": opening}
    keys |= {"service_cost": pairs, "distances": None} if on_pairs else {}
    if question in UNSERVED or "unserved" in question:
        keys["unserved_cost"] = rng.choice([0, 4, 6, 6.5, 30, 1e4 if small else 1e9]) * scale
    if question.startswith("pmedian"):
        interacts = question.endswith("interacting") and not on_pairs
        both = rng.uniform(-3, 9, (sites, sites)) * scale if interacts else None
        return qb.PMedian(count, interaction_cost=both, **keys)
    if question == "ufl":
        return qb.UFL(exponent=1, max_open=count, **keys)
    keys |= {"single_source": True} if "whole" in question else {}
    keys |= {"min_load": rng.integers(0, 8, sites)} if "least" in question else {}
    if question == "whole-interacting":
        both = rng.uniform(0, 9, (sites, sites)) * scale
        return qb.CFL(capacity=rng.integers(4, 14, sites), p=count, interaction_cost=both, **keys)
    keys |= {"min_open": 2} if seed % 5 == 0 else {}
    return qb.CFL(capacity=rng.integers(4, 14, sites), max_open=count, **keys)


def plans(problem, allowed=lambda sites: True):
    """Each set of open sites that is a plan, and its objective; best first."""
    fewest, most = problem.open_range
    budget = np.inf if problem.max_opening_cost is None else problem.max_opening_cost
    found = {
        sites: value_of(problem, list(sites))
        for count in range(fewest, most + 1)
        for sites in itertools.combinations(range(problem.sites), count)
        if set(problem.keep or ()) <= set(sites)
        and not set(problem.forbid or ()) & set(sites)
        and problem.opening_cost[list(sites)].sum() <= budget * (1 + 1e-12)
        and allowed(sites)
    }
    sign = -1 if problem.kind == "cover" and problem.p else 1
    ranked = sorted((item for item in found.items() if item[1] < np.inf), key=lambda e: sign * e[1])
    return dict(ranked)


def value_of(problem, sites):
    """Infinite where these sites are no plan."""
    lengths = problem.distance(np.array(sites)[:, None], np.arange(problem.customers))
    usable = np.isfinite(lengths) & (lengths <= (problem.max_distance or np.inf))
    demand, opening = problem.demand, problem.opening_cost[sites].sum()
    nearest = np.where(usable, lengths, np.inf).min(axis=0)
    if problem.kind == "centre":
        return nearest.max()
    if problem.kind == "cover":
        covered = demand @ (nearest <= problem.within)
        if problem.max_distance is not None and np.isinf(nearest).any():
            return np.inf
        if problem.p is not None:
            return covered
        enough = covered >= ((problem.share or 1) - 1e-13) * demand.sum()
        return (opening if problem.opening_cost.any() else len(sites)) if enough else np.inf
    cost = np.where(usable, np.asarray(problem.service_cost)[sites], np.inf)
    price = problem.unserved_cost
    cost = np.vstack((cost, np.full(len(demand), np.inf) if price is None else price * demand))
    both = problem.interaction_cost
    opening += both is not None and both[sites][:, sites].sum() / 2
    if problem.kind == "cfl":
        least = np.zeros(len(sites)) if problem.min_load is None else problem.min_load[sites]
        serve = _whole if problem.single_source else _split
        return opening + serve(cost, demand, least, problem.capacity[sites])
    return opening + cost.min(axis=0).sum()


def _whole(cost, demand, least, capacity):
    ways = np.array([*itertools.product(range(len(cost)), repeat=len(demand))])
    loads = (ways[:, None, :] == np.arange(len(least))[:, None]) @ demand
    fits = ((loads >= least - 1e-9) & (loads <= capacity + 1e-9)).all(axis=1)
    return cost[ways, np.arange(len(demand))].sum(axis=1)[fits].min(initial=np.inf)


def _split(cost, demand, least, capacity):
    usable = np.isfinite(cost)
    cost = np.where(usable, cost, 0)
    unit = cost.min(where=cost > 0, initial=cost.max()) or 1.0
    loads = np.kron(np.eye(len(cost))[:-1], demand)
    answer = linprog(
        cost.ravel() / unit,
        np.vstack((loads, -loads)),
        np.append(capacity, -least),
        np.kron(np.ones(len(cost)), np.eye(len(demand))),
        np.ones(len(demand)),
        [(0, float(allowed)) for allowed in usable.ravel()],
    )
    return cost.ravel() @ np.where(answer.x > 1e-12, answer.x, 0) if answer.status == 0 else np.inf
