"""Nonlinear functions of a model's columns, kept in a normal form.

A `Formula` is a constant, plus a linear part, plus a weighted sum of `Atom`s. Products, quotients
and powers all become one kind of atom, a product of powers, so that `(3*x)*x` and `3*x**2` are
the same object to the code that proves convexity. No rewriting here widens a function's domain,
except that a factor which cancels (`x*y/x`) is dropped. Nothing is multiplied out.

Formulas share their arguments, and so form a graph that may be thousands of levels deep. Walk it
with `bottom_up`, which visits each atom once and does not recurse.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.univariate import UNARY
from bnb.common import Floats, Ints
from bnb.limits import spend

ORDERED_SETS = {"sos1": 1, "sos2": 2}
"""These are 0 if only so many neighbours among their arguments are nonzero, and 1 otherwise."""
DEEP = 6
"""A formula with more levels of atoms than this equals only itself, and no rule recurses in it."""
LONG = 48
"""From so many terms on, an affine function is held in arrays."""


def operate(operator: str, powers: tuple[float, ...], values: Any) -> Any:
    """An atom's function at the values of its arguments, which may be arrays."""
    if operator == "product":
        return math.prod(np.power(v, p) for v, p in zip(values, powers, strict=True))
    if operator == "max":
        return np.max(np.broadcast_arrays(*values), axis=0)
    if operator in ORDERED_SETS:
        return too_spread(np.array(np.broadcast_arrays(*values)) != 0, operator)
    return UNARY[operator].value(values[0])


class Atom(NamedTuple):
    """`product` (of `args[k] ** powers[k]`), `max`, or a function in `UNARY` or `ORDERED_SETS`."""

    operator: str
    args: tuple[Formula, ...]
    powers: tuple[float, ...] = ()

    def evaluate(self, x: Any) -> Any:
        return of_atom(self).evaluate(x)

    def _value(self, x: Any, known: dict[Atom, Any]) -> Any:
        values = [arg._value(x, known) for arg in self.args]
        value = operate(self.operator, self.powers, values)
        if self.operator == "product":
            undefined = np.isnan(value)
            if undefined.any() if undefined.shape else undefined:
                return np.where(undefined & self._vanishes(x, values, known), 0.0, value)[()]
        return value

    def _vanishes(self, x: Any, values: list[Any], known: dict[Atom, Any]) -> Any:
        """Where a product is 0 by the usual conventions: `0·log 0`, `0·log(0/0)` and `0²/0`."""
        degree: Any = 0.0
        defined: Any = True
        for arg, power, value in zip(self.args, self.powers, values, strict=True):
            degree = degree + power * (value == 0)
            usable = np.isfinite(np.power(value, power)) | (value == 0)
            if power == 1 and [atom.operator for atom in arg.atoms] == ["log"]:
                usable = np.logical_not(next(iter(arg.atoms)).args[0]._value(x, known) < 0)
            defined = defined & usable
        return defined & (degree > 1 - 1e-12)

    @property
    def is_quadratic(self) -> bool:
        """Whether this is the square of an affine function, or a product of two."""
        return self.powers in ((2.0,), (1.0, 1.0)) and not (
            self.args[0].atoms or self.args[-1].atoms
        )

    @property
    def monomial(self) -> tuple[int, int] | None:
        """The columns i ≤ j, if this is just `x[i]·x[j]`."""
        one, other = self.args[0], self.args[-1]
        if self.is_quadratic and one.length == other.length == 1:
            ((i, a),), ((j, b),) = one.linear.items(), other.linear.items()
            if a == b == 1 and not one.constant and not other.constant:
                return (i, j) if i <= j else (j, i)
        return None

    @property
    def is_deep(self) -> bool:
        return any(arg.depth >= DEEP for arg in self.args)


class Formula:
    """`constant + Σ linear[j]·x[j] + Σ atoms[a]·a(x)`. Treat it as immutable."""

    __slots__ = ("_columns", "_depth", "_finite", "_hash", "atoms", "constant", "linear")

    def __init__(
        self,
        constant: float = 0.0,
        linear: Mapping[int, float] | None = None,
        atoms: Mapping[Atom, float] | None = None,
    ) -> None:
        self.constant = float(constant)
        self.linear: dict[int, float] = _nonzero(linear) if linear else {}
        self.atoms: dict[Atom, float] = _nonzero(atoms) if atoms else {}
        self._hash: int | None = None
        self._columns: frozenset[int] | None = None
        self._depth: int | None = None if self.atoms else 0
        self._finite: bool | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached hash covers strings, which hash differently in another process. Now and then
        # a deep formula has its parts stored first, so that pickle need not recurse into them.
        parts = self.nodes()[:-1] if self.depth % 32 == 31 else ()
        return _restored, (parts, self.constant, self.linear, self.atoms)

    def __hash__(self) -> int:
        if self._hash is None:
            if self.atoms:  # an argument is hashed before it is used, so these never recurse far
                _ = self.depth, self.is_finite
            if self.length < LONG:
                linear: object = frozenset(self.linear.items())
            else:
                index, value = self.arrays()
                order = np.argsort(index, kind="stable")
                linear = index[order].tobytes(), value[order].tobytes()
            self._hash = hash((self.constant, linear, frozenset(self.atoms.items())))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Formula)
            and self.constant == other.constant
            and self.linear == other.linear
            and self.depth <= DEEP
            and self.atoms == other.atoms
        )

    def __repr__(self) -> str:
        """Fingerprints are made of this. A huge part of a deep formula stands as its digest."""
        known: dict[Atom, str] = {}

        def of_sum(terms: Formula) -> str:
            parts = [f"{c}*x{j}" for j, c in terms.linear.items()]
            parts += [f"{c}*{known[atom]}" for atom, c in terms.atoms.items()]
            return " + ".join(parts + [f"{terms.constant}"] * bool(terms.constant or not parts))

        def of_one(atom: Atom) -> str:
            text = f"{atom.operator}[{', '.join(map(of_sum, atom.args))}]{atom.powers or ''}"
            huge = len(text) > 100_000 and atom.is_deep
            return hashlib.sha256(text.encode()).hexdigest() if huge else text

        self.bottom_up(known, of_one)
        return of_sum(self)

    def bottom_up(self, known: dict[Atom, Any], compute: Callable[[Atom], Any]) -> None:
        """Set `known[atom] = compute(atom)` for each atom that it lacks, inner ones first."""
        stack = [(atom, False) for atom in reversed(self.atoms)]
        while stack:
            atom, ready = stack.pop()
            if ready:
                spend(1 + atom.args[0].length // 16 + len(atom.args[0].atoms))
                known[atom] = compute(atom)
            elif atom not in known:
                stack.append((atom, True))
                for arg in atom.args:
                    if arg.atoms:
                        stack += [(inner, False) for inner in arg.atoms if inner not in known]

    def nodes(self) -> list[Formula]:
        """The arguments of all atoms, inner ones first, and at last the formula itself."""
        found: dict[int, Formula] = {}
        self.bottom_up({}, lambda atom: found.update((id(arg), arg) for arg in atom.args))
        return [*found.values(), self]

    def without_constant(self) -> Formula:
        return Formula(0.0, self.linear, self.atoms) if self.constant else self

    def arrays(self) -> tuple[Ints, Floats]:
        """The linear part's columns and coefficients."""
        return np.fromiter(self.linear, np.int64), np.fromiter(self.linear.values(), float)

    @property
    def curved(self) -> Formula:
        """The atoms alone."""
        if not self.constant and not self.length:
            return self
        part = Formula(atoms=self.atoms)
        part._finite = self._finite or None
        return part

    @property
    def length(self) -> int:
        """The number of linear terms."""
        return len(self.linear)

    @property
    def largest(self) -> float:
        """The size of the largest coefficient."""
        return max(map(abs, (*self.linear.values(), *self.atoms.values())), default=0.0)

    @property
    def depth(self) -> int:
        """The number of levels of atoms."""
        if self._depth is None:
            self._depth = 1 + max(arg.depth for atom in self.atoms for arg in atom.args)
        return self._depth

    @property
    def is_affine(self) -> bool:
        return not self.atoms

    @property
    def is_constant(self) -> bool:
        return not self.atoms and not self.length

    @property
    def is_finite(self) -> bool:
        """Whether every number in the formula is finite."""
        if self._finite is None:
            numbers = [self.constant, *self.linear.values(), *self.atoms.values()]
            inner = True
            for atom in self.atoms:
                numbers += atom.powers
                for arg in atom.args:
                    inner = inner and arg.is_finite
            self._finite = inner and all(map(math.isfinite, numbers))
        return self._finite

    @property
    def columns(self) -> frozenset[int]:
        """The columns that the formula depends on."""
        if self._columns is None:
            self._columns = columns_of([self])
        return self._columns

    def evaluate(self, x: Any, known: dict[Atom, Any] | None = None) -> Any:
        """The value at `x`, whose entries may be arrays of samples. NaN outside the domain.

        `known` keeps the atoms' values for further calls at the same point. The sums are plain:
        a solution is judged with a `Tape`.
        """
        values = {} if known is None else known
        self.bottom_up(values, lambda atom: atom._value(x, values))
        return self._value(x, values)

    def _value(self, x: Any, known: dict[Atom, Any]) -> Any:
        value: Any = self.constant
        for column, coefficient in self.linear.items():
            value = value + coefficient * x[column]
        for atom, coefficient in self.atoms.items():
            value = value + coefficient * known[atom]
        return value

    def __add__(self, other: Formula | float) -> Formula:
        if isinstance(other, Formula):
            return total([self, other])
        return Formula(self.constant + other, self.linear, self.atoms)

    def __sub__(self, other: Formula | float) -> Formula:
        return self + other * -1.0

    def __neg__(self) -> Formula:
        return self * -1.0

    def __mul__(self, other: Formula | float) -> Formula:
        if isinstance(other, Formula):
            if other.is_constant or self.is_constant:
                return self * other.constant if other.is_constant else other * self.constant
            return product([(self, 1.0), (other, 1.0)])
        if other == 1.0:
            return self
        linear = {j: c * other for j, c in self.linear.items()} if self.linear else None
        atoms = {a: c * other for a, c in self.atoms.items()} if self.atoms else None
        return Formula(self.constant * other, linear, atoms)

    def __truediv__(self, other: Formula) -> Formula:
        return product([(self, 1.0), (other, -1.0)])

    def __pow__(self, exponent: Formula | float) -> Formula:
        if not isinstance(exponent, Formula):
            return product([(self, float(exponent))])
        if exponent.is_constant:
            return product([(self, exponent.constant)])
        return apply("exp", exponent * apply("log", self))


class LongAffine(Formula):
    """`constant + value·x[index]`: a row of a matrix, whose `linear` is made only if asked for."""

    __slots__ = ("_index", "_linear", "_slopes")

    def __init__(self, constant: float, index: Ints, value: Floats) -> None:
        self.constant, self.atoms, self._depth = float(constant), {}, 0
        self._hash = self._columns = None
        self._finite = math.isfinite(constant) and bool(np.isfinite(value).all())
        self._index, self._slopes = index.astype(np.int64, copy=False), value
        self._linear: dict[int, float] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LongAffine, (self.constant, *self.arrays())

    @property
    def linear(self) -> dict[int, float]:  # type: ignore[override]
        if self._linear is None:
            self._linear = dict(zip(self._index.tolist(), self._slopes.tolist(), strict=True))
        return self._linear

    def without_constant(self) -> Formula:
        return LongAffine(0.0, self._index, self._slopes)

    def arrays(self) -> tuple[Ints, Floats]:
        return self._index, self._slopes

    @property
    def length(self) -> int:
        return len(self._index)

    @property
    def largest(self) -> float:
        return float(np.abs(self._slopes).max())


def affine(constant: float, index: Ints, value: Floats) -> Formula:
    """`constant + value·x[index]`, for columns without repeats."""
    if len(index) >= LONG and not value.all():
        index, value = index[value != 0], value[value != 0]
    if len(index) >= LONG:
        return LongAffine(constant, index, value)
    return Formula(constant, dict(zip(index.tolist(), value.tolist(), strict=True)))


def columns_of(formulas: Iterable[Formula]) -> frozenset[int]:
    """The columns that any of the formulas depends on."""
    found: set[int] = set()
    stack, seen = list(formulas), set()
    while stack:
        node = stack.pop()
        if node._columns is not None or isinstance(node, LongAffine):
            found.update(node._columns or node.arrays()[0].tolist())
        elif not node.atoms:
            found.update(node.linear)
        elif id(node) not in seen:
            seen.add(id(node))
            found.update(node.linear)
            stack += [arg for atom in node.atoms for arg in atom.args]
    return frozenset(found)


def _nonzero(terms: Mapping[Any, float]) -> dict[Any, float]:
    return dict(terms) if all(terms.values()) else {key: c for key, c in terms.items() if c}


def _restored(_inner: object, *parts: Any) -> Formula:
    return Formula(*parts)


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
        spend()
        constant += part.constant
        if not linear and not atoms:
            linear, atoms = part.linear.copy(), part.atoms.copy()
            continue
        for column, coefficient in part.linear.items():
            linear[column] = linear.get(column, 0.0) + coefficient
        for atom, coefficient in part.atoms.items():
            atoms[atom] = atoms.get(atom, 0.0) + coefficient
    return Formula(constant, linear, atoms)


def apply(operator: str, argument: Formula) -> Formula:
    """A function of `UNARY`, or `sqrt`, `log10`, `cosh` or `ceil`, applied to a formula."""
    if operator == "ceil":
        return -apply("floor", -argument)
    if operator == "sqrt":
        return argument**0.5
    if operator == "log10":
        return apply("log", argument) * (1 / math.log(10))
    if operator == "cosh":
        return (apply("exp", argument) + apply("exp", -argument)) * 0.5
    if argument.is_constant:
        with np.errstate(all="ignore"):
            return Formula(UNARY[operator].value(argument.constant))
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
    if len(kept) > 1:
        kept.sort(key=lambda pair: _first_column(pair[0]))
    bases, powers = zip(*kept, strict=True)
    return of_atom(Atom("product", bases, powers), coefficient)


def _first_column(formula: Formula) -> int:
    if isinstance(formula, LongAffine):
        return int(formula.arrays()[0].min())
    return min(formula.columns if formula.atoms else formula.linear)


def _factorise(base: Formula, power: float) -> tuple[float, list[tuple[Formula, float]]]:
    """Write `base ** power` as a number times powers of simpler bases."""
    if base.is_constant:
        return _number_power(base.constant, power), []
    if base.constant or base.length + len(base.atoms) > 1 or base.depth >= DEEP:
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
    if power == 1.0 or base == 1.0:
        return base
    with np.errstate(all="ignore"):
        return float(np.power(base, power))
