"""A quadratic program as dense arrays, and the part of it that a box leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.problems.model.program import Program

EPSILON = 2.0**-53


@dataclass(frozen=True)
class DenseProgram:
    """Minimise `constant + linear·x + x'·quadratic·x`, `row_lower ≤ matrix·x ≤ row_upper`."""

    quadratic: Floats
    linear: Floats
    matrix: Floats
    row_lower: Floats
    row_upper: Floats
    constant: float
    largest: Floats
    """Each row's largest coefficient in the model, those of the columns left out included."""

    @staticmethod
    def of(program: Program, columns: Ints) -> DenseProgram:
        """The program on these columns, with the others at zero."""
        sign, matrix = program.sign, program.matrix.toarray()
        return DenseProgram(
            sign / 2 * program.hessian[columns][:, columns].toarray(),
            sign * program.cost[columns],
            matrix.take(columns, axis=1),
            program.row_lower,
            program.row_upper,
            sign * program.offset,
            np.abs(matrix).max(axis=1, initial=0.0),
        )

    def with_rows(
        self, matrix: Floats, lower: Floats, upper: Floats, columns: Ints
    ) -> DenseProgram:
        """The rows are on all the model's columns, of which this program has `columns`."""
        return replace(
            self,
            matrix=np.vstack([self.matrix, matrix[:, columns]]),
            largest=np.r_[self.largest, np.abs(matrix).max(axis=1, initial=0.0)],
            row_lower=np.r_[self.row_lower, lower],
            row_upper=np.r_[self.row_upper, upper],
        )

    def on_unit_box(self, lower: Floats, upper: Floats) -> DenseProgram:
        """The program in `t`, for `x = lower + (upper − lower)·t`."""
        width, moved, activity = upper - lower, self.quadratic @ lower, self.matrix @ lower
        return DenseProgram(
            self.quadratic * np.outer(width, width),
            (self.linear + 2.0 * moved) * width,
            self.matrix * width,
            self.row_lower - activity,
            self.row_upper - activity,
            self.constant + float((self.linear + moved) @ lower),
            self.largest,
        )

    def value_error(self, lower: Floats, upper: Floats) -> float:
        """The most that rounding in `on_unit_box` adds to the objective anywhere in the box."""
        size = np.abs(lower) + (upper - lower)
        terms = abs(self.constant) + (np.abs(self.linear) + np.abs(self.quadratic) @ size) @ size
        return (2 * len(size) + 8) * EPSILON * float(terms)

    def row_errors(self, lower: Floats, upper: Floats) -> Floats:
        """The same for the activity of each row."""
        terms = np.abs(self.matrix) @ (np.abs(lower) + (upper - lower))
        return (np.count_nonzero(self.matrix, axis=1) + 4) * EPSILON * terms

    def binding(self, lower: Floats, upper: Floats) -> Bools:
        """The rows that some point of the box violates."""
        least, most = self._activities(lower, upper)
        return (least < self.row_lower) | (most > self.row_upper)

    def is_missed(self, lower: Floats, upper: Floats) -> bool:
        """Whether the whole box violates some row, by 1e-9 of its largest coefficient or more."""
        least, most = self._activities(lower, upper)
        room = 1e-9 * self.largest + self.row_errors(lower, upper)
        return bool(((least - self.row_upper > room) | (self.row_lower - most > room)).any())

    def _activities(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        ends = self.matrix * lower, self.matrix * upper
        return np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
