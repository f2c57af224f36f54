"""Euclidean p-median instances, drawn as Kochetov and Ivanenko's are."""

import numpy as np

from bnb.common import Floats
from bnb.problems.pmedian import PMedian
from bnb.problems.validation import real_number, whole_number
from quadbnb.formats.text import check_items

SIDE = 7000
OPENING_COST = 3000.0


def generate(
    *, sites: int = 30, customers: int = 0, p: int = 0, interaction: float = 1.0, seed: int = 0
) -> PMedian:
    """Random points in a square; by default the sites are the customers and a quarter open."""
    sites, customers = whole_number("sites", sites, 1), whole_number("customers", customers)
    interaction = real_number("interaction", interaction)
    check_items(sites * max(sites, customers), "a table of costs")
    rng = np.random.default_rng(whole_number("seed", seed))
    site_points = rng.integers(0, SIDE + 1, (sites, 2)).astype(float)
    customer_points = site_points
    if customers:
        customer_points = rng.integers(0, SIDE + 1, (customers, 2)).astype(float)
    return PMedian(
        whole_number("p", p) or max(sites // 4, 1),
        np.full(sites, OPENING_COST),
        _distances(site_points, customer_points),
        interaction * _distances(site_points, site_points),
        site_coordinates=site_points,
        customer_coordinates=customer_points,
    )


def _distances(rows: Floats, columns: Floats) -> Floats:
    return np.rint(np.hypot(rows[:, :1] - columns[:, 0], rows[:, 1:] - columns[:, 1]))
