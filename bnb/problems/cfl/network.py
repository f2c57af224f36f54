"""Serving the customers from a set of sites: the cheapest flows, and the prices that prove it."""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.cfl.interior import iterates
from bnb.problems.cfl.sites import Market, best_rents, gains
from bnb.problems.cfl.transport import ROUNDING, transport

EXACT = 1e-11
"""Squared flows are refined until their cost is proven to this share."""
OVERFLOW = 1e-9
"""The share of the total demand by which they may, at worst, overfill a site."""


class Plan(NamedTuple):
    cost: float
    """Of service alone. Infinite if there are no flows, or none below the limit asked for."""
    bound: float
    """No flows cost less. Only on very ill-conditioned data is it further than 1e-9 from `cost`."""
    flow: Floats
    """One row for each of the sites."""
    price: Floats
    rent: Floats
    """Of a unit of each site's capacity."""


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


class Network:
    def __init__(self, cost: Floats, capacity: Floats, demand: Floats, squared: bool) -> None:
        """`cost` is infinite for a pair that cannot be used."""
        with np.errstate(divide="ignore"):
            per_unit = np.minimum(1 / demand, 1e200)
        usable = np.isfinite(cost)
        self.market = Market(cost, np.minimum(capacity, usable @ demand), demand, per_unit, squared)
        self.need = _least_total(self.market.capacity, float(demand.sum()))
        """Sites with less capacity than this in total have no flows."""
        self.most = np.where(usable, cost, 0.0).max(axis=0)
        """No flows cost a customer more."""
        self._last: tuple[bytes, Plan] | None = None

    def gains(self, price: Floats, wanted: Floats | None = None) -> Floats:
        """Service costs at least ``Σ price − gains · open``, whatever the prices."""
        wanted = np.ones(len(self.market.capacity)) if wanted is None else wanted
        return gains(self.market, price, best_rents(self.market, price, wanted), wanted)

    def customer_costs(self, sites: Ints, flow: Floats) -> Floats:
        cost = np.where(flow > 0, self.market.service_cost[sites], 0.0)
        return (cost * (flow * flow if self.market.squared else flow)).sum(axis=0)

    def plan(self, sites: Ints, limit: float = np.inf) -> Plan:
        """The cheapest flows from these sites, which are in rising order and at least one."""
        key, market = sites.tobytes(), self.market
        if (last := self._last) is not None and last[0] == key:
            return last[1]
        cost, capacity = market.service_cost[sites], market.capacity[sites]
        reach = np.inf if market.squared else float(limit)
        value, flow, rent = transport(cost, capacity, market.demand, reach)
        price = (cost + rent[:, None] * market.demand).min(axis=0)
        plan = Plan(value, value * (1 - 1e-13) if value < np.inf else reach, flow, price, rent)
        if market.squared and 0 < value < np.inf:
            plan = self._squared(sites, plan, limit)
        if plan.cost < np.inf:
            self._last = key, plan
        return plan

    def bottleneck(self, sites: Ints) -> Ints:
        """Some of the sites that cannot hold the customers who have no other; none if all fit."""
        market = self.market
        rent = transport(market.service_cost[sites], market.capacity[sites], market.demand)[2]
        return sites[rent < 0]

    def _squared(self, sites: Ints, linear: Plan, limit: float) -> Plan:
        """Starts from the linear plan, which shows that there are flows and gives their scale."""
        cost, demand = self.market.service_cost[sites], self.market.demand
        total = float(demand.sum()) or 1.0
        capacity = np.maximum(self.market.capacity[sites], linear.flow @ demand) + 1e-15 * total
        best = linear._replace(cost=float(self.customer_costs(sites, linear.flow).sum()))
        unit, bound, overflow = best.cost / len(demand), 0.0, 0.0
        finite, twice = np.where(cost < np.inf, cost, 0.0), np.maximum(2 * cost, 1e-100 * unit)

        def error(value: float, overflow: float) -> float:
            return max(abs(value - bound) / (value or unit), overflow / 10)

        steps = iterates(0 * finite, cost / unit, demand, capacity, np.full(len(sites), 4.0))
        for flow, price, rent, _ in steps:
            flow, price, rent = flow / flow.sum(axis=0), price * unit, rent * unit
            margin = price - rent[:, None] * demand
            share = np.clip(margin / twice, 0, 1)
            gain = rent @ capacity + (share * (margin - finite * share)).sum()
            if (found := float(price.sum() - gain - 1e-15 * (abs(price).sum() + gain))) > bound:
                bound, best = found, best._replace(price=np.maximum(price, 0.0), rent=rent)
            if bound >= limit:
                return Plan(np.inf, bound, flow, price, rent)
            value, over = float((finite * flow**2).sum()), (flow @ demand - capacity).max() / total
            if over <= OVERFLOW and error(value, over) < error(best.cost, overflow):
                best, overflow = best._replace(cost=value, flow=flow), over
            if error(best.cost, overflow) <= EXACT:
                break
        return best._replace(bound=bound)

    def prices(self, y: Floats) -> Floats:
        """The prices at which ``Σ price − gains · y`` is largest, for sites open in part.

        What `y` cannot serve is bought at a high price, so the answer is finite.
        """
        market, sites = self.market, np.flatnonzero(y > 1e-7)
        cost, mass = market.service_cost[sites], y[sites]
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
