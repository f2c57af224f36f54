"""A problem about sites and customers, with a planner's rules."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bnb.common import Bools, Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.base import DataProblem, digest
from bnb.problems.location.fields import checked_fields
from bnb.problems.location.ids import Names, label, listed, site_indices
from bnb.problems.pairs import geometry
from bnb.problems.pairs.lists import Distances
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.validation import indices
from bnb.protocols import Domain

RULE_SETTINGS = ("keep", "forbid", "today", "max_distance")
SiteIds = Sequence[str | int] | str
_NO_SITES = np.zeros(0, dtype=np.int64)


class BrokenRule(InvalidSolution):
    """A plan breaks one of the planner's rules, or needs a pair that cannot be used."""


class Service(NamedTuple):
    """The pairs that a plan uses, in the customers' order."""

    site: Ints
    customer: Ints
    share: Floats
    """Of the customer's demand."""
    cost: Floats | None
    """None where pairs have no cost of their own."""


class OptionalData:
    """What a location problem may have. A member that has one of these makes it a field.

    Write ``= field()`` where it is required, so that the value here is not taken for a default.
    """

    demand: Floats | None = None
    capacity: Floats | None = None
    interaction_cost: Floats | None = None
    exponent: float = 1.0
    min_open: int | None = None
    max_open: int | None = None
    unserved_cost: float | None = None
    max_opening_cost: float | None = None
    min_load: Floats | None = None
    single_source: bool | None = None


@dataclass(frozen=True, eq=False, repr=False)
class LocationProblem(DataProblem, OptionalData):
    """Sites and customers may have names and places, and a plan may be bound by rules.

    Coordinates are (x, y) pairs, or (longitude, latitude) in degrees if `geographic`.
    `distances[site][customer]` take their place, and are infinite for a pair that cannot be used,
    as none beyond `max_distance` can. `keep`, `forbid` and `today` hold sites' names, or their
    indices where they have none. Labels are what tables and maps show beside a name that is an id.
    """

    descriptive: ClassVar[tuple[str, ...]] = (
        *("today", "distances", "distance_unit"),
        *("site_labels", "customer_labels"),
    )
    """Fields that only describe a plan, and so are no part of the fingerprint."""
    axes: ClassVar = {
        **dict.fromkeys(("opening_cost", "capacity", "min_load"), ("site",)),
        **dict.fromkeys(("site_coordinates", "site_labels"), ("site",)),
        **dict.fromkeys(("demand", "customer_coordinates", "customer_labels"), ("customer",)),
        **dict.fromkeys(("service_cost", "distances"), ("site", "customer")),
        "interaction_cost": ("site", "site"),
        "preference": ("customer", "site"),
    }
    count_key: ClassVar[str] = "max_open"
    """The field that says how many sites open."""
    exact_count: ClassVar[bool] = False
    """Whether just so many open, and not at most so many."""
    pairs_key: ClassVar[str] = "service_cost"
    """The field that may hold `Pairs`."""

    _: KW_ONLY
    site_names: Sequence[str] | None = None
    customer_names: Sequence[str] | None = None
    site_coordinates: Floats | None = None
    customer_coordinates: Floats | None = None
    geographic: bool = False
    distances: Floats | None = None
    distance_unit: str | None = None
    max_distance: float | None = None
    keep: SiteIds | None = None
    forbid: SiteIds | None = None
    today: SiteIds | None = None
    site_labels: Sequence[str] | None = None
    customer_labels: Sequence[str] | None = None

    # What each problem supplies.

    @property
    @abstractmethod
    def sites(self) -> int: ...

    @property
    @abstractmethod
    def customers(self) -> int: ...

    @abstractmethod
    def _cost(self, solution: Solution) -> float:
        """`evaluate`, for a solution whose open sites keep to the rules and reach everyone."""

    @abstractmethod
    def service(self, solution: Solution) -> Service: ...

    @abstractmethod
    def serving_sites(self, solution: Solution) -> Ints:
        """For each customer the site that serves it, or most of it; −1 if none does."""

    @abstractmethod
    def site_costs(self, solution: Solution) -> dict[str, Floats]:
        """The parts of the objective, each for every site. Only unserved demand is left out."""

    @property
    def sites_decide(self) -> bool:
        """Whether the open sites alone are a solution, with no assignment to search for."""
        return False

    @property
    def pairs(self) -> Pairs | None:
        """The service costs within `max_distance`, if they are not held as a matrix."""
        return None

    @property
    def lengths(self) -> Distances | None:
        """The distances, if they come from `Pairs`."""
        given = vars(self).get(self.pairs_key)
        return given.distances if isinstance(given, Pairs) else None

    def unserved(self, solution: Solution) -> Floats:
        """The share of each customer's demand that a solution leaves out."""
        if self.unserved_cost is None:
            return np.zeros(self.customers)
        used = self.service(solution)
        left = 1 - np.bincount(used.customer, used.share, self.customers)
        return np.where(left > 1e-9, left, 0.0)

    def for_curve(self) -> Self:
        """The problem whose `count_key` the curve over the number of sites varies."""
        return self

    def pair_figures(self, pairs: Service) -> dict[str, Floats]:
        """What tables show of the pairs in use. A "load" takes the place of the demand served."""
        return {} if pairs.cost is None else {"service_cost": pairs.cost}

    def big_m_fields(self, prohibitive: bool) -> dict[str, Any]:
        """The fields that differ in the problem to search; see `big_m`."""
        return {}

    def _priced_pairs(self) -> list[Bools]:
        """Masks [site][customer] of the pairs that the problem's own data leave usable."""
        return []

    # Validation.

    def _check_shared(self, sites: int, customers: int) -> None:
        """Validate the fields of this class, the demand and the counts, from `__post_init__`."""
        data = self.to_data()
        self._store(**checked_fields(self, sites, customers))
        for key in ("keep", "forbid", "today"):
            if key in data:
                chosen = site_indices(key, data[key], self.site_names, sites)
                self._store(**{key: self.ids_of(chosen) or None})

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        given = {key: value for key, value in data.items() if key.startswith("pair_")}
        rest = {key: value for key, value in data.items() if key not in given}
        if given and rest.setdefault(cls.pairs_key, pairs := Pairs.from_data(given)) is not pairs:
            raise InputError(f"give either {cls.pairs_key} or {', '.join(given):.200}")
        return super().from_data(rest)

    def stored_data(self) -> dict[str, Any]:
        data = self.to_data()
        return data if self.lengths is None else data.pop(self.pairs_key).to_data() | data

    def fingerprint(self) -> str:
        return digest(self._identity())

    def _identity(self) -> dict[str, Any]:
        data = {key: v for key, v in self.to_data().items() if key not in self.descriptive}
        data |= {} if self.unserved_cost is None else {"unserved_cost": self.penalty}
        if self.lengths is not None:
            pairs = vars(self)[self.pairs_key].to_data()
            return {"problem": self.kind, **data, self.pairs_key: None, **pairs}
        return {"problem": self.kind, **data} | ({} if self.usable is None else {"": self.usable})

    # The rules.

    @cached_property
    def open_range(self) -> tuple[int, int]:
        """The fewest and the most sites that a solution may open."""
        count = self.to_data().get(self.count_key, self.sites)
        return count if self.exact_count else max(self.min_open or 1, 1), min(count, self.sites)

    def _open(self, solution: Solution) -> Ints:
        """A solution's open sites in rising order, if their number is allowed."""
        sites, (fewest, most) = indices(solution, "open", self.sites), self.open_range
        if not fewest <= len(sites) <= most:
            rule = f"; it must be {fewest} to {most}"
            rule = f", but {self.count_key} is {most}" if self.exact_count else rule
            raise InvalidSolution(f"{len(sites)} sites are open{rule}")
        return np.sort(sites)

    def roster(self, what: str) -> tuple[int, Names, Names]:
        """The number, names and labels of each "site" or "customer"."""
        if what == "site":
            return self.sites, self.site_names, self.site_labels
        return self.customers, self.customer_names, self.customer_labels

    def ids_of(self, sites: Ints) -> tuple[Any, ...]:
        names = self.site_names
        return tuple(site if names is None else names[site] for site in sites.tolist())

    def sites_in(self, key: str) -> Ints:
        """The indices of the sites in `keep`, `forbid` or `today`."""
        given = self.to_data().get(key)
        return _NO_SITES if given is None else site_indices(key, given, self.site_names, self.sites)

    @cached_property
    def kept(self) -> Ints:
        return self.sites_in("keep")

    @cached_property
    def forbidden(self) -> Ints:
        return self.sites_in("forbid")

    @property
    def due(self) -> float:
        """The demand that must be served."""
        return float(self.customer_weights.sum()) if self.unserved_cost is None else 0.0

    @cached_property
    def penalty(self) -> Floats:
        """What each customer costs if none of it is served."""
        if self.unserved_cost is None:
            return np.full(self.customers, math.inf)
        return self.unserved_cost * self.customer_weights

    @property
    def customer_weights(self) -> Floats:
        """The demand, or else one each."""
        return np.ones(self.customers) if self.demand is None else self.demand

    @property
    def has_places(self) -> bool:
        return self.site_coordinates is not None and self.customer_coordinates is not None

    @property
    def has_distances(self) -> bool:
        return self.distances is not None or self.has_places or self.lengths is not None

    @property
    def on_earth(self) -> bool:
        """Whether distances are geodesics, and so in km."""
        if self.lengths is not None:
            return self.lengths.geographic
        return self.geographic and self.distances is None

    def distance(self, site: Ints, customer: Ints) -> Floats | None:
        """The length of each of these pairs, if known."""
        if self.lengths is not None:
            return self.lengths.at(site, customer)
        if self.distances is not None:
            return self.distances[site, customer]
        if self.site_coordinates is None or self.customer_coordinates is None:
            return None
        ends = self.customer_coordinates[customer], self.site_coordinates[site]
        return geometry.between(*ends, self.geographic)

    @cached_property
    def usable(self) -> Bools | None:
        """Which pairs [site][customer] can be used; None if all can. With `pairs`, avoid it."""
        if self.pairs is not None:
            return None if self.pairs.complete else np.asarray(self.pairs) < math.inf
        distances, limit = self.distances, self.max_distance
        if distances is None and limit is not None:
            assert self.site_coordinates is not None and self.customer_coordinates is not None
            places = self.customer_coordinates, self.site_coordinates
            distances = geometry.matrix(*places, self.geographic).T
        masks = self._priced_pairs()
        if distances is not None:
            masks.append(distances < math.inf if limit is None else distances <= limit)
        masks = [mask for mask in masks if not mask.all()]
        return np.ascontiguousarray(np.logical_and.reduce(masks)) if masks else None

    @property
    def restricted(self) -> bool:
        """Whether some pair may be unusable."""
        return self.usable is not None if self.pairs is None else not self.pairs.complete

    @property
    def may_strand(self) -> bool:
        """Whether some sets of sites are no plan, because a customer is out of their reach."""
        return self.unserved_cost is None and self.restricted

    def unreached(self, sites: Ints) -> Ints:
        """The customers who must be served, and whom none of these sites can serve."""
        if not self.may_strand:
            return _NO_SITES
        if not len(sites):
            return np.arange(self.customers)
        if self.pairs is not None:
            return np.flatnonzero(self.pairs.nearest(sites)[1] == math.inf)
        assert self.usable is not None
        return np.flatnonzero(~self.usable[sites].any(axis=0))

    def reaching(self, sites: Ints, customers: Ints) -> Ints:
        """Those of the sites that can serve any of these customers, in the same order."""
        if self.pairs is None:
            return sites[self.can_serve(sites[:, None], customers).any(axis=1)]
        wanted = np.bincount(customers, minlength=self.customers).astype(float)
        return sites[self.pairs.missed().surplus(wanted, sites) > 0]

    def can_serve(self, site: Ints, customer: Ints) -> Bools:
        """Whether each of these pairs, broadcast, can be used."""
        if self.pairs is not None:
            return self.pairs[site, customer] < math.inf
        return (site + customer >= 0) if self.usable is None else self.usable[site, customer]

    def _usable_only(self, cost: Floats) -> Floats:
        """The costs [site][customer], infinite wherever a pair cannot be used."""
        return cost if self.usable is None else np.where(self.usable, cost, np.inf)

    def domain(self) -> Domain:
        domain = Domain.binary(self.sites)
        domain.lower[self.kept], domain.upper[self.forbidden] = 1.0, 0.0
        return domain

    def _check_rules(self, solution: Solution) -> None:
        if not self.restricted and self.keep is None and self.forbid is None:
            return
        is_open = np.bincount(indices(solution, "open", self.sites), minlength=self.sites) > 0
        if len(closed := self.kept[~is_open[self.kept]]):
            raise BrokenRule(f"{label('site', self.site_names, closed[0])} is closed, but kept")
        if len(opened := self.forbidden[is_open[self.forbidden]]):
            raise BrokenRule(f"{label('site', self.site_names, opened[0])} is open, but forbidden")
        if len(left := self.unreached(np.flatnonzero(is_open))):
            who = listed("customer", self.customer_names, left)
            raise BrokenRule(f"no open site can serve {who}{self.in_reach}")

    def _check_pairs(self, site: Ints, customer: Ints) -> None:
        """Refuse a solution's own flows or assignments on pairs that cannot be used."""
        if self.restricted and not (fine := self.can_serve(site, customer)).all():
            pair = int(fine.argmin())
            raise BrokenRule(
                f"{label('site', self.site_names, site[pair])} cannot serve "
                f"{label('customer', self.customer_names, customer[pair])}{self.in_reach}"
            )

    @property
    def in_reach(self) -> str:
        """The end of a message about pairs that cannot be used."""
        key, limit = self.reach
        return "" if limit is None else f" within {f'{key} {limit:g}'.lstrip()}"

    @property
    def reach(self) -> tuple[str, float | None]:
        """What messages call the longest distance that a plan may have, and that distance."""
        return "max_distance", self.max_distance

    def evaluate(self, solution: Solution) -> float:
        """A solution's cost, from the original data. Raises InvalidSolution with the cause."""
        self._check_rules(solution)
        return self._cost(solution)

    def with_only(self, sites: Ints, **changes: Any) -> Self:
        """The problem in which just these sites open, whatever the rules on sites were."""
        others = np.setdiff1d(np.arange(self.sites), sites)
        changes = {self.count_key: len(sites)} | changes
        changes |= {"min_open": None} if self.min_open else {}
        changes |= {} if self.max_opening_cost is None else {"max_opening_cost": None}
        keep, forbid = self.ids_of(sites), self.ids_of(others)
        return replace(self, keep=keep, forbid=forbid, today=None, **changes)

    def as_they_are(self, sites: Ints) -> Self:
        """As `with_only`, and with no rule on how well these sites serve."""
        return self.with_only(sites, max_distance=None)

    def solution_at(self, x: Floats) -> Solution | None:
        return {"open": np.flatnonzero(x[: self.sites] > 0.5)}

    def describe(self, solution: Solution) -> Solution:
        described: Solution = {"open": (sites := self._open(solution)).tolist()}
        if self.site_names is not None:
            described["open_names"] = list(self.ids_of(sites))
        return described if self.unserved_cost is None else described | self._left_out(solution)

    def _left_out(self, solution: Solution) -> Solution:
        """Those who are not served in full, and how much demand that leaves."""
        left, names = self.unserved(solution), self.customer_names
        who = np.flatnonzero(left).tolist()
        named = {} if names is None else {"unserved_names": [names[k] for k in who]}
        return {"unserved": who, **named, "unserved_demand": float(left @ self.customer_weights)}
