"""A model whose varying right-hand sides are variables, and the bounds that its rows imply."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from bnb.common import Floats, InputError
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from bnb.problems.model.program import Program
from relaxations.engines.lp import LinearProgram
from relaxations.sensitivity.envelope import Box

PADDING = 1e-9
"""Implied bounds are widened by this share, to cover the rounding in their derivation."""


class Side(NamedTuple):
    row: int
    which: Literal["lower", "upper", "both"]


def with_sides(program: Program, sides: Sequence[Side], values: Floats) -> Program:
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    for (row, which), value in zip(sides, values, strict=True):
        if which != "upper":
            lower[row] = value
        if which != "lower":
            upper[row] = value
    return dataclasses.replace(program, row_lower=lower, row_upper=upper)


class Parametric:
    """`program` is to be minimised. Its last columns are the sides: ``a·x ≤ b`` is ``a·x − b ≤ 0``.

    A slack is then an affine function of the columns, so it needs no bound of its own.
    """

    def __init__(self, original: Program, sides: Sequence[Side]) -> None:
        self.variables, count = len(original.names), len(sides)
        rows = np.array([side.row for side in sides])
        self.loosening = np.array([{"upper": 1, "lower": -1, "both": 0}[s.which] for s in sides])
        self.own = np.where(self.loosening > 0, original.row_upper[rows], original.row_lower[rows])
        """The sides as the model states them."""
        lower, upper = original.row_lower.copy(), original.row_upper.copy()
        lower[rows[self.loosening <= 0]], upper[rows[self.loosening >= 0]] = -np.inf, np.inf
        kept = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        varying = original.matrix[rows]
        matrix = sparse.block_array(
            [[original.matrix[kept], None], [varying, -sparse.eye_array(count)]], format="csr"
        )
        matrix.eliminate_zeros()
        largest = abs(varying).max(axis=1).toarray().ravel()
        self.unit = np.where(largest > 0, largest, 1.0)
        """A typical change of each side."""
        hessian = sparse.csr_array(original.sign * original.hessian, copy=True)
        hessian.resize((matrix.shape[1],) * 2)
        whole = original.integer
        lowest = np.where(whole, np.ceil(original.lower - 1e-9), original.lower)
        highest = np.where(whole, np.floor(original.upper + 1e-9), original.upper)
        self._names = original.names
        self.program = Program(
            names=tuple(map(str, range(matrix.shape[1]))),
            lower=np.r_[lowest, np.full(count, -np.inf)],
            upper=np.r_[highest, np.full(count, np.inf)],
            integer=np.r_[whole, np.zeros(count, dtype=bool)],
            row_names=tuple(map(str, range(matrix.shape[0]))),
            matrix=matrix,
            row_lower=np.r_[lower[kept], np.where(self.loosening > 0, -np.inf, 0.0)],
            row_upper=np.r_[upper[kept], np.where(self.loosening < 0, np.inf, 0.0)],
            cost=np.r_[original.sign * original.cost, np.zeros(count)],
            hessian=hessian,
            offset=original.sign * original.offset,
        )

    @property
    def stated(self) -> Box:
        """The variables' own bounds."""
        return Box(self.program.lower[: self.variables], self.program.upper[: self.variables])

    def propagated(self, domain: Box, sides: Box) -> Box | None:
        """`domain`, narrowed row by row for sides in this box. None if there is no solution."""
        from bnb.reformulation.lifted.propagation import Propagator

        lower, upper = np.r_[domain.lower, sides.lower], np.r_[domain.upper, sides.upper]
        if not Propagator(self.program).tighten(lower, upper):
            return None
        lower, upper = lower[: self.variables], upper[: self.variables]
        size = sum(np.where(np.isfinite(bound), np.abs(bound), 0.0) for bound in (lower, upper))
        padding = PADDING * size * ~self.program.integer[: self.variables]
        return Box(
            np.maximum(domain.lower, lower - padding), np.minimum(domain.upper, upper + padding)
        )

    def bounded(self, sides: Box) -> Box | None:
        """Finite bounds on all variables for sides in this box. None if there is no solution."""
        program, domain = self.program, self.propagated(self.stated, sides)
        if domain is None or np.isfinite(domain).all():
            return domain
        lower, upper = np.r_[domain.lower, sides.lower], np.r_[domain.upper, sides.upper]
        size = len(lower)
        lp = LinearProgram(np.zeros(size), program.matrix, program.row_lower, program.row_upper)
        for sign, bounds, word in ((1.0, lower, "lower"), (-1.0, upper, "upper")):
            for column in np.flatnonzero(np.isinf(bounds)):
                lp.set_objective(sign * (np.arange(size) == column))
                outcome = lp.solve(lower, upper, Subproblem(lower, upper, Deadline()))
                if outcome.verdict is Verdict.INFEASIBLE:
                    return None
                if outcome.x is None:
                    raise InputError(
                        f"the variable {self._names[column]} is unbounded: it has no {word} bound, "
                        "and the rows imply none. Multipliers prove a bound only if every "
                        "variable is bounded, so give it one"
                    )
                # These programs have unbounded columns, so their bounds rest on a tolerance.
                bounds[column] = sign * (outcome.bound - 1e-6 * np.abs(outcome.x).max())
        return Box(lower[: self.variables], upper[: self.variables])

    def domain_for(self, sides: Box) -> tuple[Box, Box] | None:
        """Finite bounds on the variables, and the sides they hold for: all, where that is cheap."""
        near = self.bounded(sides)
        if near is None:
            return None
        everywhere = Box.everywhere(len(self.own))
        far = self.propagated(self.stated, everywhere)
        if far is not None:
            width, needed = far.upper - far.lower, near.upper - near.lower
            if np.isfinite(width).all() and (width <= 100 * needed)[needed > 0].all():
                return far, everywhere
        return near, sides
