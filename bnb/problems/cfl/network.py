"""Serving the customers from a set of sites: the cheapest flows, and the prices that prove it."""

from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.cfl.interior import iterates
from bnb.problems.cfl.sites import Market, best_rents, gains
from bnb.problems.cfl.transport import ROUNDING, transport
from bnb.problems.location import Service
from bnb.problems.pairs.lists import Lists

EXACT = 1e-11
"""Squared flows are refined until their cost is proven to this share."""
OVERFLOW = 1e-9
"""The share of the total demand by which they may, at worst, overfill a site."""


class Plan(NamedTuple):
    cost: float
    """Of service alone. Infinite if there are no flows, or none below the limit asked for."""
    bound: float
    """No flows cost less. Only on very ill-conditioned data is it further than 1e-9 from `cost`."""
    used: Any
    """The `Service`, where a site is its place among the sites; None if there are no flows.
    What goes unserved is in the `cost`, and not here."""
    price: Floats
    rent: Floats
    """Of a unit of each site's capacity."""

    @property
    def flow(self) -> Floats:
        """One row for each of the sites."""
        flow = np.zeros((len(self.rent), len(self.price)))
        flow[self.used.site, self.used.customer] = self.used.share
        return flow


def _least_total(capacity: Floats, demand: float) -> float:
    """The demand, less rounding, and raised to a multiple of what all the capacities share."""
    lenient, sizes = 1 - 2 * ROUNDING * len(capacity), np.unique(capacity[capacity > 0])
    if len(sizes) == 1:
        unit = sizes.item()
    elif len(sizes) and sizes[-1] < 2**53 and not (sizes % 1).any():
        unit = float(np.gcd.reduce(sizes.astype(np.int64)))
    else:
        return demand * lenient
    return max(demand * lenient, float(np.ceil(demand * lenient / unit)) * unit * lenient)


def as_lists(cost: Floats) -> Lists:
    """A matrix [site][customer], by customer."""
    index = np.tile(np.arange(len(cost), dtype=np.uint32), cost.shape[1])
    return Lists(np.arange(0, cost.size + 1, len(cost)), index, cost.T.ravel())


def plan_of(used: Any, price: Floats, rent: Floats, limit: float) -> Plan:
    value = np.inf if used is None else float(used.cost.sum())
    return Plan(value, limit if used is None else value * (1 - 1e-13), used, price, rent)


class Network:
    """The costs are a matrix, infinite for a pair that cannot be used. See `PairNetwork` too.

    With a finite `penalty`, unserved demand flows to a *spare* site, after the others.
    """

    def __init__(
        self, cost: Floats, capacity: Floats, demand: Floats, penalty: Floats, squared: bool
    ) -> None:
        self.cost: Any = cost
        self.penalty, self.spare = penalty, bool(penalty.max() < np.inf)
        usable, flat = np.isfinite(cost), cost.reshape(-1)
        lists = np.arange(0, cost.size + 1, len(demand)), None, flat
        self._open(
            lists,
            np.full(len(demand), np.inf),
            np.minimum(capacity, usable @ demand),
            demand,
            squared,
        )
        self.most = np.maximum(np.where(usable, cost, 0.0).max(axis=0), self.spare and penalty)
        """No flows cost a customer more."""

    def _open(
        self, lists: Any, top: Floats, capacity: Floats, demand: Floats, squared: bool
    ) -> None:
        with np.errstate(divide="ignore"):
            per_unit = np.minimum(1 / demand, 1e200)
        lists[2].flags.writeable = False  # one type for every caller, so kernels compile once
        self.market = Market(lists[0], lists[1], lists[2], top, capacity, demand, per_unit, squared)
        self.need = 0.0 if self.spare else _least_total(capacity, float(demand.sum()))
        """Sites with less capacity than this in total have no flows."""
        self._last: tuple[bytes, Plan] | None = None

    def lengthen(self, price: Floats) -> None:
        """Make the market's `top` at least these prices."""

    def make_room(self, price: Floats, room: Floats) -> None:
        """Lengthen to so much above the prices, if any is held down and there is the memory."""

    def offers(self, site: int) -> tuple[Ints, Floats]:
        """The customers in a site's list, and their costs."""
        market = self.market
        span = slice(*market.start[site : site + 2])
        cost = market.service_cost[span]
        return np.arange(len(cost)) if market.customer is None else market.customer[span], cost

    def gains(self, price: Floats, wanted: Floats | None = None) -> Floats:
        """Service costs at least ``Σ price − gains · open``, whatever the prices."""
        self.lengthen(price)
        wanted = np.ones(len(self.market.capacity)) if wanted is None else wanted
        return gains(self.market, price, best_rents(self.market, price, wanted), wanted)

    def _costs(self, sites: Ints) -> Floats:
        return np.vstack((self.cost[sites], self.penalty)) if self.spare else self.cost[sites]

    def _capacities(self, sites: Ints) -> Floats:
        capacity, total = self.market.capacity[sites], self.market.demand.sum()
        return np.append(capacity, 2 * total) if self.spare else capacity

    def _linear(self, sites: Ints, limit: float) -> Plan:
        cost, demand = self._costs(sites), self.market.demand
        used, rent = transport(as_lists(cost), self._capacities(sites), demand, limit)
        price = demand if used is None else (cost + rent[:, None] * demand).min(axis=0)
        return plan_of(used, price, rent, limit)

    def plan(self, sites: Ints, limit: float = np.inf) -> Plan:
        """The cheapest flows from these sites, which are in rising order and at least one."""
        key, squared = sites.tobytes(), self.market.squared
        if (last := self._last) is not None and last[0] == key:
            return last[1]
        plan = self._linear(sites, np.inf if squared else float(limit))
        if squared and 0 < plan.cost < np.inf:
            plan = self._squared(sites, plan, limit)
        if self.spare and plan.used is not None:
            used = Service(*(part[plan.used.site < len(sites)] for part in plan.used))
            price = np.minimum(plan.price, self.penalty)
            plan = plan._replace(used=used, price=price, rent=plan.rent[:-1])
        if plan.cost < np.inf:
            self._last = key, plan
        return plan

    def bottleneck(self, sites: Ints) -> Ints:
        """Some of the sites that cannot hold the customers who have no other; none if all fit."""
        known = self.spare or (self._last is not None and self._last[0] == sites.tobytes())
        return sites[:0] if known else sites[self._linear(sites, np.inf).rent < 0]

    def _squared(self, sites: Ints, linear: Plan, limit: float) -> Plan:
        """Starts from the linear plan, which shows that there are flows and gives their scale."""
        cost, demand, kept = self._costs(sites), self.market.demand, linear.flow
        real = np.arange(len(cost))[:, None] < len(sites)
        power = 1 + real
        total = float(demand.sum()) or 1.0
        capacity = np.maximum(self._capacities(sites), kept @ demand) + 1e-15 * total
        best = linear._replace(
            cost=float(linear.used.cost @ linear.used.share ** real[linear.used.site, 0])
        )
        unit, bound, overflow = best.cost / len(demand), 0.0, 0.0
        finite, twice = np.where(cost < np.inf, cost, 0.0), np.maximum(2 * cost, 1e-100 * unit)

        def error(value: float, overflow: float) -> float:
            return max(abs(value - bound) / (value or unit), overflow / 10)

        terms = np.where(real, 0.0, cost / unit), np.where(real, cost / unit, 0.0)
        steps = iterates(*terms, demand, capacity, np.full(len(cost), 4.0))
        for flow, price, rent, _ in steps:
            flow, price, rent = flow / flow.sum(axis=0), price * unit, rent * unit * real[:, 0]
            price = np.minimum(price, self.penalty)
            margin = price - rent[:, None] * demand
            share = np.clip(margin / twice, 0, 1) * real
            gain = rent @ capacity + (share * (margin - finite * share)).sum()
            if (found := float(price.sum() - gain - 1e-15 * (abs(price).sum() + gain))) > bound:
                bound, best = found, best._replace(price=np.maximum(price, 0.0), rent=rent)
            if bound >= limit:
                return Plan(np.inf, bound, None, price, rent)
            value, over = (
                float((finite * flow**power).sum()),
                (flow @ demand - capacity).max() / total,
            )
            if over <= OVERFLOW and error(value, over) < error(best.cost, overflow):
                best, overflow, kept = best._replace(cost=value), over, flow
            if error(best.cost, overflow) <= EXACT:
                break
        customer, site = np.nonzero(kept.T)
        share = kept[site, customer]
        return best._replace(
            bound=bound, used=Service(site, customer, share, cost[site, customer] * share**2)
        )

    def prices(self, y: Floats) -> Floats:
        """The prices at which ``Σ price − gains · y`` is largest, for sites open in part.

        What `y` cannot serve is bought at a high price, so the answer is finite.
        """
        market, sites = self.market, np.flatnonzero(y > 1e-7)
        cost, mass = self.cost[sites], y[sites]
        unit = float(np.minimum(cost.min(axis=0, initial=np.inf), self.most).mean())
        unit = unit or float(self.most.mean()) or 1.0
        dear = np.full((1, len(self.most)), 4 * self.most.sum() / unit + 1)
        nothing = np.zeros(cost.shape)
        linear, square = (nothing, cost / mass[:, None]) if market.squared else (cost, nothing)
        steps = iterates(
            np.vstack((linear / unit, dear)),
            np.vstack((square / unit, 0 * dear)),
            market.demand,
            np.append(market.capacity[sites] * mass, 2 * market.demand.sum()),
            np.append(mass, 4.0),
        )
        best, bound = np.zeros(len(self.most)), 0.0
        for step in steps:
            price = np.maximum(step.price * unit, 0.0)
            if (value := float(price.sum() - self.gains(price, y) @ y)) > bound:
                best, bound = price, value
            if step.gap * unit <= 1e-9 * (bound + unit):
                break
        return best
