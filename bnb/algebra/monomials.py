"""Quadratic formulas as coefficients of `x[i]·x[j]`, and back."""

from __future__ import annotations

from collections.abc import Mapping

from bnb.algebra.formula import Atom, Formula, variable


def split_quadratic(formula: Formula) -> tuple[dict[tuple[int, int], float], Formula]:
    """Multiply out the quadratic atoms: coefficients of `x[i]·x[j]` with i ≤ j, and the rest."""
    pairs: dict[tuple[int, int], float] = {}
    others: dict[Atom, float] = {}
    constant, linear = formula.constant, dict(formula.linear)
    for atom, weight in formula.atoms.items():
        if not atom.is_quadratic:
            others[atom] = weight
            continue
        left, right = atom.args[0], atom.args[-1]
        constant += weight * left.constant * right.constant
        for one, other in ((left, right), (right, left)):
            if other.constant:
                for i, a in one.linear.items():
                    linear[i] = linear.get(i, 0.0) + weight * a * other.constant
        for i, a in left.linear.items():
            for j, b in right.linear.items():
                key = (i, j) if i <= j else (j, i)
                pairs[key] = pairs.get(key, 0.0) + weight * a * b
    return {key: c for key, c in pairs.items() if c}, Formula(constant, linear, others)


def quadratic(pairs: Mapping[tuple[int, int], float]) -> Formula:
    """`Σ pairs[i, j]·x[i]·x[j]`."""
    single = {j: variable(j) for pair in pairs for j in pair}
    atoms: dict[Atom, float] = {}
    for (i, j), coefficient in pairs.items():
        if i == j:
            atom = Atom("product", (single[i],), (2.0,))
        else:
            atom = Atom("product", (single[min(i, j)], single[max(i, j)]), (1.0, 1.0))
        atoms[atom] = atoms.get(atom, 0.0) + coefficient
    return Formula(0.0, None, atoms)
