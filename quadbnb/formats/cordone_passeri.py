"""The quadratic spanning trees of Cordone and Passeri: AMPL data with n, m, Edges, c and q."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.common import InputError
from bnb.problems.qmst import QMST
from quadbnb.formats.text import check_items
from quadbnb.formats.tokens import number_or_nan

_STATEMENT = re.compile(r"\s*(?:(?:param|set)\s+(\w+)\s*(?::=|=)|(?:data|end)\s*(?=;|\Z))")
_VERTEX = r"\s*(\d{1,15})\s*"
_ENTRIES = {
    "Edges": (re.compile(rf"[\s,]*\({_VERTEX},{_VERTEX}\)"), "(u,v)"),
    "c": (re.compile(rf"[\s,]*\[{_VERTEX},{_VERTEX}\]\s*([^\s\[]+)"), "[u,v] cost"),
    "q": (re.compile(rf"[\s,]*\[{','.join([_VERTEX] * 4)}\]\s*([^\s\[]+)"), "[u,v,w,x] cost"),
}
_NAMES = ("n", "m", *_ENTRIES)


def matches(text: str, settings: dict[str, Any]) -> bool:
    """Whether the text declares a set of edges as these files do."""
    return re.search(r"\bset\s+Edges\s*:?=", text) is not None


class _Statements:
    """Where in the text each statement's values lie."""

    def __init__(self, text: str) -> None:
        self.text = text = re.sub(r"#.*", "", text).rstrip()
        self.spans: dict[str, tuple[int, int]] = {}
        position = 0
        while position < len(text):
            if (head := _STATEMENT.match(text, position)) is None:
                raise self.unexpected(position, "'param NAME :=' or 'set Edges :='")
            name, end = head[1], text.find(";", head.end())
            if name is None:
                position = len(text) if end < 0 else end + 1
                continue
            if end < 0:
                raise self.error(len(text), f"the file ends too early: {name} has no closing ';'")
            if name in self.spans:
                raise self.error(head.end(), f"{name} is given twice")
            if name not in _NAMES:
                raise self.error(head.end(), f"{name:.40} is not one of n, m, Edges, c, q")
            self.spans[name] = head.end(), end
            position = end + 1
        for name in _NAMES:
            if name not in self.spans:
                raise self.error(len(text), f"the file ends without giving {name}")

    def error(self, position: int, cause: str) -> InputError:
        line = self.text.count("\n", 0, position) + 1
        column = position - self.text.rfind("\n", 0, position)
        return InputError(f"line {line}, column {column}: {cause}")

    def unexpected(self, position: int, wanted: str) -> InputError:
        rest = self.text[position:].lstrip()
        found = rest[:30].split("\n")[0]
        return self.error(len(self.text) - len(rest), f"expected {wanted}, found {found!r}")

    def whole(self, name: str) -> int:
        start, end = self.spans[name]
        if (number := re.fullmatch(_VERTEX, self.text[start:end])) is None:
            raise self.unexpected(start, f"a whole number for {name}")
        return int(number[1])

    def entries(self, name: str) -> Iterator[re.Match[str]]:
        (pattern, form), (position, end) = _ENTRIES[name], self.spans[name]
        while entry := pattern.match(self.text, position, end):
            yield entry
            position = entry.end()
        if self.text[position:end].strip():
            raise self.unexpected(position, f"{form} in {name}")

    def edge(self, entry: re.Match[str], group: int, number: dict[tuple[int, int], int]) -> int:
        ends = int(entry[group]), int(entry[group + 1])
        found = number.get(ends, number.get(ends[::-1]))
        if found is None:
            raise self.error(entry.start(group), f"({ends[0]},{ends[1]}) is not in Edges")
        return found

    def costs(self, name: str, number: dict[tuple[int, int], int], axes: int) -> np.ndarray:
        """A table over `axes` edges, with NaN where the file has no entry."""
        table = np.full((len(number),) * axes, np.nan)
        for entry in self.entries(name):
            place = tuple(self.edge(entry, 1 + 2 * axis, number) for axis in range(axes))
            word, at = entry[2 * axes + 1], entry.start(2 * axes + 1)
            if not math.isfinite(cost := number_or_nan(word.removesuffix(","))):
                raise self.error(at, f"{word!r:.40} in {name} is not a finite number")
            if not math.isnan(table[place]):
                raise self.error(at, f"{name} has a second entry for the same edges")
            table[place] = cost
        return table


def parse(text: str, settings: dict[str, Any]) -> QMST:
    """Every entry of q counts, so a pair listed in both orders counts twice; the rest cost 0."""
    statements = _Statements(text)
    vertices, announced = statements.whole("n"), statements.whole("m")
    number: dict[tuple[int, int], int] = {}
    for entry in statements.entries("Edges"):
        u, v = int(entry[1]), int(entry[2])
        if not (1 <= u <= vertices and 1 <= v <= vertices):
            raise statements.error(entry.start(1), f"({u},{v}) has an end outside 1 to {vertices}")
        if (u, v) in number or (v, u) in number:
            raise statements.error(entry.start(1), f"({u},{v}) is in Edges twice")
        number[u, v] = len(number)
    if len(number) != announced:
        cause = f"m is {announced}, but Edges has {len(number)}"
        raise statements.error(statements.spans["m"][0], cause)
    check_items(announced**2, "the table of pair costs")
    edges = list(number)
    edge_cost = statements.costs("c", number, 1)
    for e in np.flatnonzero(np.isnan(edge_cost))[:1]:
        raise statements.error(statements.spans["c"][1], f"c has no cost for the edge {edges[e]}")
    # Too few edges for a tree leave most vertices bare: `n` alone must not claim memory for names.
    names = range(1, vertices + 1) if vertices <= 2 * announced + 1000 else None
    pair_cost = np.nan_to_num(statements.costs("q", number, 2), copy=False)
    return QMST(np.array(edges) - 1, edge_cost, pair_cost, vertices=vertices, vertex_names=names)
