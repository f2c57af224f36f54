"""The random instances of Cornuéjols, Sridharan and Thizy (1991)."""

import numpy as np

from bnb.problems.cfl import CFL
from bnb.problems.pairs import geometry
from bnb.problems.validation import real_number, whole_number
from quadbnb.formats.text import check_items


def generate(
    *,
    sites: int = 30,
    customers: int = 100,
    ratio: float = 5.0,
    exponent: float = 1.0,
    seed: int = 0,
) -> CFL:
    """Points in the unit square; the capacities add up to `ratio` times the demand."""
    sites, customers = whole_number("sites", sites, 1), whole_number("customers", customers, 1)
    check_items(sites * customers, "service_cost")
    rng = np.random.default_rng(whole_number("seed", seed))
    here, there = rng.random((sites, 2)), rng.random((customers, 2))
    demand, size = rng.integers(5, 36, customers), rng.integers(10, 161, sites)
    return CFL(
        rng.uniform(0, 90, sites) + rng.uniform(100, 110, sites) * np.sqrt(size),
        size * (real_number("ratio", ratio, 1) * demand.sum() / size.sum()),
        demand.astype(float),
        10 * geometry.matrix(here, there, geographic=False) * demand,
        exponent=exponent,
        site_coordinates=here,
        customer_coordinates=there,
    )
