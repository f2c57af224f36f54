"""A model's first-order expansion at a point, with the kinks of `abs` and `max` kept."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from bnb.algebra.formula import Atom, Formula, total, variable
from bnb.algebra.slopes import linearised
from bnb.common import Floats
from bnb.problems.model.program import Row


class Tangents:
    """Formulas as affine functions of a step d from `x`, where `|d| ≤ reach`.

    A maximum that the rows only ever hold down gets a column of its own, which lies above each of
    its branches. So multipliers can mix the branches, as a subgradient does. An infinite or
    undefined slope, such as a norm's at zero, is taken as zero.
    """

    def __init__(self, rows: Sequence[Row], x: Floats, reach: Floats) -> None:
        self._x, self.reach = x.tolist(), reach.tolist()
        self.kinks: list[Formula] = []
        """Each is at most zero."""
        self._values: dict[Atom, float] = {}
        self._slopes: dict[Atom, list[float]] = {}
        self._steps: dict[Atom, Formula] = {}
        with np.errstate(all="ignore"):
            for row in rows:
                row.body.bottom_up(self._values, self._atom_value)
        raised = self._pressures(rows)
        for atom in self._values:
            if atom.operator in ("abs", "max"):
                self._steps[atom] = self._maximum(atom, held_down=True not in raised[atom])
            else:
                pairs = zip(atom.args, self._slopes[atom], strict=True)
                self._steps[atom] = total(self.step(arg) * slope for arg, slope in pairs)

    def _value(self, formula: Formula) -> float:
        terms = [c * self._x[j] for j, c in formula.linear.items()]
        terms += [c * self._values[atom] for atom, c in formula.atoms.items()]
        return sum(terms, formula.constant)

    def _atom_value(self, atom: Atom) -> float:
        value, slopes = linearised(atom, [np.float64(self._value(arg)) for arg in atom.args])
        kinked = atom.operator in ("abs", "max")
        self._slopes[atom] = [1.0 if kinked else float(s) if abs(s) < 1e40 else 0.0 for s in slopes]
        return float(value)

    def _pressures(self, rows: Sequence[Row]) -> dict[Atom, set[bool]]:
        """For each atom, True if a row gains by its rising, and False if by its falling."""
        raised: dict[Atom, set[bool]] = defaultdict(set)

        def press(formula: Formula, factor: float, directions: Iterable[bool]) -> None:
            for atom, weight in formula.atoms.items() if factor else ():
                raised[atom].update(up == (weight * factor > 0) for up in directions)

        for row in rows:
            sides = ((True, row.lower), (False, row.upper))
            press(row.body, 1.0, [up for up, side in sides if math.isfinite(side)])
        for atom in reversed(self._values):
            for arg, slope in zip(atom.args, self._slopes[atom], strict=True):
                press(arg, slope, raised[atom])
                press(arg, -slope * (atom.operator == "abs"), raised[atom])
        return raised

    def _maximum(self, atom: Atom, held_down: bool) -> Formula:
        arguments = atom.args if atom.operator == "max" else (atom.args[0], -atom.args[0])
        branches = [self.step(arg) + (self._value(arg) - self._values[atom]) for arg in arguments]
        if not held_down:
            return max(branches, key=lambda branch: branch.constant).without_constant()
        own = variable(len(self.reach))
        self.reach.append(2 * max(map(self._reach_of, branches)))
        self.kinks += [branch - own for branch in branches]
        return own

    def _reach_of(self, step: Formula) -> float:
        return sum(abs(c) * self.reach[j] for j, c in step.linear.items())

    def step(self, formula: Formula) -> Formula:
        """The change of a formula that occurs in the rows."""
        curved = (self._steps[atom] * weight for atom, weight in formula.atoms.items())
        return total([Formula(0.0, formula.linear), *curved])
