"""An LP of the inner model, put back into the variables, rows and units that the user stated."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Floats
from bnb.reformulation.lifted.problem import ConvexModel
from bnb.search.linear import LinearRows, SolvedProgram

Sided = tuple[sparse.csr_array, Floats, Floats]
LARGEST_WHOLE = 2**20


def as_stated(
    problem: ConvexModel, inner: Callable[[], SolvedProgram], cuts: Sequence[Row]
) -> SolvedProgram:
    """The model's linear rows come first, in their order, then the cuts, then the LP's own rows.

    A stated row that the LP holds in another form, or as a bound, has the multiplier zero.
    """
    solved, program = inner(), problem.source.program
    size = len(solved.x)
    gone, origin = problem.columns.factor[:size] == 0, problem.columns.origin[:size]
    scale = problem.columns.factor[:size] + gone
    matrix = sparse.csr_array(solved.rows.matrix @ sparse.diags_array(1 / scale))
    lower, upper, duals = solved.rows.lower, solved.rows.upper, solved.duals * problem.unit
    cost = duals @ matrix + solved.reduced_costs * problem.unit / scale
    cost[gone] = program.sign * program.cost[gone[: len(program.names)]]

    stated = _stated(problem, [*map(problem.columns.inverse.row, cuts)], size)
    shift = stated[0] @ origin
    remaining = sparse.csr_array(stated[0] @ sparse.diags_array(1.0 * ~gone))
    twins: dict[bytes, list[tuple[int, float]]] = {}
    for place, (key, lead) in enumerate(_shapes(remaining)):
        twins.setdefault(key, []).append((place, lead))
    stated_duals, own = np.zeros(len(shift)), np.ones(len(duals), dtype=bool)
    for row, (key, lead) in enumerate(_shapes(matrix)):
        for place, stated_lead in twins.get(key, ()) if lead else ():
            held = np.sort(np.array([lower[row], upper[row]]) * stated_lead / lead) + shift[place]
            sides = stated[1][place], stated[2][place]
            if (np.isinf(held) | np.isclose(held, sides, 1e-9, 1e-9 * abs(shift[place]))).all():
                stated_duals[place] += duals[row] * lead / stated_lead
                own[row] = False
                break

    factor = _plain_factors(matrix[own])
    rows = LinearRows(
        sparse.vstack((stated[0], sparse.diags_array(factor) @ matrix[own]), format="csr"),
        np.r_[stated[1], lower[own] * factor],
        np.r_[stated[2], upper[own] * factor],
        solved.rows.column_lower * scale + origin,
        solved.rows.column_upper * scale + origin,
    )
    duals = np.r_[stated_duals, duals[own] / factor]
    return SolvedProgram(rows, solved.x * scale + origin, duals, cost - duals @ rows.matrix)


def _stated(problem: ConvexModel, cuts: Sequence[Row], size: int) -> Sided:
    program, added = problem.source.program, SparseRows.of(cuts)
    linear = np.ones(len(program.row_names), dtype=bool)
    linear[list(program.nonlinear_rows)] = False
    first = program.matrix[linear]
    first.resize((first.shape[0], size))
    return (
        sparse.vstack((first, added.csr(size)), format="csr"),
        np.r_[program.row_lower[linear], added.lower],
        np.r_[program.row_upper[linear], added.upper],
    )


def _shapes(matrix: sparse.csr_array) -> Iterator[tuple[bytes, float]]:
    """For each row, a key that its multiples share, and its first coefficient."""
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        values = matrix.data[start:stop]
        lead = float(values[0]) if len(values) else 0.0
        yield np.r_[matrix.indices[start:stop], values / lead].tobytes(), lead


def _plain_factors(matrix: sparse.csr_array) -> Floats:
    """The least power of two that makes a row whole, or else the one that makes it of size one."""
    entries = matrix.tocoo()
    mantissa, exponent = np.frexp(np.abs(entries.data))
    digits = (mantissa * 2.0**53).astype(np.int64)
    largest, finest = np.zeros(matrix.shape[0]), np.full(matrix.shape[0], np.inf)
    np.maximum.at(largest, entries.row, np.ldexp(0.5, exponent))
    np.minimum.at(finest, entries.row, np.ldexp(1.0 * (digits & -digits), exponent - 53))
    finest[largest == 0] = 1.0
    return 1 / np.where(largest <= LARGEST_WHOLE * finest, finest, largest)
