"""Which programs the semidefinite bound can take, and on which it is the fastest."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bnb.problems.model.program import Program
from bnb.reformulation.lifted.propagation import implied_bounds
from relaxations.qp.structure import is_convex

LARGEST = 2000
LARGEST_DEFAULT = 250
"""The bound is dense, so beyond so many variables it is not the default."""
SPARSE_PRODUCTS = 3
"""With at most so many products a variable, linearising them beats the semidefinite bound.
On ranges the LP wins up to there only with integers in rows, and otherwise up to one product."""
FEW_VARIABLES = 7
DENSE_PRODUCTS, LARGEST_DENSE_DEFAULT = 10, 600
"""With so many products a variable, the LP on ranges is hopeless, and the limit is higher."""


def objection(program: Program) -> str | None:
    """Why the relaxation cannot apply, if so."""
    if not program.is_quadratic or not program.hessian.nnz:
        return "it needs a quadratic objective and linear rows"
    if max(program.matrix.shape[0] // 5, len(program.names)) > LARGEST:
        return "it works on dense matrices, and this model is too large"
    lower, upper = implied_bounds(program)
    for column in np.flatnonzero(np.isinf(upper - lower)):
        return f"it needs bounds on all variables, and {program.names[column]} lacks one"
    return None


def is_fastest(program: Program) -> bool:
    """Whether it beats the LP and the active-set method. See `bench/box_qp.py`."""
    free = program.lower < program.upper
    size, products = int(np.count_nonzero(free)), sparse.triu(program.hessian, 1).nnz
    if not program.is_quadratic:
        return False
    if program.is_binary_quadratic:
        return size <= LARGEST_DEFAULT and products > SPARSE_PRODUCTS * size
    if size <= LARGEST_DEFAULT:
        has_cuts = program.integer[free].any() and program.matrix.nnz
        least = SPARSE_PRODUCTS if has_cuts or size <= FEW_VARIABLES else 1
    elif size <= LARGEST_DENSE_DEFAULT:
        least = DENSE_PRODUCTS
    else:
        return False
    return products > least * size and not is_convex(program)
