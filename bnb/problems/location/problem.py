"""A problem about sites and customers, with a planner's rules."""

import copy
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bnb.common import Bools, Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.base import DataProblem, digest
from bnb.problems.location import geometry
from bnb.problems.location.ids import label, listed, site_indices
from bnb.problems.validation import indices, number_array, real_number
from bnb.protocols import Domain, Objective

RULE_SETTINGS = ("keep", "forbid", "today", "max_distance")
SiteIds = Sequence[str | int] | str
_NO_SITES = np.zeros(0, dtype=np.int64)


class BrokenRule(InvalidSolution):
    """A plan breaks `keep` or `forbid`, or needs a pair that cannot be used."""


class Service(NamedTuple):
    """The pairs that a plan uses, in the customers' order."""

    site: Ints
    customer: Ints
    share: Floats
    """Of the customer's demand."""
    cost: Floats | None
    """None where pairs have no cost of their own."""


@dataclass(frozen=True, eq=False, repr=False)
class LocationProblem(DataProblem):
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

    # Not fields: `for_search` and `at_face_value` set them on copies.
    exact: ClassVar[Any] = None
    """In a problem with stand-ins, the user's own."""
    ceiling: ClassVar[float] = math.inf
    """Bounds and fixings need hold only for plans that cost less."""
    prohibitive: ClassVar[bool] = False
    """Whether there may be plans above the ceiling."""
    face_value: ClassVar[bool] = False
    """Whether prohibitive costs are to be searched as they are."""

    # What each problem supplies.

    @property
    def sites(self) -> int:
        raise NotImplementedError

    @property
    def customers(self) -> int:
        raise NotImplementedError

    @property
    def open_range(self) -> tuple[int, int]:
        """The fewest and the most sites that a solution may open."""
        raise NotImplementedError

    def _cost(self, solution: Solution) -> float:
        """`evaluate`, for a solution whose open sites keep to the rules and reach everyone."""
        raise NotImplementedError

    def service(self, solution: Solution) -> Service:
        raise NotImplementedError

    def serving_sites(self, solution: Solution) -> Ints:
        """For each customer the site that serves it, or most of it."""
        raise NotImplementedError

    def _counting(self, count: int) -> dict[str, Any]:
        """The fields that let exactly this many sites open."""
        return {"min_open": None, "max_open": None}

    def _stand_ins(self) -> dict[str, Any]:
        """The attributes that differ in the problem to search; see `stand_ins`."""
        return {}

    # Validation.

    def _check_places(self, sites: int, customers: int) -> None:
        """Validate the fields of this class, from `__post_init__`."""
        if not isinstance(self.geographic, bool | np.bool_):
            raise InputError(f"geographic is {self.geographic!r:.40}: it must be true or false")
        for what, count in (("site", sites), ("customer", customers)):
            for key in (f"{what}_names", f"{what}_labels"):
                if (names := getattr(self, key)) is None:
                    continue
                if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != count:
                    raise InputError(f"{key} must be a list of {count} names")
                self._store(**{key: tuple(str(name) for name in names)})
            key = f"{what}_coordinates"
            if (coordinates := getattr(self, key)) is not None:
                self._store(**{key: number_array(key, coordinates, (count, 2))})
        if self.distances is not None:
            shape = (sites, customers)
            table = number_array("distances", self.distances, shape, least=0, unusable=True)
            self._store(distances=table)
        if not isinstance(self.distance_unit, str | None):
            raise InputError(f"distance_unit is {self.distance_unit!r:.40}, not text")
        if isinstance(self.max_distance, float) and self.max_distance == math.inf:
            self._store(max_distance=None)
        if self.max_distance is not None:
            self._store(max_distance=real_number("max_distance", self.max_distance, 0))
            if not self.has_distances:
                raise InputError("max_distance needs distances, or the coordinates of all places")
        for key in ("keep", "forbid", "today"):
            if (given := getattr(self, key)) is not None:
                chosen = site_indices(key, given, self.site_names, sites)
                self._store(**{key: self.ids_of(chosen) or None})

    def _check_demand(self, customers: int) -> None:
        """Validate a demand that is optional, since the service costs include it."""
        if (demand := getattr(self, "demand", None)) is not None:
            self._store(demand=number_array("demand", demand, (customers,), least=0))

    def fingerprint(self) -> str:
        return str(self.exact.fingerprint()) if self.exact else digest(self._identity())

    def _identity(self) -> dict[str, Any]:
        data = {key: v for key, v in self.to_data().items() if key not in self.descriptive}
        return {"problem": self.kind, **data} | ({} if self.usable is None else {"": self.usable})

    # The rules.

    def ids_of(self, sites: Ints) -> tuple[Any, ...]:
        names = self.site_names
        return tuple(site if names is None else names[site] for site in sites.tolist())

    def sites_in(self, key: str) -> Ints:
        """The indices of the sites in `keep`, `forbid` or `today`."""
        if (given := getattr(self, key)) is None:
            return _NO_SITES
        return site_indices(key, given, self.site_names, self.sites)

    @cached_property
    def kept(self) -> Ints:
        return self.sites_in("keep")

    @cached_property
    def forbidden(self) -> Ints:
        return self.sites_in("forbid")

    @property
    def has_places(self) -> bool:
        return self.site_coordinates is not None and self.customer_coordinates is not None

    @property
    def has_distances(self) -> bool:
        return self.distances is not None or self.has_places

    def distance(self, site: Ints, customer: Ints) -> Floats | None:
        """The length of each of these pairs, if known."""
        if self.distances is not None:
            return self.distances[site, customer]
        if self.site_coordinates is None or self.customer_coordinates is None:
            return None
        ends = self.customer_coordinates[customer], self.site_coordinates[site]
        return geometry.between(*ends, self.geographic)

    @cached_property
    def usable(self) -> Bools | None:
        """Which pairs [site][customer] can be used; None if all can."""
        distances, limit = self.distances, self.max_distance
        if distances is None and limit is not None:
            assert self.site_coordinates is not None and self.customer_coordinates is not None
            places = self.customer_coordinates, self.site_coordinates
            distances = geometry.matrix(*places, self.geographic).T
        masks = []
        if distances is not None:
            masks.append(distances < math.inf if limit is None else distances <= limit)
        cost = getattr(self, "service_cost", None)
        if cost is not None and cost.max() == math.inf:
            masks.append(cost < math.inf)
        masks = [mask for mask in masks if not mask.all()]
        return np.ascontiguousarray(np.logical_and.reduce(masks)) if masks else None

    def _usable_only(self, cost: Floats) -> Floats:
        """The costs [site][customer], infinite wherever a pair cannot be used."""
        return cost if self.usable is None else np.where(self.usable, cost, np.inf)

    def domain(self) -> Domain:
        domain = Domain.binary(self.sites)
        domain.lower[self.kept], domain.upper[self.forbidden] = 1.0, 0.0
        return domain

    def _check_rules(self, solution: Solution) -> None:
        if self.usable is None and self.keep is None and self.forbid is None:
            return
        is_open = np.bincount(indices(solution, "open", self.sites), minlength=self.sites) > 0
        if len(closed := self.kept[~is_open[self.kept]]):
            raise BrokenRule(f"{label('site', self.site_names, closed[0])} is closed, but kept")
        if len(opened := self.forbidden[is_open[self.forbidden]]):
            raise BrokenRule(f"{label('site', self.site_names, opened[0])} is open, but forbidden")
        if self.usable is not None and not (served := self.usable[is_open].any(axis=0)).all():
            who = listed("customer", self.customer_names, np.flatnonzero(~served))
            raise BrokenRule(f"no open site can serve {who}{self.within}")

    def _check_pairs(self, site: Ints, customer: Ints) -> None:
        """Refuse a solution's own flows or assignments on pairs that cannot be used."""
        if self.usable is not None and not (fine := self.usable[site, customer]).all():
            pair = int(fine.argmin())
            raise BrokenRule(
                f"{label('site', self.site_names, site[pair])} cannot serve "
                f"{label('customer', self.customer_names, customer[pair])}{self.within}"
            )

    @property
    def within(self) -> str:
        """The end of a message about pairs that cannot be used."""
        return "" if self.max_distance is None else f" within max_distance {self.max_distance:g}"

    def evaluate(self, solution: Solution) -> float:
        """A solution's cost, from the original data. Raises InvalidSolution with the cause."""
        if self.exact is None:
            self._check_rules(solution)
            return self._cost(solution)
        try:
            return float(self.exact.evaluate(solution))
        except BrokenRule:
            return math.inf  # so a heuristic may compare such a plan; the search refuses it

    def objective_traits(self) -> Objective:
        return (self.exact or self)._traits()

    def _traits(self) -> Objective:
        return Objective()

    def for_search(self) -> Self:
        """The problem as relaxations and heuristics see it, with no infinite or absurd cost."""
        if self.exact is not None:
            return self
        changes = self._stand_ins()
        if not changes and self.usable is None and self.keep is None and self.forbid is None:
            return self
        return self._copy(exact=self, usable=self.usable, **changes)

    def at_face_value(self) -> Self:
        """The same problem, for when every plan has proved to need a prohibitive pair."""
        return self._copy(face_value=True)

    def _copy(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        twin._store(**attributes)
        return twin

    def with_only(self, sites: Ints, **changes: Any) -> Self:
        """The problem in which just these sites open, whatever the rules on sites were."""
        others = np.setdiff1d(np.arange(self.sites), sites)
        changes |= self._counting(len(sites))
        keep, forbid = self.ids_of(sites), self.ids_of(others)
        return replace(self, keep=keep, forbid=forbid, today=None, **changes)

    # A plan's figures.

    def site_costs(self, solution: Solution) -> dict[str, Floats]:
        """The parts of the objective, each for every site. Together they are the objective."""
        pairs, opening = self.service(solution), getattr(self, "opening_cost", 0.0)
        return {
            "opening": opening * self.values(solution, "open"),
            "service": np.bincount(pairs.site, pairs.cost, self.sites).astype(float),
        }

    def _describe_open(self, sites: Ints) -> Solution:
        solution: Solution = {"open": sorted(sites.tolist())}
        if self.site_names is not None:
            solution["open_names"] = [self.site_names[site] for site in solution["open"]]
        return solution
