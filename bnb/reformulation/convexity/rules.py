"""Composition rules (Boyd and Vandenberghe, 2004, section 3.2), applied as rewritings.

`epigraph` returns an affine function of old and new columns that can be as low as the formula and
no lower. It succeeds only on convex formulas, so to rewrite a function is to prove it convex.
Sums are split into one piece a term, and so are norms, geometric means and log-sum-exp (Vielma,
Dunning, Huchette and Lubin, 2017), because tangents to the pieces approximate far better.

Where the workspace is `spatial`, a part that no rule covers becomes an exact term instead, and the
convex functions around it remain pieces.
"""

from __future__ import annotations

import math

import numpy as np

from bnb.algebra.formula import DEEP, Atom, Formula, apply, of_atom, product, total
from bnb.reformulation.convexity import quadratics
from bnb.reformulation.convexity.hulls import scaled_norm
from bnb.reformulation.convexity.simplify import Factors, as_tanh, distribute, lone_atom, simplify
from bnb.reformulation.convexity.squares import squares_of, sum_of_squares
from bnb.reformulation.convexity.workspace import (
    LARGEST_BOUND,
    ONE,
    NonconvexError,
    UndecidedError,
    Workspace,
)
from bnb.reformulation.lifted.form import EVEN, EXP, INVERSE, LOG, RISING, ROOT, SATURATING
from bnb.reformulation.nonconvex.exact import atom_at_least

_ROUNDING = 1e-12


def epigraph(space: Workspace, formula: Formula) -> Formula:
    if formula.is_affine:
        return formula
    formula = _quadratics_over_linear(space, simplify(formula))
    squares = {atom: weight for atom, weight in formula.atoms.items() if atom.is_quadratic}
    parts = [
        space.defer(atom, math.copysign(1.0, weight)) * abs(weight)
        if atom.is_deep
        else term(space, atom, weight)
        for atom, weight in formula.atoms.items()
        if not atom.is_quadratic
    ]
    rest = Formula(formula.constant, formula.linear, squares)
    return total([*parts, quadratics.epigraph(space, rest)])


def hypograph(space: Workspace, formula: Formula) -> Formula:
    """The counterpart of `epigraph` for a concave formula."""
    return -epigraph(space, -formula)


def _quadratics_over_linear(space: Workspace, formula: Formula) -> Formula:
    """Replace `q/s` by pieces, where q is a sum of squares that has been multiplied out."""
    for divisor in dict.fromkeys(
        atom.args[atom.powers.index(-1.0)]
        for atom in formula.atoms
        if sorted(atom.powers) in ([-1, 1], [-1, 1, 1]) and all(a.is_affine for a in atom.args)
    ):
        over = {
            atom: weight
            for atom, weight in formula.atoms.items()
            if (divisor, -1.0) in zip(atom.args, atom.powers, strict=False)
            and all(part.is_quadratic for part in (of_atom(atom) * divisor).atoms)
        }
        numerator = total(of_atom(atom, weight) * divisor for atom, weight in over.items())
        if space.range(divisor)[0] >= 0 and (squares := squares_of(numerator)) is not None:
            pieces = total(space.piece((EVEN, 2.0), w, u, divisor) for w, u in squares)
            formula = formula - Formula(atoms=over) + pieces
    return formula


def term(space: Workspace, atom: Atom, weight: float) -> Formula:
    """`epigraph` of one atom that is not quadratic. A nested one is lifted only once."""
    if not space.sharing or all(argument.is_affine for argument in atom.args):
        return _new_term(space, atom, weight)
    key = ("epigraph", atom, weight, space.spatial, space.nested)
    if key in space.known:
        space.uses.update(space.known[key].linear.keys())
    else:
        space.known[key] = _new_term(space, atom, weight)
    return space.known[key]


def _new_term(space: Workspace, atom: Atom, weight: float) -> Formula:
    if not space.spatial:
        return _convex_term(space, atom, weight)
    nested = space.nested
    for spatial, rule in ((False, _convex_term), (True, _atom)):
        mark, space.spatial, space.nested = space.mark(), spatial, True
        try:
            return rule(space, atom, weight)
        except (UndecidedError, NonconvexError):
            space.undo(mark)
        finally:
            space.spatial, space.nested = True, nested
    return atom_at_least(space, atom, weight)


def _convex_term(space: Workspace, atom: Atom, weight: float) -> Formula:
    """Where no rule of convexity applies, fixed and binary columns may still give a way."""
    mark = space.mark()
    try:
        return _atom(space, atom, weight)
    except UndecidedError:
        space.undo(mark)
        secant = None if atom.is_deep else _secant(space, of_atom(atom, weight))
        return _switched(space, atom, weight) if secant is None else secant


def _secant(space: Workspace, curve: Formula) -> Formula | None:
    """The affine function that equals a term of fixed columns and at most one binary."""
    free = [j for j in curve.columns if space.lower[j] < space.upper[j]]
    if len(free) > 1 or not all(map(space.is_binary, free)):
        return None
    with np.errstate(all="ignore"):
        off, on = (curve.evaluate(bounds) for bounds in (space.lower, space.upper))
        secant = Formula(off, dict.fromkeys(free, float(on - off)))
    return secant if secant.is_finite else None


def _atom(space: Workspace, atom: Atom, weight: float) -> Formula:
    argument = atom.args[0]
    if atom.operator == "product":
        return _product(space, list(zip(atom.args, atom.powers, strict=True)), weight)
    if atom.operator == "exp" and weight > 0:
        return space.piece((EXP, 0.0), weight, epigraph(space, argument))
    if atom.operator == "log" and weight < 0:
        return space.piece((LOG, 0.0), -weight, hypograph(space, argument))
    if atom.operator == "log":
        return _log_sum_exp(space, argument) * weight
    if atom.operator == "tanh":
        sign = 1.0 if weight < 0 else -1.0
        if space.range(argument * sign)[0] >= 0:
            return space.piece((SATURATING, 0.0), abs(weight), hypograph(space, argument * sign))
    if atom.operator == "abs":
        low, high = space.range(argument)
        if low >= 0 or high <= 0:
            return epigraph(space, argument * (weight if low >= 0 else -weight))
    if atom.operator in ("abs", "max") and weight > 0:
        top = space.column(of_atom(atom))
        for option in atom.args if atom.operator == "max" else (argument, -argument):
            space.at_most_zero(epigraph(space, option) - top)
        return top * weight
    raise UndecidedError


def _switched(space: Workspace, atom: Atom, weight: float) -> Formula:
    """For b either 0 or 1, and a convex g in [l, u], `b·g` is `max(l·b, g − u·(1 − b))`."""
    factors = list(zip(atom.args, atom.powers, strict=False))
    for place, (switch, power) in enumerate(factors):
        if not switch.is_affine or len(factors) == 1:
            continue
        rest = product(factors[:place] + factors[place + 1 :]) * weight
        least, most = space.range(switch)
        if least == most > 0:
            return epigraph(space, rest * least**power)
        binary = [*map(space.is_binary, switch.linear)] == [True]
        if binary and power > 0 and least == 0 and most in (0, 1):
            low, high = space.range(rest)
            if max(-low, high) < LARGEST_BOUND:
                value = space.column(switch * rest)
                space.at_most_zero(switch * low - value)
                space.at_most_zero(epigraph(space, rest) + (switch - 1.0) * high - value)
                return value
    raise UndecidedError


def _log_sum_exp(space: Workspace, terms: Formula) -> Formula:
    """`t ≥ log Σ c·exp(u)` is `Σ c·exp(u − t) ≤ 1`."""
    if terms.linear or terms.constant < 0 or any(a.operator != "exp" for a in terms.atoms):
        raise UndecidedError
    top = space.column(apply("log", terms))
    shifted = [apply("exp", atom.args[0] - top) * weight for atom, weight in terms.atoms.items()]
    space.at_most_zero(epigraph(space, total([*shifted, apply("exp", -top) * terms.constant])) - 1)
    return top


def _product(space: Workspace, factors: Factors, weight: float) -> Formula:
    shallow = all(base.depth < DEEP for base, _ in factors)
    if (same := as_tanh(factors) or (scaled_norm(space, factors) if shallow else None)) is not None:
        mark = space.mark()
        try:
            return epigraph(space, same * weight)
        except UndecidedError:
            space.undo(mark)
    perspective = _perspective(space, factors, weight) if shallow and len(factors) == 2 else None
    if perspective is not None:
        return perspective
    factors = _flatten(space, factors)
    if len(factors) == 1:
        return _power(space, *factors[0], weight)
    return _monomial(space, factors, weight)


def _flatten(space: Workspace, factors: Factors) -> Factors:
    """`(x·y)^p` is `x^p·y^p` where x and y are not negative."""
    flat: Factors = []
    for base, power in factors:
        atom = lone_atom(base) if base.depth <= DEEP else None
        if atom and atom.operator == "product" and all(space.range(a)[0] >= 0 for a in atom.args):
            inner = [(arg, p * power) for arg, p in zip(atom.args, atom.powers, strict=True)]
            flat += _flatten(space, inner)
        else:
            flat.append((base, power))
    return flat


def _power(space: Workspace, base: Formula, power: float, weight: float) -> Formula:
    low, high = space.range(base)
    atom = lone_atom(base)
    if power == 1:
        return epigraph(space, base * weight)
    if atom and atom.operator == "exp":
        return epigraph(space, apply("exp", atom.args[0] * power) * weight)
    if power.is_integer() and low < 0 and high <= 0:
        return _power(space, -base, power, -weight if power % 2 else weight)
    if weight < 0 and 0 < power < 1:
        return space.piece((ROOT, power), -weight, hypograph(space, base))
    if weight < 0:
        raise UndecidedError
    if power < 0 and (low >= 0 or not power.is_integer()):
        return space.piece((INVERSE, power), weight, hypograph(space, base))
    if power > 1:
        kind, argument = _magnitude(space, base, power)
        return space.piece((kind, power), weight, argument)
    if power < 0:
        raise UndecidedError
    norm, order = _norm(space, base)
    if abs(order * power - 1) < _ROUNDING:
        return norm * weight
    return _power(space, norm, order * power, weight)


def _magnitude(space: Workspace, base: Formula, power: float) -> tuple[int, Formula]:
    """The kind and the argument of a piece for `base ** power`, where power > 1."""
    atom = lone_atom(base)
    if base.is_affine and power % 2 == 0:
        return EVEN, base
    if atom and atom.operator == "abs" and atom.args[0].is_affine:
        return EVEN, atom.args[0]
    if space.range(base)[0] < 0:
        if power.is_integer() or not base.is_affine:
            raise UndecidedError
        space.at_most_zero(-base)
    return RISING, epigraph(space, base)


def _norm(space: Workspace, terms: Formula) -> tuple[Formula, float]:
    """A column t with `t^q ≥ terms`, and q, for a sum of q-th powers: `Σ |u|^q / t^(q−1) ≤ t`."""
    powers = {atom.powers for atom in terms.atoms}
    if terms.atoms and all(atom.is_quadratic for atom in terms.atoms):
        order = 2.0
        parts = [(weight, EVEN, root) for weight, root in sum_of_squares(terms)]
    elif len(powers) == 1 and len(min(powers)) == 1 and min(powers)[0] > 1 and not terms.linear:
        (order,) = min(powers)
        parts = [(w, *_magnitude(space, a.args[0], order)) for a, w in terms.atoms.items()]
        parts += [(terms.constant, EVEN, ONE)] if terms.constant else []
    else:
        raise UndecidedError
    if any(weight < 0 for weight, _, _ in parts):
        raise UndecidedError
    norm = space.column(terms ** (1 / order))
    shares = [space.piece((kind, order), 1.0, u * w ** (1 / order), norm) for w, kind, u in parts]
    space.at_most_zero(total(shares) - norm)
    return norm, order


def _perspective(space: Workspace, factors: Factors, weight: float) -> Formula | None:
    """`s·f(u/s)` for affine u and s ≥ 0, as hull reformulations write it, and `s·log(s/u)`."""
    for (scale, one), (base, power) in (factors, factors[::-1]):
        if one != 1 or not scale.is_affine or base.is_affine:
            continue
        atom = lone_atom(base)
        if atom and power == 1 and atom.operator in ("exp", "log"):
            inverted = atom.operator == "log" and weight > 0
            ratio = atom.args[0] ** -1.0 if inverted else atom.args[0]
            shape = (EXP if atom.operator == "exp" else LOG, 0.0)
            convex = weight > 0 or atom.operator == "log"
        else:
            kind = INVERSE if power < 0 else ROOT if power < 1 else RISING if power % 2 else EVEN
            ratio, shape = base, (kind, power)
            convex = power != 1 and (weight < 0) == (kind == ROOT)
        argument = simplify(distribute(ratio, scale))
        implied = shape[0] == LOG and argument.is_constant and argument.constant > 0
        if not (convex and argument.is_affine and (implied or space.range(scale)[0] >= 0)):
            continue
        if shape[0] in (RISING, INVERSE) and space.range(argument)[0] < 0:
            if power.is_integer():
                continue
            space.at_most_zero(-argument)
        return space.piece(shape, abs(weight), argument, scale)
    return None


def _monomial(space: Workspace, factors: Factors, weight: float) -> Formula:
    exponents = []
    rising: Factors = []
    falling: Factors = []
    for base, power in factors:
        atom = lone_atom(base)
        if atom and atom.operator == "exp":
            exponents.append(atom.args[0] * power)
        else:
            (rising if power > 0 else falling).append((base, power))
    if weight < 0 and not exponents and not falling:
        return _geometric_mean(space, rising) * weight
    if weight > 0 and not rising:
        _require_nonnegative(space, falling)
        exponents += [apply("log", base) * power for base, power in falling]
        return epigraph(space, apply("exp", total(exponents)) * weight)
    if weight < 0 or exponents or len(rising) > 1 or rising[0][1] <= 1:
        raise UndecidedError
    ((base, power),) = rising
    kind, argument = _magnitude(space, base, power)
    _require_nonnegative(space, falling)
    scale = _geometric_mean(space, [(y, p / (1 - power)) for y, p in falling])
    return space.piece((kind, power), weight, argument, scale)


def _require_nonnegative(space: Workspace, factors: Factors) -> None:
    if any(power.is_integer() and space.range(base)[0] < 0 for base, power in factors):
        raise UndecidedError


def _geometric_mean(space: Workspace, factors: Factors) -> Formula:
    """Something that is at most `Π base^power`, for positive powers that sum to 1 or less."""
    spare = 1 - sum(power for _, power in factors)
    if spare < -_ROUNDING:
        raise UndecidedError
    parts = [(hypograph(space, base), power) for base, power in factors]
    if spare > _ROUNDING:
        parts.append((ONE, spare))
    if len(parts) == 1:
        return parts[0][0]
    if len(parts) == 2:
        return -space.piece((ROOT, parts[0][1]), 1.0, parts[0][0], parts[1][0])
    mean = space.column(product(factors))
    space.at_most_zero(total(space.piece((LOG, 0.0), p, base, mean) for base, p in parts))
    return mean
