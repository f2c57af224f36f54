"""A model as Ipopt sees it: scaled, without idle rows, and with exceptions kept."""

import functools
from collections.abc import Callable
from typing import Any

import cyipopt
import numpy as np

from bnb.common import Bools, Floats
from relaxations.engines.smooth import ModelWithRows


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """cyipopt loses exceptions from some callbacks: keep the first, and stop Ipopt."""

    @functools.wraps(method)
    def call(self: "Callbacks", *arguments: Any) -> Any:
        try:
            if self.error is None:
                return method(self, *arguments)
        except BaseException as error:
            self.error = error
        raise cyipopt.CyIpoptEvaluationError

    return call


def _finite(values: Floats) -> Floats:
    """Ipopt checks function values itself, but a derivative that is not finite crashes MUMPS."""
    if np.isfinite(values.sum()):
        return values
    return np.nan_to_num(values, nan=0.0, posinf=1e20, neginf=-1e20)


class Callbacks:
    """Ipopt works on ``x / scale`` and ``objective / unit``, and on the `live` rows alone."""

    def __init__(
        self, model: ModelWithRows, box: tuple[Floats, Floats], scale: Floats, unit: float
    ) -> None:
        self._model, self._box, self._scale, self._unit = model, box, scale, unit
        self.error: BaseException | None = None
        self.stop: Callable[[float, float], bool] = lambda objective, infeasibility: False
        """Asked after each iteration."""
        high, low = model.hessian_structure
        self._hessian_scale = scale[high] * scale[low]
        self._signs = (
            np.where(np.isfinite(model.row_lower), -np.inf, 0.0),
            np.where(np.isfinite(model.row_upper), np.inf, 0.0),
        )

    def choose_rows(self, live: Bools, scale_at: Floats | None) -> None:
        """Keep these rows; given a point, scale each to a unit gradient there."""
        row, column = self._model.jacobian_structure
        self.live, self.row_scale = live, np.ones(len(live))
        if scale_at is not None:
            largest = np.zeros(len(live))
            np.fmax.at(largest, row, np.abs(self._model.jacobian(scale_at)) * self._scale[column])
            usable = (largest > 0) & np.isfinite(largest)
            self.row_scale[usable] = 1 / largest[usable]
        self._entries = live[row]
        row, column = row[self._entries], column[self._entries]
        self._structure = (np.cumsum(live)[row] - 1, column)
        self._jacobian_scale = self.row_scale[row] * self._scale[column]

    def point(self, scaled: Floats) -> Floats:
        return np.minimum(np.maximum(scaled * self._scale, self._box[0]), self._box[1])

    def multipliers(self, scaled: Floats) -> Floats:
        multipliers = np.zeros(len(self.live))
        multipliers[self.live] = scaled
        return multipliers * self.row_scale * self._unit

    @_guarded
    def objective(self, x: Floats) -> float:
        return self._model.objective(self.point(x)) / self._unit

    @_guarded
    def gradient(self, x: Floats) -> Floats:
        return _finite(self._model.gradient(self.point(x)) * self._scale / self._unit)

    @_guarded
    def constraints(self, x: Floats) -> Floats:
        return (self._model.constraints(self.point(x)) * self.row_scale)[self.live]

    @_guarded
    def jacobian(self, x: Floats) -> Floats:
        return _finite(self._model.jacobian(self.point(x))[self._entries] * self._jacobian_scale)

    @_guarded
    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Floats:
        # A multiplier of the wrong sign, in mid-solve, would hide the convexity from Ipopt.
        least, most = self._signs
        signed = np.minimum(np.maximum(self.multipliers(multipliers), least), most)
        values = self._model.hessian(self.point(x), signed / self._unit, factor / self._unit)
        return _finite(values * self._hessian_scale)

    def jacobianstructure(self) -> Any:
        return self._structure

    def hessianstructure(self) -> Any:
        return self._model.hessian_structure

    def intermediate(self, mode: int, count: int, value: float, miss: float, *_rest: Any) -> bool:
        try:
            # In the restoration phase, mode 1, the value belongs to another problem.
            return self.error is None and not self.stop(
                np.nan if mode else value * self._unit, miss
            )
        except BaseException as error:
            self.error = error
            return False
