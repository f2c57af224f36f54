"""The size that a model's own numbers suggest for each continuous variable.

The terms of one sum are taken to be of about one size, and the logarithms of the sizes are fitted
by least squares (Curtis and Reid, 1972), here through nonlinear terms too. The fit follows any
change of the user's units exactly, so whatever is measured against it does not depend on them.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
from scipy import sparse

from bnb.algebra.formula import LONG, ORDERED_SETS, Atom, Formula
from bnb.common import Bools, Floats, Ints
from bnb.limits import spend
from bnb.problems.model.program import Program

LIMIT = 0.2
"""The weight of a side that only permits values, against one that forces them."""
HINT = 0.02
"""The weight of a bound, a big M or a linear cost: users often give these with room to spare."""
OUTLIER = 5.0
"""Evidence that is off by so many doublings counts half."""
FAINT = 1e-6
"""Further fits give limits and hints this share of their weight. No unit lies far above them."""
LARGEST_DENSE = 150

Size = tuple[float, dict[int, float]]
"""A logarithm to base two: a number plus multiples of the unknown ones."""


def column_units(program: Program, shift: Floats | None = None) -> Floats:
    """1 for integer columns. A unit never exceeds the range that the rows leave its column.

    If the origin was moved by `shift`, what rounding has left of the constants is no evidence.
    """
    if program.integer.all():
        return np.ones(len(program.names))
    evidence = _Evidence(program, np.zeros(len(program.names)) if shift is None else shift)
    units = np.exp2(evidence.fit()[: len(program.names)].clip(-300, 300))
    for lower, upper in ((program.lower, program.upper), rough_bounds(program)):
        with np.errstate(invalid="ignore", over="ignore"):
            largest, width = np.maximum(-lower, upper), upper - lower
            room = np.where(width > 1e-9 * largest, np.minimum(width, largest), largest)
        units = np.where(room > 0, np.minimum(units, room), units)
    return np.where(program.integer, 1.0, units)


class _Evidence:
    """Weighted equations. The unknowns are the columns, the rows, the objective, and inner sums."""

    def __init__(self, program: Program, shift: Floats) -> None:
        self._residues = 1e-15 * np.abs(shift) * ~program.integer
        self._program, self._integer = program, program.integer.tolist()
        self._columns = len(program.names)
        self._objective = self._columns + len(program.row_names)
        self._unknowns = self._objective + 1
        self._simple: list[list[Floats]] = []
        self._general: list[tuple[Size, float]] = []
        self._inner: dict[Formula, Size] = {}
        self._read_bounds()
        self._read_rows()
        self._read_objective()

    def _terms(
        self, size: Floats, column: Ints, degree: int, total: Ints | int, weight: Floats | float
    ) -> None:
        """Each `size·x[column]^degree` is about as large as its `total`; −1 stands for 1."""
        usable = np.isfinite(size) & (size != 0)
        parts = np.broadcast_arrays(np.abs(size), column, degree, total, weight)
        self._simple.append([part[usable] for part in parts])

    def _read_bounds(self) -> None:
        program = self._program
        columns = np.flatnonzero(~program.integer)
        for bound, forces in (
            (program.lower, program.lower > 0),
            (program.upper, program.upper < 0),
        ):
            with np.errstate(divide="ignore"):
                weight = np.where(forces[columns], LIMIT, HINT)
                self._terms(1 / bound[columns], columns, 1, -1, weight)

    def _read_rows(self) -> None:
        """A row's side and integer terms count as one term: the least room that they leave."""
        program, entries = self._program, self._program.matrix.tocoo()
        whole = program.integer[entries.col]
        totals = self._columns + np.arange(len(program.row_names))
        self._terms(entries.data[~whole], entries.col[~whole], 1, totals[entries.row[~whole]], 1.0)
        for row, body in program.nonlinear_rows.items():
            self._atoms(body, self._columns + row)
        row, column, value = entries.row[whole], entries.col[whole], entries.data[whole]
        # An integer counts for one step from its smallest value: its bounds may be far too wide.
        nearest = np.clip(0.0, program.lower, program.upper)
        low = np.maximum(nearest - 1, program.lower)[column] * value
        high = np.minimum(nearest + 1, program.upper)[column] * value
        step = np.zeros(len(totals))
        np.maximum.at(step, row, np.abs(value))
        most = np.bincount(row, np.maximum(low, high), len(totals))
        least = np.bincount(row, np.minimum(low, high), len(totals))
        for force in (most - program.row_upper, program.row_lower - least):
            closed = np.abs(force) <= 1e-12 * step + abs(program.matrix) @ self._residues
            weight = np.where(closed, HINT, np.where(force > 0, 1.0, LIMIT))
            self._terms(np.where(closed, step, force), totals, 0, totals, weight)

    def _read_objective(self) -> None:
        program, total = self._program, self._objective
        columns, bend = np.arange(self._columns), program.hessian.diagonal() / 2
        for size, degree, weight in ((bend, 2, 1.0), (program.cost, 1, np.where(bend, 1.0, HINT))):
            self._terms(size * ~program.integer, columns, degree, total, weight)
            self._terms(size * program.integer, columns, 0, total, weight)
        for (i, j), value in _lone_products(program):
            size = math.log2(abs(value)), {k: 1.0 for k in (i, j) if not self._integer[k]}
            self._tie(size, total, LIMIT)
        self._atoms(program.nonlinear_objective, total)

    def _tie(self, size: Size, total: int, weight: float) -> None:
        self._general.append(((size[0], {**size[1], total: -1.0}), weight))

    def _atoms(self, formula: Formula, total: int) -> None:
        """A product of two squared factors adds nothing to their squares, and is passed over."""
        if total <= self._objective and formula.depth > 2:
            for argument in formula.nodes()[:-1]:  # inner ones first, to keep the recursion short
                self._of_sum(argument)
        squared = {atom.args[0] for atom in formula.atoms if atom.powers == (2.0,)}
        for atom, weight in formula.atoms.items():
            spend()
            if atom.powers != (1.0, 1.0) or not squared.issuperset(atom.args):
                number, multiples = self._of_atom(atom)
                self._tie((number + math.log2(abs(weight)), multiples), total, 1.0)

    def _of_atom(self, atom: Atom) -> Size:
        if atom.operator in ORDERED_SETS:  # only whether a member is zero matters
            return 0.0, {}
        sizes = [self._of_sum(argument) for argument in atom.args]
        if atom.operator == "product":
            multiples: Counter[int] = Counter()
            for (_, own), power in zip(sizes, atom.powers, strict=True):
                multiples.update({k: power * multiple for k, multiple in own.items()})
            return sum(s[0] * p for s, p in zip(sizes, atom.powers, strict=True)), dict(multiples)
        if atom.operator in ("abs", "max"):
            total = self._new_total()
            for size, argument in zip(sizes, atom.args, strict=True):
                if argument.columns or argument.constant:
                    self._tie(size, total, 1.0)
            return 0.0, {total: 1.0}
        if atom.operator != "log":  # its argument has no unit
            self._general.append((sizes[0], 1.0))
        return 0.0, {}

    def _new_total(self) -> int:
        self._unknowns += 1
        return self._unknowns - 1

    def _of_long_sum(self, formula: Formula) -> Size:
        (columns, slopes), total = formula.arrays(), self._new_total()
        whole = self._program.integer[columns]
        self._terms(slopes[~whole], columns[~whole], 1, total, 1.0)
        rest = np.abs(slopes[whole]).max(initial=abs(formula.constant))
        if rest > np.abs(slopes) @ self._residues[columns]:
            self._tie((math.log2(rest), {}), total, 1.0)
        return 0.0, {total: 1.0}

    def _of_sum(self, formula: Formula) -> Size:
        if formula.length >= LONG and formula.is_affine and formula not in self._inner:
            self._inner[formula] = self._of_long_sum(formula)
        if formula not in self._inner:
            free = {j: c for j, c in formula.linear.items() if not self._integer[j]}
            exact = (c for j, c in formula.linear.items() if self._integer[j])
            rest = max(map(abs, (formula.constant, *exact)))
            if rest and rest <= sum(abs(c) * self._residues[j] for j, c in free.items()):
                rest = 0.0
            terms: list[Size] = [(math.log2(abs(c)), {j: 1.0}) for j, c in free.items()]
            terms += [(math.log2(rest), {})] if rest else []
            if formula.atoms or len(terms) != 1:
                total = self._new_total()
                self._atoms(formula, total)
                for term in terms:
                    self._tie(term, total, 1.0)
                terms = [(0.0, {total: 1.0})]
            self._inner[formula] = terms[0]
        return self._inner[formula]

    def _system(self) -> tuple[sparse.csr_array, Floats, Floats]:
        size, column, degree, total, weight = map(np.concatenate, zip(*self._simple, strict=True))
        own, tied = np.arange(len(size)), total >= 0
        sizes = [size for size, _ in self._general]
        lengths = [len(multiples) for _, multiples in sizes]
        rows = np.r_[own, own[tied], np.repeat(len(own) + np.arange(len(sizes)), lengths)]
        columns = np.r_[column, total[tied], [k for _, multiples in sizes for k in multiples]]
        values = np.r_[degree, -np.ones(tied.sum()), [m for _, ms in sizes for m in ms.values()]]
        places, shape = (rows, columns.astype(np.int64)), (len(own) + len(sizes), self._unknowns)
        sides = -np.r_[np.log2(size), [number for number, _ in sizes]]
        weights = np.r_[weight, [weight for _, weight in self._general]]
        return sparse.csr_array((values, places), shape=shape), sides, weights

    def fit(self) -> Floats:
        """Least squares, repeated with less weight on what fits badly."""
        matrix, sides, prior = self._system()
        small = self._unknowns <= LARGEST_DENSE and len(sides) <= 20 * LARGEST_DENSE
        matrix = matrix.toarray() if small else matrix
        logs, weights = np.zeros(self._unknowns), prior
        for _ in range(4):
            spend(len(sides) // 100)
            weighted = matrix.T * weights
            logs += _solved(weighted @ matrix, weighted @ (sides - matrix @ logs))
            weights = prior / (1 + ((matrix @ logs - sides) / OUTLIER) ** 2)

        def ceiling(trusted: Bools) -> Floats:
            weighted = matrix.T * np.where(trusted, weights, weights * FAINT)
            return logs + _solved(weighted @ matrix, weighted @ -misfit) + OUTLIER

        # Hints can outvote what the model forces by their sheer number, as big Ms on a network do.
        misfit, firm = matrix @ logs - sides, prior == 1.0
        fitted = np.minimum(logs, ceiling(firm))
        # Or they outvote a few real limits. A limit may be just an ε, so these stop at a unit of 1.
        shift = (np.arange(self._unknowns) != self._objective).astype(float)
        lowering = (misfit * np.sign(matrix @ shift) > OUTLIER) & (matrix @ (1 - shift) == 0)
        if (lowering & ~firm).any():
            fitted = np.minimum(fitted, np.maximum(ceiling(firm | lowering), 0.0))
        return fitted


def _solved(normal: Floats | sparse.csr_array, side: Floats) -> Floats:
    """The least solution; what nothing ties to a number stays at zero."""
    if isinstance(normal, np.ndarray):
        return np.asarray(np.linalg.solve(normal + 1e-9 * np.eye(len(side)), side), float)
    from scipy.sparse.linalg import cg

    scaling = sparse.diags_array(1 / (normal.diagonal() + 1e-9))
    return np.asarray(cg(normal, side, rtol=0, atol=1e-3, maxiter=2000, M=scaling)[0])


def _lone_products(program: Program) -> list[tuple[tuple[int, int], float]]:
    """The objective's products with a continuous factor that has no square."""
    entries = program.hessian.tocoo()
    lone = (~program.integer & (program.hessian.diagonal() == 0))[entries.row] & (entries.data != 0)
    pairs = zip(entries.row[lone].tolist(), entries.col[lone].tolist(), strict=True)
    return list(zip(pairs, entries.data[lone].tolist(), strict=True))


@np.errstate(over="ignore")
def rough_bounds(program: Program) -> tuple[Floats, Floats]:
    """What a few passes over the linear rows imply. Only units and origins rest on these."""
    entries = program.matrix.tocoo()
    kept = (entries.data != 0) & ~np.isin(entries.row, list(program.nonlinear_rows))
    row, column, value = entries.row[kept], entries.col[kept], entries.data[kept]
    lower, upper = program.lower.copy(), program.upper.copy()
    for _ in range(3):
        for slope, side in ((value, program.row_upper[row]), (-value, -program.row_lower[row])):
            least = slope * np.where(slope > 0, lower[column], upper[column])
            endless = np.isinf(least)
            least[endless] = 0.0
            room = side - np.bincount(row, least)[row] + least
            room[np.abs(room) <= 1e-12 * np.bincount(row, np.abs(least))[row]] = 0.0
            usable = np.bincount(row, endless)[row] == endless
            above, below = usable & (slope > 0), usable & (slope < 0)
            np.minimum.at(upper, column[above], room[above] / slope[above])
            np.maximum.at(lower, column[below], room[below] / slope[below])
        if (lower - upper > 1e-9 * np.abs(lower)).any():
            return program.lower, program.upper
    return lower, upper
