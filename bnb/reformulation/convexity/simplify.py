"""Identities that bring a formula into the shapes that the composition rules know."""

from __future__ import annotations

import math

from bnb.algebra.formula import Atom, Formula, apply, of_atom, product, total

Factors = list[tuple[Formula, float]]


def simplify(formula: Formula) -> Formula:
    """Multiply products with sums out, and reduce `(a·t + b)/t` to `a + b/t`."""
    parts = []
    kept = {}
    for atom, weight in formula.atoms.items():
        rewritten = _rewrite(atom) if len(atom.powers) > 1 and not atom.is_deep else None
        if rewritten is None:
            kept[atom] = weight
        else:
            parts.append(simplify(rewritten) * weight)
    return total([Formula(formula.constant, formula.linear, kept), *parts]) if parts else formula


def _rewrite(atom: Atom) -> Formula | None:
    factors = list(zip(atom.args, atom.powers, strict=True))
    sums = [base.depth for base in atom.args if base.atoms and lone_atom(base) is None]
    if len(sums) > 1 and max(sums) > 1:  # each level would square the number of terms
        return None
    for k, (base, power) in enumerate(factors):
        if power != 1 or atom.is_quadratic:
            continue
        others = factors[:k] + factors[k + 1 :]
        if base.atoms and lone_atom(base) is None:
            return distribute(base, product(others))
        (divisor, exponent), *more = others
        if not more and exponent < 0 and base.is_affine and divisor.is_affine:
            ratio = ratio_of(base, divisor)
            if ratio is not None:
                rest = base.constant - ratio * divisor.constant
                return divisor ** (exponent + 1) * ratio + divisor**exponent * rest
    return None


def distribute(terms: Formula, factor: Formula) -> Formula:
    parts = [Formula(terms.constant, terms.linear) * factor]
    return total(parts + [of_atom(atom, weight) * factor for atom, weight in terms.atoms.items()])


def ratio_of(one: Formula, other: Formula) -> float | None:
    """The number by which the linear part of `other` must be multiplied to give that of `one`."""
    if one.linear.keys() != other.linear.keys():
        return None
    first, *ratios = (c / other.linear[j] for j, c in one.linear.items())
    return first if all(math.isclose(r, first, rel_tol=1e-14) for r in ratios) else None


def as_tanh(factors: Factors) -> Formula | None:
    """The logistic curves `1/(a + b·exp(u))` and `exp(u)/(a + b·exp(u))`, for a·b > 0."""
    (divisor, power), *others = sorted(factors, key=lambda factor: factor[1])
    if power != -1 or divisor.linear or len(divisor.atoms) != 1:
        return None
    ((atom, b),), a = divisor.atoms.items(), divisor.constant
    if atom.operator != "exp" or a * b <= 0:
        return None
    curve = apply("tanh", (atom.args[0] + math.log(b / a)) * 0.5)
    if not others:
        return (-curve + 1.0) * (0.5 / a)
    return (curve + 1.0) * (0.5 / b) if others == [(of_atom(atom), 1.0)] else None


def lone_atom(formula: Formula) -> Atom | None:
    if formula.constant or formula.linear or list(formula.atoms.values()) != [1.0]:
        return None
    return next(iter(formula.atoms))
