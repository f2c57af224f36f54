"""The format of QPLIB (Furini et al., 2019).

An entry `i j v` of a quadratic part stands for the term `v/2·x[i]·x[j]`, on the diagonal and off
it: that is the reading under which the library's files have their published optima.
"""

import re
from collections.abc import Iterator

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.model.program import Program, Row
from quadbnb.formats.models.draft import Terms, number, program_of

_MOST_UNLISTED = 1_000_000
"""Defaults let a short file describe many variables, but not more than this beyond its length."""


class _Lines:
    def __init__(self, text: str) -> None:
        lines = enumerate(map(str.split, text.splitlines()), 1)
        self._lines = [(n, words) for n, words in lines if words and words[0][0] not in "!#%"][::-1]
        self.line = 1

    def __len__(self) -> int:
        return len(self._lines)

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {cause}")

    def words(self, count: int, what: str) -> list[str]:
        """The first words of the next line; the rest of it is a comment."""
        if not self._lines:
            raise self.error(f"the file ends before {what}")
        self.line, words = self._lines.pop()
        if len(words) < count:
            raise self.error(f"expected {count} fields for {what}")
        return words[:count]

    def real(self, what: str) -> float:
        return number(self.words(1, what)[0], self.line)

    def count(self, what: str) -> int:
        (word,) = self.words(1, f"the number of {what}")
        if not word.isdecimal() or int(word) > len(self) + _MOST_UNLISTED:
            raise self.error(f"{word[:40]!r} cannot be the number of {what} in this file")
        return int(word)

    def entries(self, what: str, *sizes: int) -> Iterator[tuple[list[int], str]]:
        """A counted list of lines, each with one index per size and then a value."""
        for _ in range(self.count(what)):
            *indices, value = self.words(len(sizes) + 1, what)
            for index, size in zip(indices, sizes, strict=True):
                if not index.isdecimal() or not 1 <= int(index) <= size:
                    raise self.error(f"{what}: {index[:40]!r} is not an index from 1 to {size}")
            yield [int(index) - 1 for index in indices], value

    def vector(self, what: str, size: int) -> Floats:
        values = np.full(size, self.real(f"the default of the {what}"))
        for (index,), value in self.entries(what, size):
            values[index] = number(value, self.line)
        return values

    def names(self, what: str, prefix: str, size: int) -> list[str]:
        names = [f"{prefix}{index + 1}" for index in range(size)]
        if self:
            for (index,), name in self.entries(what, size):
                names[index] = name
        return names


def parse_qplib(text: str) -> Program:
    lines = _Lines(text)
    lines.words(1, "the name")
    kind = lines.words(1, "the problem type")[0].upper()
    if not re.fullmatch("[LDCQ][CBMIG][NBLDCQ]", kind):
        raise lines.error(f"{kind[:40]!r} is not a QPLIB problem type, such as QBL")
    sense = lines.words(1, "the sense")[0].lower()
    if not re.fullmatch("(min|max)imi[sz]e", sense):
        raise lines.error(f"expected minimize or maximize, found {sense[:40]!r}")
    size = lines.count("variables")
    has_rows = kind[2] not in "NB"
    bodies = [Terms() for _ in range(lines.count("constraints") if has_rows else 0)]
    objective = Terms()
    if kind[0] != "L":
        for (i, j), value in lines.entries("quadratic objective terms", size, size):
            objective.add(number(value, lines.line) / 2, i, j)
    objective.linear = dict(enumerate(lines.vector("objective coefficients", size).tolist()))
    objective.add(lines.real("the objective constant"))
    if kind[2] in "DCQ":
        for (row, i, j), value in lines.entries("quadratic row terms", len(bodies), size, size):
            bodies[row].add(number(value, lines.line) / 2, i, j)
    if has_rows:
        for (row, j), value in lines.entries("linear row terms", len(bodies), size):
            bodies[row].add(number(value, lines.line), j)
    infinity = lines.real("the value for infinity")

    def bounds(what: str, count: int) -> Floats:
        values = lines.vector(what, count) if count else np.zeros(0)
        return np.where(np.abs(values) >= infinity, np.copysign(np.inf, values), values)

    left, right = bounds("left-hand sides", len(bodies)), bounds("right-hand sides", len(bodies))
    lower, upper = np.zeros(size), np.ones(size)
    if kind[1] != "B":
        lower, upper = bounds("lower bounds", size), bounds("upper bounds", size)
    mixed = kind[1] in "MG"
    types = lines.vector("variable types", size) if mixed else np.full(size, kind[1] != "C")
    if not np.isin(types, (0, 1, 2)).all():
        raise lines.error("a variable type is not 0 (continuous), 1 (integer) or 2 (binary)")
    binary = types == 2
    lower[binary], upper[binary] = lower[binary].clip(0), upper[binary].clip(None, 1)
    for count in (size, len(bodies), size):
        if count and lines:
            lines.vector("starting values", count)
    names = lines.names("variable names", "x", size)
    row_names = lines.names("constraint names", "c", len(bodies))
    rows = list(map(Row, row_names, (body.formula() for body in bodies), left, right))
    domain = (lower, upper, types > 0)
    return program_of(names, domain, rows, objective.formula(), sense[:3] == "max")
