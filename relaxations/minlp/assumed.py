"""Derivatives, by CasADi, of the functions that are convex on the user's word alone."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from bnb.algebra.formula import Atom, Formula
from bnb.algebra.rows import SparseRows
from bnb.common import Floats
from bnb.reformulation.lifted.form import Assumed


class AssumedRows:
    """The rows `formula(x) − x[out] ≤ 0`."""

    def __init__(self, assumed: Sequence[Assumed], columns: int) -> None:
        x, weights = casadi.SX.sym("x", columns), casadi.SX.sym("weights", len(assumed))
        rows = casadi.vertcat(*(symbolic(formula, x) - x[out] for out, formula in assumed))
        jacobian = casadi.jacobian(rows, x)
        hessian = casadi.tril(casadi.hessian(casadi.dot(weights, rows), x)[0])
        self.count, self._columns = len(assumed), columns
        self._values = casadi.Function("values", [x], [rows])
        self._jacobian = casadi.Function("slopes", [x], [jacobian])
        self._hessian = casadi.Function("bends", [x, weights], [hessian])
        self.jacobian_structure = np.array(jacobian.sparsity().get_triplet(), dtype=np.int64)
        self.hessian_structure = np.array(hessian.sparsity().get_triplet(), dtype=np.int64)

    def values(self, x: Floats) -> Floats:
        return np.asarray(self._values(x).full().ravel())

    def jacobian(self, x: Floats) -> Floats:
        return np.array(self._jacobian(x).nonzeros())

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        return np.array(self._hessian(x, weights).nonzeros())

    def tangents(self, x: Floats, inside: Floats, least: float) -> SparseRows:
        """Tangents to the rows that x misses by more than `least`.

        Where a slope is undefined or too steep, the point moves towards `inside` until it is not.
        """
        blocks, sides = [], []
        wanted = ~(self.values(x) <= least)
        for share in (0.0, 1e-6, 1e-3, 0.1, 0.5, 0.9, 1.0):
            at = x + share * (inside - x)
            entries = (self.jacobian(at), tuple(self.jacobian_structure))
            slopes = sparse.csr_array(entries, shape=(self.count, self._columns))
            with np.errstate(all="ignore"):
                side = slopes @ at - self.values(at)
                usable = wanted & np.isfinite(side) & (abs(slopes).sum(axis=1) < 1e9)
            blocks.append(slopes[usable])
            sides.append(side[usable])
            wanted &= ~usable
            if not wanted.any():
                break
        upper = np.concatenate(sides)
        return SparseRows.from_csr(sparse.vstack(blocks, format="csr"), None, upper)


def symbolic(formula: Formula, x: Any) -> Any:
    known: dict[Atom, Any] = {}

    def total(part: Formula) -> Any:
        terms = [weight * x[column] for column, weight in part.linear.items()]
        terms += [weight * known[atom] for atom, weight in part.atoms.items()]
        return sum(terms, casadi.SX(part.constant))

    formula.bottom_up(known, lambda atom: _symbolic_atom(atom, [*map(total, atom.args)]))
    return total(formula)


def _symbolic_atom(atom: Atom, arguments: list[Any]) -> Any:
    if atom.operator == "product":
        return math.prod(base**power for base, power in zip(arguments, atom.powers, strict=True))
    if atom.operator == "max":
        return functools.reduce(casadi.fmax, arguments)
    return getattr(casadi, "fabs" if atom.operator == "abs" else atom.operator)(arguments[0])
