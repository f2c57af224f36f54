"""The network in which each open site must serve a least load."""

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.cfl.network import Network, Plan, as_lists, plan_of
from bnb.problems.cfl.transport import ROUNDING, transport
from bnb.problems.location import Service


class LoadedNetwork(Network):
    """A site becomes two: its least load, and the rest of its capacity.

    One more customer, at no cost, takes all that is spare, but only from the second kind.
    """

    def __init__(
        self, cost: Floats, capacity: Floats, demand: Floats, penalty: Floats, least: Floats
    ) -> None:
        super().__init__(cost, capacity, demand, penalty, squared=False)
        self.least = least

    def bottleneck(self, sites: Ints) -> Ints:
        return sites[:0] if self.spare else sites[super()._linear(sites, np.inf).rent < 0]

    def _linear(self, sites: Ints, limit: float) -> Plan:
        free, demand, least = super()._linear(sites, limit), self.market.demand, self.least[sites]
        if free.used is None:
            return free
        cost, rest = self._costs(sites), self._capacities(sites)
        load = np.bincount(free.used.site, free.used.share * demand[free.used.customer], len(cost))
        slack = ROUNDING * demand.sum()
        if (load[: len(sites)] >= least - slack).all():
            return free
        spare = max(rest.sum() - demand.sum(), 0.0)
        rest[: len(sites)] -= least
        if rest.min() < -slack:
            return plan_of(None, demand, free.rent, np.inf)
        idle = np.repeat([0.0, np.inf], [len(cost), len(sites)])
        both = np.column_stack((np.vstack((cost, cost[: len(sites)])), idle))
        capacity = np.append(np.maximum(rest, 0.0), least)
        used, rent = transport(as_lists(both), capacity, np.append(demand, spare), limit)
        if used is None:
            return plan_of(None, demand, free.rent, limit)
        flow = np.zeros((len(demand) + 1, len(cost)))
        np.add.at(flow, (used.customer, used.site % len(cost)), used.share)
        customer, site = np.nonzero(flow[:-1])
        share, rent = flow[customer, site], rent - rent[: len(cost)].min()
        price = (both[:, :-1] + rent[:, None] * demand).min(axis=0)
        used = Service(site, customer, share, share * cost[site, customer])
        return plan_of(used, price, rent[: len(cost)], limit)
