"""The LP format of CPLEX, as the common solvers and modelling tools write it.

Parsed here, not by HiGHS, to read quadratic rows and to name the line of anything refused.
"""

import math

from bnb.common import InputError
from bnb.problems.model.program import Program, Row
from quadbnb.formats.models.draft import Draft, OrderedSet, Terms
from quadbnb.formats.models.lp_names import restored
from quadbnb.formats.models.lp_tokens import Token, tokenise, writer_of

_REFUSED = {
    "general_constraints": "general and piecewise-linear constraints",
    "partial_integers": "partial integers",
    "scenarios": "several scenarios",
}
_INFINITY = ("inf", "infinity")
_THRESHOLDS = {"xpress": 1.0, "gurobi": 0.0, "scip": 0.0, "cplex": 0.0}
"""The lower bound of a semi-continuous variable that is given none."""


def parse_lp(text: str) -> Program:
    writer = writer_of(text)
    return restored(_Parser(tokenise(text, writer), writer).read(), text)


class _Parser:
    def __init__(self, tokens: list[Token], writer: str) -> None:
        self.writer = writer
        self.tokens = tokens[::-1]
        self.draft = Draft()
        self.rows: list[Row] = []
        self.binaries: list[int] = []
        self.thresholds: dict[int, float] = {}
        self.switches: dict[int, tuple[str, float, int]] = {}
        """For the places of indicator rows: the binary's name, its value, and the line."""

    @property
    def next(self) -> Token:
        return self.tokens[-1]

    def error(self, expected: str) -> InputError:
        token = self.next
        return InputError(f"line {token.line}: expected {expected}, found {token.text[:40]!r}")

    def take(self, kind: str, expected: str) -> str:
        if self.next.kind != kind:
            raise self.error(expected)
        return self.tokens.pop().text

    def skip(self, mark: str) -> bool:
        found = self.next[:2] == ("mark", mark)
        if found:
            self.tokens.pop()
        return found

    def read(self) -> Program:
        draft = self.draft
        if self.next[:2] == ("section", "objectives"):
            raise InputError(f"line {self.next.line}: several objectives are not supported")
        if self.next[:2] not in (("section", "minimize"), ("section", "maximize")):
            raise self.error("Minimize or Maximize, as in the CPLEX LP format")
        draft.maximise = self.tokens.pop().text == "maximize"
        self._label()
        draft.objective = self._terms()
        while self.next[:2] != ("section", "end"):
            if len(self.tokens) == 1:
                raise self.error("End (is the file cut short?)")
            self._section(self.take("section", "+, - or a new section"))
        if len(self.tokens) > 2:
            self.tokens.pop()
            raise self.error("nothing after End")
        for column in self.binaries:
            draft.make_binary(column)
        for column, threshold in self.thresholds.items():
            if draft.lower[column] < 0:
                line = draft.semicontinuous[column]
                raise InputError(f"line {line}: a threshold cannot go with a negative lower bound")
            if draft.lower[column] > 0:  # beside a threshold, the bound rules out zero
                del draft.semicontinuous[column]
            draft.bound(column, max(draft.lower[column], threshold), None)
        rows: list[Row] = []
        taken = {row.name for row in self.rows}
        for place, row in enumerate(self.rows):
            name = row.name or f"c{place + 1}"
            while not row.name and name in taken:
                name += "_"
            row = row._replace(name=name)
            rows += draft.switched(row, *self.switches[place]) if place in self.switches else [row]
        return draft.program(rows, _THRESHOLDS.get(self.writer))

    def _section(self, section: str) -> None:
        while self.next.kind != "section":
            if section == "rows" or (section == "general_constraints" and self._is_indicator()):
                name = self._label()
                if self._is_indicator():
                    self.switches[len(self.rows)] = self._switch()
                self.rows += self._row(name)
            elif section == "user_cuts":
                self._row(self._label())  # a hint: by its definition, the other rows imply it
            elif section == "sos":
                self._ordered_set()
            elif section in ("semi", "semi_integers"):
                line, column = self.next.line, self._variable()
                self.draft.semicontinuous[column] = line
                self.draft.integer[column] |= section == "semi_integers"
                if self.next.kind == "sense" and ">" in self.next.text:
                    self.thresholds[column] = self._sides([])[0][1]
            elif section == "bounds":
                self._bound()
            elif section in ("integers", "binaries"):
                column = self._variable()
                self.draft.integer[column] = True
                if section == "binaries":
                    self.binaries.append(column)
            else:
                feature = _REFUSED.get(section, "several objectives")
                raise InputError(f"line {self.next.line}: {feature} are not supported")

    def _is_indicator(self) -> bool:
        kinds = [token.kind for token in self.tokens[:-6:-1] if token.kind != "label"]
        return kinds[:4] == ["name", "sense", "number", "arrow"]

    def _switch(self) -> tuple[str, float, int]:
        name, sense, value, arrow = (self.tokens.pop() for _ in range(4))
        if arrow.text != "->":
            raise InputError(f"line {arrow.line}: equivalences (<->) are not supported")
        if sense.text.strip("="):
            raise InputError(f"line {sense.line}: expected = before ->, found {sense.text!r}")
        return name.text, float(value.text), name.line

    def _ordered_set(self) -> None:
        sets, line = self.draft.sets, self.next.line
        name = self._label() or f"sos{len(sets) + 1}"
        sets.append(OrderedSet(name, int(self.take("set", "S1:: or S2::")[1]), line))
        while self.next.kind == "label" and self.tokens[-2].kind != "set":
            column = self.draft.column(self._label())
            sets[-1].add(column, float(self.take("number", "a weight")))

    def _label(self) -> str:
        return self.tokens.pop().text if self.next.kind == "label" else ""

    def _variable(self) -> int:
        return self.draft.column(self.take("name", "a variable"))

    def _sign(self) -> float:
        sign = 1.0
        while self.next.kind == "sign":
            sign *= -1.0 if self.tokens.pop().text == "-" else 1.0
        return sign

    def _number(self) -> float:
        sign = self._sign()
        if self.next.text.lower() in _INFINITY:
            self.tokens.pop()
            return sign * math.inf
        return sign * float(self.take("number", "a number"))

    def _terms(self) -> Terms:
        terms = Terms()
        started = False
        while self.next.kind == "sign" or not (started or self.next.kind in ("section", "sense")):
            started = True
            coefficient = self._sign()
            has_number = self.next.kind == "number"
            if has_number:
                coefficient *= self._number()
            starred = has_number and self.skip("*")
            if self.skip("["):
                self._bracket(terms, coefficient)
            elif has_number and not starred and self.next.kind != "name":
                terms.add(coefficient)
            else:
                terms.add(coefficient, self._variable())
                if self.next.text in ("*", "^"):
                    raise self.error("quadratic terms to be inside [ ]")
        return terms

    def _bracket(self, terms: Terms, factor: float) -> None:
        products: list[tuple[float, int, int]] = []
        while not self.skip("]"):
            if products and self.next.kind != "sign":
                raise self.error("+, - or ]")
            coefficient = self._sign()
            if self.next.kind == "number":
                coefficient *= self._number()
                self.skip("*")
            first = second = self._variable()
            if self.skip("*") or self.next.kind == "name":
                second = self._variable()
            elif self.skip("^") and self.next.kind == "number" and float(self.next.text) == 2:
                self.tokens.pop()
            else:
                raise self.error("x ^ 2 or x * y inside [ ]")
            products.append((coefficient, first, second))
        if self.skip("/"):
            if self.next.kind != "number" or float(self.next.text) != 2:
                raise self.error("2 after ] /")
            factor /= self._number()
        for coefficient, first, second in products:
            terms.add(factor * coefficient, first, second)

    def _leading_side(self) -> list[tuple[str, float]]:
        """The `number <=` in front of a row or a variable, if there is one, turned round."""
        depth = 2 if self.next.kind == "sign" else 1
        if len(self.tokens) <= depth or self.tokens[-depth - 1].kind != "sense":
            return []
        token = self.tokens[-depth]
        if token.kind != "number" and token.text.lower() not in _INFINITY:
            return []
        value = self._number()
        return [(self.tokens.pop().text.translate(str.maketrans("<>", "><")), value)]

    def _sides(self, leading: list[tuple[str, float]]) -> list[tuple[str, float]]:
        """The senses and values stated: the leading one, and the one that follows if any."""
        if leading and self.next.kind != "sense":
            return leading
        return [*leading, (self.take("sense", "+, -, <=, >= or ="), self._number())]

    def _row(self, name: str) -> list[Row]:
        """One row, or none for Xpress's `a + 2 b = S1`, which is a set with its weights."""
        leading = self._leading_side()
        body = self._terms()
        if self.next.text == "=" and self.tokens[-2].text.upper() in ("S1", "S2"):
            sets, kind = self.draft.sets, self.tokens[-2]
            if leading or body.constant or body.pairs:
                raise self.error("only weights and variables in a set")
            members = [*body.linear], [*body.linear.values()]
            sets.append(
                OrderedSet(name or f"sos{len(sets) + 1}", int(kind.text[1]), kind.line, *members)
            )
            del self.tokens[-2:]
            return []
        if body.constant and self.writer == "gurobi":
            raise InputError(
                f"line {self.next.line}: Gurobi writes no constant on the left of a row, so a "
                "variable seems to have a number for its name; rename it, or write an MPS file"
            )
        line, sides = self.next.line, self._sides(leading)
        runs_on = self.next.line == line and self.next.kind not in ("label", "section")
        if runs_on and sides != leading:
            raise self.error("the row to end after its right-hand side")
        lower = max((value for sense, value in sides if "<" not in sense), default=-math.inf)
        upper = min((value for sense, value in sides if ">" not in sense), default=math.inf)
        return [Row(name, body.formula(), lower, upper)]

    def _bound(self) -> None:
        draft = self.draft
        leading = self._leading_side()
        column = self._variable()
        if not leading and self.next.text.lower() == "free":
            # CBC writes `y <= 5` and then `y Free` for a variable with no lower bound.
            if column in draft.lower_given and draft.upper[column] < math.inf:
                raise self.error("no `free` after both bounds, which programs read differently")
            self.tokens.pop()
            draft.bound(column, -math.inf, None)
            return
        for sense, value in self._sides(leading):
            draft.bound(column, None if "<" in sense else value, None if ">" in sense else value)
