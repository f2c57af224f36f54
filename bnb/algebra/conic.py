"""Inequalities written with `norm`, as the convex functions that cuts are made of."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.algebra.cut import Convex, ConvexInequality
from bnb.algebra.expressions import Expression
from bnb.algebra.formula import Atom, Formula, of_atom
from bnb.algebra.monomials import split_quadratic
from bnb.algebra.nonlinear import NonlinearInequality
from bnb.common import InputError, Ints

_FORM = (
    "a cut or constraint may be linear, convex quadratic, or limit a sum of norms of linear "
    "expressions from above; write any other convex function with Convex"
)


def convex_parts(inequality: NonlinearInequality) -> Iterator[ConvexInequality | Expression]:
    """Convex inequalities, and expressions to be kept at or below zero, that say the same."""
    for body in inequality.expression.formulas.flat:
        if inequality.upper == 0:
            yield from _at_most_zero(body)
        if inequality.lower == 0:
            yield from _at_most_zero(-body)


def _at_most_zero(body: Formula) -> Iterator[ConvexInequality | Expression]:
    if body.constant == -np.inf:
        return
    if not body.is_finite:
        raise InputError("an inequality has a coefficient that is not finite")
    if all(atom.is_quadratic for atom in body.atoms):
        yield Expression.of_quadratic(body)
        return
    if min(body.atoms.values()) < 0:
        raise InputError(_FORM)
    affine = Formula(body.constant, body.linear)
    (atom, weight), *others = body.atoms.items()
    if not others and atom.operator in ("abs", "max"):
        for option in atom.args if atom.operator == "max" else (atom.args[0], -atom.args[0]):
            yield from _at_most_zero(option * weight + affine)
        return
    norms = [[part * weight for part in _entries(atom)] for atom, weight in body.atoms.items()]
    yield _sum_of_norms(norms) <= Expression.of_quadratic(-affine)


def _entries(atom: Atom) -> list[Formula]:
    """The affine functions of which this atom is the Euclidean norm."""
    inside = atom.args[0]
    if atom.operator == "abs" and inside.is_affine:
        return [inside]
    if atom.powers != (0.5,) or not all(term.is_quadratic for term in inside.atoms):
        raise InputError(_FORM)
    squares = all(term.powers == (2.0,) and weight > 0 for term, weight in inside.atoms.items())
    if squares and not inside.linear and inside.constant >= 0:
        roots = [term.args[0] * weight**0.5 for term, weight in inside.atoms.items()]
        return [*roots, Formula(inside.constant**0.5)]
    pairs, affine = split_quadratic(inside)
    columns = sorted(of_atom(atom).columns)
    place = {column: k for k, column in enumerate(columns)}
    form = np.zeros((len(columns) + 1,) * 2)  # of (x, 1)
    for (i, j), weight in pairs.items():
        form[place[i], place[j]] = weight
    form[-1] = [*(affine.linear.get(column, 0.0) for column in columns), affine.constant]
    values, vectors = np.linalg.eigh((form + form.T) / 2)
    if values[0] < -1e-12 * values[-1]:
        raise InputError(_FORM)
    factor = (vectors * np.sqrt(values.clip(0))).T.tolist()
    return [Formula(row[-1], dict(zip(columns, row, strict=False))) for row in factor]


def _sum_of_norms(norms: list[list[Formula]]) -> Convex:
    """At the tip of a cone, zero stands for the gradient: it is a subgradient there."""
    entries = [entry for norm in norms for entry in norm]
    columns = sorted(frozenset().union(*(entry.columns for entry in entries)))
    matrix = np.array([[entry.linear.get(j, 0.0) for j in columns] for entry in entries])
    shift = np.array([entry.constant for entry in entries])
    group: Ints = np.repeat(np.arange(len(norms)), [len(norm) for norm in norms])

    def value(v: np.ndarray) -> float:
        return float(np.sqrt(np.bincount(group, (matrix @ v + shift) ** 2)).sum())

    def directions(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inside = matrix @ v + shift
        lengths = np.sqrt(np.bincount(group, inside**2))[group]
        inverse = 1 / np.where(lengths > 0, lengths, np.inf)
        return inside * inverse, inverse

    def hessian(v: np.ndarray) -> np.ndarray:
        unit, inverse = directions(v)
        slopes = np.zeros((len(norms), len(columns)))
        np.add.at(slopes, group, matrix * (unit * np.sqrt(inverse))[:, None])
        return (matrix.T * inverse) @ matrix - slopes.T @ slopes

    variables = Expression.of_columns(np.array(columns))
    return Convex(variables, value, lambda v: directions(v)[0] @ matrix, hessian)
