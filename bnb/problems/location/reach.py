"""The location problems that ask how far customers travel, and not what that costs."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from bnb.common import Floats, InputError, Ints, Solution
from bnb.problems.location.costs import ServiceCosts
from bnb.problems.location.problem import LocationProblem, Service
from bnb.problems.location.service import ServiceProblem
from bnb.problems.pairs.pairs import FEW_PAIRS, Pairs, check_size
from bnb.problems.validation import flag, number_array, whole_number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReachProblem(ServiceProblem):
    """It takes `distances`, as a matrix or as `Pairs`, or else the coordinates of all places.

    Each customer goes to its nearest open site. `service_cost` is for the search to work on.
    """

    descriptive: ClassVar[tuple[str, ...]] = tuple(
        key for key in LocationProblem.descriptive if key != "distances"
    )
    pairs_key: ClassVar[str] = "distances"
    count_key: ClassVar[str] = "p"

    distances: Floats | Pairs | None = None  # type: ignore[assignment]
    p: int | None = None
    demand: Floats | None = None
    opening_cost: Floats = None  # type: ignore[assignment]
    max_opening_cost: float | None = None
    service_cost: Floats | Pairs = field(init=False)
    costs: ServiceCosts = field(init=False)

    def _check_reach(self) -> None:
        """Validate the fields of this class and of the base, from `__post_init__`."""
        self._match_labels()
        sites, customers = self.table.shape
        free = self.opening_cost is None
        opening = np.zeros(sites) if free else self.opening_cost
        self._store(opening_cost=number_array("opening_cost", opening, (sites,), least=0))
        self._check_shared(sites, customers)
        if self.max_opening_cost is not None and not self.opening_cost.any():
            raise InputError("max_opening_cost needs opening costs, and the sites have none")
        if self.p is not None:
            self._store(p=whole_number("p", self.p, 1))
            if self.p > sites:
                raise InputError(f"p is {self.p}: it must be at most the number of sites, {sites}")

    @cached_property
    def table(self) -> Floats | Pairs:
        """The distances [site][customer]."""
        if isinstance(self.distances, Pairs):
            return self.distances.weighted(1.0)
        if self.distances is not None:
            return number_array("distances", self.distances, (None, None), least=0, unusable=True)
        if not self.has_places:
            raise InputError("give distances, or site_coordinates and customer_coordinates")
        places = (
            number_array(key, vars(self)[key], (None, 2))
            for key in ("site_coordinates", "customer_coordinates")
        )
        pairs = Pairs.from_points(*places, geographic=flag("geographic", self.geographic))
        return pairs if pairs.size > FEW_PAIRS else np.asarray(pairs)

    @property
    def customers(self) -> int:
        return self.table.shape[1]

    def pairs_within(self, radius: float) -> tuple[Ints, Ints, Floats]:
        """The site, the customer and the length of each pair that is no longer than this."""
        if not isinstance(table := self.table, Pairs):
            site, customer = np.nonzero(table <= radius)
            return site, customer, table[site, customer]
        source, every, ones = table.distances, np.arange(self.sites), np.ones(self.customers)
        wide = ones * (radius * (1 + 1e-9) + 1e-9)
        check_size(*table.shape, int(source.surplus(wide, ones, 0 * ones, every).sum()))
        lists = source.within(wide, every)
        site, customer = lists.owner, lists.index.astype(np.int64)
        near = (length := source.at(site, customer)) <= radius
        return site[near], customer[near], length[near]

    def nearest(self, sites: Ints) -> tuple[Ints, Floats]:
        """Each customer's nearest of these sites, or −1 if it has none; and how far that is."""
        if isinstance(table := self.table, Pairs):
            return table.nearest(sites)
        length = table[sites].min(axis=0)
        return np.where(length < math.inf, sites[table[sites].argmin(axis=0)], -1), length

    def serving_sites(self, solution: Solution) -> Ints:
        return self.nearest(self._open(solution))[0]

    def service(self, solution: Solution) -> Service:
        served = np.flatnonzero((site := self.serving_sites(solution)) >= 0)
        return Service(site[served], served, np.ones(len(served)), None)

    def site_costs(self, solution: Solution) -> dict[str, Floats]:
        paid = self.opening_cost * self.values(solution, "open")
        return {"opening_cost": paid} if self.opening_cost.any() else {}
