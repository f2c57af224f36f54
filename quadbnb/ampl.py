"""The AMPL solver protocol: `quadbnb STUB -AMPL [key=value ...]` reads STUB.nl, writes STUB.sol.

See Gay, "Hooking Your Solver to AMPL" (1997). AMPL, Pyomo and JuMP all call solvers this way.
"""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bnb.common import InputError
from bnb.files import check_writable, write_text
from bnb.result import Result, Status
from quadbnb.formats import models
from quadbnb.formats.models.nl import Header, read_header
from quadbnb.formats.text import naming, read_bytes
from quadbnb.options import Options
from quadbnb.solving import solve
from quadbnb.versions import VERSION

# Clients take all of 0 to 199 for "optimal", so an unproven answer is reported as a limit.
_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.TIME_LIMIT: 400,
    Status.NODE_LIMIT: 401,
    Status.MEMORY_LIMIT: 402,
    Status.INTERRUPTED: 403,
    Status.UNPROVEN: 404,
}
WITHOUT_SOLUTION = 70
"""Added to the code of a limit that was reached before any solution was found."""
REFUSED = 500


def _flag(text: str) -> bool:
    answers = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
    return answers[text.lower()]


def _algorithm(text: str) -> str:
    return {"b-bb": "nlp", "b-oa": "outer", "b-qg": "outer", "b-hyb": "outer"}[text.lower()]


_KEYWORDS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("gap", "time_limit", "memory_limit"), float),
    **dict.fromkeys(("node_limit", "seed", "workers"), int),
    **dict.fromkeys(("relaxation", "cuts", "heuristics", "branching", "node_selection"), str),
    **dict.fromkeys(("assume_convex", "recognise", "verbose"), _flag),
    "plugins": lambda text: text.split(","),
    "algorithm": _algorithm,
    "wantsol": int,
}
_OTHER_NAMES = {
    "algorithm": "relaxation",
    "allowable_fraction_gap": "gap",
    "mipgap": "gap",
    "timelimit": "time_limit",
    "plugin": "plugins",
    "recognize": "recognise",
    "outlev": "verbose",
}


def main(argv: Sequence[str]) -> int:
    """Exit with 0 whenever a .sol file was written, even one that reports a refusal."""
    words = [word for word in argv if word != "-AMPL"]
    try:
        if not words:
            raise InputError("usage: quadbnb STUB -AMPL [key=value ...]")
        stub = words[0].removesuffix(".nl")
        source, target = Path(f"{stub}.nl"), Path(f"{stub}.sol")
        options = parse_options([*_environment_words(), *words[1:]])
        with naming(source):
            header = read_header(models.nl_bytes(read_bytes(source)))
        check_writable(target)
        message, code, values = _answer(source, options)
        write_text(target, _solution_text(header, message, code, values))
    except InputError as error:
        print(f"quadbnb: {error}", file=sys.stderr)
        return 2
    print(message, file=sys.stderr if code == REFUSED else sys.stdout)
    return 0


def _environment_words() -> list[str]:
    try:
        return shlex.split(os.environ.get("quadbnb_options", ""))  # noqa: SIM112
    except ValueError as error:
        raise InputError(f"quadbnb_options: {error}") from None


def parse_options(words: Sequence[str]) -> dict[str, Any]:
    """Phrases are `key=value` or `key value`; a flag may stand alone. The last one counts."""
    parts = [part.strip() for word in words for part in word.split("=", 1) if part.strip()]
    options: dict[str, Any] = {"verbose": True}
    while parts:
        given = parts.pop(0)
        key = re.sub(r"^(bonmin\.|--)", "", given.lower()).replace("-", "_")
        name = _OTHER_NAMES.get(key, key)
        convert = _KEYWORDS.get(key) or _KEYWORDS.get(name)
        if convert is None:
            raise InputError(f"unknown option {given!r}; choose from: {', '.join(_KEYWORDS)}")
        text = parts.pop(0) if parts else ""
        try:
            options[name] = convert(text)
        except (KeyError, ValueError):
            if convert is not _flag or text.isdecimal():
                raise InputError(f"the option {given} cannot be {text!r}") from None
            options[name] = True
            parts[:0] = [text] if text else []
    options.pop("wantsol", None)
    Options.of(options)
    return options


def _answer(source: Path, options: dict[str, Any]) -> tuple[str, int, list[float]]:
    try:
        result = solve(models.read(source), **options)
    except InputError as error:
        return f"quadbnb {VERSION}: refused: {error}", REFUSED, []
    code = _CODES[result.status]
    if result.solution is None:
        return _message(result), code + (WITHOUT_SOLUTION if code >= 400 else 0), []
    return _message(result), code, list(result.solution["values"].values())


def _message(result: Result) -> str:
    figures = {"objective": result.objective, "bound": result.bound, "gap": result.gap}
    parts = [f"{name} {value:.10g}" for name, value in figures.items() if value is not None]
    summary = "; ".join([result.status.value, *parts, f"{result.nodes} nodes"])
    return "\n".join([f"quadbnb {VERSION}: {summary}", *result.notes])


def _solution_text(header: Header, message: str, code: int, values: list[float]) -> str:
    """The message, the file's own options, four counts, no duals, and the primal values."""
    options = header.options if len(header.options) in (3, 4) else (1, 1, 0)
    if options[1] == 3:  # would announce a tolerance for basic variables, which we have none of
        options = (options[0], 1, *options[2:])
    counts = (header.rows, 0, header.variables, len(values))
    lines = [message, "", "Options", len(options), *options, *counts, *values, f"objno 0 {code}"]
    return "".join(f"{line}\n" for line in lines)
