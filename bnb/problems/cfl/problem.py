"""The instance, and the exact value of a set of open sites."""

import numbers
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bnb.common import FEASIBILITY, Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.location import COST_SETTINGS, RULE_SETTINGS, BrokenRule, Service
from bnb.problems.location.costs import PairCosts, PowerCosts, ServiceCosts
from bnb.problems.location.ids import label, listed
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.ufl.split import SplitDemand
from bnb.problems.validation import number_array, real_number
from bnb.protocols import Objective

if TYPE_CHECKING:
    from bnb.problems.cfl.network import Network, Plan


@dataclass(frozen=True, eq=False, repr=False)
class CFL(SplitDemand):
    """Open sites and split each customer's demand among them, within their capacities.

    Serving customer j costs ``Σ_i service_cost[i][j] · flow[i][j] ** exponent``, where a flow is
    a share of its demand. An infinite service cost marks a pair that cannot be used. One number
    as `capacity` is that of every site.

    A unit of demand may go unserved at the price `unserved_cost`, and the open sites may cost at
    most `max_opening_cost` together.
    """

    kind: ClassVar[str] = "cfl"
    settings: ClassVar[tuple[str, ...]] = (
        *("capacity", "exponent", "min_open", "max_open"),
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
        self._check_shared(*cost.shape)
        if (pairs := self.pairs) is not None:
            self._power_costs(self.exponent)
            self._store(
                costs=PairCosts(pairs if pairs.complete else replace(pairs, cap=pairs.dearest()))
            )
            return
        if (usable := self.usable) is not None:
            cost = np.where(usable, cost, cost.max(axis=0, where=usable, initial=0.0))
        self._store(costs=PowerCosts(cost, self.exponent))

    @cached_property
    def network(self) -> "Network":
        from bnb.problems.cfl.network import Network
        from bnb.problems.cfl.pair_network import PairNetwork

        if self.pairs is not None:
            return PairNetwork(self.pairs, self.capacity, self.demand, self.penalty)
        cost = self._usable_only(np.asarray(self.service_cost))
        return Network(cost, self.capacity, self.demand, self.penalty, squared=self.exponent == 2)

    def objective_traits(self) -> Objective:
        """Squared flows are found by iteration, so a set of sites needs a bound as well."""
        return Objective(determined=self.exponent == 1)

    def _plan(self, sites: Ints) -> "Plan":
        plan = self.network.plan(sites)
        if plan.cost == np.inf:
            raise BrokenRule(self.shortage(sites, "the open sites"))
        return plan

    def _cheapest(self, sites: Ints) -> Floats:
        return self._plan(sites).flow

    def _customer_costs(self, solution: Solution, sites: Ints) -> Floats:
        if solution.get("flow") is None:
            used = self._plan(sites).used
            served = np.bincount(used.customer, used.share, self.customers)
            return np.bincount(used.customer, used.cost, self.customers) + self._penalties(served)
        return super()._customer_costs(solution, sites)

    def service(self, solution: Solution) -> Service:
        if solution.get("flow") is not None:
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
        load = flow @ self.demand
        over = load - self.capacity * (1 + FEASIBILITY) - 2e-9 * self.demand.sum()
        if over[site := int(over.argmax())] > 0:
            raise InvalidSolution(
                f"{label('site', self.site_names, site)} serves {load[site]:.12g}, "
                f"above its capacity of {self.capacity[site]:.12g}"
            )
        return flow

    def describe(self, solution: Solution) -> Solution:
        """On `Pairs`, the flows are `shipments`: a site, a customer and a share for each."""
        if self.pairs is None:
            return super().describe(solution) | {"flow": self.flows(solution).tolist()}
        used = (part.tolist() for part in self.service(solution)[:3])
        return super().describe(solution) | {"shipments": [*map(list, zip(*used, strict=True))]}
