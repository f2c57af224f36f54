"""A sum of smooth functions, each of one affine term: the loss of a generalised linear model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from bnb.algebra.formula import DEEP, Formula, of_atom
from bnb.common import Floats

MOST_ENTRIES = 3e7
OPERATORS = frozenset({"exp", "log", "product", "max", "abs"})

Jet = tuple[Any, Any, Any]
"""A function's values, and its first and second derivatives."""
Shape = tuple[tuple[str, tuple[float, ...], tuple[Any, ...]], ...]
"""A formula without its numbers: each atom's operator, its powers and its arguments' shapes."""


class Loss:
    """`Σ g[k](offsets[k] + x·design[:, k])`. Terms of one shape are evaluated together."""

    def __init__(self, design: Floats, offsets: Floats, groups: list[tuple[Shape, Floats]]) -> None:
        self.design, self.offsets, self._groups = design, offsets, groups

    def at(self, arguments: Floats) -> Floats:
        """The rows g, g' and g'' of all terms."""
        jets, first = np.empty((3, len(arguments))), 0
        with np.errstate(all="ignore"):
            for shape, numbers in self._groups:
                span = slice(first, first + numbers.shape[1])
                jets[:, span], first = _jet(shape, iter(numbers), arguments[span]), span.stop
        return jets


def loss_of(
    rest: Formula, members: int, mapped: Callable[[list[Formula]], tuple[sparse.csr_array, Floats]]
) -> Loss | None:
    """None unless all terms are of this kind. `mapped` turns affine terms into a matrix."""
    if len(rest.atoms) * members > MOST_ENTRIES or rest.depth > DEEP:
        return None
    terms = defaultdict(list)
    for atom, weight in rest.atoms.items():
        term, numbers = of_atom(atom, weight), list[float]()
        argument = next(part for part in term.nodes() if part.length)
        if (shape := _shape(term, argument, numbers)) is None:
            return None
        terms[shape].append((argument, numbers))
    arguments = [argument for group in terms.values() for argument, _ in group]
    matrix, offsets = mapped(arguments)
    design = matrix[:, :members].T.toarray(order="C")
    groups = [(shape, np.array([n for _, n in group]).T.copy()) for shape, group in terms.items()]
    return Loss(design, offsets, groups)


def _shape(formula: Formula, argument: Formula, numbers: list[float]) -> Shape | None:
    """Also lists the formula's numbers, in the order in which `_jet` reads them."""
    multiple = 0.0
    if formula.length:
        (index, value), (wanted, base) = formula.arrays(), argument.arrays()
        multiple = float(value[0] / base[0])
        if not np.array_equal(index, wanted) or not np.array_equal(value, multiple * base):
            return None
    numbers += [formula.constant, multiple]
    atoms = []
    for atom, weight in formula.atoms.items():
        numbers.append(weight)
        shapes = tuple(_shape(inner, argument, numbers) for inner in atom.args)
        if atom.operator not in OPERATORS or None in shapes:
            return None
        atoms.append((atom.operator, atom.powers, shapes))
    return tuple(atoms)


def _jet(shape: Shape, numbers: Iterator[Floats], at: Floats) -> Jet:
    """Forward differentiation to second order."""
    constant, slope = next(numbers), next(numbers)
    value, bend = constant + slope * at, np.zeros(len(at))
    for operator, powers, shapes in shape:
        weight = next(numbers)
        jet = _apply(operator, powers, [_jet(inner, numbers, at) for inner in shapes])
        value, slope, bend = (
            value + weight * jet[0],
            slope + weight * jet[1],
            bend + weight * jet[2],
        )
    return value, slope, bend


def _apply(operator: str, powers: tuple[float, ...], jets: list[Jet]) -> Jet:
    u, slope, bend = jets[0]
    if operator == "exp":
        value = np.exp(u)
        return value, value * slope, value * (bend + slope * slope)
    if operator == "log":
        return np.log(u), slope / u, bend / u - (slope / u) ** 2
    if operator == "abs":
        return np.abs(u), np.sign(u) * slope, np.sign(u) * bend
    if operator == "max":
        table: Floats = np.array(jets)
        value, slope, bend = table[table[:, 0].argmax(axis=0), :, np.arange(len(u))].T
        return value, slope, bend
    total: Jet = (1.0, 0.0, 0.0)
    for (u, slope, bend), power in zip(jets, powers, strict=True):
        first = power * u ** (power - 1)
        second = power * (power - 1) * u ** (power - 2) if power != 1 else 0.0
        f, g = total, (u**power, first * slope, first * bend + second * slope * slope)
        total = f[0] * g[0], f[1] * g[0] + f[0] * g[1], f[2] * g[0] + 2 * f[1] * g[1] + f[0] * g[2]
    return total
