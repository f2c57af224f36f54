"""The random instances of Günlük, Lee and Weismantel (2007), and of Körkel and Ghosh."""

import numpy as np

from bnb.common import InputError
from bnb.problems.ufl import UFL
from bnb.problems.validation import whole_number
from quadbnb.formats.text import check_items

LEAST_OPENING_COST = {"a": 100, "b": 1000, "c": 10000}


def generate(*, sites: int = 30, customers: int = 100, exponent: float = 2.0, seed: int = 0) -> UFL:
    """Points in the unit square; service costs 50 times the distance, opening costs 1 to 100."""
    sites, customers = whole_number("sites", sites, 1), whole_number("customers", customers, 1)
    check_items(sites * customers, "service_cost")
    rng = np.random.default_rng(whole_number("seed", seed))
    here, there = rng.random((sites, 2)), rng.random((customers, 2))
    service_cost = np.empty((sites, customers))
    for site, place in enumerate(here):
        service_cost[site] = 50 * np.hypot(*(there - place).T)
    return UFL(
        rng.integers(1, 101, sites).astype(float),
        service_cost,
        exponent=exponent,
        site_coordinates=here,
        customer_coordinates=there,
    )


def koerkel_ghosh(
    *,
    sites: int = 250,
    customers: int | None = None,
    cost_class: str = "a",
    symmetric: bool = False,
    seed: int = 0,
) -> UFL:
    """Linear service costs from 1000 to 2000, with as many customers as sites unless given.

    Opening costs are 100 to 200 in class a, 1000 to 2000 in b, and 10000 to 20000 in c.
    """
    sites = whole_number("sites", sites, 1)
    customers = sites if customers is None else whole_number("customers", customers, 1)
    if not isinstance(cost_class, str) or cost_class.lower() not in LEAST_OPENING_COST:
        raise InputError(f"cost_class must be a, b or c, not {cost_class!r:.40}")
    if symmetric and customers != sites:
        raise InputError(f"symmetric costs need {sites} customers, one a site, not {customers}")
    check_items(sites * customers, "service_cost")
    rng = np.random.default_rng(whole_number("seed", seed))
    service_cost = rng.integers(1000, 2001, (sites, customers)).astype(float)
    if symmetric:
        service_cost = np.triu(service_cost) + np.triu(service_cost, 1).T
    least = LEAST_OPENING_COST[cost_class.lower()]
    return UFL(rng.integers(least, 2 * least + 1, sites).astype(float), service_cost, exponent=1)
