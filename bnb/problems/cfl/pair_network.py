"""The network on `Pairs`."""

from typing import Any

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.problems.cfl.network import Network, Plan, plan_of
from bnb.problems.cfl.transport import ROUNDING, transport
from bnb.problems.location import Service
from bnb.problems.pairs.lists import Lists
from bnb.problems.pairs.pairs import Pairs

DEPTH = 8
"""On `Pairs`, flows are first sought to so many of each customer's nearest sites."""
FIRST_HELD, MOST_HELD = 4_000_000, 20_000_000
"""The market starts with at most the first number of pairs, and stops growing at the second."""
GUESSES, STEPS = 4, 150
"""Before flows are sought, the rents take steps on lists that are lengthened so many times."""


@kernel
def _guess_rents(
    lists: Any, capacity: Floats, demand: Floats, by_site: Floats, price: Floats
) -> None:
    """Raise the rents of overfull sites and lower the others (Riedmiller and Braun 1993).

    `price` comes with each customer's penalty in its second line.
    """
    (start, index, cost), rent, step, excess = lists, by_site[0], by_site[1], by_site[2]
    for _ in range(STEPS):
        for i in range(len(rent)):
            excess[i] = -capacity[i]
        for j in range(len(demand)):
            home, least = -1, price[1, j]
            for k in range(start[j], start[j + 1]):
                if cost[k] >= least:
                    break
                if cost[k] + rent[index[k]] * demand[j] < least:
                    home, least = k, cost[k] + rent[index[k]] * demand[j]
            price[0, j] = least
            if home >= 0:
                excess[index[home]] += demand[j]
        for i in range(len(rent)):
            if rent[i] > 0 or excess[i] > 0:
                step[i] *= 1.2 if step[i] * excess[i] > 0 else -0.6
                rent[i] = max(rent[i] + step[i], 0.0)


def _from_rents(
    lists: Lists, capacity: Floats, demand: Floats, rent: Floats
) -> tuple[Service | None, Floats]:
    """`transport` from a guess. One more customer, at no cost, takes all the spare capacity."""
    spare, sites = max(capacity.sum() - demand.sum(), 0.0), len(capacity)
    start = np.append(lists.start, len(lists.value) + sites)
    index = np.append(lists.index, np.arange(sites, dtype=np.uint32))
    lists = Lists(start, index, np.append(lists.value, np.zeros(sites)))
    used, rent = transport(lists, capacity, np.append(demand, spare), rent=rent)
    if used is None:
        return None, np.minimum(rent, 0.0)
    real = used.customer < len(demand)
    return Service(*(np.asarray(part)[real] for part in used)), rent - rent.min()


class PairNetwork(Network):
    """Lists of each customer's nearest sites, lengthened where its price reaches their end."""

    def __init__(self, pairs: Pairs, capacity: Floats, demand: Floats, penalty: Floats) -> None:
        self.penalty, self.spare = penalty, bool(penalty.max() < np.inf)
        self.cost, self._every = pairs, np.arange(len(pairs))
        self.most = np.maximum(pairs.dearest(), self.spare and penalty)
        self._idle = (pairs.weight == 0) & (demand == 0)
        self._longest = np.minimum(pairs.distances.longest(), pairs.reach)
        reached = (
            demand.sum() if pairs.complete else pairs.missed(demand).surplus(demand, self._every)
        )
        capacity = np.minimum(capacity, reached)
        depth = min(3 * capacity.sum() / (demand.sum() or 1.0), FIRST_HELD / len(demand))
        self._list(pairs.level(self._every, max(int(depth), DEPTH)), capacity, demand)

    def _list(self, top: Floats, capacity: Floats, demand: Floats) -> None:
        top = np.where((top < self.most) | (self._idle & (top == 0)), top, np.inf)
        self._open(
            self.cost.below(np.minimum(top, 1e300), self._every), top, capacity, demand, False
        )

    def lengthen(self, price: Floats) -> None:
        market, last = self.market, self._last
        if (price > market.top).any():
            self._list(np.maximum(market.top, price), market.capacity, market.demand)
            self._last = last

    def make_room(self, price: Floats, room: Floats) -> None:
        if len(self.market.customer) < MOST_HELD and (price >= self.market.top)[~self._idle].any():
            self.lengthen((price + room) * ~self._idle)

    def _within(self, radius: Floats, sites: Ints) -> Lists:
        """By customer, with their lengths."""
        radius = np.minimum(radius, self.cost.reach)
        return self.cost.distances.within(radius, sites).transposed(len(radius))

    def _lengthened(self, radius: Floats, price: Floats) -> Floats:
        """Past each price."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmax(radius, 1.1 * price / self.cost.weight)

    def _guess(self, sites: Ints) -> tuple[Floats, Floats]:
        """Rents near the best, and radii for them."""
        weight, demand, capacity = self.cost.weight, self.market.demand, self.market.capacity[sites]
        radius = nearest = self.cost.distances.radius(sites, DEPTH)
        by_site, prices = np.zeros((3, len(sites))), np.array([self.penalty] * 2)
        price = prices[0]
        scale = np.minimum(nearest, self._longest) @ weight / (demand.sum() or 1.0)
        for _ in range(GUESSES):
            lists, by_site[1] = self._within(radius, sites), 0.003 * scale
            lists.value[:] *= weight[lists.owner]
            _guess_rents(lists, capacity, demand, by_site, prices)
            short = (price > weight * np.minimum(radius, self._longest)) & (radius < self._longest)
            radius = self._lengthened(nearest, price)
            if not short.any():
                break
        return by_site[0], radius

    def _linear(self, sites: Ints, limit: float) -> Plan:
        """Flows on short lists are the cheapest of all once no price passes the end of its list."""
        pairs, demand, capacity = self.cost, self.market.demand, self._capacities(sites)
        if capacity.sum() < demand.sum() * (1 - ROUNDING * len(sites)):
            return plan_of(None, demand, np.full(len(sites), -1.0), np.inf)
        (guess, radius), depth = self._guess(sites), DEPTH
        guess = np.append(guess, [0.0] * self.spare)
        while True:
            lists, partial = self._within(radius, sites), radius < self._longest
            customer = lists.owner
            lists.value[:] = pairs[sites[lists.index], customer]
            if self.spare:
                ends, start = lists.start[1:], lists.start + np.arange(len(lists.start))
                index = np.insert(lists.index, ends, len(sites))
                lists = Lists(start, index, np.insert(lists.value, ends, self.penalty))
                customer = lists.owner
            used, rent = _from_rents(lists, capacity, demand, guess)
            if used is None:
                roomy = (rent[lists.index] >= 0) & (lists.value < np.inf)
                short, price = partial & (np.bincount(customer, roomy, len(demand)) == 0), demand
                wanted = pairs.distances.radius(sites, depth := 3 * depth)
            else:
                offer = lists.value + rent[lists.index] * demand[customer]
                price, guess = np.minimum.reduceat(offer, lists.start[:-1]), rent
                short = partial & (price > pairs.weight * np.minimum(radius, self._longest))
                wanted = self._lengthened(radius, price)
            if not short.any():
                return plan_of(used, price, rent, np.inf)
            radius = np.maximum(radius, np.where(short | (used is not None), wanted, 0.0))
