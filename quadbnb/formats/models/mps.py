"""The MPS format, free and fixed, with the usual sections for quadratic terms.

Parsed here, not by HiGHS, to read quadratic rows and to name the line of anything refused.
"""

import math
import re
from collections.abc import Callable

from bnb.common import InputError
from bnb.problems.model.program import INFINITE, Program, Row
from quadbnb.formats.models.draft import Draft, OrderedSet, Terms, number

_SECTIONS = {
    "NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "LAZYCONS", "USERCUTS", "COLUMNS", "RHS",
    "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "SOS", "SETS", "INDICATORS",
    "DELAYEDROWS", "MODELCUTS", "ENDATA",
}  # fmt: skip
_REFUSED = {
    "CSECTION": "cones (CSECTION)",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "PWLNAM": "piecewise-linear constraints",
    "PWLCON": "piecewise-linear constraints",
    "SCENARIOS": "several scenarios",
}
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))


def parse_mps(text: str) -> Program:
    """Fields are separated by blanks, or failing that by position, for names with spaces."""
    lines = text.rstrip().split("\n")
    try:
        return _Parser(str.split).read(lines)
    except InputError as free_error:
        try:
            return _Parser(_fixed_fields).read(lines)
        except InputError:
            raise free_error from None


def _fixed_fields(line: str) -> list[str]:
    fields = [line[start:end].strip() for start, end in _FIXED_FIELDS]
    if "".join("".join(fields).split()) != "".join(line.split()):
        raise InputError("text outside the fixed fields")
    return [field for field in fields if field]


class _Parser:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split = split
        self.draft = Draft()
        self.line = 1
        self.kinds: dict[str, str] = {}
        self.bodies: dict[str, Terms] = {}
        self.vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}
        self.constant_sign = -1.0
        """The objective's constant, as a multiple of its right-hand side."""
        self.threshold: float | None = None
        """The writer's lower bound for a semi-continuous variable that is given none."""
        self.hints: set[str] = set()
        """User cuts. By their definition the other rows imply them."""
        self.objective_name = ""
        self.marked_integer = False
        self.bounded: set[int] = set()
        self.only_bounded: dict[str, int] = {}
        """Variables named in BOUNDS and so far nowhere else, with their lines."""
        self.switches: dict[str, list[tuple[str, float, int]]] = {}
        """For indicator rows: the binary's name, its value, and the line."""
        self.products: dict[tuple[str, str], dict[tuple[int, int], float]] = {}

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {cause}")

    def read(self, lines: list[str]) -> Program:
        section, subject = "", ""
        for self.line, line in enumerate(lines, 1):
            words = line.split()
            if not section and line.lstrip().startswith("*"):
                self._opening_comment(line.strip())
            if not words or self._is_comment(line, words, section):
                continue
            if "$" in line:
                line = self._before_comment(line, section)
                words = line.split()
            head = words[0].upper()
            is_heading = len(words) == 1 or (
                not line[0].isspace() and (len(words) == 2 or head == "NAME")
            )
            if is_heading and (head in _SECTIONS or head in _REFUSED):
                section, subject = head, " ".join(words[1:])
                if section == "ENDATA" and not _has_quadratic_section(lines[self.line :]):
                    return self._finish()
                if section.startswith("OBJ") and subject:
                    self._entry(section, "", [subject])
            else:
                self._entry(section, subject, self.split(line))
        raise self.error("expected ENDATA (is the file cut short?)")

    def _opening_comment(self, line: str) -> None:
        if re.fullmatch(r"\* Non-zeros: +\d+", line):  # GLPK, which alone keeps the sign
            self.constant_sign = 1.0
        if line.startswith("* FICO Xpress"):
            self.threshold = 1.0
        if line.upper() == "*SENSE:MAXIMIZE":  # all that PuLP writes
            self.draft.maximise = True

    def _is_comment(self, line: str, words: list[str], section: str) -> bool:
        """A star in the first column makes a comment. Elsewhere it may start a name, as may $."""
        if words[0][0] not in "*$":
            return False
        if line[0] == "*" or section in ("", "NAME", "ROWS", "BOUNDS"):
            return True
        known = [word in self.kinds or word in self.draft.columns for word in words]
        has_number = len(words) in (3, 5) and re.match(r"[-+.\d]|inf", words[2], re.IGNORECASE)
        return not (known[0] or (has_number and (known[1] or len(words[0]) > 1)))

    def _before_comment(self, line: str, section: str) -> str:
        """From the third field on, a word that starts with $ and names nothing opens a comment."""
        for place, word in enumerate(re.finditer(r"\S+", line)):
            first = 3 if section == "BOUNDS" and word[0] != "$" else 2
            opens = word[0] == "$" or (place >= first and word[0][0] == "$")
            if opens and place and (word[0] not in self.kinds or section == "ROWS"):
                return line[: word.start()]
        return line

    def _entry(self, section: str, subject: str, fields: list[str]) -> None:
        if section in _REFUSED:
            raise self.error(f"{_REFUSED[section]} are not supported")
        if section.startswith("OBJSENS") and fields[0].upper()[:3] in ("MIN", "MAX"):
            self.draft.maximise = fields[0].upper().startswith("MAX")
        elif section == "OBJNAME":
            self.objective_name = fields[0]
        elif section in ("ROWS", "LAZYCONS", "DELAYEDROWS"):
            self._row(fields)
        elif section in ("USERCUTS", "MODELCUTS"):
            self._row(fields)
            self.hints.add(fields[1])
        elif section == "COLUMNS":
            self._column(fields)
        elif section in self.vectors:
            if len(fields) % 2:
                self._one_set(section, fields.pop(0))
            self.vectors[section].update(self._pairs(fields))
        elif section == "BOUNDS":
            self._bound(fields)
        elif section in ("SOS", "SETS"):
            self._set_entry(fields)
        elif section == "INDICATORS" and len(fields) == 4 and fields[0].upper() == "IF":
            switch = fields[2], number(fields[3], self.line), self.line
            self.switches.setdefault(self._known_row(fields[1]), []).append(switch)
        elif section.startswith("Q") and len(fields) == 3:
            row = self._known_row(subject or self.objective_name)
            entries = self.products.setdefault((section, row), {})
            pair = (self._factor(fields[0]), self._factor(fields[1]))
            entries[pair] = entries.get(pair, 0.0) + number(fields[2], self.line)
        else:
            raise self.error(f"{' '.join(fields)[:40]!r} is neither a section nor an entry of one")

    def _set_entry(self, fields: list[str]) -> None:
        """`S1 [SOS] [name] [priority]` opens a set, and `[set] variable [weight]` is a member."""
        sets, columns = self.draft.sets, self.draft.columns
        if fields[-1] not in columns and ":" in fields[-1]:
            fields = [*fields[:-1], *filter(None, fields[-1].rsplit(":", 1))]
        weighted = len(fields) > 1 and re.match(r"[-+]?\.?\d", fields[-1]) is not None
        *owner, name = fields[:-1] if weighted else fields
        named = next((each for each in reversed(sets) if [each.name] == owner), None)
        is_member = name in columns and (named is not None or not owner)
        if fields[0].upper() in ("S1", "S2") and not is_member:
            words = [word for word in fields[1:3] if word != "SOS"] or [f"sos{len(sets) + 1}"]
            sets.append(OrderedSet(words[0], int(fields[0][1]), self.line))
        elif not sets:
            raise self.error("expected S1 or S2, to open a set")
        elif name not in columns:
            raise self.error(f"variable {name} is not in COLUMNS")
        elif len(owner) > 1:
            raise self.error("expected a variable and its weight")
        else:
            weight = number(fields[-1], self.line) if weighted else None
            (named or sets[-1]).add(self._factor(name), weight)

    def _one_set(self, section: str, name: str) -> None:
        if self.set_names.setdefault(section, name) != name:
            raise self.error(f"several {section} sets are not supported")

    def _known_row(self, name: str) -> str:
        if name not in self.kinds:
            raise self.error(f"row {name} is not in ROWS")
        return name

    def _factor(self, name: str) -> int:
        """Pyomo and HiGHS leave a variable out of COLUMNS if it is in quadratic terms alone."""
        self.only_bounded.pop(name, None)
        return self.draft.column(name)

    def _pairs(self, fields: list[str]) -> list[tuple[str, float]]:
        if not fields or len(fields) % 2:
            raise self.error("expected pairs of a row and a number")
        pairs = zip(fields[::2], fields[1::2], strict=True)
        return [(self._known_row(row), number(value, self.line)) for row, value in pairs]

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == 6:
            raise self.error("several objectives are not supported")
        if len(fields) != 2 or kind not in ("N", "L", "G", "E"):
            raise self.error("expected N, L, G or E and the name of a row, without blanks")
        if fields[1] in self.kinds:
            raise self.error(
                f"two rows are called {fields[1]}, so their entries cannot be told apart"
            )
        self.kinds[fields[1]], self.bodies[fields[1]] = kind, Terms()
        if kind == "N" and not self.objective_name:
            self.objective_name = fields[1]

    def _column(self, fields: list[str]) -> None:
        if len(fields) >= 3 and _is_marker(fields):
            marker = fields[-1].strip("'").upper()
            if marker not in ("INTORG", "INTEND"):
                raise self.error(
                    f"the marker {marker} is not supported; list sets in an SOS section"
                )
            self.marked_integer = marker == "INTORG"
            return
        if self.split is _fixed_fields and len(fields) % 2 == 0 and fields[0] in self.kinds:
            fields = [*list(self.draft.columns)[-1:], *fields]  # a blank name repeats the last
        column = self.draft.column(fields[0])
        self.draft.integer[column] |= self.marked_integer
        for row, value in self._pairs(fields[1:]):
            self.bodies[row].add(value, column)

    def _bound(self, fields: list[str]) -> None:
        draft, kind, rest = self.draft, fields[0].upper(), fields[1:]
        if kind == "PI":
            raise self.error("partial integers are not supported")
        if kind in ("SC", "SI") and rest and rest[-1] in draft.columns and len(rest) < 3:
            rest.append("inf")
        value = 0.0
        if kind in ("UP", "LO", "FX", "LI", "UI", "SC", "SI") and len(rest) in (2, 3):
            value = number(rest.pop(), self.line)
        elif kind not in ("FR", "MI", "PL", "BV") or len(rest) not in (1, 2, 3):
            raise self.error(f"{' '.join(fields)[:40]!r} is not a bound")
        elif len(rest) == 3 or [name in draft.columns for name in rest] == [True, False]:
            number(rest.pop(), self.line)
        if len(rest) == 2:
            self._one_set("BOUNDS", rest[0])
        if rest[-1] not in draft.columns:
            self.only_bounded[rest[-1]] = self.line
        column = draft.column(rest[-1])
        self.bounded.add(column)
        draft.integer[column] |= kind in ("LI", "UI", "BV", "SI")
        if kind in ("SC", "SI"):
            draft.semicontinuous[column] = self.line
        if kind == "BV":
            draft.make_binary(column)
        if kind in ("LO", "LI", "FX", "FR", "MI"):
            draft.bound(column, -math.inf if kind in ("FR", "MI") else value, None)
        if kind in ("UP", "UI", "FX", "FR", "PL", "SC", "SI"):
            draft.upper[column] = math.inf if kind in ("FR", "PL") else value
            if value < 0 and column not in draft.lower_given:
                draft.lower[column] = -math.inf

    def _add_products(self) -> None:
        """QUADOBJ lists one triangle of Q in ½x'Qx, QMATRIX all of it, QCMATRIX all of x'Qx."""
        names = list(self.draft.columns)
        for (section, row), entries in self.products.items():
            for (i, j), value in entries.items():
                mirror = entries.get((j, i))
                pair = f"{names[i]} and {names[j]}"
                if section == "QUADOBJ" and i != j and mirror is not None:
                    raise InputError(f"QUADOBJ lists {pair} in both orders; use QMATRIX for that")
                if section == "QMATRIX" and mirror is None and value:
                    raise InputError(f"QMATRIX lists {pair} in one order; use QUADOBJ for that")
                whole = section == "QCMATRIX" or mirror is None
                self.bodies[row].add(value if whole else value / 2, i, j)

    def _finish(self) -> Program:
        draft, sides, ranges = self.draft, self.vectors["RHS"], self.vectors["RANGES"]
        for name, line in self.only_bounded.items():
            raise InputError(f"line {line}: variable {name} is not in COLUMNS")
        self._add_products()
        if self.objective_name:
            draft.objective = self.bodies[self._known_row(self.objective_name)]
            draft.objective.add(self.constant_sign * sides.get(self.objective_name, 0.0))
        for column, integer in enumerate(draft.integer):
            if integer and column not in self.bounded:
                draft.upper[column] = 1.0
        rows = [
            Row(name, self.bodies[name].formula(), *_sides(kind, sides.get(name), ranges.get(name)))
            for name, kind in self.kinds.items()
            if kind != "N" and name not in self.hints
        ]
        plain = [row for row in rows if row.name not in self.switches]
        for row in rows:
            for switch in self.switches.get(row.name, ()):
                plain += draft.switched(row, *switch)
        return draft.program(plain, self.threshold)


def _sides(kind: str, side: float | None, width: float | None) -> tuple[float, float]:
    side = side or 0.0
    if width is None:
        width = 0.0 if kind == "E" else math.inf
    if kind == "L" or (kind == "E" and width < 0):
        return (side - abs(width) if abs(side) < INFINITE else -math.inf), side
    return side, (side + abs(width) if abs(side) < INFINITE else math.inf)


def _is_marker(fields: list[str]) -> bool:
    middle, last = fields[-2].upper(), fields[-1].upper()
    return middle == "'MARKER'" or (middle == "MARKER" and last.strip("'") in ("INTORG", "INTEND"))


def _has_quadratic_section(lines: list[str]) -> bool:
    """Older files put the quadratic terms after a first ENDATA."""
    return any(line.upper().startswith(("QUADOBJ", "QMATRIX", "QSECTION")) for line in lines)
