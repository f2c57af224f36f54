"""The p-median problem with a cost for each pair of open sites."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bnb.common import Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.location import RULE_SETTINGS, LocationProblem, Service
from bnb.problems.location.stand_ins import stand_ins
from bnb.problems.validation import indices, number_array, whole_number
from bnb.protocols import Objective


@dataclass(frozen=True, eq=False, repr=False)
class PMedian(LocationProblem):
    """Open exactly `p` sites, and serve each customer from its cheapest open site.

    The cost is the opening costs, the service costs, and half the sum of `interaction_cost[i][j]`
    over all open i and j: with a symmetric matrix, each pair pays its entry once. Costs may have
    any sign. Without `interaction_cost` this is the classical p-median problem. Where sites
    and customers are the same points, `first` keeps only that many of them. An infinite
    service cost marks a pair that cannot be used. The service costs include any `demand`, which
    only weighs a plan's figures.
    """

    kind: ClassVar[str] = "pmedian"
    settings: ClassVar[tuple[str, ...]] = ("p", "first", *RULE_SETTINGS)
    descriptive: ClassVar[tuple[str, ...]] = (*LocationProblem.descriptive, "demand")

    p: int
    opening_cost: Floats
    service_cost: Floats
    interaction_cost: Floats | None = None
    _: KW_ONLY
    first: InitVar[int | None] = None
    demand: Floats | None = None

    def __post_init__(self, first: int | None) -> None:
        opening = number_array("opening_cost", self.opening_cost, (None,))
        sites = len(opening)
        service = number_array("service_cost", self.service_cost, (sites, None), unusable=True)
        self._store(p=whole_number("p", self.p, 1), opening_cost=opening, service_cost=service)
        if self.interaction_cost is not None:
            shape = (sites, sites)
            self._store(
                interaction_cost=number_array("interaction_cost", self.interaction_cost, shape)
            )
        self._check_places(*service.shape)
        self._check_demand(self.customers)
        if first is not None:
            self._keep_first(whole_number("first", first, 1))
        if self.p > self.sites:
            raise InputError(f"p is {self.p}: it must be at most the number of sites, {self.sites}")

    def _keep_first(self, count: int) -> None:
        if self.sites != self.customers:
            raise InputError(
                "first needs the same points as sites and as customers, "
                f"but there are {self.sites} sites and {self.customers} customers"
            )
        if count > self.sites:
            raise InputError(f"first is {count}, but there are only {self.sites} points")
        for name, value in self.to_data().items():
            if name in ("service_cost", "interaction_cost", "distances"):
                self._store(**{name: value[:count, :count].copy()})
            elif isinstance(value, np.ndarray | tuple) and name not in RULE_SETTINGS:
                self._store(**{name: value[:count]})
        self._check_places(count, count)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        if "first" not in data:
            return super().from_data(data)
        whole = {key: value for key, value in data.items() if key != "first"}
        return replace(super().from_data(whole), first=data["first"])

    @property
    def sites(self) -> int:
        return len(self.opening_cost)

    @property
    def customers(self) -> int:
        return int(self.service_cost.shape[1])

    @property
    def open_range(self) -> tuple[int, int]:
        return self.p, self.p

    def _counting(self, count: int) -> dict[str, Any]:
        return {"p": count}

    @cached_property
    def quadratic(self) -> Floats:
        """The symmetric Q for which `x'Qx` is the opening and interaction cost of a binary x."""
        matrix = np.diag(self.opening_cost)
        if self.interaction_cost is not None:
            matrix += 0.25 * (self.interaction_cost + self.interaction_cost.T)
        return matrix

    @cached_property
    def has_interaction(self) -> bool:
        """Whether any pair of different sites has a cost."""
        if self.interaction_cost is None:
            return False
        return bool(np.count_nonzero(self.quadratic) > np.count_nonzero(self.quadratic.diagonal()))

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The two sites, `i < j`, of each variable in the block `pair`."""
        first, second = np.triu_indices(self.sites if self.has_interaction else 0, 1)
        return first, second

    def blocks(self) -> dict[str, tuple[int, ...]]:
        blocks: dict[str, tuple[int, ...]] = {"open": (self.sites,), "service": (self.customers,)}
        if self.has_interaction:
            blocks["pair"] = (self.sites * (self.sites - 1) // 2,)
        return blocks

    def _stand_ins(self) -> dict[str, Any]:
        cost, p = self._usable_only(self.service_cost), self.p
        opening = np.sort(self.opening_cost)
        low, high = float(opening[:p].sum()), float(opening[-p:].sum())
        if self.interaction_cost is not None:
            low += p * p / 2 * float(self.interaction_cost.min())
            high += p * p / 2 * float(self.interaction_cost.max())
        found = stand_ins(cost, (low, high), p, prohibitive=not self.face_value)
        if found is None:
            return {}
        seen = np.minimum(cost, found.penalty)
        return {"service_cost": seen, "ceiling": found.ceiling, "prohibitive": found.prohibitive}

    def _traits(self) -> Objective:
        pair_costs = 2 * self.quadratic
        np.fill_diagonal(pair_costs, self.quadratic.diagonal())
        costs = (pair_costs, self.service_cost)
        whole = all((cost == np.rint(cost)).all() for cost in costs)
        return Objective(integral=whole)

    def _open(self, solution: Solution) -> Ints:
        sites = indices(solution, "open", self.sites)
        if len(sites) != self.p:
            raise InvalidSolution(f"{len(sites)} sites are open, but p is {self.p}")
        return np.sort(sites)

    def _offers(self, sites: Ints) -> Floats:
        """What each customer would cost at each of these sites."""
        if self.usable is None or self.exact is not None:
            return self.service_cost[sites]
        return np.where(self.usable[sites], self.service_cost[sites], np.inf)

    def cost_parts(self, solution: Solution) -> dict[str, float]:
        """A solution's opening, service and interaction costs."""
        sites = self._open(solution)
        parts = {
            "opening": float(self.opening_cost[sites].sum()),
            "service": float(self._offers(sites).min(axis=0).sum()),
        }
        if self.interaction_cost is not None:
            parts["interaction"] = 0.5 * float(self.interaction_cost[np.ix_(sites, sites)].sum())
        return parts

    def _cost(self, solution: Solution) -> float:
        return sum(self.cost_parts(solution).values())

    def values(self, solution: Solution, block: str) -> Floats:
        sites = self._open(solution)
        if block == "service":
            return self._offers(sites).min(axis=0)
        is_open = np.zeros(self.sites)
        is_open[sites] = 1.0
        return is_open if block == "open" else is_open[self.pairs[0]] * is_open[self.pairs[1]]

    def solution_at(self, x: Floats) -> Solution | None:
        sites = np.flatnonzero(x[: self.sites] > 0.5)
        return {"open": sites.tolist()} if len(sites) == self.p else None

    def describe(self, solution: Solution) -> Solution:
        return self._describe_open(self._open(solution))

    def serving_sites(self, solution: Solution) -> Ints:
        sites = self._open(solution)
        return sites[self._offers(sites).argmin(axis=0)]

    def service(self, solution: Solution) -> Service:
        site, customer = self.serving_sites(solution), np.arange(self.customers)
        return Service(site, customer, np.ones(len(site)), self.service_cost[site, customer])

    def site_costs(self, solution: Solution) -> dict[str, Floats]:
        """Each site of a pair bears half of their interaction cost."""
        parts = super().site_costs(solution)
        if self.interaction_cost is not None:
            is_open, cost = self.values(solution, "open"), self.interaction_cost
            parts["interaction"] = 0.25 * is_open * (cost @ is_open + is_open @ cost)
        return parts
