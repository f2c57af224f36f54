"""The instance, and the exact value of a set of open sites."""

import itertools
import numbers
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bnb.common import FEASIBILITY, Floats, InputError, Ints, InvalidSolution, Solution
from bnb.node import Changes
from bnb.problems.cfl import whole
from bnb.problems.location import COST_SETTINGS, RULE_SETTINGS, BrokenRule, Service
from bnb.problems.location.costs import PairCosts, PowerCosts, ServiceCosts
from bnb.problems.location.ids import label, listed
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.ufl.split import SplitDemand
from bnb.problems.validation import flag, number_array, real_number, whole_number
from bnb.protocols import Objective

if TYPE_CHECKING:
    from bnb.problems.cfl.network import Network, Plan


@dataclass(frozen=True, eq=False, repr=False)
class CFL(SplitDemand):
    """Open sites and split each customer's demand among them, within their capacities.

    Serving customer j costs ``Σ_i service_cost[i][j] · flow[i][j] ** exponent``, where a flow is
    a share of its demand. An infinite service cost marks a pair that cannot be used. One number
    as `capacity` is that of every site, and so it is for `min_load`, the least demand that an open
    site serves. With `single_source` each customer goes whole to one site, and a solution has its
    `assignment`. `p` opens exactly so many sites. With both, `interaction_cost` is as in `PMedian`.

    A unit of demand may go unserved at the price `unserved_cost`, and the open sites may cost at
    most `max_opening_cost` together.
    """

    kind: ClassVar[str] = "cfl"
    settings: ClassVar[tuple[str, ...]] = (
        *("capacity", "exponent", "min_open", "max_open", "p", "single_source", "min_load"),
        *COST_SETTINGS,
        *RULE_SETTINGS,
    )
    free_blocks: ClassVar[frozenset[str]] = frozenset({"customer_cost", "flow"})

    opening_cost: Floats
    capacity: Floats = field()
    demand: Floats = field()
    service_cost: Floats | Pairs
    _: KW_ONLY
    exponent: float = 1.0
    min_open: int | None = None
    max_open: int | None = None
    p: int | None = None
    single_source: bool | None = None
    min_load: Floats | None = None
    interaction_cost: Floats | None = None
    unserved_cost: float | None = None
    max_opening_cost: float | None = None
    costs: ServiceCosts = field(init=False)
    """Without capacities, and finite: an unusable pair costs as much as its customer's dearest."""

    def __post_init__(self) -> None:
        self._match_labels()
        opening_cost = number_array("opening_cost", self.opening_cost, (None,), least=0)
        sites, capacity = len(opening_cost), self.capacity
        if isinstance(capacity, numbers.Real):
            capacity = np.full(sites, real_number("capacity", capacity, 0))
        self._store(opening_cost=opening_cost)
        cost = self._check_service(0)
        self._store(
            capacity=number_array("capacity", capacity, (sites,), least=0),
            demand=number_array("demand", self.demand, (cost.shape[1],), least=0),
            exponent=real_number("exponent", self.exponent),
        )
        if self.exponent not in (1, 2):
            raise InputError(f"exponent is {self.exponent:g}: for cfl it must be 1 or 2")
        self._check_loads()
        self._check_shared(*cost.shape)
        if (pairs := self.pairs) is not None:
            self._power_costs(self.exponent)
            self._store(
                costs=PairCosts(pairs if pairs.complete else replace(pairs, cap=pairs.dearest()))
            )
            return
        cost = np.asarray(self.service_cost)
        if (usable := self.usable) is not None:
            cost = np.where(usable, cost, cost.max(axis=0, where=usable, initial=0.0))
        self._store(costs=PowerCosts(cost, self.exponent))

    def _check_loads(self) -> None:
        """Validate `p`, `single_source` and `min_load`. The last two need a matrix of costs."""
        if self.p is not None:
            self._store(p=whole_number("p", self.p, 1))
            if self.min_open is not None or self.max_open is not None:
                raise InputError("give p, or min_open and max_open; not both")
            if self.p > self.sites:
                raise InputError(
                    f"p is {self.p}: it must be at most the number of sites, {self.sites}"
                )
        if self.single_source is not None:
            self._store(single_source=flag("single_source", self.single_source) or None)
        if self.single_source:  # a whole share is its own square
            self._store(exponent=1.0)
        if (both := self.interaction_cost) is not None:
            if self.p is None or not self.single_source:
                raise InputError("in cfl, interaction_cost needs p and single_source")
            both = number_array("interaction_cost", both, (self.sites, self.sites), least=0)
            self._store(interaction_cost=both)
        if isinstance(least := self.min_load, numbers.Real):
            least = np.full(self.sites, real_number("min_load", least, 0))
        if least is not None:
            least = number_array("min_load", least, (self.sites,), least=0)
            self._store(min_load=least if least.any() else None)
        if self.min_load is not None and self.exponent != 1:
            raise InputError("min_load needs linear service costs: give exponent = 1")
        if self.packs and isinstance(pairs := self.service_cost, Pairs):
            unit = self.distance_unit or ("km" if self.on_earth else None)
            lengths = np.asarray(pairs.weighted(1.0))
            self._store(service_cost=np.asarray(pairs), distances=lengths, distance_unit=unit)

    @property
    def packs(self) -> bool:
        """Whether more than its capacity limits what a site may take on."""
        return bool(self.single_source) or self.min_load is not None

    @property
    def count_key(self) -> str:  # type: ignore[override]
        return "max_open" if self.p is None else "p"

    @property
    def exact_count(self) -> bool:  # type: ignore[override]
        return self.p is not None

    @property
    def sites_decide(self) -> bool:
        return not self.single_source

    @cached_property
    def network(self) -> "Network":
        """With `single_source`, its split flows only give a bound."""
        from bnb.problems.cfl.least_loads import LoadedNetwork
        from bnb.problems.cfl.network import Network
        from bnb.problems.cfl.pair_network import PairNetwork

        if self.pairs is not None:
            return PairNetwork(self.pairs, self.capacity, self.demand, self.penalty)
        cost = self._usable_only(np.asarray(self.service_cost))
        if self.min_load is not None:
            return LoadedNetwork(cost, self.capacity, self.demand, self.penalty, self.min_load)
        return Network(cost, self.capacity, self.demand, self.penalty, squared=self.exponent == 2)

    def objective_traits(self) -> Objective:
        """Squared flows are found by iteration, so a set of sites needs a bound as well."""
        if self.single_source:
            return replace(super().objective_traits(), determined=False)
        return Objective(determined=self.exponent == 1)

    def _plan(self, sites: Ints) -> "Plan":
        plan = self.network.plan(sites)
        if plan.cost == np.inf:
            reason = self.shortage(sites, "the open sites")
            raise BrokenRule(reason or "the open sites cannot each be given their min_load")
        return plan

    def flows(self, solution: Solution) -> Floats:
        if self._has_flows(solution):
            return super().flows(solution)
        flow, used = np.zeros((self.sites, self.customers)), self.service(solution)
        flow[used.site, used.customer] = used.share
        return flow

    def _has_flows(self, solution: Solution) -> bool:
        return solution.get("flow") is not None and not self.single_source

    def _whole_service(self, solution: Solution) -> Service:
        serving = whole.assignment_of(self, solution, sites := self._open(solution))
        site = serving[customer := np.flatnonzero(serving >= 0)]
        self._check_pairs(site, customer)
        load = np.bincount(site, self.demand[customer], self.sites)
        self._check_limits(load, sites, whole.TOLERANCE, 0.0)
        return Service(site, customer, np.ones(len(site)), self.service_cost[site, customer])

    def _check_limits(self, load: Any, sites: Ints, share: float, amount: float) -> None:
        """Refuse loads that miss their limits by more than this share and this amount."""
        least = np.zeros(self.sites) if self.min_load is None else self.min_load
        limits = ((1, self.capacity, "above its capacity"), (-1, least, "below its min_load"))
        for sign, limit, words in limits:
            for site in sites[(sign * (load - limit) > share * limit + amount)[sites]][:1]:
                raise InvalidSolution(
                    f"{label('site', self.site_names, site)} serves {load[site]:.12g}, "
                    f"{words} of {limit[site]:.12g}"
                )

    def follows(self, solution: Solution, decisions: Changes) -> bool:
        serving = self.serving_sites(solution)
        return bool(whole.choices_at(self, decisions)[serving, np.arange(len(serving))].all())

    def candidate_at(self, x: Floats) -> Solution | None:
        """With `single_source`, the relaxations offer their own."""
        return None if self.single_source else self.solution_at(x)

    def candidates(self) -> Iterator[Solution | None]:
        for plan in super().candidates():
            if plan is None or not self.single_source:
                yield plan
                continue
            sites = [*plan["open"], *[-1] * (self.unserved_cost is not None)]
            ways = itertools.product(sites, repeat=self.customers)
            yield from (plan | {"assignment": list(way)} for way in ways)

    def as_they_are(self, sites: Ints) -> Self:
        return self.with_only(sites, max_distance=None, min_load=None)

    def _customer_costs(self, solution: Solution, sites: Ints) -> Floats:
        if not self._has_flows(solution):
            used = self.service(solution)
            served = np.bincount(used.customer, used.share, self.customers)
            return np.bincount(used.customer, used.cost, self.customers) + self._penalties(served)
        return super()._customer_costs(solution, sites)

    def service(self, solution: Solution) -> Service:
        if self.single_source:
            return self._whole_service(solution)
        if self._has_flows(solution):
            return super().service(solution)
        used: Service = self._plan(sites := self._open(solution)).used
        return used._replace(site=sites[used.site])

    def serving_sites(self, solution: Solution) -> Ints:
        used = self.service(solution)
        order = np.lexsort((used.site, -used.share, used.customer))
        served, first = np.unique(used.customer[order], return_index=True)
        serving = np.full(self.customers, -1)
        serving[served] = used.site[order[first]]
        return serving

    def big_m_fields(self, prohibitive: bool) -> dict[str, Any]:
        """The network works with infinite costs as they are."""
        return {}

    def shortage(self, sites: Ints, called: str) -> str | None:
        """Why these sites cannot serve everyone, if so."""
        if self.unserved_cost is not None:
            return None
        held, asked = self.capacity[sites].sum(), self.demand.sum()
        if held < asked * (1 - 1e-12):
            return f"{called} have a total capacity of {held:.12g}, for a demand of {asked:.12g}"
        if not self.restricted or not len(full := self.network.bottleneck(sites)):
            return None
        stuck = self.unreached(np.setdiff1d(sites, full))
        return (
            f"of {called}, only {listed('site', self.site_names, full)} can serve "
            f"{listed('customer', self.customer_names, stuck)}{self.in_reach}: a capacity of "
            f"{self.capacity[full].sum():.12g} for a demand of {self.demand[stuck].sum():.12g}"
        )

    def _given_flows(self, solution: Solution, sites: Ints) -> Floats:
        flow = super()._given_flows(solution, sites)
        self._check_limits(flow @ self.demand, sites, FEASIBILITY, 2e-9 * self.demand.sum())
        return flow

    def describe(self, solution: Solution) -> Solution:
        """On `Pairs`, the flows are `shipments`: a site, a customer and a share for each."""
        if self.single_source:
            serving, names = self.serving_sites(solution).tolist(), self.site_names
            described = super().describe({k: solution[k] for k in ("open", "assignment")})
            described["assignment"] = [None if site < 0 else site for site in serving]
            if names is not None:
                described["assignment_names"] = [None if k < 0 else names[k] for k in serving]
            return described
        if self.pairs is None:
            return super().describe(solution) | {"flow": self.flows(solution).tolist()}
        used = (part.tolist() for part in self.service(solution)[:3])
        return super().describe(solution) | {"shipments": [*map(list, zip(*used, strict=True))]}
