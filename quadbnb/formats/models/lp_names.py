"""Names that every program reads in an LP file, and the comments that bring ours back."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from bnb.common import InputError
from bnb.problems.model.program import Program, Row
from quadbnb.formats.models.draft import distinct, program_of
from quadbnb.formats.models.lp_tokens import HEADING

VERSION = 1
SIGNATURE = "\\ Written by quadbnb, LP version "
_RENAMING = re.compile(r'^\\ (variable|row) (\S+) is (".*")\s*$', re.MULTILINE)
_RESERVED = re.compile(
    r"[^A-Za-z_]|inf|nan|(?:free|subject|such|lazy|user|int|s[12]|obj)$", re.IGNORECASE
)


def portable(names: Iterable[str]) -> list[str]:
    """`x[0]` becomes `x(0)`. HiGHS takes whatever starts with `inf` or `nan` for a number."""
    plain = (
        re.sub(r"[^A-Za-z0-9_(),.#]", "_", name.replace("[", "(").replace("]", ")"))[:200]
        for name in names
    )
    return distinct(
        ["_" * bool(not n or _RESERVED.match(n) or HEADING.match(n)) + n for n in plain]
    )


def renamings(kind: str, written: Sequence[str], own: Sequence[str]) -> Iterator[str]:
    for short, name in zip(written, own, strict=True):
        if short != name:
            yield f"\\ {kind} {short} is {json.dumps(name)}"


def restored(program: Program, text: str) -> Program:
    """With the names, and the two-sided rows, of the model that quadbnb wrote as `text`."""
    if not text.startswith(SIGNATURE):
        return program
    version = text[len(SIGNATURE) :].split(maxsplit=1)[0]
    if version != str(VERSION):
        raise InputError(f"line 1: LP version {version[:40]}; this release reads up to {VERSION}")
    try:
        own = {(kind, short): json.loads(name) for kind, short, name in _RENAMING.findall(text)}
    except ValueError:
        raise InputError("a comment at the top that gives a name is damaged") from None
    names = distinct([own.get(("variable", name), name) for name in program.names])
    row_names = [own.get(("row", name), name) for name in program.row_names]
    if len(set(row_names)) == len(row_names):
        return replace(program, names=tuple(names), row_names=tuple(row_names))
    rows: list[Row] = []
    for name, (_, body, lower, upper) in zip(row_names, program.rows(), strict=True):
        if rows and rows[-1][:2] == (name, body):
            _, _, low, high = rows.pop()
            lower, upper = max(lower, low), min(upper, high)
        rows.append(Row(name, body, lower, upper))
    domain = (program.lower, program.upper, program.integer)
    return program_of(names, domain, rows, program.objective_formula(), program.maximise)
