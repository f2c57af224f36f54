"""Which programs the semidefinite bound can take, and on which it is the fastest."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import lsqr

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
FEW_DIRECTIONS, VARIABLES_PER_DIRECTION = 6, 30
CUT_LIKE_PRODUCTS, CUT_LIKE_SIZES = (1.5, 8), (40, 400)
"""The products a variable, and the variables, at which it wins on a program like a maximum cut."""
FLAT = 0.05
"""The slope at the centre of such a program is below this share of its products."""
LARGEST_LATTICE = 150
"""On larger plane lattices the LP wins, since odd cycles all but describe their cuts."""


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
    """Whether it beats the LP and the active-set method."""
    free = program.lower < program.upper
    size, products = int(np.count_nonzero(free)), sparse.triu(program.hessian, 1).nnz
    if not program.is_quadratic:
        return False
    if program.is_binary_quadratic:
        dense = size <= LARGEST_DEFAULT and products > SPARSE_PRODUCTS * size
        return dense or _is_cut_like(program, size, products)
    if size <= LARGEST_DEFAULT:
        has_cuts = program.integer[free].any() and program.matrix.nnz
        least = SPARSE_PRODUCTS if has_cuts or size <= FEW_VARIABLES else 1
    elif size <= LARGEST_DENSE_DEFAULT:
        least = DENSE_PRODUCTS
    else:
        return False
    if products <= least * size or is_convex(program):
        return False
    return not _has_few_concave_directions(program, size)


def _has_few_concave_directions(program: Program, size: int) -> bool:
    """Whether the LP, which branches on those directions alone, has a small tree."""
    curved = np.flatnonzero(np.diff(program.hessian.indptr))
    form = program.sign * program.hessian[curved][:, curved].toarray()
    scale = np.sqrt(np.abs(form.diagonal()))
    if not scale.all() or (program.integer.any() and size <= LARGEST_DEFAULT):
        return False
    values = np.linalg.eigvalsh(form / np.outer(scale, scale))
    concave = np.count_nonzero(values < -1e-14 * len(values))
    return bool(concave <= min(size // VARIABLES_PER_DIRECTION, FEW_DIRECTIONS))


def _is_cut_like(program: Program, size: int, products: int) -> bool:
    """Whether the objective is flat at the centre, so that the LP stays there and proves little."""
    least, most = CUT_LIKE_PRODUCTS
    if not (CUT_LIKE_SIZES[0] <= size <= CUT_LIKE_SIZES[1] and least < products / size <= most):
        return False
    equal = program.row_lower == program.row_upper
    rows, centre = program.matrix[equal], (program.lower + program.upper) / 2
    centre += lsqr(rows, program.row_lower[equal] - rows @ centre)[0]
    slope = (program.cost + program.hessian @ centre) * (program.lower < program.upper)
    slope -= rows.T @ lsqr(rows.T, slope)[0]
    if np.abs(slope).sum() > FLAT * abs(sparse.triu(program.hessian, 1)).sum() * 2:
        return False
    return size <= LARGEST_LATTICE or not _is_like_a_plane(program.hessian)


def _is_like_a_plane(graph: sparse.csr_array) -> bool:
    """Whether it has about a torus's cycles of length four, and bandwidth of twice √size."""
    links = sparse.csr_array(sparse.triu(graph, 1) + sparse.tril(graph, -1) != 0, dtype=float)
    common = sparse.triu(links @ links, 1).data
    if (common * (common - 1)).sum() / 4 < (links.nnz / 2 - links.shape[0]) / 2:
        return False
    place, edges = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)), graph.tocoo()
    largest = np.bincount(connected_components(graph, directed=False)[1]).max()
    return bool(np.abs(place[edges.row] - place[edges.col]).max() ** 2 <= 6 * largest)
