"""The values of formulas as they were written, and the sizes of their rounding errors."""

from __future__ import annotations

import decimal
import math
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import ORDERED_SETS, Atom, Formula, operate
from bnb.algebra.matrices import linear_matrix
from bnb.algebra.sums import accurate_product
from bnb.algebra.univariate import UNARY
from bnb.common import Bools, Floats, Ints

PROBE = 2.0**-44
"""A function's slope is measured over this share of its argument's size."""
_WIDE = decimal.Context(60, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])


class Calls(NamedTuple):
    """The atoms of one level that share an operator: entry `out[k]` has arguments `args[:, k]`."""

    operator: str
    powers: tuple[float, ...]
    out: Ints
    args: Ints


class _Sums(NamedTuple):
    """Formulas as `matrix @ entries + constants`, where the entries are columns and then atoms."""

    matrix: sparse.csr_array
    constants: Floats
    sizes: sparse.csr_array
    constant_sizes: Floats


class Tape:
    """Many formulas, evaluated together level by level, each shared subexpression once.

    `integer` marks the integer columns. Within an argument, their whole multiples are exact.
    """

    def __init__(self, formulas: Sequence[Formula], integer: Bools) -> None:
        self._formulas, self._columns = formulas, len(integer)
        levels: dict[Atom, int] = {}

        def level(atom: Atom) -> int:
            return max(argument.depth for argument in atom.args)

        for formula in formulas:
            formula.bottom_up(levels, level)
        self._places = {atom: place for place, atom in enumerate(levels, len(integer))}
        self._whole = np.pad(integer, (0, len(levels)))
        grouped: dict[int, dict[tuple[object, ...], list[Atom]]] = defaultdict(dict)
        for atom, depth in levels.items():
            grouped[depth].setdefault((atom.operator, atom.powers, len(atom.args)), []).append(atom)
        self._levels = [self._level([*grouped[depth].values()]) for depth in sorted(grouped)]
        self._roots = self._sums(formulas, nested=False)
        del self._places

    def _level(self, groups: list[list[Atom]]) -> tuple[_Sums, list[Calls]]:
        arguments: list[Formula] = []
        calls = []
        for atoms in groups:
            start = len(arguments)
            arguments += [argument for atom in atoms for argument in atom.args]
            args = np.arange(start, len(arguments)).reshape(len(atoms), -1).T
            out = np.array([self._places[atom] for atom in atoms])
            calls.append(Calls(atoms[0].operator, atoms[0].powers, out, args))
        return self._sums(arguments, nested=True), calls

    def _sums(self, formulas: Sequence[Formula], nested: bool) -> _Sums:
        matrix = linear_matrix(formulas, len(self._whole))
        if weights := [weight for formula in formulas for weight in formula.atoms.values()]:
            places = [self._places[atom] for formula in formulas for atom in formula.atoms]
            starts = np.cumsum([0, *(len(formula.atoms) for formula in formulas)])
            matrix = matrix + sparse.csr_array((weights, places, starts), matrix.shape, float)
        constants = np.array([formula.constant for formula in formulas])
        sizes, constant_sizes = abs(matrix), np.abs(constants)
        if nested:
            sizes.data[self._whole[sizes.indices] & (sizes.data == np.rint(sizes.data))] = 0.0
            constant_sizes[constants == np.rint(constants)] = 0.0
        return _Sums(matrix, constants, sizes, constant_sizes)

    def values(self, x: Floats) -> Floats:
        """NaN outside a formula's domain and at its poles; infinite if the value is too large."""
        return self._run(x, sized=False)[0]

    def measure(self, x: Floats) -> tuple[Floats, Floats]:
        """The values, and the sums of their terms' sizes; `f(u)` counts `|f| + |f'|·size(u)`."""
        return self._run(x, sized=True)

    def _run(self, x: Floats, sized: bool) -> tuple[Floats, Floats]:
        entries = np.zeros(len(self._whole))
        entries[: self._columns] = x[: self._columns]
        sizes = np.abs(entries)
        with np.errstate(all="ignore"):
            for sums, calls in self._levels:
                arguments = accurate_product(sums.matrix, entries, sums.constants)
                spreads = sums.sizes @ sizes + sums.constant_sizes if sized else arguments
                for call in calls:
                    entries[call.out] = value = _within_range(call, arguments[call.args])
                    if sized:
                        size = _size(call, value, arguments[call.args], spreads[call.args])
                        sizes[call.out] = np.where(np.isfinite(size), size, 0.0)
        values = accurate_product(self._roots.matrix, entries, self._roots.constants)
        sizes = self._roots.sizes @ sizes + self._roots.constant_sizes
        for place in np.flatnonzero(~np.isfinite(values)).tolist():
            values[place] = wide = value_in_wide_range(self._formulas[place], x)
            sizes[place] += abs(wide) if math.isfinite(wide) else 0.0
        return values, sizes


def _within_range(call: Calls, arguments: Floats) -> Floats:
    """The atoms' values. An overflow or underflow gives NaN, which reaches every result above."""
    value = operate(call.operator, call.powers, arguments)
    usable = np.isfinite(value)
    if call.operator in ("exp", "product"):
        usable &= (np.abs(value) > 1e-290) | (arguments == 0).any(axis=0)
    return np.where(usable, value, np.nan)


def _size(call: Calls, value: Floats, arguments: Floats, spreads: Floats) -> Floats:
    size = np.abs(value)
    if call.operator in ("abs", "max"):
        return size + np.take_along_axis(spreads, arguments.argmax(axis=0)[None], axis=0)[0]
    for place in () if call.operator in ORDERED_SETS else range(len(arguments)):
        moved = np.stack((arguments, arguments), axis=1)
        moved[place] += np.array([[PROBE], [-PROBE]]) * spreads[place]
        change = np.fmin.reduce(np.abs(operate(call.operator, call.powers, moved) - value))
        size = size + np.where(np.isfinite(change), change / PROBE, 0.0)
    return size


def value_in_wide_range(formula: Formula, x: Floats) -> float:
    """The value at `x`, though a part overflows or underflows, as in `log(1 + exp(1000))`.

    It is NaN at a pole, where an infinite value would satisfy one side of any row.
    """
    try:
        with np.errstate(over="raise", under="raise", divide="ignore", invalid="ignore"):
            value = float(formula.evaluate(x))
        return value if math.isfinite(value) else math.nan
    except FloatingPointError:
        pass
    known: dict[Atom, Decimal] = {}

    def of_sum(terms: Formula) -> Decimal:
        linear = (Decimal(c) * Decimal(float(x[j])) for j, c in terms.linear.items())
        curved = (Decimal(weight) * known[atom] for atom, weight in terms.atoms.items())
        return sum((*linear, *curved), Decimal(terms.constant))

    with decimal.localcontext(_WIDE) as context, np.errstate(all="ignore"):
        formula.bottom_up(known, lambda atom: _decimal_atom(atom, [*map(of_sum, atom.args)]))
        if (wide := of_sum(formula)).is_infinite() and not context.flags[decimal.Overflow]:
            return math.nan
        return float(formula.evaluate(x) if wide.is_nan() else wide)


def _decimal_atom(atom: Atom, values: list[Decimal]) -> Decimal:
    name, first = atom.operator, values[0]
    if any(value.is_nan() for value in values):
        return Decimal("NaN")
    if name == "product":
        powers = (value ** Decimal(p) for value, p in zip(values, atom.powers, strict=True))
        return math.prod(powers, start=Decimal(1))
    if name in ORDERED_SETS:
        return Decimal(float(operate(name, (), np.array(values, dtype=float))))
    if name in ("abs", "max"):
        return abs(first) if name == "abs" else max(values)
    if name in ("exp", "log"):
        return first.exp() if name == "exp" else first.ln()
    if name == "sinh" and abs(first) > 1:
        return (first.exp() - (-first).exp()) / 2
    if name in ("asinh", "acosh") and first.adjusted() > 100 and (first > 0 or name == "asinh"):
        return (2 * abs(first)).ln().copy_sign(first)
    if (
        first.adjusted() < -100 and UNARY[name].value(0.0) == 0
    ):  # each of these has the slope 1 there
        return first
    return Decimal(float(UNARY[name].value(float(first))))
