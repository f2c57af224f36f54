"""Truth values as formulas that are 0 or 1, and the choice between two formulas by one."""

from __future__ import annotations

import math
from collections.abc import Callable

from bnb.algebra.formula import Atom, Formula, apply, of_atom, product, total

_INSIDE = {"log": 1.0, "acosh": 2.0, "asin": 0.0, "acos": 0.0, "atanh": 0.0, "tan": 0.0}
"""A point within the domain of each function that has one."""


def is_nonnegative(formula: Formula) -> Formula:
    return apply("step", formula * (1 / (formula.largest or 1.0)))


def is_zero(formula: Formula) -> Formula:
    return is_nonnegative(formula) + is_nonnegative(-formula) - 1.0


def is_within(formula: Formula, lower: float, upper: float) -> Formula:
    above = is_nonnegative(formula - lower) if lower > -math.inf else Formula(1.0)
    below = is_nonnegative(-formula + upper) if upper < math.inf else Formula(1.0)
    return above + below - 1.0


def negation(truth: Formula) -> Formula:
    return -truth + 1.0


def choice(truth: Formula, then: Formula, otherwise: Formula) -> Formula:
    """A branch need be defined only where it is taken."""
    if truth.is_constant:
        return then if truth.constant else otherwise
    return truth * _guarded(then, truth) + negation(truth) * _guarded(otherwise, negation(truth))


def _guarded(formula: Formula, truth: Formula) -> Formula:
    """The formula where `truth` is 1. Elsewhere each function gets an argument in its domain."""

    def held(argument: Formula, inside: float | None) -> Formula:
        return argument if inside is None else truth * argument + negation(truth) * inside

    def of_one(atom: Atom, arguments: list[Formula]) -> Formula:
        if atom.operator != "product":
            inside = _INSIDE.get(atom.operator)
            return of_atom(atom._replace(args=tuple(held(u, inside) for u in arguments)))
        return product(
            (held(base, None if power > 0 and power.is_integer() else 1.0), power)
            for base, power in zip(arguments, atom.powers, strict=True)
        )

    return rewritten(formula, {}, of_one)


def rewritten(
    formula: Formula, known: dict[Atom, Formula], of_one: Callable[[Atom, list[Formula]], Formula]
) -> Formula:
    """With each atom replaced by `of_one(atom, its rewritten arguments)`; `known` keeps those."""

    def of_sum(terms: Formula) -> Formula:
        if not terms.atoms:
            return terms
        curved = (known[atom] * weight for atom, weight in terms.atoms.items())
        return total([Formula(terms.constant, terms.linear), *curved])

    formula.bottom_up(known, lambda atom: of_one(atom, [*map(of_sum, atom.args)]))
    return of_sum(formula)
