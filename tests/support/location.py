"""Location instances that need a real tree, and all their plans as arrays."""

import dataclasses

import numpy as np

import quadbnb as qb

SCALES = (1.0, 1e-6, 1e9)


def sparse_costs(seed, sites=12):
    """Few cheap sites a customer, so a wide gap; by turns tied, whole and of any size."""
    rng = np.random.default_rng(seed)
    dear = rng.random((sites, 40)).argsort(axis=0) >= 3
    opening, service = rng.uniform(40, 44, sites), rng.uniform(0, 3, dear.shape) + 60 * dear
    if seed % 2:
        opening, service = np.full(sites, 40.0), np.floor(service)
    return opening * SCALES[seed % 3], service * SCALES[seed % 3]


def even_ufl(seed, sites=14, **extra):
    """Scattered points with one opening cost, so that close sites stand in for one another."""
    drawn = qb.generate("ufl", sites=sites, customers=2 * sites, seed=seed)
    scale = SCALES[seed % 3]
    return qb.UFL(
        np.full(sites, (20 + 0.4 * sites) * scale), (drawn.service_cost + 1) * scale, **extra
    )


def all_plans(problem):
    """Every allowed count of open sites as lines of zeros and ones, and their costs."""
    exponent = getattr(problem, "exponent", 1)
    plans, served = np.zeros((1, 0)), np.full((1, problem.customers), np.inf)
    for costs in problem.service_cost:
        if exponent == 1:
            more = np.minimum(served, costs)
        else:
            power = 1 / (1 - exponent)
            with np.errstate(divide="ignore"):
                more = (served**power + costs**power) ** (1 / power)
        plans = np.column_stack((np.tile(plans, (2, 1)), np.repeat([0.0, 1.0], len(plans))))
        served = np.vstack((served, more))
    (fewest, most), counts = problem.open_range, plans.sum(axis=1)
    allowed = (fewest <= counts) & (counts <= most)
    return plans[allowed], (plans @ problem.opening_cost + served.sum(axis=1))[allowed]


def inside(plans, lower, upper, ranges=()):
    """Which plans lie in a box, and meet each range of a sum."""
    within = ((plans >= lower) & (plans <= upper)).all(axis=1)
    for total, (low, high) in dict(ranges).items():
        value = plans[:, total.index] @ total.value
        within &= (low <= value) & (value <= high)
    return within


def on_pairs(seed, sites=11, complete=False):
    """By turns on a plane, on a grid with ties, on the earth and from a list; of any size."""
    rng, customers, scale = np.random.default_rng(seed), 70, SCALES[seed % 3]
    places = [rng.uniform(-60, 60, (count, 2)) for count in (sites, customers)]
    weight = rng.integers(0, 5, customers) * scale
    if seed % 4 == 3:
        share = 1.0 if complete else 0.65
        site, customer = np.nonzero(rng.random((sites, customers)) < share)
        length = rng.integers(0, 90, len(site))
        pairs = qb.Pairs.from_list(site, customer, length, (sites, customers), weight)
    elif seed % 4 == 2:
        pairs = qb.Pairs.from_points(*places, weight / 100, geographic=True)
    else:
        places = [part.round(-1) for part in places] if seed % 4 else places
        pairs = qb.Pairs.from_points(*places, weight, rounded_down=seed % 4 == 1)
    reach = None if complete or seed % 5 < 3 else (7500 if seed % 4 == 2 else 75)
    opening = rng.uniform(100, 300, sites) * scale
    if seed % 7 < 3:
        return qb.PMedian(2 + seed % 7, opening * (seed % 2), pairs, max_distance=reach)
    limits = [{}, {"max_open": 3}, {"min_open": 6}, {}][seed % 7 - 3]
    return qb.UFL(opening, pairs, exponent=1, max_distance=reach, **limits)


def dense_form(problem):
    return dataclasses.replace(problem, service_cost=np.asarray(problem.pairs), max_distance=None)


def capacitated(seed, sites=7):
    """The places of `on_pairs`, with capacities that bind."""
    drawn, rng = on_pairs(seed, sites), np.random.default_rng(seed)
    demand = rng.integers(0, 9, drawn.customers)
    capacity = rng.uniform(0.1, 0.5, sites) * demand.sum()
    return qb.CFL(
        drawn.opening_cost, capacity, demand, drawn.service_cost, max_distance=drawn.max_distance
    )
