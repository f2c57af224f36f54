"""Service costs that are a power of the flow, and what every kind of service cost offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.pairs.pairs import Pairs

CHUNK = 2**17
"""Entries sorted at once: enough to be quick, few enough to stay in the cache."""


class ServiceCosts(ABC):
    """Flows are arrays [site][customer] whose columns sum to one."""

    weights: Floats
    """Heuristics take the cost to be ``Σ weights · flow ** exponent``."""
    exponent: float

    @abstractmethod
    def cheapest(self, sites: Ints) -> tuple[Floats, Floats]:
        """The best flows from these sites, one row each, and each customer's cost."""

    def customer_costs(self, sites: Ints) -> Floats:
        """Each customer's cost at the best flows from these sites."""
        return self.cheapest(sites)[1]

    @abstractmethod
    def value(self, flow: Floats) -> Floats:
        """Each customer's cost."""

    @abstractmethod
    def gradient(self, flow: Floats) -> Floats: ...

    @abstractmethod
    def curvature(self, flow: Floats) -> tuple[Ints, Ints, Floats]:
        """Pairs of sites (i >= k), and their second derivatives [pair][customer]."""

    @abstractmethod
    def least(self) -> Iterator[tuple[slice, Floats]]:
        """For some customers at a time: lower bounds [customer][k − 1] with k sites open."""

    @abstractmethod
    def most(self) -> Floats:
        """No flow costs a customer more."""

    @abstractmethod
    def benders(self, y: Floats) -> tuple[Floats, Floats]:
        """``(a, h)`` with ``cost[j] >= a[j] − Σ_i h[i][j] y'[i]`` for all y', tight near `y`."""


def sorted_chunks(weights: Floats) -> Iterator[tuple[slice, Floats]]:
    """Each customer's weights in rising order, some customers at a time."""
    sites, customers = weights.shape
    step = max(1, CHUNK // sites)
    for start in range(0, customers, step):
        span = slice(start, min(start + step, customers))
        block = weights[:, span].T.copy()
        block.sort(axis=1)
        yield span, block


def _shares(weights: Floats, cheapest: Floats, exponent: float) -> Floats:
    """``(cheapest / weights) ** (1 / (exponent − 1))``, which cannot overflow; 0/0 is 1."""
    if cheapest.all():
        ratio = cheapest / weights
    else:
        ratio = np.divide(cheapest, weights, out=np.ones(weights.shape), where=weights > 0)
    return ratio if exponent == 2 else ratio ** (1 / (exponent - 1))


class PowerCosts(ServiceCosts):
    """``Σ_i q_ij x_ij ** r``. For r <= 1 the cheapest open site serves all, as for r = 1.

    For r > 1 flows are proportional to ``q ** (−1 / (r − 1))`` (Lemma 1.2 of the paper).
    `most` and `highest_price` keep the size of any big-M costs out of the models.
    """

    def __init__(
        self,
        weights: Floats,
        exponent: float,
        most: Floats | None = None,
        highest_price: float = np.inf,
    ) -> None:
        self.weights = weights
        self.highest_price = highest_price
        self._most = most
        self.exponent = max(exponent, 1.0)

    def cheapest(self, sites: Ints) -> tuple[Floats, Floats]:
        weights = self.weights[sites]
        lowest = weights.min(axis=0)
        if self.exponent == 1:
            return 1.0 * (np.arange(len(sites))[:, None] == weights.argmin(axis=0)), lowest
        shares = _shares(weights, lowest, self.exponent)
        total = shares.sum(axis=0)
        return shares / total, lowest * total ** (1 - self.exponent)

    def customer_costs(self, sites: Ints) -> Floats:
        return self.weights[sites].min(axis=0) if self.exponent == 1 else self.cheapest(sites)[1]

    def value(self, flow: Floats) -> Floats:
        return (self.weights * flow**self.exponent).sum(axis=0)

    def gradient(self, flow: Floats) -> Floats:
        return self.exponent * self.weights * flow ** (self.exponent - 1)

    def curvature(self, flow: Floats) -> tuple[Ints, Ints, Floats]:
        r, sites = self.exponent, np.arange(len(flow))
        return sites, sites, r * (r - 1) * self.weights * np.maximum(flow, 1e-12) ** (r - 2)

    def least(self) -> Iterator[tuple[slice, Floats]]:
        for span, block in sorted_chunks(self.weights):
            lowest = block[:, :1]
            if self.exponent == 1:
                yield span, np.broadcast_to(lowest, block.shape)
                continue
            total = _shares(block, lowest, self.exponent).cumsum(axis=1)
            yield span, lowest * total ** (1 - self.exponent)

    def most(self) -> Floats:
        if self._most is None:
            self._most = self.weights.max(axis=0)
        return self._most

    def benders(self, y: Floats) -> tuple[Floats, Floats]:
        """Fischetti, Ljubić and Sinnl (2015), for any exponent: ``h = max_u λu − q u^r``."""
        return self.benders_at(np.minimum(self._prices(y), self.highest_price))

    def benders_at(self, price: Floats) -> tuple[Floats, Floats]:
        """The cuts for these nonnegative prices λ."""
        r = self.exponent
        if r == 1:
            return price, np.maximum(price - self.weights, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.fmin(price / (r * self.weights), 1) ** (1 / (r - 1))
        return price, price * share - self.weights * share**r

    def _prices(self, y: Floats) -> Floats:
        """The λ with ``Σ_i y_i u_ij(λ_j) = 1``: the cheapest sites fill up one after another."""
        used = np.flatnonzero(y > 1e-12)
        if not len(used):
            return self.exponent * self.most()
        order = np.argsort(self.weights[used], axis=0, kind="stable")
        weights, mass = np.take_along_axis(self.weights[used], order, axis=0), y[used][order]
        filled = mass.cumsum(axis=0)
        last = np.minimum((filled < 1 - 1e-9).sum(axis=0), len(used) - 1)
        customers = np.arange(weights.shape[1])
        price = weights[last, customers]
        if self.exponent == 1:
            return price
        # Fill at price r·q[k] is filled[k − 1] + tail[k]; the first k to reach one holds the root.
        tail = mass.copy()
        for k in range(len(used) - 2, -1, -1):
            tail[k] += tail[k + 1] * _shares(weights[k + 1], weights[k], self.exponent)
        before = filled - mass
        k = np.minimum((before + tail < 1 - 1e-12).sum(axis=0), last)
        share = np.clip((1 - before[k, customers]) / tail[k, customers], 0, 1)
        return self.exponent * weights[k, customers] * share ** (self.exponent - 1)


class PairCosts(PowerCosts):
    """Linear costs from `Pairs`. Only a method that needs the matrix builds it."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs, self.exponent, self.highest_price = pairs, 1.0, np.inf
        self._most = pairs.dearest()

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        return np.asarray(self.pairs)

    def customer_costs(self, sites: Ints) -> Floats:
        return self.pairs.nearest(sites)[1]

    def least(self) -> Iterator[tuple[slice, Floats]]:
        yield slice(None), self.pairs.homes[1][:, None]
