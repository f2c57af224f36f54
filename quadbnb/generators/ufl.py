"""The random instances of Günlük, Lee and Weismantel (2007)."""

import numpy as np

from bnb.problems.ufl import UFL
from bnb.problems.validation import whole_number
from quadbnb.formats.text import check_items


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
