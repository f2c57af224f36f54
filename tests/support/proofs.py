"""Small runs of every kind that can be proven, and the checker's verdicts on them."""

import dataclasses

import numpy as np

import quadbnb as qb
from quadbnb.proofs import checker
from tests.support import RandomBranching
from tests.support.cfl import random_cfl
from tests.support.planning import ruled

KINDS = ("ufl-1", "ufl-2", "pmedian", "pmedian-pairs", "balanced", "cfl-1", "cfl-2")


def verdict_of(problem, path):
    data = {"format_version": 1, "problem": problem.kind, **problem.stored_data()}
    return checker.confirm({key: np.asarray(value) for key, value in data.items()}, path)


def arrays_of(path):
    with np.load(path) as arrays:
        return dict(arrays)


def branching_problem(kind, seed, sites=9, scale=1.0):
    """Each customer has two cheap sites, so that the root's bound is weak."""
    rng, (name, _, variant) = np.random.default_rng(seed), kind.partition("-")
    if name == "balanced":
        demand, capacity = rng.uniform(2, 6, 6), rng.uniform(6, 12, 4)
        return qb.Balanced(demand * scale, capacity * scale, rng.uniform(0.3, 1, (6, 4)), 3)
    dear = rng.random((sites, 3 * sites)).argsort(axis=0) >= 2
    opening, service = rng.uniform(40, 44, sites), rng.uniform(0, 4, dear.shape) + 60 * dear
    pairs = rng.uniform(-9, 9, (sites, sites))
    if seed % 3 == 0:
        opening, service, pairs = np.rint(opening), np.rint(service), 2 * np.rint(pairs)
    opening, service, pairs = opening * scale, service * scale, pairs * scale
    if name == "pmedian":
        return qb.PMedian(sites // 3, opening, service, pairs if variant else None)
    if name == "ufl":
        return qb.UFL(opening, service, exponent=int(variant))
    capacity, demand = rng.uniform(12, 30, sites), rng.uniform(1, 5, 3 * sites)
    return qb.CFL(opening, capacity, demand, service, exponent=int(variant))


class SumBranching:
    name = "sums"

    def choose(self, point, candidates):
        is_open = point.variables["open"]
        sites = candidates[candidates < is_open.shape[0]]
        if len(sites) < 2:
            return int(candidates[0])
        return is_open[sites[0]] + int(point.context.rng.choice([-1, 1, 2])) * is_open[sites[-1]]


def random_run(kind, seed):
    """A problem and options: by turns with rules, constraints, limits and any branching."""
    rng = np.random.default_rng([seed, 7])
    scale = rng.choice([1, 1, 1e-6, 1e9])
    if seed % 2:
        problem = branching_problem(kind, seed, scale=scale)
    elif kind.startswith("cfl") and seed % 4:
        problem = random_cfl(seed // 4, int(kind[-1]), scale)
    else:
        problem = ruled(
            kind.replace("cfl-2", "cfl-1"), seed // 2, scale, rng.choice([np.inf, 1e12])
        )
        problem = dataclasses.replace(problem, exponent=2) if kind == "cfl-2" else problem
    options = {"gap": rng.choice([0, 0, 1e-4, 0.05]), "seed": seed}
    options["heuristics"] = "none" if rng.random() < 0.7 else None
    options["node_limit"] = [None, None, None, None, 0, 1, 3][rng.integers(7)]
    rules = [None, None, "reliability", RandomBranching(), SumBranching()]
    options["branching"] = rules[rng.integers(len(rules))]
    is_open, options["constraints"] = problem.variables["open"], []
    for _ in range(rng.choice([0, 0, 1, 2])):
        weights = rng.integers(-1, 4, problem.sites) * (rng.random(problem.sites) < 0.7)
        weights[0] += not weights.any()
        unit, side = rng.choice([1, 0.1, 1e5]), rng.integers(0, 5)
        total = (is_open * (weights * unit)).sum()
        sides = (total <= side * unit, total >= side * unit, total == side * unit)
        options["constraints"].append(sides[rng.integers(3)])
    return problem, options
