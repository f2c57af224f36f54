"""Ipopt on a non-convex model. It finds solutions, and never a bound."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnb.common import Bools, Floats
from bnb.node import Subproblem
from bnb.problems.model.program import Program
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.terms import OVER, UNDER, Terms
from relaxations.engines.ipopt import CAUTIOUS
from relaxations.engines.smooth import SmoothModel
from relaxations.minlp.continuous import ContinuousSolver, PointSearch
from relaxations.spatial.envelopes import term_table
from relaxations.spatial.stated import smooth_program

if TYPE_CHECKING:
    from relaxations.minlp.assumed import AssumedRows


OPTIONS = {"max_iter": 300, "constr_viol_tol": 1e-8, "expect_infeasible_problem": "no"}
NEARLY = 1e-5
"""An end point that misses a row by more than this share of 1 + its value is of no use."""


class LocalSolver(ContinuousSolver):
    """Smooth programs are solved on their own columns, which Ipopt takes far better."""

    def __init__(self, lifted: Lifted, assumed: AssumedRows | None, program: Program) -> None:
        super().__init__(lifted, assumed)
        self._size, self._stated = len(program.names), smooth_program(program)
        self.work = 0
        """That of the last `descend`."""
        self._independent = np.arange(len(lifted.row_lower), 0, -1) > lifted.implied_rows

    def descend(self, node: Subproblem, start: Floats, bold: bool) -> Floats | None:
        """A point near a local optimum. The box and the start may leave out the extra columns.

        `bold` adapts the barrier, which takes fewer steps and strays more often. Otherwise
        the start sets the units, which suit Ipopt better than those fitted to the linear rows.
        """
        lifted, size, model = self._lifted, self._size, self._stated
        if model is None:
            self.work, given = 15_000 + 50 * len(lifted.lower), len(node.lower)
            box = np.r_[node.lower, lifted.lower[given:]], np.r_[node.upper, lifted.upper[given:]]
            return self.point(*box, node, np.r_[start, lifted.extend(start)[len(start) :]])[:size]
        lower, upper, before = node.lower[:size], node.upper[:size], model.iterations
        search = PointSearch(model) if bold else _in_units_of(model, start[:size])
        search.options = ({} if bold else CAUTIOUS) | OPTIONS
        search.solve(lower, np.where(upper - lower < 1e-10, lower, upper), node, start[:size])
        entries = len(model.jacobian_structure[0]) + len(model.hessian_structure[0]) + 2 * size
        self.work = (3 + model.iterations - before) * (1000 + entries // 2)
        if (x := search.last_point) is None:
            return None
        with np.errstate(all="ignore"):
            values = search.model.constraints(x)
            miss = np.maximum(search.model.row_lower - values, values - search.model.row_upper)
        return None if (miss > NEARLY * (1 + np.abs(values))).any() else x

    def smooth(self, rows: Bools, pieces: Bools) -> SmoothModel:
        return _WithTerms(super().smooth(rows & self._independent, pieces), self._lifted.terms)


def _in_units_of(model: SmoothModel, start: Floats) -> PointSearch:
    with np.errstate(all="ignore"):
        unit = abs(model.objective(start))
    return PointSearch(model, np.maximum(np.abs(start), 1.0), unit if 1 < unit < np.inf else 1.0)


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
