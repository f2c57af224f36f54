"""The `qp` relaxation for a sum of squares whose Hessian would lose digits.

With a QR factorisation of the continuous columns, `x = origin + T·z` makes those columns
orthonormal. The squares are moved there in twice the precision, and only then multiplied out.
T need not be accurate: whatever it is, the program in z is the same program.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse

from bnb.algebra.formula import Formula
from bnb.algebra.rows import Row, SparseRows
from bnb.algebra.sums import accurate_product
from bnb.common import Floats, Ints
from bnb.node import Changes, Child, Outcome, Subproblem
from bnb.problems.model.program import Program
from bnb.protocols import Relaxation
from relaxations.qp.relaxation import QuadraticRelaxation, with_fallback
from relaxations.qp.structure import LARGEST_DEFAULT

DEPENDENT = 1e-14
"""With columns of unit length, a smaller diagonal entry of R leaves no digit to work with."""
MOST_WORK = 3e7
"""Products in twice the precision: squares and rows, times the square of the columns."""


class Orthogonalised(NamedTuple):
    program: Program
    """In z. The bounds of the mixed columns are its last rows."""
    origin: Floats
    transform: sparse.csr_array
    """T, which is the identity outside the mixed columns."""
    mixed: Ints


_KNOWN: WeakKeyDictionary[Program, Orthogonalised | None] = WeakKeyDictionary()


def orthogonalised(program: Program) -> Orthogonalised | None:
    """None unless the rows are linear and the objective is squares that were not multiplied out."""
    if program not in _KNOWN:
        _KNOWN[program] = None if program.is_quadratic else _orthogonalised(program)
    return _KNOWN[program]


def _orthogonalised(program: Program) -> Orthogonalised | None:
    written, size = program.written * program.sign, len(program.names)
    bends, squares = written.hessian.diagonal(), written.squares
    ridge = np.flatnonzero(bends > 0)
    weights = np.r_[squares.weights, bends[ridge] / 2]
    if program.nonlinear_rows or written.rest.atoms or written.hessian.nnz > len(ridge):
        return None
    factor = sparse.vstack([squares.matrix, sparse.eye_array(size, format="csr")[ridge]], "csr")
    curved = (abs(factor).sum(axis=0) > 0) & (program.lower < program.upper)
    mixed = np.flatnonzero(curved & ~program.integer)
    work = (len(weights) + len(program.row_names)) * curved.sum() ** 2
    if size > LARGEST_DEFAULT or work > MOST_WORK or (weights <= 0).any():
        return None
    offsets, roots = np.r_[squares.offsets, np.zeros(len(ridge))], np.sqrt(weights)
    scaled = factor.toarray() * roots[:, None]
    lengths = np.linalg.norm(scaled, axis=0)
    triangle = np.asarray(np.linalg.qr(scaled[:, mixed] / lengths[mixed], mode="r"))
    if len(weights) < len(mixed) or (np.abs(triangle.diagonal()) < DEPENDENT).any():
        return None
    transform = np.eye(size)
    inverse = linalg.solve_triangular(triangle, np.eye(len(mixed)))
    transform[np.ix_(mixed, mixed)] = inverse / lengths[mixed, None]
    moved = _times(factor, transform, mixed)

    origin = np.clip(0.0, program.lower, program.upper)
    for columns in (np.flatnonzero(curved), mixed):  # the second time, beside rounded integers
        residuals, own = accurate_product(factor, origin, offsets), moved[:, columns]
        own = own * roots[:, None]
        norms = np.linalg.norm(own, axis=0)
        step = np.linalg.lstsq(own / norms, -residuals * roots, rcond=1e-8)[0] / norms
        origin = np.clip(origin + transform[:, columns] @ step, program.lower, program.upper)
        origin[program.integer] = np.rint(origin[program.integer])
    residuals = accurate_product(factor, origin, offsets)
    cost = sparse.csr_array(written.cost[None])
    hessian = moved.T @ (moved * weights[:, None])

    bounded = mixed[np.isfinite(program.lower[mixed]) | np.isfinite(program.upper[mixed])]
    matrix = sparse.vstack([program.matrix, sparse.eye_array(size, format="csr")[bounded]], "csr")
    lower, upper = program.lower - origin, program.upper - origin
    least, most = lower[bounded], upper[bounded]
    lower[mixed], upper[mixed] = -np.inf, np.inf
    in_z = replace(
        program,
        lower=lower,
        upper=upper,
        row_names=(*program.row_names, *(program.names[j] for j in bounded)),
        matrix=sparse.csr_array(_times(matrix, transform, mixed)),
        row_lower=np.r_[-accurate_product(program.matrix, origin, -program.row_lower), least],
        row_upper=np.r_[-accurate_product(program.matrix, origin, -program.row_upper), most],
        cost=_times(cost, transform, mixed)[0] + 2 * (weights * residuals) @ moved,
        hessian=sparse.csr_array(hessian + hessian.T),
        offset=accurate_product(cost, origin, written.offset).item() + weights @ residuals**2,
        maximise=False,
        nonlinear_objective=Formula(),
    )
    return Orthogonalised(in_z, origin, sparse.csr_array(transform), mixed)


def _times(matrix: sparse.csr_array, transform: Floats, mixed: Ints) -> Floats:
    """`matrix @ transform`, with each entry rounded once."""
    product: Floats = matrix.toarray()
    for j in mixed.tolist():
        product[:, j] = accurate_product(matrix, transform[:, j])
    return product


class FactoredRelaxation(Relaxation):
    """`QuadraticRelaxation` in z, asked and answering in x."""

    def __init__(self, found: Orthogonalised, fallback: Callable[[], Relaxation]) -> None:
        self._found, self._inner = found, QuadraticRelaxation(found.program)
        self._build_fallback = fallback
        self._asked: tuple[Row, ...] = ()
        self._rows: tuple[Row, ...] = ()

    def _in_z(self, node: Subproblem) -> Subproblem:
        _, origin, transform, mixed = self._found
        if node.rows is not self._asked:
            rows = SparseRows.of([row for row in node.rows if (row.index < len(origin)).all()])
            matrix = rows.csr(len(origin))
            sides = (-accurate_product(matrix, origin, -side) for side in (rows.lower, rows.upper))
            lines = zip(_times(matrix, transform.toarray(), mixed), *sides, strict=True)
            self._asked = node.rows
            self._rows = tuple(Row(a.nonzero()[0], a[a != 0], low, high) for a, low, high in lines)
        lower, upper = node.lower - origin, node.upper - origin
        lower[mixed], upper[mixed] = -np.inf, np.inf
        return replace(node, lower=lower, upper=upper, rows=self._rows)

    def _in_x(self, changes: Changes) -> Changes:
        shift = self._found.origin[np.asarray(changes.column)]
        return Changes(changes.column, changes.lower + shift, changes.upper + shift)

    def solve(self, node: Subproblem) -> Outcome:
        outcome = self._inner.solve(self._in_z(node))
        if outcome.x is not None:
            outcome.x = accurate_product(self._found.transform, outcome.x, self._found.origin)
        if outcome.fixings is not None:
            outcome.fixings = self._in_x(outcome.fixings)
        return with_fallback(outcome, node, self._build_fallback)

    def branch(self, node: Subproblem, outcome: Outcome) -> Sequence[Child] | None:
        children = self._inner.branch(self._in_z(node), outcome)
        return children and [c._replace(changes=self._in_x(c.changes)) for c in children]
