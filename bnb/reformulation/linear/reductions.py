"""Presolve of a linear model with integers (Achterberg, Bixby, Gu, Rothberg and Weninger, 2020).

It keeps an optimum, but not every one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.algebra.column_map import ColumnMap
from bnb.algebra.matrices import tidy
from bnb.limits import spend
from bnb.problems.model.program import Program
from bnb.reformulation.elimination import Residuals
from bnb.reformulation.linear.columns import is_whole, with_implied_integers, without_dominated
from bnb.reformulation.linear.symmetry import without_symmetry
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.presolve import presolve

FEW_INTEGERS = 8
"""With no more than these, branching costs less."""
MOST_PASSES = 6
LEAST_CHANGE = 0.01
"""A pass that removes a smaller share of the entries is the last."""


def reduce(presolved: Presolved) -> Presolved:
    program = presolved.program
    free = np.count_nonzero(program.integer & (program.lower < program.upper))
    linear = program.is_quadratic and not program.hessian.nnz
    crossed = (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any()
    if not linear or crossed or free <= FEW_INTEGERS:
        return presolved
    presolved = presolved.then(_oriented(program))
    for _ in range(MOST_PASSES):
        before = presolved.program
        spend(before.matrix.nnz // 100)
        program = without_dominated(without_parallel_rows(without_slack_rows(before)))
        presolved = aggregate(presolved.then(program))
        if presolved.program is not before:
            presolved = presolve(presolved)
        if presolved.program.matrix.nnz >= (1 - LEAST_CHANGE) * before.matrix.nnz:
            break
    program = with_implied_integers(presolved.program)
    broken = without_symmetry(program)
    return presolved.then(program) if broken is program else presolve(presolved.then(broken))


def _oriented(program: Program) -> Program:
    """With each row turned so that it has an upper side, or if it has both, a positive sum."""
    sides, sums = np.array([program.row_lower, program.row_upper]), program.matrix.sum(axis=1)
    turned = np.where(
        np.isfinite(sides).all(axis=0), np.where(sums, sums, sides[1]) < 0, np.isinf(sides[1])
    )
    lower, upper = np.where(turned, 0.0 - sides[::-1], sides)
    matrix = tidy(sparse.diags_array(1.0 - 2 * turned) @ program.matrix)
    return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)


def without_slack_rows(program: Program) -> Program:
    """Drop the sides that the bounds imply; an equation stays one."""
    matrix, count = program.matrix, len(program.row_names)
    row = np.repeat(np.arange(count), np.diff(matrix.indptr))
    ends = np.sort(
        matrix.data * [program.lower[matrix.indices], program.upper[matrix.indices]], axis=0
    )
    least, most = (np.bincount(row, end, count) for end in ends)
    ranged = program.row_lower < program.row_upper
    lower = np.where(ranged & (least >= program.row_lower), -np.inf, program.row_lower)
    upper = np.where(ranged & (most <= program.row_upper), np.inf, program.row_upper)
    kept = np.isfinite(lower) | np.isfinite(upper)
    if kept.all() and (lower == program.row_lower).all() and (upper == program.row_upper).all():
        return program
    return replace(program, row_lower=lower, row_upper=upper).with_rows(kept)


def without_parallel_rows(program: Program) -> Program:
    """Of rows that are multiples of each other by ±2^k, one takes the tightest sides of all."""
    matrix = program.matrix
    rows = np.flatnonzero(np.diff(matrix.indptr))
    first = matrix.data[matrix.indptr[rows]]
    unit = np.ldexp(np.sign(first), np.frexp(first)[1])
    key = (matrix @ np.random.default_rng(0).random(matrix.shape[1]))[rows] / unit
    _, head, group = np.unique(key, return_index=True, return_inverse=True)
    if not len(copies := np.flatnonzero(head[group] != np.arange(len(rows)))):
        return program
    gone, heads = rows[copies], rows[head[group[copies]]]
    ratio = unit[head[group[copies]]] / unit[copies]
    same = np.diff(tidy(sparse.diags_array(ratio) @ matrix[gone] - matrix[heads]).indptr) == 0
    gone, heads, ratio = gone[same], heads[same], ratio[same]
    sides = np.sort([program.row_lower[gone] * ratio, program.row_upper[gone] * ratio], axis=0)
    lower, upper, kept = (
        program.row_lower.copy(),
        program.row_upper.copy(),
        np.ones(matrix.shape[0], bool),
    )
    np.maximum.at(lower, heads, sides[0])
    np.minimum.at(upper, heads, sides[1])
    if (lower > upper).any():  # perhaps by less than the tolerance, which the search will tell
        return program
    kept[gone] = False
    return replace(program, row_lower=lower, row_upper=upper).with_rows(kept)


def aggregate(presolved: Presolved) -> Presolved:
    """Solve equations of two columns for one, as `x = constant + ratio·y`, where that is exact.

    The equation is left as x's bounds on y.
    """
    program = presolved.program
    matrix, size = program.matrix, len(program.names)
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (program.row_lower == program.row_upper))
    own, other = (np.r_[matrix.indptr[rows] + k, matrix.indptr[rows] + 1 - k] for k in (1, 0))
    rows, x, y = np.tile(rows, 2), matrix.indices[own], matrix.indices[other]
    ratio, constant = (
        -matrix.data[other] / matrix.data[own],
        program.row_lower[rows] / matrix.data[own],
    )
    exact = (np.abs(np.frexp(ratio)[0]) == 0.5) & (np.abs(np.log2(np.abs(ratio))) <= 10)
    whole = program.integer[y] & is_whole(ratio) & is_whole(constant)
    fit = np.flatnonzero(exact & np.where(program.integer[x], whole, whole | (constant == 0)))
    gone, needed, chosen = set(), set(), []
    for k in fit[np.argsort(program.integer[x[fit]], kind="stable")].tolist():
        if x[k] not in gone and x[k] not in needed and y[k] not in gone:
            gone.add(x[k])
            needed.add(y[k])
            chosen.append(k)
    if not chosen:
        return presolved
    rows, x, y, ratio, constant = (part[chosen] for part in (rows, x, y, ratio, constant))
    stays, shift, others = np.ones(size), np.zeros(size), np.ones(matrix.shape[0])
    stays[x], shift[x], others[rows] = 0.0, constant, 0.0
    change = sparse.csr_array((ratio, (x, y)), shape=(size, size))
    whole_change = change + sparse.diags_array(stays)
    limits = sparse.csr_array((ratio, (rows, y)), shape=matrix.shape)
    lower, upper = program.row_lower - matrix @ shift, program.row_upper - matrix @ shift
    lower[rows], upper[rows] = program.lower[x] - constant, program.upper[x] - constant
    reduced = replace(
        program,
        lower=np.where(stays, program.lower, 0.0),
        upper=np.where(stays, program.upper, 0.0),
        integer=program.integer | (stays == 0),
        matrix=tidy(sparse.diags_array(others) @ matrix @ whole_change + limits),
        row_lower=lower,
        row_upper=upper,
        cost=program.cost @ whole_change,
        offset=program.offset + float(program.cost @ shift),
    )
    undo = Residuals(rows, x, change[x], shift[x])
    return presolved.then(reduced, undo.settle, ColumnMap.of(np.zeros(size), stays))
