"""A quadratic form that is not convex, as squares plus as little else as will do."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from bnb.algebra.formula import Formula, total
from bnb.algebra.monomials import quadratic
from bnb.common import Bools, Floats
from bnb.reformulation.convexity.squares import ROUNDING, Pairs, Squares, dense_form, factorise
from bnb.reformulation.convexity.workspace import Workspace

NEARLY_CONVEX = 0.05
"""At most this share of the diagonal is added to make a form convex, and taken off by secants."""
LARGEST_SPLIT = 2000
FAR = 1e4
MARGIN = 1e-9
"""What a shift adds beyond the least eigenvalue, on a unit diagonal."""


def split_indefinite(space: Workspace, pairs: Pairs) -> tuple[Squares, Formula]:
    """Squares, and a rest for exact terms, that sum to `Σ pairs[i, j]·x[i]·x[j]`."""
    if len(pairs) == 1 or len({column for pair in pairs for column in pair}) > LARGEST_SPLIT:
        return [], quadratic(pairs)
    columns, matrix = dense_form(pairs)
    if matrix.diagonal().all():
        bounded = np.array([space.upper[j] - space.lower[j] < np.inf for j in columns])
        split = _by_diagonal(matrix, columns, bounded) or _by_eigenvalues(space, matrix, columns)
        if split is not None:
            return split
    kept = _convex_part(matrix)
    if 2 * len(kept) < len(columns):
        return [], quadratic(pairs)
    inside = [columns[place] for place in kept]
    rest = {pair: c for pair, c in pairs.items() if not set(pair).issubset(inside)}
    return factorise(matrix[np.ix_(kept, kept)], inside)[0], quadratic(rest)


def _on_unit_diagonal(matrix: Floats) -> tuple[Floats, Floats]:
    size = np.sqrt(np.abs(matrix.diagonal()))
    return matrix / np.outer(size, size), size


def _has_one_faint_direction(values: Floats) -> bool:
    """Whether just one eigenvalue is negative, and a shift's margin would swamp it."""
    return bool(values[0] > -MARGIN and (values < -ROUNDING * len(values)).sum() == 1)


def small_shift(matrix: Floats, bounded: Bools) -> Floats | None:
    """A small diagonal that makes the form convex; if possible, on the bounded columns alone."""
    if (matrix.diagonal() <= 0).any():
        return None
    scaled, size = _on_unit_diagonal(matrix)
    if _has_one_faint_direction(linalg.eigvalsh(scaled)):
        return None
    inner, cross = scaled[np.ix_(~bounded, ~bounded)], scaled[np.ix_(~bounded, bounded)]
    if bounded.any() and inner.size and linalg.eigvalsh(inner)[0] > 1e-6:
        scaled = scaled[np.ix_(bounded, bounded)] - cross.T @ np.linalg.solve(inner, cross)
    else:
        bounded = np.ones(len(size), dtype=bool)
    share = MARGIN - 1.01 * float(linalg.eigvalsh(scaled, subset_by_index=(0, 0))[0])
    return max(share, 0.0) * bounded * size**2 if share <= NEARLY_CONVEX else None


def _by_diagonal(
    matrix: Floats, columns: list[int], bounded: Bools
) -> tuple[Squares, Formula] | None:
    """`(Q + D) − D`, for a small diagonal D."""
    if (shift := small_shift(matrix, bounded)) is None:
        return None
    rest = quadratic({(j, j): -d for j, d in zip(columns, shift.tolist(), strict=True)})
    return factorise(matrix + np.diag(shift), columns)[0], rest


def _by_eigenvalues(
    space: Workspace, matrix: Floats, columns: list[int]
) -> tuple[Squares, Formula] | None:
    """Where it is concave in few directions, only those need be branched on."""
    scaled, size = _on_unit_diagonal(matrix)
    values, vectors = linalg.eigh(scaled)
    values[np.abs(values) < ROUNDING * len(values)] = 0.0
    concave = np.count_nonzero(values < 0)
    many = 4 * concave > len(columns) and np.count_nonzero(values) > 1
    if many and not _has_one_faint_direction(values):
        return None
    squares: Squares = []
    for value, vector in zip(values.tolist(), vectors.T, strict=True):
        slopes = np.where(np.abs(vector) > 1e-15, vector * size, 0.0)
        largest = float(slopes[np.abs(slopes).argmax()])
        root = Formula(0.0, dict(zip(columns, (slopes / largest).tolist(), strict=True)))
        reach = max(map(abs, space.range(root)))
        if value < 0 and FAR < reach < np.inf:  # so that its square is of a size that an LP holds
            root, largest = space.named(root * (1 / reach)), largest * reach
        squares.append((value * largest**2, root))
    rest = total(root**2 * weight for weight, root in squares if weight < 0)
    return [square for square in squares if square[0] > 0], rest


def _convex_part(matrix: Floats) -> list[int]:
    """Columns among which the form is convex: a Cholesky factorisation that skips bad pivots."""
    rest, kept = matrix.copy(), []
    for place in np.flatnonzero(matrix.diagonal() > 0).tolist():
        if rest[place, place] > 1e-6 * matrix[place, place]:
            kept.append(place)
            rest -= np.outer(rest[place], rest[place] / rest[place, place])
    return kept
