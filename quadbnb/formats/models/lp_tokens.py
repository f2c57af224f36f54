"""The words of an LP file. Where a name ends depends on the program that wrote the file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bnb.common import InputError

_SECTIONS = {
    "objectives": r"(?:minimi[sz]e|maximi[sz]e)\s+multi-objectives?",
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to\s*:?|such\s+that|s\.t\.?|st\.?|lazy\s+constraints(?:\s+\d\s*$)?"
    r"|delayed\s+rows",
    "user_cuts": r"(?:user|model)\s+cuts",
    "general_constraints": r"general\s+constraints?|gencons|pwlobj|pwl",
    "scenarios": r"scenario(?=\s+[^\s+\-*^]+\s*$)",
    "bounds": r"bounds?",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "semi_integers": r"semi[- ]integers?|s\.i\.",
    "partial_integers": r"partial\s+integers?|p\.i\.",
    "semi": r"semi[- ]continuous|semis?|s\.c\.",
    "sos": r"sos[12]?",
    "end": r"end",
}
# A keyword starts a line, and is not itself the name of a row or of a bounded variable.
HEADING = re.compile(
    r"\s*(?:"
    + "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
    + r")(?=\s|$)(?!\s*[:<>=]|\s+free\s*$)",
    re.IGNORECASE,
)
_LETTER = r"[^\s:<>=+\-*^\[\]]"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(
    r"(?P<label>[^\s:<>=+\-\[][^\s:<>=]*)\s*:"
    rf"|(?P<number>{_NUMBER})"
    r"|(?P<arrow><?->)|(?P<sense>[<>]=?|=[<>=]?)|(?P<sign>[+-])|(?P<mark>[*^\[\]/:])"
    rf"|(?P<name>(?![,;]){_LETTER}(?:{_LETTER}|\[[^\s\]]*\])*)|(?P<stray>\S)"
)
_NO_NAME = re.compile(rf"[-+*^\[\]/:<>=]*(?:{_NUMBER}|inf|infinity)?", re.IGNORECASE)
_AFTER_COEFFICIENT = re.compile(rf"(?<!\S)[+-]{_NUMBER} (\S+?)(?:\^2)?(?!\S)")
_IN_SETS = re.compile(
    rf"(?P<set>[Ss][12])\s*::|(?P<label>[^\s:]+)\s*:(?!:)|(?P<number>[+-]?{_NUMBER})|(?P<stray>\S+)"
)
_PREAMBLE = re.compile(r"(?:\s*(?:\\\*[^\\]*\*\\|\\.*))*")
_WRITERS = {
    "gurobi": r"LP format - for model browsing",
    "scip": r"SCIP STATISTICS",
    "xpress": r"\\ ?FICO Xpress",
    "cplex": r"\\ENCODING=",
    "cbc": r"\A\\Problem name:",
    "pulp": r"\A\\\* \S+ \*\\\Z",
}
_LISTS = ("integers", "binaries", "semi", "semi_integers")
_IN_FULL = ("Bounds", "Generals", "Integers", "Binaries", "Semis", "SOS", "End")
"""The one-word headings of the writers that do not indent their lists."""


class Token(NamedTuple):
    kind: str
    text: str
    line: int


def writer_of(text: str) -> str:
    """The program whose comments are at the top, if any."""
    preamble = _preamble(text)
    return next((name for name, mark in _WRITERS.items() if re.search(mark, preamble)), "")


def _preamble(text: str) -> str:
    """The comments at the top. Only there may one of the form ``\\* ... *\\`` span lines."""
    found = _PREAMBLE.match(text)
    assert found is not None
    spans_model = any(HEADING.fullmatch(line.rstrip()) for line in found[0].split("\n"))
    return "" if spans_model else found[0]


def tokenise(text: str, writer: str) -> list[Token]:
    preamble = _preamble(text)
    text = "\n" * preamble.count("\n") + text[len(preamble) :]
    lines = [line.partition("\\")[0] for line in text.rstrip().split("\n")]
    whole = _whole_words(lines, writer)
    tokens: list[Token] = []
    names: set[str] = set()
    margin, section, flush = 0, "", True
    for number, line in enumerate(lines, 1):
        heading = HEADING.match(line)
        indent = len(line) - len(line.lstrip())
        if heading and tokens and indent > margin:
            among_terms = writer == "gurobi" and line[heading.end() :].strip()
            if among_terms or heading[0].strip() in names:
                heading = None  # a variable called gen or bin, say, in a list of integers
        if heading and flush and section in _LISTS and heading[0].strip() in names:
            heading = heading if _opens_section(heading[0], lines, number, writer) else None
        if not heading and len(tokens) == 1 and line.strip():
            flush = indent <= margin
        if heading:
            margin, section = indent, str(heading.lastgroup)
            tokens.append(Token("section", section, number))
        rest = line[heading.end() if heading else 0 :]
        for kind, word in _matches(_IN_SETS, rest, 0) if section == "sos" else _split(rest, whole):
            tokens.append(Token(kind, word, number))
            if kind == "name":
                names.add(word)
    if writer not in ("gurobi", "scip"):
        _refuse_doubtful_hyphens(lines, whole)
    return [*tokens, Token("section", "the end of the file", len(lines))]


def _opens_section(word: str, lines: list[str], number: int, writer: str) -> bool:
    """Whether a variable's name is a heading, in a list of a file that indents little."""
    around = lines[number - 2 : number + 1 : 2]
    if number == len(lines) or any(line[:1].isspace() and line.strip() for line in around):
        return True
    if writer in ("pulp", "xpress", "cbc") and word.strip() not in _IN_FULL:
        return False
    raise InputError(
        f"line {number}: {word.strip()!r} is both a variable and the heading of a section; "
        "indent the variables in the lists, or rename this one"
    )


def _whole_words(lines: list[str], writer: str) -> set[str]:
    """The names and labels that hold operators or start with a digit, and yet are one word.

    Gurobi puts blanks between all its tokens, and SCIP a signed number before each name. In any
    file, a list of integers shows where its names end.
    """
    words: set[str] = set()
    listing = False
    for line in lines:
        if heading := HEADING.fullmatch(line.rstrip()):
            listing = heading.lastgroup in _LISTS
        elif listing and not re.search(r"[<>=:]|\s[+-]\s", line):
            words.update(line.split())
        else:
            listing = False
        if writer == "scip":
            words.update(_AFTER_COEFFICIENT.findall(line))
            words.update(re.findall(r"^ (\S+:) ", line))
        if writer == "gurobi":
            words.update(word for word in line.split() if word[0] not in "+-" or word[-1] == ":")
    return {w for w in words if not _NO_NAME.fullmatch(w) and len(list(_split(w, set()))) > 1}


def _split(line: str, whole: set[str]) -> Iterator[tuple[str, str]]:
    start = 0
    for word in re.finditer(r"\S+", line) if whole else ():
        name = word[0] if word[0] in whole else word[0].removesuffix("^2")
        if name in whole:
            yield from _split(line[start : word.start()], set())
            yield ("label", name[:-1]) if name.endswith(":") else ("name", name)
            start = word.start() + len(name)
    yield from _matches(_TOKEN, line, start)


def _matches(pattern: re.Pattern[str], line: str, start: int) -> Iterator[tuple[str, str]]:
    for match in pattern.finditer(line, start):
        yield str(match.lastgroup), match[str(match.lastgroup)]


def _refuse_doubtful_hyphens(lines: list[str], whole: set[str]) -> None:
    """`a-b` is a difference, except to Gurobi. Do not guess where all else says it is a name."""
    text = "\n".join(lines)
    if not re.search(r"[^\s\d]-\w|\d-[^\W\d]", text) or re.search(r"[^\seE]\+|\+[^\s\d.]", text):
        return
    if not re.search(r"\s[+-] ", text):
        return
    alone: set[str] = set()
    joined: dict[str, tuple[int, list[str]]] = {}
    for number, line in enumerate(lines, 1):
        for word in () if HEADING.fullmatch(line.rstrip()) else line.split():
            tokens = list(_split(word, whole))
            names = [text for kind, text in tokens if kind == "name"]
            if tokens[0][0] == "name" and ("sign", "-") in tokens and not re.search("[<>=]", word):
                joined.setdefault(word, (number, names))
            else:
                alone.update(names)
    for word, (number, names) in joined.items():
        if alone.isdisjoint(names):
            raise InputError(
                f"line {number}: {word[:40]!r} is one name to Gurobi and a difference to other "
                "programs; put blanks around the minus sign, or take it out of the name"
            )
