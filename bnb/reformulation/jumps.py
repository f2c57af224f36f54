"""`floor` and conditions as integer columns, with the rows that tie each to its argument."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bnb.algebra.conditions import rewritten
from bnb.algebra.evaluation import Tape
from bnb.algebra.formula import Atom, Formula, apply, maximum, of_atom, product, variable
from bnb.algebra.intervals import interval
from bnb.algebra.univariate import JUMPS, UNARY
from bnb.common import Floats
from bnb.problems.model.logic import indicator_rows
from bnb.problems.model.program import Program, Row

MARGIN = 1e-6
"""A continuous argument stays this far below a jump, or this share of a range shorter than 1."""
LARGEST_DENOMINATOR = 10**6


class Jumps(NamedTuple):
    """A program whose last columns stand for formulas in the others, which `tape` evaluates."""

    program: Program
    tape: Tape | None = None

    def extended(self, x: Floats) -> Floats:
        return x if self.tape is None else np.r_[x, self.tape.values(x)]


def without_jumps(program: Program) -> Jumps:
    atoms: dict[Atom, None] = {}
    for body in (program.written.rest, *program.nonlinear_rows.values()):
        body.bottom_up(atoms, lambda _: None)
    if not any(atom.operator in JUMPS for atom in atoms):
        return Jumps(program)
    columns, known = _Columns(program), dict[Atom, Formula]()
    rows = [row._replace(body=rewritten(row.body, known, columns.of)) for row in program.rows()]
    objective = rewritten(program.written.formula, known, columns.of)
    stem = "_" + max((*program.names, *program.row_names), key=len)
    names = (*program.names, *(f"{stem}{k}" for k in range(len(columns.meanings))))
    rows += [row._replace(name=f"{stem}{k}") for k, row in enumerate(columns.rows)]
    domain = columns.lower, columns.upper, columns.integer
    extended = Program.from_formulas(names, domain, rows, objective, program.maximise)
    return Jumps(extended, Tape(columns.meanings, program.integer))


class _Columns:
    def __init__(self, program: Program) -> None:
        from bnb.reformulation.lifted.propagation import implied_bounds

        self.lower, self.upper = program.lower.tolist(), program.upper.tolist()
        self._box = [ends.tolist() for ends in implied_bounds(program)]
        self.integer = program.integer.tolist()
        self.meanings: list[Formula] = []
        self.rows: list[Row] = []

    def of(self, atom: Atom, arguments: list[Formula]) -> Formula:
        """What stands for an atom, given what stands for its arguments."""
        name, argument = atom.operator, arguments[0]
        if tuple(arguments) == atom.args and name not in JUMPS:
            return of_atom(atom)
        if name == "product":
            return product(zip(arguments, atom.powers, strict=True))
        if name not in JUMPS:
            return maximum(arguments) if name == "max" else apply(name, argument)
        low, high = interval(argument, *self._box)
        least, most = UNARY[name].value(np.array([low, high])).tolist()
        column = len(self.lower)
        self.meanings.append(of_atom(atom))
        self.integer.append(True)
        for ends, end in zip((self.lower, self.upper, *self._box), (least, most) * 2, strict=True):
            ends.append(end if abs(end) < 2**53 else math.copysign(math.inf, end))
        unit, gap = self._lattice(argument), 1.0
        if unit is None:
            unit, gap = 1, MARGIN * min(high - low, 1.0)
        else:
            whole = {j: float(round(c * unit)) for j, c in argument.linear.items()}
            argument = Formula(round(argument.constant * unit), whole)
        if least == most:  # the row only keeps the argument defined
            self.rows.append(Row("", argument, -math.inf, math.inf))
        elif name == "floor":
            self.rows.append(Row("", argument - variable(column) * unit, 0.0, unit - gap))
        else:
            self.rows += indicator_rows(Row("", argument, 0.0, math.inf), column, 1)
            self.rows += indicator_rows(Row("", argument, -math.inf, -gap), column, 0)
        return variable(column)

    def _lattice(self, argument: Formula) -> int | None:
        """A number that makes the argument whole at every solution, if there is one."""
        if argument.atoms or not all(self.integer[j] for j in argument.linear):
            return None
        unit = 1
        for number in (*argument.linear.values(), argument.constant):
            scaled = abs(number) * unit
            ratio = Fraction(scaled).limit_denominator(LARGEST_DENOMINATOR)
            if 0 < scaled < 1 / LARGEST_DENOMINATOR:
                ratio = Fraction(1, round(1 / scaled))
            unit *= ratio.denominator
            if abs(ratio - scaled) > 1e-15 * scaled or unit > 1e10:
                return None
        return unit
