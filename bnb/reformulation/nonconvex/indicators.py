"""Rows that one binary switches on, as linear rows with the least big M that the bounds allow."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula, variable
from bnb.algebra.intervals import interval
from bnb.algebra.matrices import linear_matrix
from bnb.limits import spend
from bnb.problems.model.logic import as_indicator
from bnb.problems.model.program import Program, Row
from bnb.reformulation.convexity.workspace import LARGEST_BOUND
from bnb.reformulation.lifted.propagation import implied_bounds


def with_big_m(program: Program) -> Program:
    """A row whose variables lack the bounds for it stays a product, and is met by branching."""
    found = {}
    if not program.binary.any():
        return program
    for index, curved in program.nonlinear_rows.items():
        spend(len(curved.atoms))
        if all(atom.is_quadratic for atom in curved.atoms):
            sides = float(program.row_lower[index]), float(program.row_upper[index])
            row = Row(program.row_names[index], program.row_formula(index), *sides)
            if (indicator := as_indicator(row, program.binary.item)) is not None:
                found[index] = indicator
    if not found:
        return program
    box = [ends.tolist() for ends in implied_bounds(program)]
    kept, rows = np.ones(len(program.row_names), dtype=bool), []
    for index, (column, value, row) in found.items():
        spend()
        off = -variable(column) + 1.0 if value else variable(column)
        excesses = [row.body - row.upper] if row.upper < math.inf else []
        excesses += [-row.body + row.lower] if row.lower > -math.inf else []
        most = [max(interval(excess, *box)[1], 0.0) for excess in excesses]
        kept[index] = max(most, default=0.0) >= LARGEST_BOUND
        rows += [e - off * m for e, m in zip(excesses, most, strict=True) if 0 < m < LARGEST_BOUND]
    return _with_more_rows(program.with_rows(kept), rows)


def _with_more_rows(program: Program, bodies: list[Formula]) -> Program:
    """Each body is at most zero. No message names these rows, as the user never wrote them."""
    stem = "_" + max(program.row_names, key=len, default="")
    matrix = sparse.vstack([program.matrix, linear_matrix(bodies, len(program.names))], "csr")
    return replace(
        program,
        row_names=(*program.row_names, *(f"{stem}{k}" for k in range(len(bodies)))),
        matrix=sparse.csr_array(matrix),
        row_lower=np.r_[program.row_lower, np.full(len(bodies), -np.inf)],
        row_upper=np.r_[program.row_upper, [-body.constant for body in bodies]],
    )
