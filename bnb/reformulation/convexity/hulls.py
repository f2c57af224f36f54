"""Norms as a hull reformulation writes them: `s·‖u/s‖`, which is `‖u‖` for s ≥ 0."""

from __future__ import annotations

from collections.abc import Iterable

from bnb.algebra.formula import Formula, apply, maximum, product, total
from bnb.reformulation.convexity.simplify import Factors, distribute, lone_atom, simplify
from bnb.reformulation.convexity.workspace import Workspace

_ROUNDING = 1e-12


def scaled_norm(space: Workspace, factors: Factors) -> Formula | None:
    """The norm that a product of two factors stands for, if any."""
    for (scale, one), (base, power) in (factors, factors[::-1]) if len(factors) == 2 else ():
        if one != 1 or not scale.is_affine or base.is_affine or space.range(scale)[0] < 0:
            continue
        atom = lone_atom(base)
        if atom and power == 1 and atom.operator in ("abs", "max"):
            if (inner := _times_scale(atom.args, scale)) is not None:
                return apply("abs", inner[0]) if atom.operator == "abs" else maximum(inner)
        elif 0 < power < 1 and (terms := _homogenised(base, scale, 1 / power)) is not None:
            return terms**power
    return None


def _times_scale(ratios: Iterable[Formula], scale: Formula) -> list[Formula] | None:
    """Each of them times the scale, if that is affine."""
    results = [simplify(distribute(ratio, scale)) for ratio in ratios]
    return results if all(result.is_affine for result in results) else None


def _homogenised(terms: Formula, scale: Formula, order: float) -> Formula | None:
    """`scale^order·terms`, where each of the terms is a product of ratios of that degree."""
    order = float(round(order)) if abs(order - round(order)) < _ROUNDING else order
    parts = [scale**order * terms.constant]
    for atom, weight in terms.atoms.items():
        factors = [pair for pair in zip(atom.args, atom.powers, strict=False) if pair[0] != scale]
        spare = order + sum(atom.powers) - sum(power for _, power in factors)
        for place, (base, power) in enumerate(factors):
            inner = lone_atom(base)
            ratio = inner.args[0] if inner and inner.operator == "abs" else base
            if not ratio.is_affine:
                if (plain := _times_scale([ratio], scale)) is None:
                    return None
                factors[place] = plain[0] if ratio is base else apply("abs", plain[0]), power
                spare -= power
        if not factors or spare < -_ROUNDING:
            return None
        parts.append(product([*factors, (scale, spare * (spare > _ROUNDING))]) * weight)
    return None if terms.linear else total(parts)
