"""The one rule of feasibility, and the rounding noise in an objective value.

Bounds, sets, switches and rows of whole numbers hold exactly. Any other row may be missed by the
rounding error of its terms, plus `TOLERANCE·min(1, scale)`. Fitted units enter only through the
scale, so they can tighten a tolerance and never loosen it.
"""

from __future__ import annotations

import copy
import sys
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.evaluation import Tape
from bnb.algebra.formula import of_atom
from bnb.algebra.intervals import interval
from bnb.algebra.matrices import tidy
from bnb.algebra.slopes import gradient, whole_value
from bnb.algebra.sums import product_in_two_parts
from bnb.common import Bools, Floats, Ints, InvalidSolution
from bnb.problems.model.logic import keep_choice
from bnb.problems.model.program import Program, Row
from bnb.problems.model.units import column_units

TOLERANCE = 1e-6
"""The most by which a row is missed beyond rounding: in the user's units, and of its own scale."""
INTEGER_UNIT = 1e-3
"""What an integer variable's step counts for, where it sets a scale."""
EPSILON = sys.float_info.epsilon
NOISE = 1e-13
"""The share of the objective's terms that a bound gives up for its own rounding."""
COARSEST = 1e-4
"""The default gap."""
ACCURACY = 1e-9
"""The share of a unit to which subsolvers place a continuous variable."""
EXACT_DATA = 1e-7
"""The least share of the tolerance, on a row's terms, to which the search holds a candidate."""


class Misses(NamedTuple):
    """By how much a point is below and above each row's sides, and the rounding error in that."""

    below: Floats
    above: Floats
    rounding: Floats

    @property
    def excess(self) -> Floats:
        """Beyond rounding."""
        return np.maximum(self.below, self.above) - self.rounding


class Judgement(NamedTuple):
    x: Floats
    """The point that counts: the given one, moved onto what must hold exactly if it was near."""
    violation: str | None


class Tolerances:
    """`units` are those of the program's own numbers, unless given."""

    def __init__(self, program: Program, units: Floats | None = None) -> None:
        self._program = program
        self._latest: tuple[bytes, Misses] | None = None
        self._gradients: dict[int, tuple[Ints, Floats]] = {}
        if units is not None:
            self.units = units

    def tightened(self, units: Floats) -> Tolerances:
        """With these units where they are smaller."""
        other = copy.copy(self)
        other.units = np.minimum(self.units, units)
        other.__dict__.pop("_typical_terms", None)
        return other

    @cached_property
    def units(self) -> Floats:
        return column_units(self._program)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Whole for integer columns. Bounds that cross only by rounding meet."""
        program, near = self._program, TOLERANCE * INTEGER_UNIT
        lower = np.where(program.integer, np.ceil(program.lower - near) + 0.0, program.lower)
        upper = np.where(program.integer, np.floor(program.upper + near), program.upper)
        touching = ~program.integer & (lower - 4 * EPSILON * np.abs(_finite(lower)) <= upper)
        return np.where(touching, np.minimum(lower, upper), lower), upper

    def violation(self, x: Floats) -> str | None:
        """What `x` violates, or None if it is feasible."""
        return self.judge(x).violation

    def value(self, x: Floats, strict: bool = False) -> float:
        """The minimised objective at a feasible point. Raises InvalidSolution with the cause."""
        x, violation = self.judge(x, strict)
        if violation is not None:
            raise InvalidSolution(violation)
        if not np.isfinite(value := self._program.objective_value(x)):
            raise InvalidSolution("the objective is undefined at this point")
        return self._program.sign * value

    def judge(self, x: Floats, strict: bool = False) -> Judgement:
        """Clip `x`, then judge the rows. The search is `strict` with its own candidates."""
        program, given = self._program, x
        x = np.clip(np.where(program.integer, np.rint(x), x), *self.bounds) + 0.0
        for j in np.flatnonzero(self._is_far(given, x) | (x < self.bounds[0])):
            inside = self.bounds[0][j] <= np.rint(given[j]) <= self.bounds[1][j]
            cause = "not a whole number" if program.integer[j] and inside else "outside its bounds"
            return Judgement(given, f"{program.names[j]} = {given[j]:.15g} is {cause}")
        misses = self.misses(x)
        if len(rows := np.flatnonzero(misses.excess > 0)):
            moved = np.clip(x, *self.box_at(x, misses)) if self._has_choices[rows].any() else x
            if (moved != x).any() and not self._is_far(x, moved).any():
                x, misses = moved, self.misses(moved)
                rows = np.flatnonzero(misses.excess > 0)
        for i in np.flatnonzero(np.isnan(misses.excess)):
            return Judgement(x, f"row {program.row_names[i]} is undefined at this point")
        for i in rows[~self.tolerates(x, misses, rows, strict)]:
            miss = max(misses.below[i], misses.above[i])
            return Judgement(x, f"row {program.row_names[i]} is violated by {miss:.3g}")
        return Judgement(x, None)

    def tolerates(self, x: Floats, misses: Misses, rows: Ints, strict: bool = False) -> Bools:
        """For each of these rows, whether it holds at `x`.

        If `strict`, a linear row's scale is a hundredth, and less where its terms at `x` are small:
        rounding a binary must not lose a small demand among large ones. It is less again where the
        objective's terms cancel, since a miss would gain a share of them and not of their sum.
        """
        excess = misses.excess[rows]
        holds, doubtful = excess <= 0, (excess > 0) & (excess <= TOLERANCE)
        if len(rows := rows[doubtful]):
            scales = self._scales(x, misses, rows)
            if strict:
                terms = misses.rounding[rows] / EPSILON
                own = np.clip(terms, 1e-4 * scales, scales) / 100
                share = min(EXACT_DATA if self._has_exact_data else 1.0, self._uncancelled(x))
                if share < 1e-2:
                    own = np.minimum(own, share * terms)
                sides = self._program.row_lower[rows], self._program.row_upper[rows]
                side = np.abs(np.where(misses.below[rows] > 0, *sides))
                curved = np.where(side > 0, np.clip(10 * side, 1e-4 * scales, scales), scales)
                own = np.where(self._curved[rows], curved, own)
                scales = np.where(self._integer_rows[rows], scales, own)
            holds[doubtful] = excess[doubtful] <= TOLERANCE * scales
        return holds

    def _uncancelled(self, x: Floats) -> float:
        """The objective's value, or what counts as zero, as a share of its terms."""
        size = self._program.objective_size(x)
        value = max(abs(self._program.objective_value(x)), min(1.0, EXACT_DATA * size))
        return value / size if size else 1.0

    def rounding_gain(self, x: Floats) -> float:
        """What the objective may gain from rows that `x` misses by rounding, if that counts."""
        program, misses = self._program, self.misses(x)
        missed = (np.maximum(misses.below, misses.above) > 0) & ~self._integer_rows
        gain = 2 * EPSILON * float(np.abs(program.cost * x) @ ~program.integer)
        return gain if missed.any() and gain > TOLERANCE * abs(program.objective_value(x)) else 0.0

    @cached_property
    def _has_exact_data(self) -> bool:
        """Whether the rows are linear, and no number in them or the bounds looks rounded.

        Then no miss is needed, and nearly parallel rows could turn one into a different answer.
        """
        program = self._program
        sides = program.row_lower, program.row_upper, program.lower, program.upper
        digits = np.frexp(_finite(np.concatenate((program.matrix.data, *sides))))[0]
        return not program.nonlinear_rows and not (np.ldexp(digits, 44) % 1).any()

    def is_near(self, x: Floats, share: float, among: Bools | None = None) -> bool:
        """Whether all rows hold to `share` of their scale, however large that is."""
        misses = self.misses(x)
        rows = np.flatnonzero(~(misses.excess <= 0) & (True if among is None else among))
        if not len(rows):
            return True
        return bool((misses.excess[rows] <= share * self._slopes(x, rows)[0]).all())

    def _is_far(self, x: Floats, moved: Floats) -> Bools:
        if not (far := x != moved).any():
            return far
        units = np.where(self._program.integer, INTEGER_UNIT, self.units)
        return np.abs(x - moved) > TOLERANCE * np.minimum(1.0, units) + EPSILON * np.abs(moved)

    @cached_property
    def _curved(self) -> Bools:
        curved = np.zeros(len(self._program.row_names), dtype=bool)
        curved[list(self._program.nonlinear_rows)] = True
        return curved

    @cached_property
    def _inexact(self) -> sparse.csr_array:
        """The size of each entry: once if its column is continuous, twice if it is not whole."""
        sizes = abs(self._program.matrix)
        sizes.data *= ~self._program.integer[sizes.indices] + 2.0 * (sizes.data % 1 != 0)
        return sizes

    @cached_property
    def _integer_rows(self) -> Bools:
        """Those without continuous columns."""
        program = self._program
        alone = abs(program.matrix) @ ~program.integer == 0
        for row, body in program.nonlinear_rows.items():
            alone[row] = alone[row] and program.integer[[*body.columns]].all()
        return alone

    @cached_property
    def _has_choices(self) -> Bools:
        """The rows that may be sets or switches."""
        return self._curved | (abs(self._program.matrix) @ self._program.integer > 0)

    @cached_property
    def _tape(self) -> Tape:
        bodies = self._program.nonlinear_rows
        return Tape([bodies[row] for row in sorted(bodies)], self._program.integer)

    def misses(self, x: Floats) -> Misses:
        """Treat the result as immutable: a candidate is looked at several times in a row."""
        if self._latest is None or self._latest[0] != x.tobytes():
            self._latest, self._gradients = (x.tobytes(), self._measure(x)), {}
        return self._latest[1]

    def _measure(self, x: Floats) -> Misses:
        """The sides enter the compensated sums, so that a big M blurs nothing."""
        program = self._program
        (high, low), size = product_in_two_parts(program.matrix, x), self._inexact @ np.abs(x)
        curved = np.zeros(len(size))
        if program.nonlinear_rows:
            curved[self._curved], terms = self._tape.measure(x)
            size[self._curved] += np.where(np.isfinite(terms), terms, 0.0)
        with np.errstate(invalid="ignore"):
            below, above = (
                np.where(
                    np.isinf(side) & ~np.isnan(curved), -np.inf, (high - side + curved + low) * sign
                )
                for sign, side in ((-1.0, program.row_lower), (1.0, program.row_upper))
            )
        side = _finite(np.where(below > above, program.row_lower, program.row_upper))
        rounding = EPSILON * (size + np.abs(side) * (side % 1 != 0) * 2)
        blurred = (
            (size > 2.0**32) & (np.abs(np.maximum(below, above)) <= rounding) & (side % 1 == 0)
        )
        for row in np.flatnonzero(blurred & self._integer_rows).tolist():
            if (exact := whole_value(program.row_formula(row), x)) is not None:
                over, rounding[row] = exact - int(side[row]), 0.0
                below[row] = program.row_lower[row] - side[row] - over
                above[row] = side[row] - program.row_upper[row] + over
        return Misses(below, above, rounding)

    def _entries(self, x: Floats, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """The Jacobian of these rows: each entry's place among them, its column and its value."""
        self.misses(x)  # which forgets the gradients at another point
        matrix, curved = self._program.matrix, self._curved[rows]
        counts = np.where(curved, 0, matrix.indptr[rows + 1] - matrix.indptr[rows])
        places = np.repeat(np.arange(len(rows)), counts)
        at = np.arange(len(places)) + (matrix.indptr[rows] - counts.cumsum() + counts)[places]
        parts = [(places, matrix.indices[at], matrix.data[at])]
        for place in np.flatnonzero(curved).tolist():
            columns, values = self._gradient(x, int(rows[place]))
            parts.append((np.full(len(columns), place), columns, values))
        places, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return places, columns, values

    def _gradient(self, x: Floats, row: int) -> tuple[Ints, Floats]:
        if row not in self._gradients:
            slopes = gradient(self._program.row_formula(row), x)
            self._gradients[row] = np.fromiter(slopes, int), np.fromiter(slopes.values(), float)
        return self._gradients[row]

    def jacobian(self, x: Floats, rows: Ints) -> sparse.csr_array:
        """The slopes of these rows at `x`."""
        places, columns, values = self._entries(x, rows)
        return tidy(sparse.csr_array((values, (places, columns)), shape=(len(rows), len(x))))

    def _slopes(self, x: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """For each row, over its continuous columns: `‖slope·unit‖`, and `Σ|slope·x|`."""
        places, columns, values = self._entries(x, rows)
        values = np.where(self._program.integer[columns], 0.0, values)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = (values * self.units[columns]) ** 2, np.abs(values * x[columns])
        squares, terms = (np.bincount(places, part, len(rows)) for part in parts)
        return np.sqrt(squares), terms.astype(float)

    def _scales(self, x: Floats, misses: Misses, rows: Ints) -> Floats:
        """Each row's own scale; zero for one that must hold exactly.

        Integer variables add nothing to a row with continuous ones, so a big M loosens nothing.
        """
        scales, terms = self._slopes(x, rows)
        for place in np.flatnonzero(self._integer_rows[rows]).tolist():
            scales[place] = self._integer_scale(int(rows[place]), x)
        scales[self._switched_off(misses, rows, terms)] = 0.0
        return scales

    def _integer_scale(self, row: int, x: Floats) -> float:
        """That of its least coefficient, since files often hold a third to ten digits only."""
        program = self._program
        body, sides = program.row_formula(row), (program.row_lower[row], program.row_upper[row])
        if not (_finite(np.array(sides)) % 1).any() and whole_value(body, x) is not None:
            return 0.0
        least = min(map(abs, (*body.linear.values(), *body.atoms.values())), default=0.0)
        idle = not body.atoms and not x[[*body.linear]].any()
        return least * (4 * EPSILON / TOLERANCE if idle else INTEGER_UNIT / 2)

    def _switched_off(self, misses: Misses, rows: Ints, terms: Floats) -> Bools:
        """Rows like `x + y ≤ M·b` at b = 0: their continuous terms are all that they miss by."""
        program = self._program
        miss = np.maximum(misses.below, misses.above)[rows]
        off = (terms > 0) & (np.abs(miss - terms) <= 1e-9 * terms)
        off &= self._has_choices[rows]
        for place in np.flatnonzero(off & self._curved[rows]).tolist():
            off[place] = program.integer[[*program.row_formula(rows[place]).columns]].any()
        return off

    def box_at(self, x: Floats, misses: Misses | None = None) -> tuple[Floats, Floats]:
        """The bounds with the integers of `x`, and the zeros that its sets and switches ask for.

        With `misses`, only the rows that `x` breaks are looked at; without, all sets and no switch.
        """
        program = self._program
        lower, upper = (np.where(program.integer, x, side) for side in self.bounds)
        broken = np.flatnonzero(self._curved if misses is None else misses.excess > 0)
        for i in broken[self._curved[broken]].tolist():
            if len(program.nonlinear_rows[i].atoms) == 1:
                row = Row("", program.row_formula(i), program.row_lower[i], program.row_upper[i])
                keep_choice(row, x, lower, upper)
        if misses is not None:
            off = broken[self._switched_off(misses, broken, self._slopes(x, broken)[1])]
            _, columns, slopes = self._entries(x, off)
            columns = columns[(slopes != 0) & (lower[columns] <= 0) & (upper[columns] >= 0)]
            lower[columns] = upper[columns] = 0.0
        return lower, upper

    def noise(self, x: Floats | None = None) -> float:
        """How far from the objective at `x` a bound can be for rounding alone.

        It matters for an optimum at or near zero. It is a share of the objective's terms, and a
        subsolver's error in the faintest of them. Without `x`, a typical figure.
        """
        program = self._program
        if x is not None and (value := abs(program.objective_value(x))) >= 1:
            return min(TOLERANCE, 1e-10 * value)  # within any relative gap
        typical = self._typical_terms
        terms = typical if x is None else min(program.objective_size(x), 1e4 * typical)
        error = np.where(program.integer, ACCURACY * INTEGER_UNIT, ACCURACY * self.units)
        bend = np.abs(program.hessian.diagonal())
        curved = bend * np.where(program.integer, error, (10 * error) ** 2)
        changes = np.where(bend > 0, curved, np.abs(program.cost) * error).tolist()
        if x is not None and program.nonlinear_objective.atoms:
            lower, upper = np.minimum(x, program.lower), np.maximum(x, program.upper)
            box = np.maximum(x - error, lower).tolist(), np.minimum(x + error, upper).tolist()
            atoms = program.nonlinear_objective.atoms.items()
            changes += [np.ptp(interval(of_atom(atom, weight), *box)) for atom, weight in atoms]
        faintest = float(min((c for c in changes if 0 < c < np.inf), default=0.0))
        noise = self.capped(NOISE * terms + faintest, x)
        if x is not None and program.is_quadratic and not program.hessian.nnz:
            size = program.objective_size(x)
            if (
                size > 1e3 * faintest and value > NOISE / 10 * size
            ):  # what cancellation left is real
                return min(noise, COARSEST * value)
        return noise

    def capped(self, noise: float, x: Floats | None) -> float:
        """At most `TOLERANCE`, and `COARSEST` of an objective value that is not lost in it."""
        noise = min(noise, TOLERANCE)
        value = 0.0 if x is None else abs(self._program.objective_value(x))
        return min(noise, COARSEST * value) if value > noise else noise

    @cached_property
    def _typical_terms(self) -> float:
        program = self._program
        terms = program.objective_size(np.clip(self.units, program.lower, program.upper))
        return terms if np.isfinite(terms) else 0.0


def _finite(sides: Floats) -> Floats:
    return np.where(np.isinf(sides), 0.0, sides)
