"""How exactly a solution must meet a model, and how exactly its value is known, in any units."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula, of_atom, split_quadratic
from bnb.algebra.intervals import interval
from bnb.common import Floats
from bnb.problems.model.program import Program
from bnb.problems.model.units import column_units

LEEWAY = 1e-6
"""A continuous variable may be off by this share of its unit."""
FAR_LEEWAY = 1e-9
"""Or by this share of its value, if that is more."""
DIGITS = 5e-10
"""A row of integers may be missed by this share of its least term: files often hold ten digits."""
ROUNDING = 1e-14
"""Or by this share of all its terms."""
NOISE = 1e-13
"""The share of the objective's terms that is rounding noise in its value and in a bound."""
ACCURACY = 1e-9
"""The share of a unit to which subsolvers place a continuous variable."""


class Tolerances:
    """`units` are those of the program's own numbers, unless given."""

    def __init__(self, program: Program, units: Floats | None = None) -> None:
        self._program = program
        if units is not None:
            self.units = units

    @cached_property
    def units(self) -> Floats:
        return column_units(self._program)

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self._program.matrix)

    @cached_property
    def _squares(self) -> sparse.csr_array:
        return self._program.matrix.power(2)

    @cached_property
    def _least_integer_terms(self) -> Floats:
        """Of the linear rows of integer variables alone. In any other, it could be a big M."""
        entries = self._magnitudes.tocoo()
        terms = np.where(self._program.integer[entries.col], entries.data, 0.0)
        least = np.full(entries.shape[0], np.inf)
        np.minimum.at(least, entries.row[entries.data > 0], terms[entries.data > 0])
        least[list(self._program.nonlinear_rows)] = 0.0
        return np.where(np.isinf(least), 0.0, least)

    def violation(self, x: Floats, share: float = 1.0) -> str | None:
        """What `x` violates by more than `share` of the tolerance, or None if it is feasible.

        A row holds if it would with each continuous variable moved within its leeway. Integer
        variables have none, so a big M on a binary loosens nothing.
        """
        program = self._program
        leeway = share * np.maximum(LEEWAY * self.units, FAR_LEEWAY * np.abs(x))
        for j in np.flatnonzero(~((x >= program.lower - leeway) & (x <= program.upper + leeway))):
            return f"{program.names[j]} = {x[j]:.10g} is outside its bounds"
        for j in np.flatnonzero(program.integer & (np.abs(x - np.rint(x)) > 1e-9)):
            return f"{program.names[j]} = {x[j]:.10g} is not a whole number"
        leeway[program.integer] = 0.0
        activity, size = program.matrix @ x, self._magnitudes @ np.abs(x)
        with np.errstate(all="ignore"):
            for row, body in program.nonlinear_rows.items():
                terms = [weight * atom.evaluate(x) for atom, weight in body.atoms.items()]
                activity[row] += sum(terms)
                size[row] += sum(map(abs, terms))
            excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
        for i in np.flatnonzero(~np.isfinite(activity)):
            return f"row {program.row_names[i]} is undefined at this point"
        rest = excess - ROUNDING * size - DIGITS * self._least_integer_terms
        if len(missed := np.flatnonzero(rest > 0)):
            linear = np.sqrt(self._squares @ leeway**2)
            for row in missed.tolist():
                curved, down = row in program.nonlinear_rows, activity[row] > program.row_upper[row]
                if rest[row] > (self._reach(row, x, leeway, down) if curved else linear[row]):
                    return f"row {program.row_names[row]} is violated by {excess[row]:.3g}"
        if not np.isfinite(program.objective_value(x)):
            return "the objective is undefined at this point"
        return None

    def _reach(self, row: int, x: Floats, leeway: Floats, down: bool) -> float:
        """How far the leeway can move a nonlinear row, downwards or upwards.

        The quadratic part counts as its tangent: multiplied out, `(x − c)²` has large terms that
        cancel.
        """
        pairs, rest = split_quadratic(self._program.row_formula(row))
        slopes = defaultdict(float, rest.linear)
        for (i, j), weight in pairs.items():
            slopes[i] += weight * x[j]
            slopes[j] += weight * x[i]
        reach = float(np.linalg.norm([slope * leeway[j] for j, slope in slopes.items()]))
        others = Formula(atoms=rest.atoms) * (1.0 if down else -1.0)
        with np.errstate(all="ignore"):
            fall = others.evaluate(x) - interval(others, *self._around(x, leeway))[0]
        return reach + (float(fall) if 0 < fall < np.inf else 0.0)

    def _around(self, x: Floats, leeway: Floats) -> tuple[list[float], list[float]]:
        low = np.maximum(x - leeway, np.minimum(x, self._program.lower))
        return low.tolist(), np.minimum(x + leeway, np.maximum(x, self._program.upper)).tolist()

    def _terms(self, x: Floats) -> float:
        """The sum of the sizes of the objective's terms."""
        program, sizes = self._program, np.abs(x)
        atoms = program.nonlinear_objective.atoms.items()
        with np.errstate(all="ignore"):
            curved = np.nansum([abs(weight * atom.evaluate(x)) for atom, weight in atoms])
        quadratic = sizes @ (self._bends @ sizes) / 2
        return float(abs(program.offset) + np.abs(program.cost) @ sizes + quadratic + curved)

    @cached_property
    def _bends(self) -> sparse.csr_array:
        return abs(self._program.hessian)

    @cached_property
    def _typical_terms(self) -> float:
        program = self._program
        terms = self._terms(np.clip(self.units, program.lower, program.upper))
        return terms if np.isfinite(terms) else 0.0

    def noise(self, x: Floats | None = None) -> float:
        """How far from the objective at `x` a bound can be for rounding alone.

        That is a share of the objective's terms, which may cancel, and for an optimum at which
        they all vanish, what a subsolver's error does to the faintest of them. Terms count only
        up to a limit, since a tie may put `x` very far out. Without `x`, a typical figure.
        """
        program = self._program
        terms = self._typical_terms if x is None else min(self._terms(x), 1e4 * self._typical_terms)
        error = ACCURACY * np.where(program.integer, 1e-3, self.units)
        bend = self._bends.diagonal()
        curved = bend * np.where(program.integer, error, (10 * error) ** 2)
        changes = np.where(bend > 0, curved, np.abs(program.cost) * error).tolist()
        if x is not None and program.nonlinear_objective.atoms:
            box = self._around(x, error)
            atoms = program.nonlinear_objective.atoms.items()
            changes += [np.ptp(interval(of_atom(atom, weight), *box)) for atom, weight in atoms]
        return NOISE * terms + float(min((c for c in changes if 0 < c < np.inf), default=0.0))
