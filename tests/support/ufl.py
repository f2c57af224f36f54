"""Small ufl instances with every kind of service cost."""

import numpy as np

import quadbnb as qb
from tests.support import random_ufl

SCALES = (1.0, 1e-6, 1e9)
CUBIC = qb.CostFunction(lambda x: 0.1 + x**3 + x / 5, lambda x: 3 * x**2 + 0.2)


def with_matrices(seed, scale=1.0):
    rng = np.random.default_rng(seed)
    sites = rng.integers(2, 6)
    factors = rng.normal(size=(3, sites, sites)) * rng.uniform(0.5, 3, (3, sites, 1))
    matrices = factors @ factors.transpose(0, 2, 1) + 0.3 * np.eye(sites)
    return qb.UFL(rng.uniform(0, 4, sites) * scale, service_matrices=matrices * scale)


def instance(costs, seed):
    scale = SCALES[seed % 3]
    if costs == "matrices":
        return with_matrices(seed, scale)
    if costs == "function":
        return random_ufl(seed, scale, most_sites=3, cost_function=CUBIC)
    limits = [{}, {}, {"max_open": 1}, {"min_open": 2}, {"min_open": 2, "max_open": 2}][seed % 5]
    return random_ufl(seed, scale, exponent=costs, **limits)
