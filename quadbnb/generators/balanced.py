"""Made-up regions for balanced location, shaped like the Bavarian data of Schmitt and Singh."""

import numpy as np

from bnb.problems.balanced import Balanced
from bnb.problems.validation import real_number, whole_number
from quadbnb.formats.cases.places import Places
from quadbnb.formats.cases.preferences import ANY_GROUP, Piece, decayed
from quadbnb.formats.text import check_items

KM2_PER_CUSTOMER = 34.0
DECAY = Piece(rate=0.25, power=0.8)


def generate(
    *,
    sites: int = 20,
    customers: int = 30,
    open_share: float = 0.7,
    capacity_factor: float = 1.25,
    seed: int = 0,
) -> Balanced:
    """Towns and countryside on a square, with log-normal demands and capacities."""
    sites, customers = whole_number("sites", sites, 1), whole_number("customers", customers, 1)
    check_items(sites * customers, "preference")
    budget = max(1, round(real_number("open_share", open_share, 0) * sites))
    total_per_demand = real_number("capacity_factor", capacity_factor, 1e-6)
    rng = np.random.default_rng(whole_number("seed", seed))
    side = np.sqrt(KM2_PER_CUSTOMER * customers)
    homes = rng.uniform(0, side, (customers, 2))
    towns = rng.uniform(0, side, (1 + customers // 50, 2))
    urban = np.flatnonzero(rng.random(customers) < 0.3)
    homes[urban] = rng.choice(towns, len(urban)) + rng.normal(0, 5, (len(urban), 2))
    demand = np.ceil(rng.lognormal(8.2, 0.9, customers))
    near = rng.choice(customers, sites, replace=sites > customers)
    places = Places(homes, homes[near] + rng.normal(0, 2, (sites, 2)), False)
    size = rng.lognormal(0, 0.6, sites)
    return Balanced(
        demand,
        np.ceil(size * total_per_demand * demand.sum() / size.sum()),
        decayed(
            places.distances(places.customers), sites, [ANY_GROUP] * customers, {ANY_GROUP: [DECAY]}
        ),
        budget,
        site_coordinates=places.sites,
        customer_coordinates=places.customers,
    )
