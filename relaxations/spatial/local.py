"""Ipopt on the lifted program with its exact terms. It finds solutions, and never a bound."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnb.common import Bools, Floats
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.terms import OVER, UNDER, Terms
from relaxations.engines.smooth import SmoothModel
from relaxations.minlp.continuous import ContinuousSolver
from relaxations.spatial.envelopes import term_table

if TYPE_CHECKING:
    from relaxations.minlp.assumed import AssumedRows


class LocalSolver(ContinuousSolver):
    def __init__(self, lifted: Lifted, assumed: AssumedRows | None) -> None:
        super().__init__(lifted, assumed)
        self._independent = np.arange(len(lifted.row_lower), 0, -1) > lifted.implied_rows

    def smooth(self, rows: Bools, pieces: Bools) -> SmoothModel:
        return _WithTerms(super().smooth(rows & self._independent, pieces), self._lifted.terms)


class _WithTerms:
    """A `SmoothModel` but for convexity: another's rows, and then `term − x[out]`."""

    def __init__(self, model: SmoothModel, terms: Terms) -> None:
        self._model, self._terms, self._base = model, terms, len(model.row_lower)
        self.objective, self.gradient = model.objective, model.gradient
        self.row_lower = np.r_[model.row_lower, np.where(terms.sides & OVER, 0.0, -np.inf)]
        self.row_upper = np.r_[model.row_upper, np.where(terms.sides & UNDER, 0.0, np.inf)]
        rows, columns = model.jacobian_structure
        self.jacobian_structure = (
            np.r_[rows, np.tile(self._base + np.arange(len(terms.out)), 3)],
            np.r_[columns, terms.out, terms.first, terms.second],
        )
        high, low = model.hessian_structure
        self.hessian_structure = np.r_[high, terms.second], np.r_[low, terms.first]
        self._minus = -np.ones(len(terms.out))

    def constraints(self, x: Floats) -> Floats:
        violations = term_table(self._terms, x)[0] - x[self._terms.out]
        return np.concatenate((self._model.constraints(x), violations))

    def jacobian(self, x: Floats) -> Floats:
        slopes = term_table(self._terms, x)[1:3].clip(-1e10, 1e10)
        return np.concatenate((self._model.jacobian(x), self._minus, *slopes))

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        bends = term_table(self._terms, x)[3].clip(-1e15, 1e15) * multipliers[self._base :]
        own = self._model.hessian(x, multipliers[: self._base], objective_factor)
        return np.concatenate((own, bends))
