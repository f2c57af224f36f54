"""The epigraph of a quadratic function: squares, and products with binaries.

A product with a binary need not be convex. It is either linearised exactly (McCormick, 1976), or
made convex by adding multiples of `x² − x`, which is zero on binaries (Billionnet and Elloumi,
2007). Sparse products are linearised; dense ones would make too large an LP.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnb.algebra.formula import Atom, Formula, columns_of, of_atom, total, variable
from bnb.algebra.matrices import affine_rows, used_columns
from bnb.algebra.monomials import split_quadratic
from bnb.limits import spend
from bnb.problems.model.expansion import may_expand
from bnb.reformulation.convexity.shift import least_diagonal, separable_part
from bnb.reformulation.convexity.squares import (
    LARGEST_BLOCK,
    ROUNDING,
    Pairs,
    Squares,
    definite_squares,
    dense_form,
    dominant_squares,
    factorise,
    is_written_as_squares,
    sparse_form,
)
from bnb.reformulation.convexity.workspace import NonconvexError, UndecidedError, Workspace
from bnb.reformulation.lifted.form import EVEN
from bnb.reformulation.nonconvex.exact import at_least
from bnb.reformulation.nonconvex.indefinite import split_indefinite

DOUBTFUL = 1e-5
"""Down to here it may come from data printed with few digits: convexity is left undecided."""
PRODUCTS_PER_VARIABLE = 8
"""With more products than this, a block of binaries is shifted rather than linearised."""
LARGEST_SHIFT = 400
"""The largest block for which the best diagonal is sought, at a cubic cost."""


def epigraph(space: Workspace, formula: Formula) -> Formula:
    """`rules.epigraph` for a formula whose atoms are all quadratic."""
    if not formula.atoms:
        return formula
    if is_written_as_squares(formula) and len(formula.atoms) <= 4 * len(formula.curved.columns):
        return _as_written(space, formula, formula.atoms)
    if not may_expand(formula, space.range):
        factored = {atom: w for atom, w in formula.atoms.items() if atom.monomial is None}
        return _as_written(space, formula, factored)
    if space.spatial:
        return _not_known_convex(space, formula)
    return multiplied_out(space, *split_quadratic(formula))


def _as_written(space: Workspace, formula: Formula, kept: dict[Atom, float]) -> Formula:
    """Lift the `kept` atoms one by one, with their factors; multiply out the others."""
    others = {atom: weight for atom, weight in formula.atoms.items() if atom not in kept}
    parts = [
        multiplied_out(space, *split_quadratic(Formula(formula.constant, formula.linear, others)))
    ]
    for atom, weight in kept.items():
        root = atom.args[0]
        if len(atom.args) == 1 and weight > 0:
            bare = root.length == 1 and not root.constant
            parts.append(_centred(space, [(weight, root)], formula.linear if bare else {}))
        elif space.spatial:
            parts.append(at_least(space, of_atom(atom, weight)))
        else:
            raise UndecidedError
    return _without_noise(total(parts), formula)


def _not_known_convex(space: Workspace, formula: Formula) -> Formula:
    """Unless the whole is convex, squares and products of sums are kept as they were written."""
    kept = {
        atom: weight
        for atom, weight in formula.atoms.items()
        if all(len(arg.linear) > 1 or (arg.constant and len(atom.args) == 1) for arg in atom.args)
    }
    if kept:
        mark, space.spatial = space.mark(), False
        try:
            return multiplied_out(space, *split_quadratic(formula))
        except (UndecidedError, NonconvexError):
            space.undo(mark)
        finally:
            space.spatial = True
    return _as_written(space, formula, kept)


def large_convex_objective(space: Workspace) -> Formula | None:
    """The epigraph of a large quadratic objective without binaries, by matrix algebra alone.

    None if it is not plainly convex. The squares are those that were written, unless a
    factorisation has fewer terms.
    """
    program, written = space.program, space.program.written
    curved = used_columns(program.hessian)
    plain = program.nonlinear_objective.is_constant and not program.binary[curved].any()
    if not plain or len(curved) <= LARGEST_SHIFT or program.hessian.nnz == len(curved):
        return None
    spend(program.hessian.nnz)
    weights, bends = (
        program.sign * written.squares.weights,
        program.sign * written.hessian.diagonal(),
    )
    separable = written.hessian.nnz == np.count_nonzero(bends > 0) and not written.rest.atoms
    if separable and (weights > 0).all() and 2 * written.squares.matrix.nnz <= program.hessian.nnz:
        roots = affine_rows(written.squares.matrix, written.squares.offsets)
        squares = [*zip(weights.tolist(), roots, strict=True)]
        squares += [(bend / 2, variable(j)) for j, bend in enumerate(bends.tolist()) if bend]
        affine = Formula(written.offset, dict(enumerate(written.cost.tolist())))
    else:
        form = program.hessian[curved][:, curved] * (program.sign / 2)
        if connected_components(form)[0] > 1 or (found := definite_squares(form, curved)) is None:
            return None
        squares, affine = found, program.objective_affine()
    return total([affine * program.sign, *(_square(space, w, root) for w, root in squares)])


def multiplied_out(space: Workspace, pairs: Pairs, affine: Formula) -> Formula:
    """The epigraph of `affine + Σ pairs[i, j]·x[i]·x[j]`. It takes over `pairs`."""
    parts = [affine]
    lower, upper = space.lower, space.upper
    for i, j in [(i, j) for i, j in pairs if lower[i] == upper[i] or lower[j] == upper[j]]:
        fixed = i if lower[i] == upper[i] else j
        parts.append(variable(i + j - fixed) * (pairs.pop((i, j)) * lower[fixed]))
    parts += [_block(space, block, affine.linear) for block in _blocks(pairs)]
    return _without_noise(total(parts), affine)


def _without_noise(result: Formula, source: Formula) -> Formula:
    """Drop what rounding left of the linear terms that went into the squares."""
    linear = {
        j: c for j, c in result.linear.items() if abs(c) > 1e-14 * abs(source.linear.get(j, 0))
    }
    return Formula(result.constant, linear)


def _centred(space: Workspace, squares: Squares, linear: dict[int, float]) -> Formula:
    """The squares, measured from near the minimum of their sum plus `linear`.

    `r² = (r − a)² + 2·a·r − a²` for any a. Choosing it so keeps a small objective from being the
    difference of large columns.
    """
    columns = sorted(columns_of(root for _, root in squares)) if linear else []
    pull = np.array([linear.get(column, 0.0) for column in columns])
    anchors = np.zeros(len(squares))
    if pull.any() and len(columns) <= LARGEST_SHIFT:
        roots = np.array([[root.linear.get(j, 0.0) for j in columns] for _, root in squares])
        matrix = roots.T @ (roots * np.array([[weight] for weight, _ in squares]))
        if len(columns) == 1 and matrix.item():
            centre = -pull / 2 / matrix.item()
        else:
            centre = np.linalg.lstsq(matrix, -pull / 2, rcond=1e-10)[0]
        low, high = ([bounds[j] for j in columns] for bounds in (space.lower, space.upper))
        anchors = roots @ np.clip(centre, low, high)
    parts = []
    for (weight, root), anchor in zip(squares, anchors.tolist(), strict=True):
        parts.append(_square(space, weight, root - anchor if anchor else root))
        if anchor:
            parts.append((root - anchor / 2) * (2 * weight * anchor))
    return total(parts)


def _square(space: Workspace, weight: float, root: Formula) -> Formula:
    if root.length == 1 and space.is_binary(*root.linear):
        ((column, slope),) = root.linear.items()
        secant = Formula(root.constant**2, {column: slope * (slope + 2 * root.constant)})
        return secant * weight
    return space.piece((EVEN, 2.0), weight, root)


def _blocks(pairs: Pairs) -> list[Pairs]:
    """Groups of terms that share no variable."""
    if len(pairs) <= 1:
        return [pairs] if pairs else []
    columns, ends = np.unique(np.array(list(pairs)), return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(columns),) * 2)
    count, labels = connected_components(graph, directed=False)
    if count == 1:
        return [pairs]
    blocks: list[Pairs] = [{} for _ in range(count)]
    for (pair, coefficient), label in zip(pairs.items(), labels[ends[:, 0]].tolist(), strict=True):
        blocks[label][pair] = coefficient
    return blocks


def _block(space: Workspace, pairs: Pairs, linear: dict[int, float]) -> Formula:
    spend(len(pairs))
    columns = {column for pair in pairs for column in pair}
    binaries = {column for column in columns if space.is_binary(column)}
    if not binaries:
        try:
            return _centred(space, _convex_squares(space, pairs), linear)
        except (UndecidedError, NonconvexError):
            if not space.spatial:
                raise
        squares, rest = split_indefinite(space, pairs)
        return _centred(space, squares, linear) + at_least(space, rest)
    plain = {pair: c for pair, c in pairs.items() if binaries.isdisjoint(pair)}
    products = {pair: c for pair, c in pairs.items() if pair not in plain}
    factors = {column for pair in products for column in pair}
    bounded = all(math.isfinite(space.upper[j] - space.lower[j]) for j in factors)
    dense = len(products) > PRODUCTS_PER_VARIABLE * len(columns)
    if (dense or not bounded) and len(columns) <= LARGEST_BLOCK:
        shifted = _shifted(space, pairs, linear)
        if shifted is not None:
            return shifted
    if not bounded and len(columns) <= LARGEST_SHIFT:
        completed = _completed(space, pairs, linear)
        if completed is not None:
            return completed
    parts = [_block(space, block, linear) for block in _blocks(plain)]
    return total(parts + [_linearised(space, *pair, c) for pair, c in products.items()])


def _completed(space: Workspace, pairs: Pairs, linear: dict[int, float]) -> Formula | None:
    """Gather each unbounded column's terms in a square, so that the rest can be linearised."""
    columns, matrix = dense_form(pairs)
    noise = 1e-13 * np.abs(matrix)
    squares = []
    for place, column in enumerate(columns):
        row = matrix[place].copy()
        if np.isfinite(space.range(variable(column))).all() or not row.any():
            continue
        if row[place] <= 0:
            return None
        root = Formula(0.0, dict(zip(columns, (row / row[place]).tolist(), strict=True)))
        squares.append((float(row[place]), root))
        taken = np.outer(row, row / row[place])
        noise = np.maximum(noise, 1e-13 * np.abs(taken))
        matrix -= taken
        matrix[np.abs(matrix) <= noise] = 0.0
    rest = {
        (columns[i], columns[j]): float(matrix[i, j]) * (1 if i == j else 2)
        for i, j in np.argwhere(np.triu(matrix)).tolist()
    }
    parts = [_block(space, block, linear) for block in _blocks(rest)]
    return total([*parts, _centred(space, squares, linear)])


def _linearised(space: Workspace, first: int, second: int, weight: float) -> Formula:
    """`weight·b·y` for a binary b, by the two McCormick inequalities that bound it below."""
    if first == second:
        return variable(first) * weight
    if not space.is_binary(first):
        first, second = second, first
    switch, other = variable(first), variable(second) * float(np.sign(weight))
    key = ("product", switch, other)
    if key not in space.known:
        low, high = space.range(other)
        if not np.isfinite((low, high)).all():
            if space.spatial:
                return at_least(space, switch * other * abs(weight))
            raise NonconvexError
        value = space.known[key] = space.column(switch * other)
        space.lower[-1], space.upper[-1] = min(low, 0.0), max(high, 0.0)
        if low:
            space.at_most_zero(switch * low - value)
        space.at_most_zero(other + (switch - 1.0) * high - value)
    return space.known[key] * abs(weight)


def _shifted(space: Workspace, pairs: Pairs, linear: dict[int, float]) -> Formula | None:
    """Add `d·(x² − x)` on the binaries, with the d that gives the best bound over free x."""
    columns, matrix = dense_form(pairs)
    binary = np.array([space.is_binary(column) for column in columns])
    inner, cross = matrix[np.ix_(~binary, ~binary)], matrix[np.ix_(~binary, binary)]
    reduced = matrix[np.ix_(binary, binary)]
    if inner.size:
        reduced = reduced - cross.T @ np.linalg.pinv(inner, hermitian=True) @ cross
    if len(reduced) <= LARGEST_SHIFT:
        # In z = 2x − 1 the function is (1, z)'·bordered·(1, z)/4 plus a constant.
        border = reduced.sum(axis=1) + [linear.get(j, 0.0) for j in np.array(columns)[binary]]
        bordered = np.block([[np.zeros((1, 1)), border[None]], [border[:, None], reduced]])
        shift = least_diagonal(bordered)[1:]
    else:
        spectrum = np.linalg.eigvalsh(reduced)
        shift = np.full(len(reduced), 1e-9 * np.abs(spectrum).max() - spectrum[0])
    matrix[binary, binary] += shift
    squares, least = factorise(matrix, columns)
    if least < -ROUNDING * len(columns):
        return None
    correction = Formula(0.0, dict(zip(np.array(columns)[binary].tolist(), -shift, strict=True)))
    return correction + _centred(space, squares, (correction + Formula(0.0, linear)).linear)


def _convex_squares(space: Workspace, pairs: Pairs) -> Squares:
    dominant = dominant_squares(pairs)
    if dominant is not None:
        return dominant
    if len(pairs) > LARGEST_SHIFT:
        used, form = sparse_form(pairs)
        if len(used) > LARGEST_SHIFT and (definite := definite_squares(form, used)) is not None:
            return definite
    columns, matrix = dense_form(pairs)
    squares, least = factorise(matrix, columns)
    if least < -DOUBTFUL:
        raise NonconvexError
    if least < -ROUNDING * len(columns):
        if not space.assume:
            raise UndecidedError
        space.leaned_on_assumption = True
    if least > 1e-3 and len(columns) <= LARGEST_SHIFT and space.switched.issuperset(columns):
        diagonal = separable_part(matrix)
        squares = factorise(matrix - np.diag(diagonal), columns)[0]
        squares += zip(diagonal.tolist(), map(variable, columns), strict=True)
    return squares
