"""Pair costs as a weight times a distance, with no matrix."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, Ints
from bnb.problems.labels import matched
from bnb.problems.pairs.lists import Distances, Lists
from bnb.problems.validation import flag, number_array, whole_number

_BY_CUSTOMER = dict.fromkeys(("customers", "weight"), ("customer",))
MOST_PLACES = 1_000_000
"""Of sites, and of customers."""
MOST_LISTED = 50_000_000
MOST_DENSE = 400_000_000
"""The most pairs that are ever held as a matrix; each takes eight bytes."""
FEW_PAIRS = 1_000_000
"""Up to so many, a case holds its costs as a matrix."""


@dataclass(frozen=True, eq=False, repr=False)
class Pairs:
    """A `service_cost` of ``weight[customer] × distance``, for pairs too many for a matrix.

    Make one with `from_points` or `from_list`. It is indexed like the matrix [site][customer], and
    ``numpy.asarray`` builds that. A pair without a distance, or beyond `reach`, costs infinity; and
    no pair costs more than its customer's `cap`.
    """

    distances: Distances
    weight: Floats
    cap: Floats
    reach: float = math.inf
    _last: dict[bytes, tuple[Ints, Floats]] = field(default_factory=dict, init=False)

    @staticmethod
    def from_points(
        sites: Any,
        customers: Any,
        weight: Any = 1.0,
        *,
        geographic: bool = False,
        rounded_down: bool = False,
    ) -> Pairs:
        """Every pair, at the distance between its coordinates.

        Parameters
        ----------
        sites, customers
            An (x, y) for each, or a (longitude, latitude) in degrees if `geographic`.
        weight
            The cost of a unit of distance: one number, or one for each customer.
        geographic
            Whether distances are km on the WGS84 ellipsoid.
        rounded_down
            Whether distances on a plane are rounded down to whole numbers.
        """
        from bnb.problems.pairs.sources import Points

        matched({"customers": customers, "weight": weight}, _BY_CUSTOMER)
        places = (
            number_array("sites", sites, (None, 2)),
            number_array("customers", customers, (None, 2)),
        )
        if geographic := flag("geographic", geographic):
            if flag("rounded_down", rounded_down):
                raise InputError("only distances on a plane can be rounded down")
            if (worst := max(np.abs(part[:, 1]).max() for part in places)) > 90:
                raise InputError(f"a latitude is {worst:g} degrees; give (longitude, latitude)")
        check_size(*map(len, places))
        return _weighted(Points(*places, geographic, flag("rounded_down", rounded_down)), weight)

    @staticmethod
    def from_list(site: Any, customer: Any, distance: Any, shape: Any, weight: Any = 1.0) -> Pairs:
        """The pairs that are listed. No other can be used.

        Parameters
        ----------
        site, customer, distance
            For each pair, the two indices and its length.
        shape
            The numbers of sites and of customers.
        weight
            The cost of a unit of distance: one number, or one for each customer.
        """
        from bnb.problems.pairs.sources import Listed

        sites, customers = (whole_number("shape", n, 1) for n in number_array("shape", shape, (2,)))
        length = number_array("distance", distance, (None,), least=0)
        check_size(sites, customers, len(length))
        site = _indices("site", site, len(length), sites)
        customer = _indices("customer", customer, len(length), customers)
        order = np.argsort(keys := site * customers + customer, kind="stable")
        for pair in order[1:][np.diff(keys[order]) == 0][:1]:
            raise InputError(f"site {site[pair]} and customer {customer[pair]} are listed twice")
        listed = Listed(site[order], customer[order], length[order], (sites, customers))
        return _weighted(listed, weight)

    def to_data(self) -> dict[str, Any]:
        """Under the keys of a native file. `reach` and `cap` follow from the problem's own keys."""
        data = self.distances.to_data() | {"weight": self.weight}
        return {f"pair_{key}": value for key, value in data.items()}

    @staticmethod
    def from_data(data: Mapping[str, Any]) -> Pairs:
        given = {key.removeprefix("pair_"): value for key, value in data.items()}
        needed = given.keys() - {"weight"}
        if needed == {"site", "customer", "distance", "shape"}:
            return Pairs.from_list(**given)
        if needed - {"geographic", "rounded_down"} == {"sites", "customers"}:
            return Pairs.from_points(**given)
        raise InputError(
            f"{', '.join(data):.200} are not a set of pairs; give pair_sites and pair_customers, "
            "or pair_site, pair_customer, pair_distance and pair_shape"
        )

    def weighted(self, weight: Any) -> Pairs:
        """The same distances at another cost for a unit of them."""
        return _weighted(self.distances, weight)

    def missed(self, price: Any = 1.0) -> Pairs:
        """Costs of nothing for a usable pair, and of the customer's price for any other."""
        nothing = np.zeros(self.shape[1])
        return replace(self, weight=nothing, cap=nothing + price)

    # As a matrix.

    @property
    def shape(self) -> tuple[int, int]:
        return self.distances.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<Pairs: {self.shape[0]:,} sites, {self.shape[1]:,} customers>"

    def __getitem__(self, key: Any) -> Any:
        rows, columns = np.arange(self.shape[0])[:, None], np.arange(self.shape[1])
        site, customer = (np.broadcast_to(part, self.shape)[key] for part in (rows, columns))
        return self._cost(self.distances.at(site, customer), customer)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        check_matrix(*self.shape[::-1])
        matrix, rows = np.empty(self.shape, dtype), max(1, 2**16 // self.shape[1])
        for first in range(0, len(matrix), rows):
            matrix[first : first + rows] = self[first : first + rows]
        return matrix

    def _cost(self, length: Floats, customer: Any) -> Floats:
        usable = (length <= self.reach) & (length < math.inf)
        cost = np.where(usable, np.where(usable, length, 0.0) * self.weight[customer], math.inf)
        return np.minimum(cost, self.cap[customer])

    # Searches. Limits and prices must not pass the cap.

    @cached_property
    def complete(self) -> bool:
        """Whether every pair has a finite cost."""
        everywhere = self.distances.complete and self.distances.longest().max() <= self.reach
        return bool(everywhere or self.cap.max() < math.inf)

    @property
    def whole(self) -> bool:
        """Whether every finite cost is a whole number."""
        parts = (self.weight, self.cap[self.cap < math.inf])
        lengths = self.distances.whole or not self.weight.any()
        return lengths and not any((part % 1).any() for part in parts)

    def _radius(self, limit: Floats) -> Floats:
        """Within it, and nowhere else, a pair costs no more than the limit, rounding aside."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(limit > 0, np.minimum(limit / self.weight, self.reach), -1.0)

    def below(self, limit: Floats, sites: Ints) -> Lists:
        """By site, the pairs that cost up to ``limit[customer]``, where that is above zero.

        Between points on the earth the costs are a trifle too low, so bounds from them hold.
        """
        lists = self.distances.within(self._radius(limit), sites)
        lists.value[:] *= self.weight[lists.index]
        return lists

    def surplus(self, price: Floats, sites: Ints) -> Floats:
        """For each of the sites, ``Σ_j max(price[j] − cost[site][j], 0)``, or a trifle more."""
        return self.distances.surplus(self._radius(price), price, self.weight, sites)

    def level(self, sites: Ints, count: int) -> Floats:
        """For each customer, a cost that its `count` nearest of these sites do not pass."""
        return self._cost(self.distances.radius(sites, count), slice(None))

    def nearest(self, sites: Ints) -> tuple[Ints, Floats]:
        """Each customer's nearest of these sites, or −1 if none is in reach; and the exact cost."""
        if (key := sites.tobytes()) not in (last := self._last):  # a plan is asked for in a row
            last.clear()
            last[key] = self._nearest(sites)
        return last[key]

    def _nearest(self, sites: Ints) -> tuple[Ints, Floats]:
        radius = np.minimum(self.distances.radius(sites, 1), self.reach)
        lists = self.distances.within(radius, sites)
        site, customer = sites[lists.owner], lists.index.astype(np.int64)
        length, least = self.distances.at(site, customer), np.full(self.shape[1], math.inf)
        np.minimum.at(least, customer, length)
        best = np.flatnonzero((length == least[customer]) & (length <= self.reach))[::-1]
        serving = np.full(self.shape[1], -1)
        serving[customer[best]] = site[best]
        return serving, self._cost(least, slice(None))

    @cached_property
    def homes(self) -> tuple[Ints, Floats]:
        """`nearest` of all sites."""
        return self._nearest(np.arange(len(self)))

    def dearest(self) -> Floats:
        """No finite cost of a customer is higher."""
        usable = self.weight * np.minimum(self.distances.longest(), self.reach)
        return np.where(self.cap < math.inf, self.cap, usable)


def check_size(sites: int, customers: int, listed: int = 0) -> None:
    """Refuse what is past the limits, before memory is taken for it."""
    counts = ((sites, "sites"), (customers, "customers"))
    for count, what, most in (*((*c, MOST_PLACES) for c in counts), (listed, "pairs", MOST_LISTED)):
        if count > most:
            raise InputError(f"{count:,} {what} are more than the limit of {most:,}")


def check_matrix(rows: int, columns: int) -> None:
    if rows * columns > MOST_DENSE:
        raise InputError(
            f"{rows:,} by {columns:,} pairs are more than the limit of {MOST_DENSE:,} for a model "
            "or method that needs them as a matrix"
        )


def _indices(name: str, value: Any, length: int, count: int) -> Ints:
    index = number_array(name, value, (length,), least=0)
    for pair in np.flatnonzero((index % 1 != 0) | (index >= count))[:1]:
        raise InputError(f"{name}[{pair}] is {index[pair]:g}, not an index below {count}")
    return index.astype(np.int64)


def _weighted(distances: Distances, weight: Any) -> Pairs:
    customers = distances.shape[1]
    weights = [weight] * customers if np.isscalar(weight) else weight
    weights = number_array("weight", weights, (customers,), least=0)
    return Pairs(distances, weights, np.full(customers, math.inf))
