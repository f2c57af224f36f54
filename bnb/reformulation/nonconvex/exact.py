"""Any formula as an affine function of products of two columns and functions of one.

This is the standard form of Smith and Pantelides (1999), after McCormick (1976).
"""

from __future__ import annotations

import math
from functools import reduce

from bnb.algebra.formula import Atom, Formula, apply, total, variable
from bnb.algebra.univariate import UNARY
from bnb.reformulation.convexity.simplify import Factors, as_tanh, lone_atom, ratio_of
from bnb.reformulation.convexity.workspace import Workspace
from bnb.reformulation.lifted import terms as kinds
from bnb.reformulation.lifted.terms import BOTH, OVER, UNDER, Terms
from bnb.reformulation.substitution import power_of_two

_KINDS = {
    "exp": kinds.EXP, "log": kinds.LOG, "sin": kinds.SIN, "tanh": kinds.TANH, "atan": kinds.ATAN,
    "sinh": kinds.SINH, "asinh": kinds.ASINH, "acosh": kinds.ACOSH, "asin": kinds.ASIN,
    "atanh": kinds.ATANH, "abs": kinds.EVEN_POWER,
}  # fmt: skip
MOST_PRODUCTS = 4
"""A product of two sums is multiplied out if that gives no more products than this."""
FAR = 1e3
"""Nor if both constants are so many times the coefficients, and the values."""
SIDES = Terms._fields.index("sides")


def at_least(space: Workspace, formula: Formula) -> Formula:
    """The formula, for a place where it must not be underestimated."""
    return _Lifter(space, space.nested).formula(formula, UNDER)


def exactly(space: Workspace, formula: Formula) -> Formula:
    return _Lifter(space).formula(formula, BOTH)


def atom_exactly(space: Workspace, atom: Atom, lenient: bool) -> Formula:
    """As `exactly`, for one atom, which may be deep."""
    return _Lifter(space, lenient).atom(atom, BOTH)


def atom_at_least(space: Workspace, atom: Atom, weight: float) -> Formula:
    """As `at_least`, for one atom, which may be deep."""
    return _Lifter(space, space.nested).atom(atom, _times_sign(UNDER, weight)) * weight


def _times_sign(sides: int, factor: float) -> int:
    return sides if factor > 0 or sides == BOTH else UNDER + OVER - sides


class _Lifter:
    """A `lenient` one serves parts whose pole may leave the whole defined.

    So it is with `x·log(x)`, and with `x^y`, which is `exp(y·log(x))`, where x is zero.
    """

    def __init__(self, space: Workspace, lenient: bool = False) -> None:
        self._space, self._lenient = space, lenient

    def formula(self, formula: Formula, sides: int = BOTH) -> Formula:
        parts = (
            self._space.defer(atom, 0.0, self._lenient) * weight
            if atom.is_deep
            else self.atom(atom, _times_sign(sides, weight)) * weight
            for atom, weight in formula.atoms.items()
        )
        return total([Formula(formula.constant, formula.linear), *parts])

    def _inner(self, formula: Formula) -> Formula:
        return _Lifter(self._space, True).formula(formula)

    def atom(self, atom: Atom, sides: int) -> Formula:
        key, known = ("exact", atom, sides, self._lenient), self._space.known
        if key not in known:
            known[key] = self._new_atom(atom, sides)
        return known[key]

    def _new_atom(self, atom: Atom, sides: int) -> Formula:
        name, argument = atom.operator, atom.args[0]
        if name == "product":
            if (pair := atom.monomial) is not None:
                return self._pair(*pair, sides)
            return self._product(list(zip(atom.args, atom.powers, strict=True)), sides)
        if name == "max":
            return reduce(self._larger, map(self._inner, atom.args))
        if name == "cos":
            return self.formula(apply("sin", argument + math.pi / 2), sides)
        if name == "acos":
            return self.formula(-apply("asin", argument) + math.pi / 2, sides)
        if name == "tan":
            return self.formula(apply("sin", argument) / apply("cos", argument), sides)
        inner = self._space.single(self._inner(argument))
        least, most = UNARY[name].domain
        if least > -math.inf:
            self._space.keep_nonnegative(inner - least)
        if most < math.inf:
            self._space.keep_nonnegative(-inner + most)
        return self._curve((_KINDS[name], 1.0), inner, apply(name, inner), sides)

    def _larger(self, one: Formula, other: Formula) -> Formula:
        return (one + other + self.formula(apply("abs", one - other))) * 0.5

    def _product(self, factors: Factors, sides: int) -> Formula:
        if (logistic := as_tanh(factors)) is not None:
            return self.formula(logistic, sides)
        if len(factors) == 1:
            return self._power(*factors[0], sides)
        if (entropy := self._entropy(factors, sides)) is not None:
            return entropy
        zeros = sum(p for base, p in factors if p > 0 and self._may_vanish(base))
        parts = []
        for base, power in factors:
            vanishes = zeros + min(power, 0.0) > 1 - 1e-12
            parts.append(_Lifter(self._space, self._lenient or vanishes)._power(base, power, BOTH))
        return self._times(reduce(self._times, parts[:-1]), parts[-1], sides)

    def _may_vanish(self, base: Formula) -> bool:
        low, high = self._space.range(base)
        return low <= 0 <= high

    def _entropy(self, factors: Factors, sides: int) -> Formula | None:
        """`c·u·log(u)` is one term, since the logarithm alone has no bound near zero."""
        for (base, one), (other, power) in (factors, factors[::-1]) if len(factors) == 2 else ():
            log = lone_atom(other)
            if one == power == 1 and log and log.operator == "log" and base.is_affine:
                argument = log.args[0]
                ratio = ratio_of(base, argument) if argument.is_affine else None
                if ratio is not None and base.constant == ratio * argument.constant:
                    inner = self._space.single(argument)
                    self._space.keep_nonnegative(inner)
                    meaning, sides = inner * apply("log", inner), _times_sign(sides, ratio)
                    return self._curve((kinds.ENTROPY, 1.0), inner, meaning, sides) * ratio
        return None

    def _power(self, base: Formula, power: float, sides: int) -> Formula:
        if power == 1:
            return self.formula(base, sides)
        inner = self._space.single(self._inner(base) if power < 0 else self.formula(base))
        if not power.is_integer():
            self._space.keep_nonnegative(inner)
        kind = kinds.ODD_POWER if power % 2 == 1 else kinds.EVEN_POWER
        return self._curve((kind, power), inner, inner**power, sides)

    def _times(self, one: Formula, other: Formula, sides: int = BOTH) -> Formula:
        if len(one.linear) * len(other.linear) > MOST_PRODUCTS:
            one, other = self._space.single(one), self._space.single(other)
        if self._is_far(one) and self._is_far(other):
            one, other = self._space.named(one), self._space.named(other)
        parts = [one * other.constant, Formula(0.0, other.linear) * one.constant]
        for i, a in one.linear.items():
            for j, b in other.linear.items():
                parts.append(self._pair(min(i, j), max(i, j), _times_sign(sides, a * b)) * (a * b))
        return total(parts)

    def _is_far(self, factor: Formula) -> bool:
        """As `x − 1e7` is where x may lie near 1e7: multiplied out, its terms would cancel."""
        if abs(factor.constant) <= FAR * factor.largest or factor.is_constant:
            return False
        low, high = self._space.range(factor)
        return FAR * max(low, -high) < abs(factor.constant)

    def _pair(self, first: int, second: int, sides: int) -> Formula:
        if first == second:
            return self._power(variable(first), 2.0, sides)
        meaning = variable(first) * variable(second)
        return self._term((kinds.PRODUCT, first, second, 0, 1.0, 1.0, 0.0), meaning, sides)

    def _curve(
        self, shape: tuple[int, float], inner: Formula, meaning: Formula, sides: int
    ) -> Formula:
        """`meaning` is the function of this kind and power, at `inner`."""
        if inner.is_constant:  # its terms have cancelled: a fixed column keeps the domain's check
            fixed = self._space.column(inner)
            meaning = meaning if meaning.is_finite else fixed
            inner = fixed
        (kind, power), ((column, slope),) = shape, inner.linear.items()
        if shape == (kinds.EVEN_POWER, 2.0) and self._space.is_binary(column):
            return Formula(inner.constant**2, {column: slope * (slope + 2 * inner.constant)})
        lenient = self._lenient and (power < 0 or kind == kinds.LOG) and self._may_vanish(inner)
        key = (kind, column, column, lenient, power, slope, inner.constant)
        return self._term(key, meaning, sides)

    def _term(self, key: tuple[float, ...], meaning: Formula, sides: int) -> Formula:
        """Equal terms share a column. One that is always tiny or huge is brought to unit size."""
        space = self._space
        if key not in space.term_of:
            low, high = space.range(meaning)
            least, most = max(low, -high, 0.0), max(-low, high)
            weight = 1 / power_of_two(most if most < 2**-4 else least if least > 2**4 else 1.0)
            (out,) = space.column(meaning * weight).linear
            space.lower[out] -= 1e-14 * abs(space.lower[out])
            space.upper[out] += 1e-14 * abs(space.upper[out])
            kind, first, second, lenient, power, slope, shift = key
            if lenient and not math.isfinite(high - low):
                space.lower[out], space.upper[out] = -math.inf, math.inf
            space.term_of[key] = len(space.terms)
            space.terms.append([kind, out, first, second, 0, lenient, power, weight, slope, shift])
        term = space.terms[space.term_of[key]]
        term[SIDES] = int(term[SIDES]) | sides
        return value_of(term)


def value_of(term: list[float]) -> Formula:
    """What a row of the table of terms stands for, without its weight."""
    fields = dict(zip(Terms._fields, term, strict=True))
    return Formula(0.0, {int(fields["out"]): 1 / fields["weight"]})
