"""The presolved, scaled and lifted model that the built-in parts work on."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from bnb.algebra.formula import ORDERED_SETS
from bnb.common import Floats, Solution
from bnb.gap import cutoff_for
from bnb.problems.model.model import Model
from bnb.problems.model.tolerances import Tolerances
from bnb.protocols import Objective
from bnb.reformulation.definitions import settle
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.presolve import Presolved
from bnb.reformulation.scaling import Scaled
from bnb.reformulation.substitution import power_of_two

AUXILIARY = "_auxiliary"
CONVERGED = 1e-8
"""The share of its scale to which each row holds before a relaxation may stop improving a point."""
ENVELOPE_NOISE = 2e-9
"""How closely an LP meets envelopes. Times the faintest cost, it is noise in a bound."""
USUAL_SIZES = (2.0**-7, 2.0**16)
"""The objective is scaled again once its terms at an incumbent fall outside this range."""


class ConvexModel(Model):
    """Its solutions are valued and checked on the user's model, `source`.

    It has that model's columns, and a block for the extra ones of its lifted form. Seen from
    outside, a column is `origin + scale` times its value here, and the objective `unit` times.
    """

    named_cuts: frozenset[str] = frozenset()
    perspective = True
    """Whether tangents are to be strengthened by on/off variables."""

    def __init__(
        self, model: Model, presolved: Presolved, scaled: Scaled, lifted: Lifted, noise: Tolerances
    ) -> None:
        """`noise` is of the model with every variable that it defines put into its objective."""
        super().__init__()
        self._size, extra = len(scaled.columns), len(lifted.lower) - len(scaled.columns)
        self._blocks, self._base = model.blocks() | {AUXILIARY: (extra,)}, scaled.program
        self.source = Model.from_program(model.program, model.blocks())
        units = np.minimum(model.tolerances.units, noise.units)
        self.source.tolerances, self._noise = Tolerances(model.program, units), noise
        self.presolved, self.lifted, self.unit = presolved, lifted, scaled.unit
        self.origin = np.pad(presolved.origin, (0, extra))
        self.scale = np.r_[scaled.columns, np.ones(extra)]

    @cached_property
    def outer_traits(self) -> Objective:
        reduced = Model.from_program(self.presolved.program)
        reduced.tolerances = self._noise
        return reduced.objective_traits()

    def objective_traits(self) -> Objective:
        return replace(self.outer_traits, integral=False, absolute_tolerance=0.0)

    def outer_noise(self, solution: Solution) -> float:
        x, costs = self.source.array(solution) - self.presolved.origin, self.lifted.cost
        noise = self._noise.noise(x)
        if len(self.lifted.terms.out) and costs.any():
            envelopes = ENVELOPE_NOISE * float(np.abs(costs[costs != 0]).min()) * self.unit
            return max(noise, self._noise.capped(envelopes, x))
        return noise

    def inward(self, solution: Solution) -> Solution:
        """A solution of the user's model as one of this."""
        x = (self.source.array(solution) - self.presolved.origin) / self.scale[: self._size]
        return {"values": np.where(self.presolved.gone, 0.0, x)}

    def outward(self, solution: Solution) -> Solution:
        x = np.asarray(solution["values"], dtype=float) * self.scale[: self._size]
        return {"values": self.presolved.restored(x)}

    def evaluate(self, solution: Solution) -> float:
        return self.source.evaluate(self.outward(solution)) / self.unit

    def is_accurate(self, solution: Solution) -> bool:
        """Whether it is so near to feasible that a repair would barely move it."""
        x = self.source.array(self.outward(solution))
        if not self.source.tolerances.is_near(x, CONVERGED):
            return False
        return not len(self.lifted.terms.out) or self._meets_rows(self.array(solution))

    def _meets_rows(self, x: Floats) -> bool:
        """Beside a huge y, the scale of the row would let `x·y = 1` pass at `x = 0`."""
        program = self.program
        linear, sizes = program.matrix @ x, abs(program.matrix) @ np.abs(x)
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
        source, outside = self.source, self.outward(solution)
        x = source.array(outside)
        if not np.isfinite(value := source.program.sign * source.program.objective_value(x)):
            return np.inf
        traits = replace(self.outer_traits, absolute_tolerance=self.outer_noise(outside))
        return cutoff_for(value, gap, traits) / self.unit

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

    def fitted_to(self, solution: Solution) -> ConvexModel:
        """This model, or if its objective is far from unit size at a solution, one where it is."""
        lifted, outside = self.lifted, self.outward(solution)
        if not lifted.cost[lifted.pieces.out].any():
            return self
        terms = float(np.abs(lifted.cost) @ np.abs(lifted.extend(self.array(solution))))
        size = max(terms, 1e6 * self.outer_noise(outside) / self.unit)
        if not size or USUAL_SIZES[0] < size < USUAL_SIZES[1]:
            return self
        factor, other = power_of_two(size), copy.copy(self)
        other.lifted, columns = lifted.with_objective_in(factor)
        other._base = other.program = self.program.with_objective_times(1 / factor)
        other.unit, other.scale = self.unit * factor, self.scale * columns
        return other
