"""A node's linear program as plugins see it: rows, multipliers and tableau, in their variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, InputError, Ints

TIGHT = 1e-8
"""A row or bound with less slack than this, relative to its terms, holds with equality."""
NOISE = 1e-11


class NoLinearProgram(InputError):
    """A plugin asked for rows at a point that does not come from a linear program."""


class LinearRows(NamedTuple):
    """`lower ≤ matrix·x ≤ upper`, and the bounds that the LP has on its columns."""

    matrix: Any
    lower: Floats
    upper: Floats
    column_lower: Floats
    column_upper: Floats


class TableauRow(NamedTuple):
    """`x[column] + coefficients @ slacks == value`, whatever the variables are.

    Each slack is the distance of a nonbasic column or row from the side that it rests on. So it
    is zero at the point, and nonnegative in the node. `whole` marks those that are integers.
    """

    value: float
    coefficients: Floats
    slacks: Expression
    whole: Bools


@dataclass(frozen=True, eq=False)
class SolvedProgram:
    """The cost is `duals @ matrix + reduced_costs`. Both are positive on a lower side."""

    sparse_rows: SparseRows
    box: tuple[Floats, Floats]
    x: Floats
    cost: Floats
    duals: Floats

    @staticmethod
    def priced(
        rows: SparseRows, box: tuple[Floats, Floats], x: Floats, cost: Floats, duals: Floats
    ) -> SolvedProgram:
        """With arrays of its own, so that a plugin cannot spoil the relaxation's."""
        lower, upper, x, cost, duals = (part.copy() for part in (*box, x, cost, duals))
        return SolvedProgram(rows.copy(), (lower, upper), x, cost, duals)

    @cached_property
    def rows(self) -> LinearRows:
        rows = self.sparse_rows
        return LinearRows(rows.csr(len(self.x)), rows.lower.copy(), rows.upper.copy(), *self.box)

    @cached_property
    def reduced_costs(self) -> Floats:
        rows = self.sparse_rows
        return self.cost - np.bincount(rows.column, rows.value * self.duals[rows.row], len(self.x))

    @cached_property
    def _basis(self) -> tuple[Ints, Any, Floats, Any] | None:
        """The basic columns; the slacks, as a matrix and constants; and that matrix's factors.

        The columns strictly within their bounds are basic, and as many independent tight rows are
        not. So this needs nothing of the solver's own basis, which may be of a presolved program.
        """
        from scipy import linalg, sparse
        from scipy.sparse.linalg import splu

        matrix, lower, upper, floor, ceiling = self.rows
        both = sparse.vstack((matrix, sparse.eye_array(len(self.x))), format="csr")
        lower, upper, activity = np.r_[lower, floor], np.r_[upper, ceiling], both @ self.x
        nearer_lower = activity - lower <= upper - activity
        sign, side = np.where(nearer_lower, 1.0, -1.0), np.where(nearer_lower, lower, upper)
        span = np.where(np.isfinite(ceiling - floor), np.minimum(ceiling - floor, 1.0), 0.0)
        tight = np.abs(activity - side) <= TIGHT * (abs(both) @ (np.abs(self.x) + span / 100))
        count = matrix.shape[0]
        free_at_zero = np.isinf(side[count:]) & (self.x == 0)
        basic, rows = np.flatnonzero(~tight[count:] & ~free_at_zero), np.flatnonzero(tight[:count])
        if not 0 < len(basic) <= len(rows):
            return None
        block = matrix[rows][:, basic].toarray()
        for axis in (1, 0, 1):
            block /= np.abs(block).max(axis=axis, keepdims=True).clip(1e-300)
        priced = np.where(self.duals[rows] != 0, 1.0, 1e-3)
        triangle, order = linalg.qr(block.T * priced, mode="r", pivoting=True)
        if abs(triangle[len(basic) - 1, len(basic) - 1]) < NOISE:
            return None
        resting = np.flatnonzero(tight[count:] | free_at_zero) + count
        chosen = np.r_[rows[order[: len(basic)]], resting]
        slacks = sparse.csr_array(sparse.diags_array(sign[chosen]) @ both[chosen])
        factors = splu(sparse.csc_array(slacks[: len(basic)][:, basic].T))
        return basic, slacks, np.asarray(-sign * side, dtype=float)[chosen], factors

    def tableau(self, column: int, integer: Bools) -> TableauRow | None:
        if self._basis is None or column not in self._basis[0]:
            return None
        basic, slacks, constants, factors = self._basis
        weights = factors.solve((basic == column).astype(float))
        rows, bounds = slacks[: len(basic)], slacks[len(basic) :]
        sizes = abs(rows).max(axis=1).toarray().ravel() * np.abs(weights)
        weights[sizes < NOISE * sizes.max()] = 0.0
        rest = bounds @ (weights @ rows)
        rest[np.abs(rest) < NOISE * (abs(bounds) @ (np.abs(weights) @ abs(rows)))] = 0.0
        coefficients = np.r_[-weights, rest]
        used = coefficients != 0
        slacks, constants = slacks[used], constants[used]
        if not np.isfinite(constants).all():
            return None  # a free column is nonbasic, and is no distance from anything
        is_integer = np.pad(integer, (0, len(self.x) - len(integer)))
        spoilt = slacks.copy()
        spoilt.data = (slacks.data % 1 != 0) | (~is_integer[slacks.indices] & (slacks.data != 0))
        whole = (spoilt.sum(axis=1) == 0) & (constants % 1 == 0)
        expressions = slacks @ Expression.of_columns(np.arange(len(self.x))) + constants
        value = float(coefficients[used] @ constants)
        return TableauRow(value, coefficients[used], expressions, whole)
