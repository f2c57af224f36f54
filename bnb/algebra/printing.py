"""Formulas as people write them, in the names of their variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from bnb.algebra.formula import DEEP, Atom, Formula

Label = Callable[[int], str]
MOST_TERMS = 24
EDGE_ITEMS = 4
"""A long array shows so many entries at each end of an axis."""


class Names:
    """A model's names by column, as a source of its expressions. The list may still grow."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names


def label_from(sources: Iterable[Any]) -> Label:
    """A source is a `Names`, or a block's name, first column and shape."""
    ordered = sorted(sources, key=lambda source: not isinstance(source, Names))

    def label(column: int) -> str:
        for source in ordered:
            if isinstance(source, Names):
                if column < len(source.names):
                    return source.names[column]
            elif 0 <= column - source[1] < math.prod(source[2]):
                return entry_name(source[0], np.unravel_index(column - source[1], source[2]))
        return f"#{column}"

    return label


def entry_name(name: str, place: Sequence[Any]) -> str:
    return f"{name}[{','.join(map(str, place))}]" if place else name


def number_text(value: float) -> str:
    return f"{value + 0.0:.10g}"


def text(formula: Formula, label: Label) -> str:
    terms: list[tuple[float, Any]] = [(c, atom) for atom, c in formula.atoms.items()]
    terms += [(c, column) for column, c in formula.linear.items()]
    hidden = len(terms) - MOST_TERMS
    words = []
    for weight, term in terms[:MOST_TERMS]:
        body = _atom_text(term, label) if isinstance(term, Atom) else label(term)
        size = number_text(abs(weight))
        if body.startswith("1/"):
            body = size + body[1:]
        elif size != "1":
            body = f"{size} {body}"
        words += ["-" if weight < 0 else "+", body]
    if hidden > 0:
        words += ["+", f"({hidden} more terms)"]
    if formula.constant or not words:
        words += ["-" if formula.constant < 0 else "+", number_text(abs(formula.constant))]
    return words[0].strip("+") + " ".join(words[1:])


def _inner_text(argument: Formula, label: Label) -> str:
    return "..." if argument.depth > DEEP else text(argument, label)


def _atom_text(atom: Atom, label: Label) -> str:
    if atom.operator != "product":
        return f"{atom.operator}({', '.join(_inner_text(arg, label) for arg in atom.args)})"
    above: list[str] = []
    below: list[str] = []
    for base, power in zip(atom.args, atom.powers, strict=True):
        factor = _inner_text(base, label)
        bare = not base.constant and [*base.linear.values(), *base.atoms.values()] == [1]
        if abs(power) == 0.5:
            factor = f"sqrt({factor})"
        else:
            is_product = any(inner.operator == "product" for inner in base.atoms)
            factor = factor if bare and not is_product else f"({factor})"
            factor += "" if abs(power) == 1 else f"^{number_text(abs(power))}"
        (above if power > 0 else below).append(factor)
    return "/".join([" * ".join(above) or "1", *below])


def row_text(body: Formula, lower: float, upper: float, label: Label) -> str:
    """`lower <= body <= upper`, with the constant moved to the sides."""
    terms = text(Formula(0.0, body.linear, body.atoms), label)
    low, high = (number_text(s if math.isinf(s) else s - body.constant) for s in (lower, upper))
    if lower == upper:
        return f"{terms} == {high}"
    if upper == math.inf:
        return f"{terms} >= {low}"
    return f"{terms} <= {high}" if lower == -math.inf else f"{low} <= {terms} <= {high}"


def array_text(
    shape: tuple[int, ...],
    entry: Callable[[tuple[int, ...]], Formula],
    sources: Iterable[Any],
    sides: tuple[float, float] | None = None,
) -> str:
    """An array of formulas, or with `sides` of rows. Only the entries shown are looked at."""
    label = label_from(sources)

    def shown(place: tuple[int, ...]) -> str:
        if len(place) == len(shape):
            return row_text(entry(place), *sides, label) if sides else text(entry(place), label)
        items = range(shape[len(place)])
        if len(items) <= 2 * EDGE_ITEMS + 2:
            parts = [shown((*place, k)) for k in items]
        else:
            parts = [shown((*place, k)) for k in (*items[:EDGE_ITEMS], *items[-EDGE_ITEMS:])]
            parts.insert(EDGE_ITEMS, "...")
        one_line = len(place) + 1 == len(shape) and sum(map(len, parts)) + 2 * len(parts) <= 88
        return "[" + (", " if one_line else ",\n" + " " * (len(place) + 1)).join(parts) + "]"

    return shown(())
