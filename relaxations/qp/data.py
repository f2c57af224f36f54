"""A convex quadratic program as the compiled loops read it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.problems.model.program import Program
from relaxations.qp.structure import least_eigenvalue

SCALING_PASSES = 30


class Quadratic(NamedTuple):
    """Minimise `offset + cost·x + ½ x'Hx` with `row_lower ≤ Ax ≤ row_upper`.

    H and A are stored by rows, one above the other, so that an *item* is a column of the program
    or, counting on from the last column, one of its rows.
    """

    start: Ints
    column: Ints
    value: Floats
    cost: Floats
    offset: float
    row_lower: Floats
    row_upper: Floats
    integer: Bools
    separable: Floats
    """A diagonal that can be taken off H and leave it semidefinite."""
    scale: Floats
    """What each item's value is multiplied by, so that the entries of H and A are near 1."""
    unit: float
    """What the objective is divided by, to the same end."""

    @classmethod
    def of(cls, program: Program) -> Quadratic:
        hessian = program.hessian * program.sign
        both = sparse.vstack([hessian, program.matrix], format="csr")
        both.eliminate_zeros()
        cost, bends = program.sign * program.cost, hessian.diagonal()
        curved = bends > 0
        unit = float(np.median(bends[curved]) if curved.any() else np.abs(cost).max()) or 1.0
        scale = _scales(both[len(cost) :].tocoo(), np.sqrt(np.where(curved, bends / unit, 0.0)))
        return cls(
            both.indptr.astype(np.int64), both.indices.astype(np.int64), both.data.astype(float),
            cost, float(program.sign * program.offset),
            program.row_lower.astype(float), program.row_upper.astype(float),
            program.integer.copy(), max(least_eigenvalue(program) - 1e-9, 0.0) * bends, scale, unit,
        )  # fmt: skip

    def with_rows(self, rows: Sequence[Row]) -> Quadratic:
        """The program with more rows. Cuts on columns that it does not have are left out."""
        more = SparseRows.of([row for row in rows if (row.index < len(self.cost)).all()])
        largest = more.largest(np.abs(more.value) / self.scale[more.column])
        return self._replace(
            start=np.concatenate((self.start, self.start[-1] + more.start[1:])),
            column=np.concatenate((self.column, more.column)),
            value=np.concatenate((self.value, more.value)),
            row_lower=np.concatenate((self.row_lower, more.lower)),
            row_upper=np.concatenate((self.row_upper, more.upper)),
            scale=np.concatenate((self.scale, 1 / largest)),
        )


def _scales(matrix: sparse.coo_array, given: Floats) -> Floats:
    """Geometric scaling (Curtis and Reid 1972) of the rows, and of the columns with none given.

    This moves a big M out of the matrix and into the range of its binary.
    """
    rows, columns = matrix.shape
    sizes = np.log(np.abs(matrix.data))
    in_row = np.maximum(np.bincount(matrix.row, minlength=rows), 1)
    in_column = np.maximum(np.bincount(matrix.col, minlength=columns), 1)
    logs = np.log(np.where(given > 0, given, 1.0))
    for _ in range(SCALING_PASSES if matrix.nnz else 0):
        by_row = np.bincount(matrix.row, sizes - logs[matrix.col], rows) / in_row
        by_column = np.bincount(matrix.col, sizes - by_row[matrix.row], columns) / in_column
        logs = np.where(given > 0, logs, by_column)
    largest = np.full(rows, -np.inf)
    np.maximum.at(largest, matrix.row, sizes - logs[matrix.col])
    return np.exp(np.concatenate((logs, np.where(np.isfinite(largest), -largest, 0.0))))
