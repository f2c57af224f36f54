"""Nonlinear functions of a model's columns, kept in a normal form.

A `Formula` is a constant, plus a linear part, plus a weighted sum of `Atom`s. Products, quotients
and powers all become one kind of atom, a product of powers, so that `(3*x)*x` and `3*x**2` are
the same object to the code that proves convexity. No rewriting here widens a function's domain,
except that a factor which cancels (`x*y/x`) is dropped.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

UNARY: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
}
ORDERED_SETS = {"sos1": 1, "sos2": 2}
"""These are 0 if only so many neighbours among their arguments are nonzero, and 1 otherwise."""


class Atom(NamedTuple):
    """`product` (of `args[k] ** powers[k]`), `max`, or a function in `UNARY` or `ORDERED_SETS`."""

    operator: str
    args: tuple[Formula, ...]
    powers: tuple[float, ...] = ()

    def evaluate(self, x: Any) -> Any:
        values = [arg.evaluate(x) for arg in self.args]
        if self.operator == "product":
            value = math.prod(np.power(v, p) for v, p in zip(values, self.powers, strict=True))
            undefined = np.isnan(value)
            if undefined.any() if undefined.shape else undefined:
                return np.where(undefined & self._vanishes(x, values), 0.0, value)[()]
            return value
        if self.operator == "max":
            return np.max(np.broadcast_arrays(*values), axis=0)
        if self.operator in ORDERED_SETS:
            return too_spread(np.array(np.broadcast_arrays(*values)) != 0, self.operator)
        return UNARY[self.operator](values[0])

    def _vanishes(self, x: Any, values: list[Any]) -> Any:
        """Where a product is 0 by the usual conventions: `0·log 0`, `0·log(0/0)` and `0²/0`."""
        degree: Any = 0.0
        defined: Any = True
        for arg, power, value in zip(self.args, self.powers, values, strict=True):
            degree = degree + power * (value == 0)
            usable = np.isfinite(np.power(value, power)) | (value == 0)
            if power == 1 and [atom.operator for atom in arg.atoms] == ["log"]:
                usable = np.logical_not(next(iter(arg.atoms)).args[0].evaluate(x) < 0)
            defined = defined & usable
        return defined & (degree > 1 - 1e-12)

    @property
    def is_quadratic(self) -> bool:
        """Whether this is the square of an affine function, or a product of two."""
        return self.powers in ((2.0,), (1.0, 1.0)) and all(arg.is_affine for arg in self.args)


class Formula:
    """`constant + Σ linear[j]·x[j] + Σ atoms[a]·a(x)`. Treat it as immutable."""

    __slots__ = ("_columns", "_hash", "atoms", "constant", "linear")

    def __init__(
        self,
        constant: float = 0.0,
        linear: Mapping[int, float] | None = None,
        atoms: Mapping[Atom, float] | None = None,
    ) -> None:
        self.constant = float(constant)
        self.linear = {j: c for j, c in linear.items() if c} if linear else {}
        self.atoms = {a: c for a, c in atoms.items() if c} if atoms else {}
        self._hash: int | None = None
        self._columns: frozenset[int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached hash covers strings, which hash differently in another process.
        return Formula, (self.constant, self.linear, self.atoms)

    def __hash__(self) -> int:
        if self._hash is None:
            parts = frozenset(self.linear.items()), frozenset(self.atoms.items())
            self._hash = hash((self.constant, *parts))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Formula)
            and self.constant == other.constant
            and self.linear == other.linear
            and self.atoms == other.atoms
        )

    def __repr__(self) -> str:
        parts = [f"{c}*x{j}" for j, c in self.linear.items()]
        parts += [f"{c}*{a.operator}{list(a.args)}{a.powers or ''}" for a, c in self.atoms.items()]
        return " + ".join([*parts, f"{self.constant}"] if self.constant or not parts else parts)

    @property
    def is_affine(self) -> bool:
        return not self.atoms

    @property
    def is_constant(self) -> bool:
        return not self.atoms and not self.linear

    @property
    def is_finite(self) -> bool:
        """Whether every number in the formula is finite."""
        numbers = [self.constant, *self.linear.values(), *self.atoms.values()]
        return all(map(math.isfinite, numbers)) and all(
            all(map(math.isfinite, atom.powers)) and all(arg.is_finite for arg in atom.args)
            for atom in self.atoms
        )

    @property
    def columns(self) -> frozenset[int]:
        """The columns that the formula depends on."""
        if self._columns is None:
            inner = (arg.columns for atom in self.atoms for arg in atom.args)
            self._columns = frozenset(self.linear).union(*inner)
        return self._columns

    def evaluate(self, x: Any) -> Any:
        """The value at `x`, whose entries may be arrays of samples. NaN outside the domain."""
        value: Any = self.constant
        for column, coefficient in self.linear.items():
            value = value + coefficient * x[column]
        for atom, coefficient in self.atoms.items():
            value = value + coefficient * atom.evaluate(x)
        return value

    def __add__(self, other: Formula | float) -> Formula:
        return total([self, other if isinstance(other, Formula) else Formula(other)])

    def __sub__(self, other: Formula | float) -> Formula:
        return self + other * -1.0

    def __neg__(self) -> Formula:
        return self * -1.0

    def __mul__(self, other: Formula | float) -> Formula:
        if isinstance(other, Formula):
            return product([(self, 1.0), (other, 1.0)])
        if other == 1.0:
            return self
        linear = {j: c * other for j, c in self.linear.items()}
        return Formula(self.constant * other, linear, {a: c * other for a, c in self.atoms.items()})

    def __truediv__(self, other: Formula) -> Formula:
        return product([(self, 1.0), (other, -1.0)])

    def __pow__(self, exponent: Formula | float) -> Formula:
        if not isinstance(exponent, Formula):
            return product([(self, float(exponent))])
        if exponent.is_constant:
            return product([(self, exponent.constant)])
        return apply("exp", exponent * apply("log", self))


def variable(column: int) -> Formula:
    return Formula(0.0, {column: 1.0})


def of_atom(atom: Atom, coefficient: float = 1.0) -> Formula:
    return Formula(0.0, None, {atom: coefficient})


def total(parts: Iterable[Formula]) -> Formula:
    """The sum of many formulas, in linear time."""
    constant = 0.0
    linear: dict[int, float] = {}
    atoms: dict[Atom, float] = {}
    for part in parts:
        constant += part.constant
        for column, coefficient in part.linear.items():
            linear[column] = linear.get(column, 0.0) + coefficient
        for atom, coefficient in part.atoms.items():
            atoms[atom] = atoms.get(atom, 0.0) + coefficient
    return Formula(constant, linear, atoms)


def apply(operator: str, argument: Formula) -> Formula:
    """A function of `UNARY`, or `sqrt`, `log10` or `cosh`, applied to a formula."""
    if operator == "sqrt":
        return argument**0.5
    if operator == "log10":
        return apply("log", argument) * (1 / math.log(10))
    if operator == "cosh":
        return (apply("exp", argument) + apply("exp", -argument)) * 0.5
    if argument.is_constant:
        with np.errstate(all="ignore"):
            return Formula(UNARY[operator](argument.constant))
    return of_atom(Atom(operator, (argument,)))


def maximum(arguments: Sequence[Formula]) -> Formula:
    if all(argument.is_constant for argument in arguments):
        return Formula(max(argument.constant for argument in arguments))
    return arguments[0] if len(arguments) == 1 else of_atom(Atom("max", tuple(arguments)))


def ordered_set(width: int, members: Sequence[Formula]) -> Formula:
    """The function that is 0 where the members form a special ordered set of this type."""
    if len(members) <= width:
        return Formula()
    atom = Atom(f"sos{width}", tuple(members))
    return of_atom(atom) if of_atom(atom).columns else Formula(atom.evaluate(()))


def too_spread(nonzero: Any, operator: str) -> Any:
    """The value of one of `ORDERED_SETS`, given along the first axis which members are nonzero."""
    width = ORDERED_SETS[operator]
    return 1.0 * (np.logical_or.accumulate(nonzero)[:-width] & nonzero[width:]).any(axis=0)


def product(factors: Iterable[tuple[Formula, float]]) -> Formula:
    """The product of `base ** power` over the pairs."""
    coefficient = 1.0
    merged: dict[Formula, float] = {}
    repeated: list[tuple[Formula, float]] = []
    for outer_base, outer_power in factors:
        scale, parts = _factorise(outer_base, outer_power)
        coefficient *= scale
        for base, power in parts:
            before = merged.get(base, 0.0)
            if not power.is_integer() and (before + power).is_integer():
                repeated.append((base, power))  # sqrt(x) * sqrt(x) still needs x >= 0
            else:
                merged[base] = before + power
    kept = [(base, power) for base, power in merged.items() if power] + repeated
    if not kept:
        return Formula(coefficient)
    if len(kept) == 1 and kept[0][1] == 1.0:
        return kept[0][0] * coefficient
    kept.sort(key=lambda pair: min(pair[0].columns))
    bases, powers = zip(*kept, strict=True)
    return of_atom(Atom("product", bases, powers), coefficient)


def _factorise(base: Formula, power: float) -> tuple[float, list[tuple[Formula, float]]]:
    """Write `base ** power` as a number times powers of simpler bases."""
    if base.is_constant:
        return _number_power(base.constant, power), []
    if base.constant or len(base.linear) + len(base.atoms) > 1:
        return 1.0, [(base, power)]
    (scale,) = (*base.linear.values(), *base.atoms.values())
    if not power.is_integer():
        scale = abs(scale)
    if scale != 1.0:
        linear = {j: c / scale for j, c in base.linear.items()}
        base = Formula(0.0, linear, {a: c / scale for a, c in base.atoms.items()})
    parts = [(base, power)]
    for atom in base.atoms:
        if atom.operator == "product" and power.is_integer():
            inner = list(zip(atom.args, atom.powers, strict=True))
            if all(p.is_integer() == (p * power).is_integer() for _, p in inner):
                parts = [(arg, p * power) for arg, p in inner]
    return _number_power(scale, power), parts


def _number_power(base: float, power: float) -> float:
    if power == 1.0:
        return base
    with np.errstate(all="ignore"):
        return float(np.power(base, power))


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
