"""The presolved, scaled and lifted model that is searched."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from bnb.algebra.column_map import ColumnMap
from bnb.algebra.formula import ORDERED_SETS
from bnb.common import FEASIBILITY, Floats, Solution
from bnb.gap import beside, cutoff_for
from bnb.node import Changes
from bnb.problems.base import digest
from bnb.problems.model.model import Model
from bnb.problems.model.tolerances import Tolerances
from bnb.protocols import Objective
from bnb.reformulation.definitions import settle
from bnb.reformulation.jumps import Jumps
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.onoff.form import COUNT, on_off_form
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.substitution import power_of_two

AUXILIARY = "_auxiliary"
CONVERGED = 1e-8
"""The share of its scale to which each row holds before a relaxation may stop improving a point."""
ENVELOPE_NOISE = 2e-9
"""How closely an LP meets envelopes. Times the faintest cost, it is noise in a bound."""
FACTOR_ERROR = 2e-16
USUAL_SIZES = (2.0**-7, 2.0**16)
"""The objective is scaled again once its terms at an incumbent fall outside this range."""


class PresolvedModel(Model):
    """Its solutions are taken back to the user's model, `source`, and are judged there.

    It has a column for each of that model's, and a block for the extra ones of its lifted form.
    """

    named_cuts: frozenset[str] = frozenset()
    jumps: Jumps
    perspective = True
    """Whether tangents are to be strengthened by on/off variables."""

    def __init__(
        self, model: Model, presolved: Presolved, lifted: Lifted, reduced: Presolved, units: Floats
    ) -> None:
        """`reduced` is the unscaled model with the variables that it defines eliminated."""
        super().__init__()
        self._size = len(model.program.names)
        extra = len(lifted.lower) - self._size
        self._blocks, self._base = model.blocks() | {AUXILIARY: (extra,)}, presolved.program
        self.source = Model.from_program(model.program, model.blocks())
        self.source.tolerances = model.tolerances.tightened(units[: self._size])
        self._reduced, self._noise = reduced, Tolerances(reduced.program, units)
        self.presolved, self.lifted, self.unit = presolved, lifted, presolved.unit
        same = ColumnMap.of(np.zeros(len(lifted.lower)), np.ones(len(lifted.lower)))
        self.columns = presolved.columns.then(same)
        """From the stated columns and the extra ones to those here."""
        factor = self.columns.factor
        if model.guess is not None and len(model.guess) == self._size:
            padding = (0, len(presolved.program.names) - self._size)
            self.guess = self.columns.vector(np.pad(model.guess, padding, constant_values=np.nan))
        parts = {
            "scale": factor + (factor == 0),
            "cost": lifted.cost,
            "entries": lifted.matrix.data,
        }
        if not lifted.is_convex:
            parts |= {f"term {name}": part for name, part in lifted.terms._asdict().items()}
        self.form = digest(parts | lifted.pieces._asdict())

    @cached_property
    def _traits(self) -> Objective:
        reduced = Model.from_program(self._reduced.program)
        reduced.tolerances = self._noise
        determined = bool(self.program.integer.all())
        return replace(reduced.objective_traits(), determined=determined)

    def objective_traits(self) -> Objective:
        return replace(self._traits, scale=self.unit)

    def noise(self, solution: Solution) -> float:
        x = self.jumps.extended(self.outward(solution)["values"]) - self._reduced.columns.origin
        noise, costs = self._noise.noise(x), self.lifted.cost
        if len(self.lifted.terms.out) and costs.any():
            envelopes = ENVELOPE_NOISE * float(np.abs(costs[costs != 0]).min()) * self.unit
            return max(noise, self._noise.capped(envelopes, x))
        return noise

    def blur(self, solution: Solution) -> float:
        """The backward error of factorising the Hessian, and of rows, in continuous columns."""
        hessian, sizes = self.program.hessian, np.abs(self.array(solution))
        coupled = ~self.program.integer & (np.diff(hessian.indptr) > 1)
        gain = self.source.tolerances.rounding_gain(self.source.array(self.outward(solution)))
        return FACTOR_ERROR * float((sizes * coupled) @ (abs(hessian) @ sizes)) + gain / self.unit

    def inward(self, solution: Solution) -> Solution:
        """A solution of the user's model as one of this. It keeps its stated values to the bit."""
        x = self.source.array(solution)
        return {"values": self.columns.vector(self.jumps.extended(x)), "stated": x}

    def outward(self, solution: Solution) -> Solution:
        if "stated" in solution:
            return {"values": solution["stated"].copy()}
        return {"values": self.presolved.restored(solution["values"])[: self._size]}

    def evaluate(self, solution: Solution) -> float:
        """The search's own candidates are held to more than those in the user's terms."""
        stated, strict = self.outward(solution), "stated" not in solution
        return self.source.tolerances.value(self.source.array(stated), strict) / self.unit

    def describe(self, solution: Solution) -> Solution:
        return self.source.describe(self.outward(solution))

    def follows(self, solution: Solution, decisions: Changes) -> bool:
        """The decisions are bounds on extra columns, or on the number of switches that are on."""
        values, columns = self.vector(solution), np.asarray(decisions.column)
        x = values.take(columns, mode="clip")
        if COUNT in columns and (form := on_off_form(self.program)):
            x[columns == COUNT] = np.rint(form.read(values)[1]) @ form.counted
        margin = FEASIBILITY * (1 + np.abs(x))
        return bool(((decisions.lower <= x + margin) & (x - margin <= decisions.upper)).all())

    def candidate_at(self, x: Floats) -> Solution | None:
        """Spatial branching closes in on the rows from outside. It hands in its own last points."""
        solution = self.solution_at(x)
        closing_in = self.program.nonlinear_rows and not self.lifted.is_convex
        return None if solution and closing_in and not self.is_accurate(solution) else solution

    def is_accurate(self, solution: Solution) -> bool:
        """Whether it is so near to feasible that a repair would barely move it."""
        if len(self.lifted.terms.out) and not self._meets_rows(self.array(solution)):
            return False
        return self.source.tolerances.is_near(self.source.array(self.outward(solution)), CONVERGED)

    def _meets_rows(self, x: Floats) -> bool:
        """Beside a huge y, the scale of the row would let `x·y = 1` pass at `x = 0`."""
        program = self.program
        linear, sizes = program.matrix @ x, program.magnitudes @ np.abs(x)
        for row, body in program.nonlinear_rows.items():
            atoms = (pair for pair in body.atoms.items() if pair[0].operator not in ORDERED_SETS)
            with np.errstate(all="ignore"):
                terms = [weight * atom.evaluate(x) for atom, weight in atoms]
            value, room = linear[row] + sum(terms), 1e-5 * (1 + sizes[row] + sum(map(abs, terms)))
            if not program.row_lower[row] - room <= value <= program.row_upper[row] + room:
                return False
        return True

    def enough(self, solution: Solution, gap: float) -> float:
        """The bound that would prove a solution optimal; infinite if it is only just feasible."""
        if not self.is_accurate(solution):
            return np.inf
        program = self.source.program
        value = program.sign * program.objective_value(self.outward(solution)["values"])
        if not np.isfinite(value):
            return np.inf
        return cutoff_for(value / self.unit, gap, beside(solution, self, self.objective_traits()))

    def values(self, solution: Solution, block: str) -> Floats:
        if block != AUXILIARY:
            return super().values(solution, block)
        return self.lifted.extend(self.array(solution))[self._size :]

    @cached_property
    def _switches(self) -> tuple[np.ndarray, ...]:
        """The linear rows with one continuous column: that column, its slope, and the rest."""
        program = self.program
        entries = program.matrix.tocoo()
        free = ~program.integer[entries.col]
        single = np.bincount(entries.row, free, len(program.row_names)) == 1
        single[list(program.nonlinear_rows)] = False
        own = free & single[entries.row]
        sides = np.array([program.row_lower[single], program.row_upper[single]])
        return entries.col[own], entries.data[own], sides, program.matrix[single]

    def solution_at(self, x: Floats) -> Solution | None:
        """Rows like `x ≤ M·b` are met exactly: the objective must gain nothing from tolerances."""
        solution = super().solution_at(x)
        if solution is not None:
            x, (column, slope, sides, matrix) = solution["values"], self._switches
            if len(column):
                low, high = np.sort((sides - matrix @ (x * self.program.integer)) / slope, axis=0)
                np.maximum.at(x, column, np.minimum(low, self.program.upper[column]))
                np.minimum.at(x, column, np.maximum(high, self.program.lower[column]))
            settle(self.lifted.definitions, x)
            if not np.isfinite(x).all():
                return None
        return solution

    def fitting_scale(self, solution: Solution) -> float | None:
        """If the objective is far from unit size at a solution, the scale at which it is not."""
        lifted = self.lifted
        if not lifted.cost[lifted.pieces.out].any():
            return None
        terms = float(np.abs(lifted.cost) @ np.abs(lifted.extend(self.array(solution))))
        size = max(terms, 1e6 * self.noise(solution) / self.unit)
        if not size or USUAL_SIZES[0] < size < USUAL_SIZES[1]:
            return None
        return self.unit * power_of_two(size)

    def rescaled(self, scale: float) -> PresolvedModel:
        if scale == self.unit:
            return self
        other = copy.copy(self)
        other.lifted, factors = self.lifted.with_objective_in(scale / self.unit)
        other._base = other.program = self.program.with_objective_times(self.unit / scale)
        other.unit, other.columns = scale, self.columns.then(ColumnMap.of(0 * factors, factors))
        return other
