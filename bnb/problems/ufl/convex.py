"""A user's convex function of the flow (Section 4 of Günlük, Lee and Weismantel)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnb.common import Floats, InputError, Ints, PluginError
from bnb.problems.location.costs import ServiceCosts

HALVINGS = 52


@dataclass(frozen=True)
class CostFunction:
    """A convex, nondecreasing ζ on [0, 1]; serving costs ``Σ service_cost · ζ(flow)``.

    The callables work entry by entry on an array whose last axis is the customers, so a
    parameter may differ by customer. Without `second_derivative`, Ipopt gets differences.
    """

    value: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]
    second_derivative: Callable[[Floats], Floats] | None = None


def _call(function: Callable[[Floats], Floats], flow: Floats) -> Floats:
    try:
        return np.broadcast_to(np.asarray(function(flow), dtype=float), flow.shape)
    except Exception as error:
        raise PluginError(f"cost_function failed: {type(error).__name__}: {error}") from error


class FunctionCosts(ServiceCosts):
    """Every bound comes from the dual: ``cost >= λ − Σ_i y_i max_u (λu − q ζ(u))``, for any λ."""

    exponent = 2.0

    def __init__(self, weights: Floats, function: CostFunction) -> None:
        self.weights = weights
        self._function = function
        grid = np.linspace(0, 1, 65)[:, None] * np.ones(weights.shape[1])
        self.samples = values = _call(function.value, grid)
        slopes = self._slope(grid)
        if not np.isfinite(values).all() or not np.isfinite(slopes).all():
            raise InputError("cost_function or its derivative is not finite on [0, 1]")
        chords, margin = np.diff(values, axis=0) * 64, 1e-9 * np.abs(values).max()
        if (np.diff(chords, axis=0) < -margin).any() or (chords < -margin).any():
            raise InputError("cost_function must be convex and nondecreasing on [0, 1]")
        if (slopes[:-1] > chords + margin).any() or (slopes[1:] < chords - margin).any():
            raise InputError("cost_function's derivative does not match its values")
        self._at_zero, self._flattest, self._steepest = values[0], slopes[0], slopes[-1]
        self._idle = self._at_zero * weights.sum(axis=0)

    def _rise(self, flow: Floats) -> Floats:
        return _call(self._function.value, flow) - self._at_zero

    def _slope(self, flow: Floats) -> Floats:
        return _call(self._function.derivative, flow)

    def _response(self, weights: Floats, price: Floats, bracket: tuple[Floats, Floats]) -> Floats:
        """The flow at which marginal cost reaches the price, by bisection within a bracket."""
        low, high = bracket
        while (high - low).max() > 1e-15:
            middle = (low + high) / 2
            cheap = weights * self._slope(middle) <= price
            low, high = np.where(cheap, middle, low), np.where(cheap, high, middle)
        # Exactly none where none pays: a trace of flow on a prohibitive arc would cost a lot.
        return np.where(weights * self._flattest > price, 0.0, (low + high) / 2)

    def _clear(self, weights: Floats, mass: Floats, steps: int) -> tuple[Floats, Floats]:
        """Prices at which ``Σ mass · flow = 1``, and those flows. Sites are the first axis."""
        low = np.zeros(np.broadcast_shapes(weights.shape, mass.shape))
        high = np.ones(low.shape)
        # At this price the sites that are cheapest and together hold the demand are all full.
        order = np.argsort(weights, axis=0)
        held = np.take_along_axis(np.broadcast_to(mass, low.shape), order, axis=0).cumsum(axis=0)
        last = np.minimum((held < 1).sum(axis=0), len(weights) - 1)[None]
        enough = np.take_along_axis(np.take_along_axis(weights, order, axis=0), last, axis=0)[0]
        cheap, dear = np.zeros(len(enough)), enough * self._steepest
        high[weights * self._flattest > dear] = 0.0
        for _ in range(steps):
            # The first steps fall quickly, since costs may differ by many orders of magnitude.
            price = np.where(cheap > 0, (cheap + dear) / 2, dear / 16)
            flow = self._response(weights, price, (low, high))
            short = (mass * flow).sum(axis=0) < 1
            cheap, dear = np.where(short, price, cheap), np.where(short, dear, price)
            low, high = np.where(short, flow, low), np.where(short, high, flow)
        below, above = (mass * low).sum(axis=0), (mass * high).sum(axis=0)
        blend = np.clip((1 - below) / np.maximum(above - below, 1e-300), 0, 1)
        return dear, low + blend * (high - low)

    def _surplus(self, weights: Floats, price: Floats, flow: Floats) -> Floats:
        """At least ``max_u λu − q ζ(u)``: its value at `flow`, plus what the tangent could add."""
        slope = price - weights * self._slope(flow)
        return price * flow - weights * self._rise(flow) + np.maximum(slope, 0) - slope * flow

    def cheapest(self, sites: Ints) -> tuple[Floats, Floats]:
        weights = self.weights[sites]
        flow = self._clear(weights, np.ones((len(sites), 1)), HALVINGS + 12)[1]
        flow /= flow.sum(axis=0)
        return flow, self._idle + (weights * self._rise(flow)).sum(axis=0)

    def value(self, flow: Floats) -> Floats:
        return (self.weights * _call(self._function.value, flow)).sum(axis=0)

    def gradient(self, flow: Floats) -> Floats:
        return self.weights * self._slope(flow)

    def curvature(self, flow: Floats) -> tuple[Ints, Ints, Floats]:
        sites = np.arange(len(flow))
        if self._function.second_derivative is not None:
            return sites, sites, self.weights * _call(self._function.second_derivative, flow)
        low, high = np.maximum(flow - 1e-6, 0), np.minimum(flow + 1e-6, 1)
        return sites, sites, self.weights * (self._slope(high) - self._slope(low)) / (high - low)

    def least(self) -> Iterator[tuple[slice, Floats]]:
        yield slice(0, self.weights.shape[1]), self._least

    @cached_property
    def _least(self) -> Floats:
        """The k cheapest sites are best (Lemma 4.1). Each price bounds every k: few are tried."""
        weights = np.sort(self.weights, axis=0)
        sites = len(weights)
        best = np.zeros(weights.shape)
        for count in np.unique(np.geomspace(1, sites, 24).round().astype(int)):
            price = self._clear(weights[:count], np.ones((count, 1)), 24)[0]
            best = np.maximum(best, price - self._surpluses(weights, price).cumsum(axis=0))
        return (best + self._idle).T

    def _surpluses(self, weights: Floats, price: Floats) -> Floats:
        whole = np.zeros(weights.shape), np.ones(weights.shape)
        return self._surplus(weights, price, self._response(weights, price, whole))

    def most(self) -> Floats:
        return self._idle + self.weights.max(axis=0) * (self.samples[-1] - self._at_zero)

    def benders(self, y: Floats) -> tuple[Floats, Floats]:
        used = y >= min(1e-12, y.max())
        price = self._clear(self.weights[used], y[used, None] * (1 + 1e-12), HALVINGS)[0]
        return self._idle + price, self._surpluses(self.weights, price)
