"""Quadratic rows whose set is a second-order cone, and so convex although the function is not."""

from __future__ import annotations

from collections import Counter

from bnb.algebra.formula import Formula, of_atom, total, variable
from bnb.algebra.monomials import quadratic, split_quadratic
from bnb.problems.model.expansion import may_expand
from bnb.reformulation.convexity.squares import (
    Squares,
    is_written_as_squares,
    sum_of_squares,
)
from bnb.reformulation.convexity.workspace import UndecidedError, Workspace
from bnb.reformulation.lifted.form import EVEN

Split = tuple[Formula, float, Formula, Formula]
"""(q, w, y, z) for the function `q + w·y·z`."""


def cone(space: Workspace, body: Formula) -> Formula | None:
    """Rewrite `Σ squares ≤ y·z`, for affine y and z of known sign, as `Σ squares/y ≤ z`.

    Returns the new left-hand side less the right, or None if `body ≤ 0` is no such row.
    """
    if not all(atom.is_quadratic for atom in body.atoms):
        return None
    for find in (_as_written, _multiplied_out):
        if (split := find(space, body)) is None:
            continue
        rest, weight, *factors = split
        sides = []
        for side in factors:
            low, high = space.range(side)
            if not low < 0 < high:
                sides.append(side if low >= 0 else -side)
                weight = weight if low >= 0 else -weight
        if len(sides) == 2 and weight < 0 and (squares := _squares(space, rest)):
            scale, top = sorted(sides, key=lambda side: space.range(side)[1])
            return total(space.piece((EVEN, 2.0), w / -weight, u, scale) for w, u in squares) - top
    return None


def _squares(space: Workspace, rest: Formula) -> Squares | None:
    """Presolvers write the square of a binary as the binary itself."""
    curved = Formula(atoms=rest.atoms).columns
    own = {j: c for j, c in rest.linear.items() if c > 0 and space.is_binary(j) and j not in curved}
    rest = rest - Formula(0.0, own) + quadratic({(j, j): c for j, c in own.items()})
    try:
        return sum_of_squares(rest)
    except UndecidedError:
        return None


def _as_written(space: Workspace, body: Formula) -> Split | None:
    """The only square with a negative weight, or failing that the only product."""
    negative = [atom for atom, w in body.atoms.items() if atom.powers == (2.0,) and w < 0]
    found = negative or [atom for atom in body.atoms if atom.powers != (2.0,)]
    if len(found) != 1 or (body.linear and all(map(space.is_binary, body.columns))):
        return None
    (atom,) = found
    return body - of_atom(atom, body.atoms[atom]), body.atoms[atom], atom.args[0], atom.args[-1]


def _multiplied_out(space: Workspace, body: Formula) -> Split | None:
    """Collect all the terms of one column: the one with a negative square, or with none."""
    if all(map(space.is_binary, body.columns)) or is_written_as_squares(body):
        return None
    if not may_expand(body, space.range):
        return None
    pairs, affine = split_quadratic(body)
    uses = Counter(j for pair in pairs for j in pair if pairs.get((j, j), 0.0) <= 0)
    if not uses:
        return None
    column = max(uses, key=lambda j: ((j, j) in pairs, uses[j] + (j in affine.linear)))
    bend = pairs.pop((column, column), 0.0)
    partners = {i + j - column: pairs.pop((i, j)) for i, j in list(pairs) if column in (i, j)}
    factor = Formula(affine.linear.get(column, 0.0), partners)
    rest = quadratic(pairs) + affine - variable(column) * factor.constant
    if not bend:
        return rest, 1.0, variable(column), factor
    shift = factor * (0.5 / bend)
    root = variable(column) + shift
    return _difference(rest, shift * shift * bend), bend, root, root


def _difference(one: Formula, other: Formula) -> Formula:
    """Of two quadratic functions, without what rounding leaves of terms that cancel."""
    (pairs, affine), (taken, taken_affine) = split_quadratic(one), split_quadratic(other)

    def less(a: float, b: float) -> float:
        return 0.0 if abs(a - b) <= 1e-14 * abs(a) else a - b

    linear = dict(affine.linear)
    linear.update({j: less(linear.get(j, 0.0), c) for j, c in taken_affine.linear.items()})
    pairs.update({pair: less(pairs.get(pair, 0.0), c) for pair, c in taken.items()})
    return quadratic(pairs) + Formula(less(affine.constant, taken_affine.constant), linear)
