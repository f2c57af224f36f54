"""An angle that appears only in sines, cosines and tangents need be searched over one period."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np

from bnb.algebra.formula import Atom
from bnb.problems.model.program import Program

PERIODIC = ("sin", "cos", "tan")


def within_one_period(program: Program) -> Program:
    """This keeps one of each set of solutions that differ by whole periods."""
    written, atoms = program.written, dict[Atom, None]()
    for body in (written.rest, *program.nonlinear_rows.values()):
        body.bottom_up(atoms, lambda _: None)
    rates: dict[int, list[float]] = defaultdict(list)
    for atom in atoms:
        for column, rate in atom.args[0].linear.items() if atom.operator in PERIODIC else ():
            rates[column].append(abs(rate))
    if not rates:
        return program
    barred = program.integer | (written.cost != 0)
    for matrix in (program.matrix, written.hessian, written.squares.matrix):
        barred[matrix.indices] = True
    for atom in atoms:
        for argument in () if atom.operator in PERIODIC else atom.args:
            barred[argument.arrays()[0]] = True
    lower, upper = program.lower.copy(), program.upper.copy()
    for j, own in rates.items():
        if not barred[j] and (period := _period(own)) < upper[j] - lower[j]:
            lower[j] = np.clip(-period / 2, lower[j], upper[j] - period)
            upper[j] = min(lower[j] + period, upper[j])
    return replace(program, lower=lower, upper=upper)


def _period(rates: list[float]) -> float:
    """Of all the sines with these rates; infinite unless they are in small whole ratios."""
    ratios = [Fraction(rate / min(rates)) for rate in rates]
    small = [ratio.limit_denominator(100) for ratio in ratios]
    if any(abs(near - ratio) > 1e-15 * ratio for near, ratio in zip(small, ratios, strict=True)):
        return math.inf
    return 2 * math.pi / min(rates) * math.lcm(*(ratio.denominator for ratio in small))
