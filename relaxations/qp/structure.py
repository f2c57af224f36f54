"""Which programs the `qp` relaxation can take, and on which it is the fastest."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from bnb.common import Floats
from bnb.problems.model.program import Program
from bnb.reformulation.convexity.squares import ROUNDING
from bnb.reformulation.lifted.propagation import implied_bounds

LARGEST = 3000
"""Columns and rows together: the tableau is dense."""
LARGEST_DEFAULT = 1000
SMALL_TREE = 1.5e8
"""The whole tree's nodes times the tableau's entries, below which cuts have no time to pay."""
FEW_BINARIES = 12
FLAT_INTEGERS = 40
"""Past so many integers without curvature, cuts and strong branching pay."""
PERSPECTIVE_PAYS = 550
"""The separable share of the Hessian, times the square of the number of switched columns, from
which perspective cuts beat fast nodes. It is twice this where those columns take either sign."""


def objection(program: Program) -> str | None:
    """Why the relaxation cannot apply, if so."""
    if not program.is_quadratic:
        return "it needs linear rows and a quadratic objective"
    if _size(program) > LARGEST:
        return "it works on dense matrices, and this model is too large"
    if not is_convex(program):
        return "it needs an objective that is convex in all its variables, binaries too"
    return None


def is_fastest(program: Program) -> bool:
    """Whether it beats the outer approximation, whose strength is its cuts. See `bench/qp.py`."""
    if not program.is_quadratic or not program.hessian.nnz or _size(program) > LARGEST_DEFAULT:
        return False
    movable, curved = program.lower < program.upper, program.hessian.diagonal() != 0
    whole, binary = program.integer & movable, program.binary & movable
    if binary.sum() == whole.sum() and 2 ** int(binary.sum()) * _size(program) ** 2 <= SMALL_TREE:
        return True
    pattern = (program.matrix != 0).astype(float)
    lengths = pattern @ movable
    links = pattern[(lengths == 2) & (pattern @ binary == 1) & (pattern @ whole == 1)]
    if (binary & curved).sum() > FEW_BINARIES:
        return False  # the outer approximation makes use of b² = b
    if not links.shape[0]:
        return bool((whole & ~curved).sum() <= FLAT_INTEGERS)
    switched = (links.sum(axis=0) > 0) & curved & ~whole & movable
    priced = curved | (links[links @ switched > 0].sum(axis=0) > 0)
    count = int(switched.sum())
    if (whole & ~priced).sum() > FEW_BINARIES or (lengths > 2).sum() > max(10, count / 2):
        return False  # fixed charges in a network of rows, where rounding cuts close the gap
    either_sign = (implied_bounds(program)[0][switched] < 0).all()
    return least_eigenvalue(program) * count**2 <= PERSPECTIVE_PAYS * (1 + either_sign)


def _size(program: Program) -> int:
    return int((program.lower < program.upper).sum() + (np.diff(program.matrix.indptr) > 0).sum())


def is_convex(program: Program) -> bool:
    """Whether no eigenvalue is below zero by more than rounding error."""
    return least_eigenvalue(program) >= -ROUNDING * int(
        np.count_nonzero(program.hessian.diagonal())
    )


def least_eigenvalue(program: Program) -> float:
    """Of the minimised Hessian on the curved columns that are not fixed, with a diagonal of 1."""
    columns = program.lower < program.upper
    hessian = program.hessian if columns.all() else program.hessian[columns][:, columns]
    block: Floats = program.sign * hessian.toarray()
    used = block.any(axis=0)
    block = block[used][:, used]
    if not len(block) or block.diagonal().min() <= 0:
        return -np.inf if len(block) else 0.0
    sizes = np.sqrt(block.diagonal())
    return float(linalg.eigvalsh(block / np.outer(sizes, sizes), subset_by_index=(0, 0))[0])
