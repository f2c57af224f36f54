"""A cone program, as rows whose convexity a model can prove."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula, apply, total, variable
from bnb.common import Bools, Floats
from bnb.problems.model.program import Row


class ConeRows:
    """Each method asks that some affine functions lie in a cone. It may add columns."""

    def __init__(self, lower: Floats, upper: Floats, integer: Bools) -> None:
        self.domain: tuple[list[float], list[float], list[bool]]
        self.domain = (lower.tolist(), upper.tolist(), integer.tolist())
        self.rows: list[Row] = []
        self.source = -1
        """The id of CVXPY's constraint that is being written."""
        self.sources: dict[str | tuple[int, str], int] = {}
        """That of each row, by name, and of each bound, by column and side."""

    def _add(self, body: Formula, lower: float = -math.inf, upper: float = 0.0) -> None:
        self.rows.append(Row(f"c{len(self.rows)}", body, lower, upper))
        self.sources[self.rows[-1].name] = self.source

    def zero(self, entry: Formula) -> None:
        self._add(entry, 0.0, 0.0)

    def nonnegative(self, entry: Formula) -> None:
        """CVXPY writes most bounds as rows.

        Division rounds, as in `0.1·x ≤ 0.3`. So the row stays, to be judged with its tolerance,
        where the bound would cross the other one or cut off a whole number.
        """
        lower, upper, integer = self.domain
        if entry.constant == math.inf:
            return
        if len(entry.linear) != 1:
            self._add(entry, 0.0, math.inf)
            return
        ((column, weight),) = entry.linear.items()
        limit = bound = -entry.constant / weight + 0.0
        if integer[column] and math.isclose(limit, np.rint(limit), rel_tol=1e-9):
            bound = float(np.rint(limit))
        if limit > lower[column] if weight > 0 else limit < upper[column]:
            self.sources[column, "lower" if weight > 0 else "upper"] = self.source
        if weight > 0:
            bound = min(bound, limit, upper[column])
            lower[column] = max(lower[column], bound)
        else:
            bound = max(bound, limit, lower[column])
            upper[column] = min(upper[column], bound)
        if bound != limit:
            self._add(entry, 0.0, math.inf)

    def named(self, entry: Formula, lower: float = -math.inf) -> Formula:
        """A new column that equals the entry."""
        column = variable(len(self.domain[0]))
        for side, value in zip(self.domain, (lower, math.inf, False), strict=True):
            side.append(value)  # type: ignore[attr-defined]
        self.zero(column - entry)
        return column

    def _signed(self, entry: Formula) -> Formula:
        """The entry, kept nonnegative in a way that shows in the bounds."""
        if len(entry.linear) > 1 or (entry.linear and entry.constant):
            return self.named(entry, 0.0)
        self.nonnegative(entry)
        return Formula(max(entry.constant, 0.0)) if entry.is_constant else entry

    def second_order(self, top: Formula, entries: Sequence[Formula]) -> None:
        """`‖entries‖ ≤ top`. CVXPY writes `‖u‖² ≤ y·z` as `‖(y − z, 2u)‖ ≤ y + z`; undo that."""
        if len(entries) < 2:
            for entry in entries or [Formula()]:
                self.nonnegative(top - entry)
                self.nonnegative(top + entry)
            return
        y, z = sorted((top + entries[0], top - entries[0]), key=lambda side: len(side.linear))
        squares = total(entry**2 for entry in entries[1:])
        if y.is_constant and y.constant > 0 and not z.is_constant:
            self._add(squares * (1 / y.constant) - z)
        elif all(len(side.linear) == 1 and not side.constant for side in (y, z)) and not (
            y.columns & z.columns or (y.columns | z.columns) & squares.columns
        ):
            self._add(squares - self._signed(y) * self._signed(z))
        else:
            self._add((entries[0] ** 2 + squares) ** 0.5 - top)

    def exponential(self, x: Formula, y: Formula, z: Formula) -> None:
        """The closure of `y·exp(x/y) ≤ z`, `y > 0`."""
        if y.is_constant and y.constant > 0:
            self._add(apply("exp", x * (1 / y.constant)) * y.constant - z)
            return
        y, z = self._signed(y), self._signed(z)
        if y.is_constant or (z.is_constant and z.constant <= 0):
            self.zero(y)
            self.nonnegative(-x)
        else:
            self._add(x + y * apply("log", y / z))

    def power(self, share: float, x: Formula, y: Formula, z: Formula) -> None:
        """`|z| ≤ x^share · y^(1 − share)`."""
        mean = self._signed(x) ** float(share) * self._signed(y) ** float(1 - share)
        self._add(apply("abs", z) - mean)


def affine_rows(matrix: object, constants: Floats) -> list[Formula]:
    """`constants + matrix·x`, entry by entry."""
    rows = sparse.csr_array(matrix)
    rows.sum_duplicates()
    columns, values = (np.split(part, rows.indptr[1:-1]) for part in (rows.indices, rows.data))
    return [
        Formula(constant, dict(zip(at.tolist(), weights.tolist(), strict=True)))
        for constant, at, weights in zip(constants.tolist(), columns, values, strict=False)
    ]
