"""A formula's gradient, by reverse accumulation, and its exact value in whole numbers."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from bnb.algebra.formula import ORDERED_SETS, Atom, Formula
from bnb.algebra.univariate import UNARY
from bnb.common import Floats


def gradient(formula: Formula, x: Floats) -> dict[int, float]:
    """By column. A slope that is infinite or undefined counts as zero."""
    known: dict[Atom, tuple[Any, list[Any]]] = {}
    weights: dict[Atom, float] = defaultdict(float)
    slopes: dict[int, float] = defaultdict(float)

    def value(terms: Formula) -> Any:
        parts = [c * x[j] for j, c in terms.linear.items()]
        parts += [weight * known[atom][0] for atom, weight in terms.atoms.items()]
        return np.float64(sum(parts, terms.constant))

    def pass_down(terms: Formula, factor: float) -> None:
        if factor and math.isfinite(factor):
            for column, slope in terms.linear.items():
                slopes[column] += factor * slope
            for atom, weight in terms.atoms.items():
                weights[atom] += factor * weight

    with np.errstate(all="ignore"):
        formula.bottom_up(known, lambda atom: linearised(atom, [*map(value, atom.args)]))
        pass_down(formula, 1.0)
        for atom, (_, partials) in reversed(known.items()):
            for argument, partial in zip(atom.args, partials, strict=True):
                pass_down(argument, float(weights[atom] * partial))
    return {column: slope for column, slope in slopes.items() if slope and math.isfinite(slope)}


def linearised(atom: Atom, at: list[Any]) -> tuple[Any, list[Any]]:
    """The atom's value, and its derivative in each argument."""
    if atom.operator == "product":
        factors = [u**power for u, power in zip(at, atom.powers, strict=True)]
        others = (math.prod(factors[:k] + factors[k + 1 :]) for k in range(len(at)))
        parts = zip(at, atom.powers, others, strict=True)
        value = math.prod(factors)
        return 0.0 if np.isnan(value) else value, [p * u ** (p - 1) * rest for u, p, rest in parts]
    if atom.operator == "max":
        return max(at), (np.arange(len(at)) == np.argmax(at)).tolist()
    if atom.operator in ORDERED_SETS:
        return 0.0, [0.0] * len(at)
    return UNARY[atom.operator].value(at[0]), [UNARY[atom.operator].slope(at[0])]


def whole_value(formula: Formula, x: Floats) -> int | None:
    """Exactly, if it takes only products, `abs` and `max` of whole numbers."""
    known: dict[Atom, int | None] = {}

    def of_sum(terms: Formula) -> int | None:
        pairs: list[tuple[float, Any]] = [(c, x[j]) for j, c in terms.linear.items()]
        pairs += [(terms.constant, 1), *((c, known[atom]) for atom, c in terms.atoms.items())]
        if any(value is None or value % 1 or weight % 1 for weight, value in pairs):
            return None
        return sum(int(weight) * int(value) for weight, value in pairs)

    def of_atom(atom: Atom) -> int | None:
        at = [value for value in map(of_sum, atom.args) if value is not None]
        if len(at) < len(atom.args):
            return None
        if atom.operator == "product" and all(0 < p < 1000 and p % 1 == 0 for p in atom.powers):
            return int(math.prod(map(pow, at, map(int, atom.powers))))
        return {"abs": abs(at[0]), "max": max(at)}.get(atom.operator)

    formula.bottom_up(known, of_atom)
    return of_sum(formula)
