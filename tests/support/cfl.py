"""Small capacitated instances, their values by another solver, and their optima by enumeration."""

import itertools

import highspy
import numpy as np

import quadbnb as qb
from tests.support import random_ufl


def random_cfl(seed, exponent=1, scale=1.0, **extra):
    """As `random_ufl`; by turns exactly tight, with zero demands or with unusable pairs."""
    plain, rng = random_ufl(seed, scale, most_sites=6), np.random.default_rng([seed, 1])
    cost = plain.service_cost.copy()
    demand = rng.integers(1, 6, plain.customers).astype(float)
    if seed % 3 == 1:
        demand[rng.random(plain.customers) < 0.4] = 0
    if seed % 5 in (2, 3):
        cost[rng.random(cost.shape) < 0.3] = np.inf
    total = int(demand.sum() * rng.choice([1, 1.3, 2, 2, 3]))
    capacity = rng.multinomial(total, np.full(plain.sites, 1 / plain.sites))
    unit = rng.choice([1, 0.1, 1e6])
    return qb.CFL(
        plain.opening_cost, capacity * unit, demand * unit, cost, exponent=exponent, **extra
    )


def service_cost_by_highs(problem, sites):
    """Infinite if the sites cannot serve everyone."""
    cost = problem.service_cost[sites]
    usable, unit = np.isfinite(cost), problem.demand.max() or 1.0
    cost = np.where(usable, cost, 0.0)
    scale = cost.max() or 1.0
    highs = highspy.Highs()
    highs.silent()
    flow = np.array([[highs.addVariable(0, float(fine)) for fine in row] for row in usable])
    for column in flow.T:
        highs.addConstr(highs.qsum(column) == 1)
    for row, capacity in zip(flow, problem.capacity[sites], strict=True):
        highs.addConstr(highs.qsum(row * problem.demand / unit) <= capacity / unit)
    columns, weights = np.arange(cost.size, dtype=np.int32), cost.ravel() / scale
    if problem.exponent == 1:
        highs.changeColsCost(cost.size, columns, weights)
    else:
        highs.setOptionValue("qp_regularization_value", 1e-12)
        highs.passHessian(cost.size, cost.size, 1, columns, columns, 2 * weights)
    highs.setOptionValue("qp_iteration_limit", 1000)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return np.inf
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() * scale


def cfl_values(problem):
    """The cost of every set of sites that can serve everyone."""
    values = {}
    for count in range(1, problem.sites + 1):
        for sites in itertools.combinations(range(problem.sites), count):
            try:
                values[sites] = problem.evaluate({"open": list(sites)})
            except qb.InvalidSolution:
                continue
    return values


def agrees(result, optimum):
    if optimum == np.inf:
        return result.status == "infeasible"
    close = abs(result.objective - optimum) <= 2e-9 * optimum
    return result.status == "optimal" and close and result.bound <= optimum * (1 + 1e-10)
