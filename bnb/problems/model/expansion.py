"""Whether squares and products of affine terms may be multiplied out.

For terms `w·(a·x + b)·(c·x + d)` that errs by about `2⁻⁵³·Σ|w|·(|a|·|x| + |b|)·(|c|·|x| + |d|)`.
It also squares the condition number of their matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bnb.algebra.formula import Formula, columns_of, of_atom
from bnb.algebra.intervals import Interval
from bnb.algebra.matrices import Products, linear_matrix, used_columns, weighted_product
from bnb.common import Bools, Floats
from bnb.problems.model.objective import FactoredObjective, Squares

MOST_LOSS = 1e8
"""The multiplied-out terms may be so many times the least change that matters."""
LEAST_PIVOT = 1e-9
"""On a unit diagonal, a smaller pivot of the Hessian has too few digits left, unless it is zero."""
LARGEST_FIT = 2000
"""The condition is tested by dense algebra, on at most so many columns."""
MOST_FILL = 1e7


class Region(NamedTuple):
    """The bounds and linear rows within which an objective times `sign` is minimised."""

    sign: float
    lower: Floats
    upper: Floats
    integer: Bools
    binary: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


class Fit(NamedTuple):
    """Where a sum of squares is least over free x, and whether its Hessian determines that."""

    point: Floats
    well_conditioned: bool
    interpolates: bool = False
    """The squares are independent, so that all can be zero at once."""
    singular: bool = False
    """The columns are dependent, though perhaps only to rounding."""


def least_squares(squares: Squares, ridge: Floats | float = 0.0) -> Fit | None:
    """Minimise the squares, whatever their signs, plus `Σ ridge·x²`. None if they are too many."""
    weights, matrix = np.abs(squares.weights), squares.matrix
    used, point = used_columns(matrix), np.zeros(matrix.shape[1])
    extra, pull = (point + ridge)[used], -((weights * squares.offsets) @ matrix)[used]
    size = np.sqrt((weights @ matrix.power(2))[used] + extra).clip(min=1e-150)
    if np.diff(matrix.indptr).max(initial=0) <= 1:
        point[used] = pull / size**2
        return Fit(point, True, len(used) == len(weights))
    if len(used) > LARGEST_FIT or not np.isfinite(size).all():
        return None
    matrix = matrix[:, used]
    gram = (weighted_product(matrix, weights, matrix).toarray() + np.diag(extra)) / size
    factor, order, rank, _ = linalg.lapack.dpstrf(gram / size[:, None], tol=LEAST_PIVOT)
    basis = order[:rank] - 1
    step = linalg.cho_solve((factor[:rank, :rank], False), (pull / size)[basis], check_finite=False)
    point[used[basis]] = step / size[basis]
    if rank == len(used) or (rank == len(weights) and not extra.any()):
        return Fit(point, True, rank == len(weights))
    if len(weights) * len(used) > MOST_FILL:
        return None
    values = linalg.svdvals(matrix.toarray() * np.sqrt(weights)[:, None] / size) ** 2
    faint = (values > 1e-29 * values[0]) & (values < LEAST_PIVOT)
    return Fit(point, not faint.any(), singular=True)


def objective_may_expand(objective: FactoredObjective, region: Region) -> bool:
    """Whether the objective, multiplied out, still tells apart the region's best points."""
    squares, parts = objective.squares, (objective.squares.as_products(), objective.products)
    if sum(part.fill() for part in parts) > MOST_FILL:
        return False
    used = used_columns(squares.matrix)
    ridge = (region.sign * objective.hessian.diagonal() / 2).clip(min=0)
    fit = least_squares(squares, ridge)
    if not (fit and fit.well_conditioned) and not region.binary[used].all():
        return False
    if 1 < np.count_nonzero(loose := ~region.integer[used]) < len(used):
        # They are all that is left to move once the integers are fixed.
        inner = least_squares(
            squares._replace(matrix=squares.matrix[:, used[loose]]), ridge[used[loose]]
        )
        if not (inner and inner.well_conditioned):
            return False
    centre = fit.point if fit else np.zeros(len(objective.cost))
    reach = np.maximum(np.abs(np.clip(centre, region.lower, region.upper)), _forced(region))
    with np.errstate(over="ignore", invalid="ignore"):
        terms = sum(_terms(part, reach) for part in parts)
        fitted = np.abs(squares.weights) @ squares.residuals(centre) ** 2 if fit else 0.0
        hidden = _rounding_in_box(squares, region) if fit and fit.singular else 0.0
        if 1e-24 * terms < fitted < 1e10 * hidden:
            return False
        fitted += ridge @ centre**2
        if terms <= MOST_LOSS * max(fitted, _least_in_box(squares, region)) < np.inf:
            return True
        exact_fit = fitted <= 1e-24 * terms or (fit is not None and fit.interpolates)
        close_fit = not exact_fit and not region.integer[used].all()
        bend = sum(np.abs(part.weights) @ abs(part.left.multiply(part.right)) for part in parts)
        step = _least_step(region, objective, bend + np.abs(objective.hessian.diagonal()) / 2)
        return not close_fit and bool(terms <= MOST_LOSS * step < np.inf)


def _terms(products: Products, reach: Floats) -> float:
    left = abs(products.left) @ reach + np.abs(products.left_offsets)
    right = abs(products.right) @ reach + np.abs(products.right_offsets)
    return float(np.abs(products.weights) * left @ right)


def _rounding_in_box(squares: Squares, region: Region) -> float:
    """The weighted squares of how far rounding the matrix moves residuals at finite bounds."""
    ends = np.abs([region.lower, region.upper])
    reach = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
    return float(np.abs(squares.weights) @ (abs(squares.matrix) @ reach * 1e-16) ** 2)


def _forced(region: Region) -> Floats:
    """How far from zero the sides of the linear rows push each integer column."""
    entries, reach = abs(region.matrix).tocoo(), np.zeros(len(region.lower))
    force = np.maximum(region.row_lower, -region.row_upper).clip(min=0)
    norms = np.bincount(entries.row, entries.data, len(force)).clip(min=1e-150)
    np.maximum.at(reach, entries.col, (force / norms)[entries.row])
    return np.minimum(reach, np.maximum(-region.lower, region.upper)) * region.integer


def _least_in_box(squares: Squares, region: Region) -> float:
    """The sum of the squares' least sizes within the bounds."""
    lower, upper = region.lower.clip(min=-1e100), region.upper.clip(max=1e100)
    middle = squares.matrix @ (lower / 2 + upper / 2) + squares.offsets
    distance = np.abs(middle) - abs(squares.matrix) @ (upper / 2 - lower / 2) * (1 + 1e-9)
    return float(np.abs(squares.weights) @ distance.clip(min=0) ** 2)


def _least_step(region: Region, objective: FactoredObjective, bend: Floats) -> float:
    """The least that one step of a column does to the objective, in which it has `bend·x²`.

    An integer acts through its own terms, or through a squared column with which it shares a row.
    A continuous column's step is its range, or 1 if it has none.
    """
    entries, products = abs(region.matrix).tocoo(), objective.products
    for one, other in ((products.left, products.right), (products.right, products.left)):
        partners = np.abs(products.weights) * (abs(other) @ np.ones(len(bend)))
        bend = np.maximum(bend, partners @ abs(one))
    stepping = region.integer & (region.lower < region.upper)
    own = stepping[entries.col] & (entries.data > 0)
    least = np.full(entries.shape[0], np.inf)
    np.minimum.at(least, entries.row[own], entries.data[own])
    moved = ~region.integer[entries.col] & (entries.data > 0) & (bend[entries.col] > 0)
    shared = bend[entries.col[moved]] * (least[entries.row[moved]] / entries.data[moved]) ** 2
    width = (region.upper - region.lower)[~region.integer]
    across = bend[~region.integer] * np.where(np.isfinite(width), width, 1.0) ** 2
    steps = np.r_[np.maximum(bend, np.abs(objective.cost))[stepping], shared, across]
    steps = steps[(steps > 0) & np.isfinite(steps)]
    return float(steps.min()) if len(steps) else 0.0


def may_expand(formula: Formula, range_of: Callable[[Formula], Interval] | None = None) -> bool:
    """Whether a quadratic formula, multiplied out, keeps what its smallest parts mean.

    With `range_of`, terms that are as large throughout the bounds are seen to lose nothing.
    """
    factored = {a: abs(w) for a, w in formula.atoms.items() if a.monomial is None}
    if not factored:
        return True
    made = sum(w * abs(a.args[0].constant * a.args[-1].constant) for a, w in factored.items())
    if made:
        outside = max(map(abs, (formula.constant, *formula.linear.values())))
        bend = max(w * a.args[0].largest * a.args[-1].largest for a, w in factored.items())
        if made > MOST_LOSS * min(outside or bend, bend):
            ranges = (range_of(of_atom(a, w)) for a, w in factored.items()) if range_of else ()
            if made > 1e3 * sum(max(low, -high, 0.0) for low, high in ranges):
                return False
    fill = sum(atom.args[0].length * atom.args[-1].length for atom in factored)
    if fill > MOST_FILL and len(formula.columns) ** 2 > MOST_FILL:
        return False
    squares = {a.args[0]: w for a, w in factored.items() if len(a.args) == 1}
    apart = sum(root.length for root in squares) == len(columns_of(squares))
    if apart or all(root.length == 1 for root in squares):
        return True
    matrix = linear_matrix([*squares], max(formula.columns) + 1)
    columns, places = np.unique(matrix.indices, return_inverse=True)
    matrix = sparse.csr_array((matrix.data, places, matrix.indptr), (len(squares), len(columns)))
    fit = least_squares(Squares(np.array([*squares.values()]), matrix, np.zeros(len(squares))))
    return fit is None or fit.well_conditioned
