"""The standard form: a quadratic and affine functions of ``z = (1, u, t)``.

The variables u lie in [−1, 1], and the binary ones are ±1. The sides t are free, and scaled so
that the range asked for is [−1, 1]. This is the form of Cifuentes, Dey and Xu after a change of
variables, in which each nonnegative variable or slack of theirs is one affine function of z.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bnb.common import Floats, Ints
from relaxations.sensitivity.envelope import Box, Piece
from relaxations.sensitivity.parametric import Parametric


@dataclass(frozen=True)
class Affine:
    """Affine functions of z, one a row, of unit length."""

    matrix: sparse.csr_array
    size: Floats
    """The summed sizes of the terms that each was computed from, for bounding its rounding."""

    @classmethod
    def of(cls, matrix: sparse.csr_array, size: Floats | None = None) -> "Affine":
        matrix = sparse.csr_array(matrix)
        size = abs(matrix).sum(axis=1) if size is None else size
        length = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        length[length == 0] = 1.0
        return cls(sparse.csr_array(sparse.diags_array(1 / length) @ matrix), size / length)

    @classmethod
    def stacked(cls, *parts: "Affine") -> "Affine":
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, np.concatenate([part.size for part in parts]))

    def take(self, rows: Ints) -> "Affine":
        return Affine(self.matrix[rows], self.size[rows])

    @property
    def count(self) -> int:
        return len(self.size)


class StandardForm:
    """The model within `domain`, whose bounds must hold for all sides in `valid`.

    Fixed variables are left out, and so are the sides that `valid` fixes.
    """

    def __init__(self, model: Parametric, domain: Box, sides: Box, valid: Box) -> None:
        program = model.program
        self.valid = valid
        self._centre = (sides.lower + sides.upper) / 2
        self._scale = np.where(
            sides.upper > sides.lower, (sides.upper - sides.lower) / 2, model.unit
        )
        self._moving = np.flatnonzero(valid.lower < valid.upper)
        free = np.flatnonzero(domain.lower < domain.upper)
        self.variables, self.order = len(free), 1 + len(free) + len(self._moving)
        self.steps = np.where(program.integer[free], (domain.upper - domain.lower)[free], 0.0)
        """How many whole steps each variable can take: 1 if binary, 0 if continuous."""
        centre = np.r_[(domain.lower + domain.upper) / 2, self._centre]
        half = np.r_[(domain.upper - domain.lower) / 2, self._scale]
        columns = np.r_[free, model.variables + self._moving]
        # (1, x, b) = change · z
        places = (
            np.r_[np.arange(len(centre) + 1), columns + 1],
            np.r_[np.zeros(len(centre) + 1, dtype=np.int64), np.arange(1, self.order)],
        )
        change = sparse.csr_array(
            (np.r_[1.0, centre, half[columns]], places), shape=(len(centre) + 1, self.order)
        )
        reach = abs(change).sum(axis=1)
        cost = sparse.csr_array(program.cost[None, :] / 2)
        whole = sparse.block_array(
            [[sparse.csr_array([[program.offset]]), cost], [cost.T, program.hessian / 2]],
            format="csr",
        )
        self.objective = sparse.csr_array(change.T @ whole @ change)
        self.objective_size = float(reach @ (abs(whole) @ reach))

        def excess(rows: Ints, side: Floats, sign: float) -> Affine:
            constant = sparse.csr_array(-side[rows, None])
            terms = sign * sparse.hstack([constant, program.matrix[rows]], format="csr")
            return Affine.of(terms @ change, abs(terms) @ reach)

        lower, upper = program.row_lower, program.row_upper
        self.equalities = excess(np.flatnonzero(lower == upper), lower, 1.0)
        """These are zero at every solution."""
        slacks = Affine.stacked(
            excess(np.flatnonzero(np.isfinite(lower) & (lower != upper)), lower, 1.0),
            excess(np.flatnonzero(np.isfinite(upper) & (lower != upper)), upper, -1.0),
        )
        self.slacks = slacks.take(self._binding(slacks.matrix))
        """These are nonnegative at every solution."""

    def _binding(self, slacks: sparse.csr_array) -> Ints:
        """The slacks that the variables' bounds alone do not keep nonnegative."""
        constant = slacks[:, [0]].toarray().ravel()
        on_sides = abs(slacks[:, 1 + self.variables :]).sum(axis=1) > 0
        return np.flatnonzero(on_sides | (constant < abs(slacks[:, 1:]).sum(axis=1)))

    @property
    def side_entries(self) -> Ints:
        """Where 1 and t stand in z."""
        return np.r_[0, np.arange(1 + self.variables, self.order)]

    def shifted(self, entries: Ints, sign: float, constant: Floats | float) -> Affine:
        """``constant + sign · z[entry]`` for each entry."""
        count = len(entries)
        values = np.r_[np.broadcast_to(constant, count), np.full(count, sign)]
        places = np.tile(np.arange(count), 2), np.r_[np.zeros_like(entries), entries]
        matrix = sparse.csr_array((values, places), shape=(count, self.order))
        return Affine.of(matrix)

    def lifted(self, points: Floats) -> Floats:
        """(1, t) for each point."""
        return np.c_[np.ones(len(points)), ((points - self._centre) / self._scale)[:, self._moving]]

    def piece(self, matrix: Floats, refutes: bool = False) -> Piece:
        """The function ``(1, t)' matrix (1, t)`` of the sides."""
        full = np.zeros((len(self._centre) + 1,) * 2)
        entries = np.r_[0, self._moving + 1]
        full[np.ix_(entries, entries)] = matrix
        return Piece(full, self._centre, self._scale, self.valid, refutes)
