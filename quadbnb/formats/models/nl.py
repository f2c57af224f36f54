"""AMPL's `.nl` format, text and binary (Gay, "Writing .nl Files", 2005).

The file is parsed here, not by a library, because the proof of convexity needs the expressions
as written, and because SOS sets travel as suffixes, which must not be skipped.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnb.algebra.conditions import choice, is_nonnegative, is_zero, negation
from bnb.algebra.formula import Formula, apply, maximum, total, variable
from bnb.common import InputError
from bnb.problems.model.logic import ordered_set_row
from bnb.problems.model.program import Program, Row
from quadbnb.formats.models.draft import distinct, program_of
from quadbnb.formats.models.nl_stream import BinaryStream, Stream, TextStream

HEADER_LINES = 10

_FUNCTIONS = {
    13: "floor", 14: "ceil", 15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh",
    51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
_REFUSED = {
    4: "mod", 48: "atan2", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count",
    60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 64: "piecewise-linear term",
    65: "if-then-else of strings", 66: "exactly", 70: "forall", 71: "exists", 72: "==>", 73: "<==>",
    74: "alldiff",
}  # fmt: skip
_SUMS = (0, 54)
# Code: (number of operands, or 0 where the file gives it; how to combine them).
_OPERATORS: dict[int, tuple[int, Callable[[list[Formula]], Formula]]] = {
    0: (2, total),
    1: (2, lambda a: a[0] - a[1]),
    2: (2, lambda a: a[0] * a[1]),
    3: (2, lambda a: a[0] / a[1]),
    5: (2, lambda a: a[0] ** a[1]),
    6: (2, lambda a: maximum([a[0] - a[1], Formula()])),
    11: (0, lambda a: -maximum([-operand for operand in a])),
    12: (0, maximum),
    16: (1, lambda a: -a[0]),
    20: (2, lambda a: choice(a[0], Formula(1.0), a[1])),
    21: (2, lambda a: choice(a[0], a[1], Formula())),
    22: (2, lambda a: negation(is_nonnegative(a[0] - a[1]))),
    23: (2, lambda a: is_nonnegative(a[1] - a[0])),
    24: (2, lambda a: is_zero(a[0] - a[1])),
    28: (2, lambda a: is_nonnegative(a[0] - a[1])),
    29: (2, lambda a: negation(is_nonnegative(a[1] - a[0]))),
    30: (2, lambda a: negation(is_zero(a[0] - a[1]))),
    34: (1, lambda a: negation(a[0])),
    35: (3, lambda a: choice(*a)),
    54: (0, total),
    76: (2, lambda a: a[0] ** a[1]),
    77: (1, lambda a: a[0] ** 2),
    78: (2, lambda a: a[0] ** a[1]),
}
_SOS_SUFFIXES = {"sosno": "ref", "sos": "sosref"}
"""The suffixes that number sets, each with the one that orders their members."""


@dataclass(frozen=True)
class Header:
    binary: bool
    options: tuple[int, ...]
    counts: tuple[tuple[int, ...], ...]
    """The numbers on lines 2 to 10, each line padded with zeros."""
    variables: int
    rows: int
    objectives: int

    def integer_mask(self) -> NDArray[np.bool_]:
        """Integer variables come last within each group of the file's variable order."""
        in_rows, in_objectives, in_both = self.counts[3][:3]
        binaries, integers, of_both, of_rows, of_objectives = self.counts[5][:5]
        mask = np.zeros(self.variables, dtype=bool)
        for end, count in (
            (in_both, of_both),
            (in_rows, of_rows),
            (max(in_rows, in_objectives), of_objectives),
            (self.variables, binaries + integers),
        ):
            if not count <= end <= self.variables:
                raise InputError("line 7: the counts of integer variables do not fit the model")
            mask[end - count : end] = True
        return mask


def read_header(data: bytes) -> Header:
    lines = [line.decode("latin-1") for line in data.split(b"\n", HEADER_LINES)[:HEADER_LINES]]
    if len(lines) < HEADER_LINES or lines[0][:1] not in ("g", "b"):
        raise InputError("line 1: not an .nl file, which starts with g or b and ten header lines")
    counts = []
    for number, line in enumerate(lines[1:], 2):
        words = line.partition("#")[0].split()
        if not words or not all(word.isdecimal() for word in words):
            raise InputError(f"line {number}: expected counts, found {line.strip()[:40]!r}")
        counts.append((*map(int, words), 0, 0, 0, 0, 0))
    options = [int(word) for word in lines[0][1:].partition("#")[0].split() if word.isdecimal()]
    given = options[1 : 1 + options[0]] if options else []
    header = Header(lines[0][0] == "b", tuple(given), tuple(counts), *counts[0][:3])
    if header.variables + header.rows + header.objectives > len(data):
        raise InputError("line 2: the header claims more variables and rows than the file can hold")
    return header


def parse_nl(
    data: bytes,
    names: Sequence[str] | None = None,
    row_names: Sequence[str] | None = None,
    *,
    guesses: dict[int, float] | None = None,
) -> Program:
    """Read a file's bytes. The names are the lines of its `.col` and `.row` files.

    `guesses` is filled with the variables' initial values, by column.
    """
    header = read_header(data)
    for count, feature in (
        (header.counts[0][5], "logical constraints"),
        (header.counts[1][2] + header.counts[1][3], "complementarity constraints"),
        (header.counts[4][1], "imported functions"),
        (header.objectives > 1, "several objectives"),
    ):
        if count:
            raise InputError(f"header: {feature} are not supported")
    if names is not None and len(names) != header.variables:
        raise InputError(f"its .col file has {len(names)} names for {header.variables} variables")
    if row_names is not None and len(row_names) - header.rows not in (0, header.objectives):
        raise InputError(f"its .row file has {len(row_names)} names for {header.rows} rows")
    body = data.split(b"\n", HEADER_LINES)[HEADER_LINES:] or [b""]
    stream: Stream
    if header.binary:
        stream = BinaryStream(data, len(data) - len(body[0]), header.counts[4][2] == 2)
    else:
        lines = body[0].decode("latin-1").split("\n")
        if lines[-1][-1:].strip() and "#" not in lines[-1]:
            raise InputError(
                f"line {HEADER_LINES + len(lines)}: the file ends in the middle of a line, so it "
                "seems cut short; if it is whole, add the line break"
            )
        stream = TextStream(lines, HEADER_LINES + 1)
    reader = _Reader(header, stream, distinct(row_names or [f"c{i}" for i in range(header.rows)]))
    reader.guesses = {} if guesses is None else guesses
    return reader.read(distinct(names or [f"x{j}" for j in range(header.variables)]))


class _Reader:
    def __init__(self, header: Header, stream: Stream, row_names: Sequence[str]) -> None:
        self.header, self.stream, self.row_names = header, stream, row_names
        self.variables = {j: variable(j) for j in range(header.variables)}
        self.bodies: list[list[Formula]] = [[] for _ in range(header.rows)]
        self.objective: list[Formula] = []
        self.maximise = False
        self.sides: dict[str, list[tuple[float, float]]] = {"r": [], "b": []}
        self.guesses: dict[int, float] = {}
        self.suffixes: dict[str, dict[int, float]] = {}
        self.entries = {"J": 0, "G": 0}

    def read(self, names: Sequence[str]) -> Program:
        header = self.header
        keys = []
        while not self.stream.at_end():
            keys.append(self.stream.key())
            self._segment(keys[-1])
        found = (len(self.sides["b"]), len(self.sides["r"]), *self.entries.values())
        jacobian, gradient = header.counts[6][:2]
        # SCIP counts the variables of nonlinear rows, but lists only linear terms. It is known by
        # opening with the bounds and leaving out the columns' lengths.
        by_scip = keys[:1] == ["b"] and "k" not in keys and keys.count("C") == header.rows
        if by_scip and header.counts[1][0] and keys.count("O") == header.objectives:
            jacobian = 0
        promised = (header.variables, header.rows, jacobian, gradient)
        if any(a < b for a, b in zip(found, promised, strict=True)):
            raise self.stream.error("the file ends before all that its header promises")
        parts = zip(self.row_names, map(total, self.bodies), self.sides["r"], strict=False)
        rows = [*(Row(name, body, *sides) for name, body, sides in parts), *self._ordered_sets()]
        lower, upper = np.array(self.sides["b"]).reshape(-1, 2).T
        domain = (lower, upper, header.integer_mask())
        return program_of(names, domain, rows, total(self.objective), self.maximise)

    def _segment(self, key: str) -> None:
        stream, header = self.stream, self.header
        if key == "C":
            row = self._index(header.rows, "row")
            self.bodies[row].append(self._expression(f"row {self.row_names[row]}"))
        elif key == "O":
            self._index(header.objectives, "objective")
            self.maximise = stream.integer() != 0
            self.objective.append(self._expression("the objective"))
        elif key == "V":
            index, count, _ = stream.integer(), stream.integer(), stream.integer()
            if index in self.variables:
                raise stream.error(f"variable {index} is defined twice")
            parts = [self._variable() * stream.real() for _ in range(count)]
            self.variables[index] = total([*parts, self._expression("a defined variable")])
        elif key == "J":
            self.bodies[self._index(header.rows, "row")].append(self._linear(key))
        elif key == "G":
            self._index(header.objectives, "objective")
            self.objective.append(self._linear(key))
        elif key in "rb":
            count = header.rows if key == "r" else header.variables
            self.sides[key] = [self._sides() for _ in range(count)]
        elif key == "x":
            for _ in range(stream.integer()):
                column = self._index(header.variables, "variable")
                self.guesses[column] = stream.real()
        elif key == "d":
            for _ in range(stream.integer()):
                stream.integer(), stream.real()
        elif key in "kK":
            for _ in range(stream.integer()):
                stream.integer()
        elif key == "S":
            self._suffix()
        else:
            raise stream.error(f"unknown segment {key!r}")

    def _index(self, count: int, kind: str) -> int:
        index = self.stream.integer()
        if not 0 <= index < count:
            raise self.stream.error(f"there is no {kind} {index}")
        return index

    def _variable(self) -> Formula:
        index = self.stream.integer()
        if index not in self.variables:
            raise self.stream.error(f"there is no variable {index}")
        return self.variables[index]

    def _linear(self, key: str) -> Formula:
        linear: dict[int, float] = {}
        for _ in range(self.stream.integer()):
            column = self._index(self.header.variables, "variable")
            linear[column] = linear.get(column, 0.0) + self.stream.real()
            self.entries[key] += 1
        return Formula(0.0, linear)

    def _sides(self) -> tuple[float, float]:
        stream = self.stream
        kind = stream.key()
        if kind == "5":
            raise stream.error("complementarity constraints are not supported")
        if kind not in "01234":
            raise stream.error(f"unknown kind of bound {kind!r}")
        lower = stream.real() if kind in "024" else -math.inf
        upper = stream.real() if kind in "01" else math.inf
        return lower, lower if kind == "4" else upper

    def _suffix(self) -> None:
        stream = self.stream
        kind, count, name = stream.integer(), stream.integer(), stream.name()
        wanted = not kind & 3 and name in (*_SOS_SUFFIXES, *_SOS_SUFFIXES.values())
        values = self.suffixes.setdefault(name, {}) if wanted else {}
        for _ in range(count):
            index = self._index(self.header.variables, "variable") if wanted else stream.integer()
            values[index] = stream.real() if kind & 4 else stream.integer()

    def _ordered_sets(self) -> Iterator[Row]:
        """The user's sets, by `sosno`, and those of AMPL's piecewise-linear terms, by `sos`.

        A negative `sosno` is of type 2. `sos` is a bit field (suf_sos.c in AMPL's solver library):
        16 times the set's number, plus 1 for type 2, plus 2 for a binary that is no member.
        Those binaries stay, with their rows, which say the same as the set.
        """
        for suffix, order in _SOS_SUFFIXES.items():
            sets: dict[tuple[int, float], list[int]] = {}
            for column, code in self.suffixes.get(suffix, {}).items():
                if suffix == "sosno" and code:
                    sets.setdefault((1 + (code < 0), abs(code)), []).append(column)
                elif code and code % 4 < 2:
                    if code < 16:
                        raise InputError(f"the suffix sos is {code:g}, not AMPL's own; use sosno")
                    sets.setdefault((1 + (code % 2 == 1), code // 16), []).append(column)
            for (width, number), columns in sets.items():
                weights = [self.suffixes.get(order, {}).get(j, 0.0) for j in columns]
                yield ordered_set_row(f"sos{width}_{number:g}", width, columns, weights)

    def _expression(self, owner: str) -> Formula:
        """Read prefix notation without recursion; a chain of additions becomes one sum."""
        stream = self.stream
        pending: list[tuple[int, int, list[Formula]]] = []
        while True:
            key = stream.key()
            if key == "o":
                code = stream.integer()
                count = self._operand_count(code, owner)
                if code in _SUMS and pending and pending[-1][0] in _SUMS:
                    _, expected, operands = pending.pop()
                    pending.append((code, expected + count - 1, operands))
                else:
                    pending.append((code, count, []))
                continue
            value, code = self._leaf(key), -1
            while pending:
                is_truth, (code, expected, operands) = 20 <= code <= 34, pending[-1]
                if not is_truth and (code in (20, 21, 34) or (code == 35 and not operands)):
                    value = negation(is_zero(value))  # a number is true unless it is zero
                operands.append(value)
                if len(operands) < expected:
                    break
                pending.pop()
                if code in _FUNCTIONS:
                    value = apply(_FUNCTIONS[code], operands[0])
                else:
                    value = _OPERATORS[code][1](operands)
            else:
                return value

    def _operand_count(self, code: int, owner: str) -> int:
        if code in _FUNCTIONS:
            return 1
        if code not in _OPERATORS:
            name = _REFUSED.get(code, "with this code")
            raise self.stream.error(f"{owner}: the operator {name} (o{code}) is not supported")
        count = _OPERATORS[code][0] or self.stream.integer()
        if count < 1:
            raise self.stream.error(f"{owner}: an operator has no operands")
        return count

    def _leaf(self, key: str) -> Formula:
        stream = self.stream
        if key == "v":
            return self._variable()
        numbers = {"n": stream.real, "s": stream.short, "l": stream.integer}
        if key not in numbers:
            raise stream.error(f"expected an expression, found {key!r}")
        return Formula(numbers[key]())
