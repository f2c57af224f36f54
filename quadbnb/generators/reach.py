"""Covering and centre problems on random points in a square of side 100."""

from typing import Any

import numpy as np

from bnb.problems.centre import Centre
from bnb.problems.cover import Cover
from bnb.problems.pairs.pairs import check_size
from bnb.problems.validation import whole_number


def _places(sites: int, customers: int, seed: int) -> dict[str, Any]:
    check_size(sites := whole_number("sites", sites, 1), whole_number("customers", customers))
    rng = np.random.default_rng(whole_number("seed", seed))
    at_site = rng.uniform(0, 100, (sites, 2))
    at_customer = rng.uniform(0, 100, (int(customers), 2)) if customers else at_site
    demand = rng.integers(1, 101, len(at_customer))
    return {"site_coordinates": at_site, "customer_coordinates": at_customer, "demand": demand}


def cover(
    *, sites: int = 100, customers: int = 0, p: int = 0, within: float = 20.0, seed: int = 0
) -> Cover:
    """Random points in a square; by default the sites are the customers, and all are covered."""
    return Cover(p=p or None, within=within, **_places(sites, customers, seed))


def centre(*, sites: int = 100, customers: int = 0, p: int = 5, seed: int = 0) -> Centre:
    """Random points in a square; by default the sites are the customers."""
    return Centre(p=p, **_places(sites, customers, seed))
