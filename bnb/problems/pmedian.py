"""The p-median problem with a cost for each pair of open sites."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bnb.common import Floats, InputError, Ints, Solution
from bnb.problems.location import COST_SETTINGS, RULE_SETTINGS, LocationProblem, ServiceProblem
from bnb.problems.location.costs import ServiceCosts
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.validation import number_array, whole_number


@dataclass(frozen=True, eq=False, repr=False)
class PMedian(ServiceProblem):
    """Open exactly `p` sites, and serve each customer from its cheapest open site.

    The cost is the opening costs, the service costs, and half the sum of `interaction_cost[i][j]`
    over all open i and j: with a symmetric matrix, each pair pays its entry once. Costs may have
    any sign. Without `interaction_cost` this is the classical p-median problem. Where sites
    and customers are the same points, `first` keeps only that many of them. An infinite
    service cost marks a pair that cannot be used. The service costs include any `demand`, which
    otherwise only weighs a plan's figures.

    A unit of demand may go unserved at the price `unserved_cost`, and the open sites may cost at
    most `max_opening_cost` together.
    """

    kind: ClassVar[str] = "pmedian"
    settings: ClassVar[tuple[str, ...]] = ("p", "first", *COST_SETTINGS, *RULE_SETTINGS)
    descriptive: ClassVar[tuple[str, ...]] = (*LocationProblem.descriptive, "demand")
    count_key: ClassVar[str] = "p"
    exact_count: ClassVar[bool] = True

    p: int
    opening_cost: Floats
    service_cost: Floats | Pairs
    interaction_cost: Floats | None = None
    _: KW_ONLY
    first: InitVar[int | None] = None
    demand: Floats | None = None
    unserved_cost: float | None = None
    max_opening_cost: float | None = None
    costs: ServiceCosts = field(init=False)

    def __post_init__(self, first: int | None) -> None:
        self._match_labels()
        opening = number_array("opening_cost", self.opening_cost, (None,))
        self._store(p=whole_number("p", self.p, 1), opening_cost=opening)
        sites, service = len(opening), self._check_service()
        if self.interaction_cost is not None:
            if isinstance(service, Pairs):
                raise InputError("interaction_cost needs service_cost as a matrix, not as Pairs")
            shape = (sites, sites)
            self._store(
                interaction_cost=number_array("interaction_cost", self.interaction_cost, shape)
            )
        self._check_shared(*service.shape)
        if first is not None:
            self._keep_first(whole_number("first", first, 1))
        self._store(costs=self._power_costs(1))
        if self.p > self.sites:
            raise InputError(f"p is {self.p}: it must be at most the number of sites, {self.sites}")

    def _keep_first(self, count: int) -> None:
        if isinstance(self.service_cost, Pairs):
            raise InputError("first needs service_cost as a matrix, not as Pairs")
        if self.sites != (customers := self.service_cost.shape[1]):
            raise InputError(
                "first needs the same points as sites and as customers, "
                f"but there are {self.sites} sites and {customers} customers"
            )
        if count > self.sites:
            raise InputError(f"first is {count}, but there are only {self.sites} points")
        for name, value in self.to_data().items():
            if name in ("service_cost", "interaction_cost", "distances"):
                self._store(**{name: value[:count, :count].copy()})
            elif isinstance(value, np.ndarray | tuple) and name not in RULE_SETTINGS:
                self._store(**{name: value[:count]})
        self._check_shared(count, count)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        if "first" not in data:
            return super().from_data(data)
        whole = {key: value for key, value in data.items() if key != "first"}
        return replace(super().from_data(whole), first=data["first"])

    @cached_property
    def quadratic(self) -> Floats:
        """The symmetric Q for which `x'Qx` is the opening and interaction cost of a binary x."""
        return np.diag(self.site_cost) + (0.5 * self.interaction if self.has_interaction else 0.0)

    @property
    def has_interaction(self) -> bool:
        """Whether any pair of different sites has a cost."""
        return self.interaction.size > 0

    @cached_property
    def site_pairs(self) -> tuple[Ints, Ints]:
        """The two sites, `i < j`, of each variable in the block `pair`."""
        first, second = np.triu_indices(self.sites if self.has_interaction else 0, 1)
        return first, second

    def blocks(self) -> dict[str, tuple[int, ...]]:
        blocks: dict[str, tuple[int, ...]] = {"open": (self.sites,), "service": (self.customers,)}
        if self.has_interaction:
            blocks["pair"] = (self.sites * (self.sites - 1) // 2,)
        return blocks

    def values(self, solution: Solution, block: str) -> Floats:
        if block != "pair":
            return super().values(solution, block)
        is_open = super().values(solution, "open")
        return is_open[self.site_pairs[0]] * is_open[self.site_pairs[1]]
