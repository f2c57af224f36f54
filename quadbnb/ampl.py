"""The AMPL solver protocol: `quadbnb STUB -AMPL [key=value ...]` reads STUB.nl, writes STUB.sol.

See Gay, "Hooking Your Solver to AMPL" (1997). AMPL, Pyomo and JuMP all call solvers this way.
"""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bnb.common import InputError
from bnb.files import check_writable, write_text
from bnb.result import Result, Status
from quadbnb.formats import models
from quadbnb.formats.models.nl import Header, read_header
from quadbnb.formats.text import naming, read_bytes
from quadbnb.options import Options
from quadbnb.solving import solve
from quadbnb.subsolves.conflicts import Conflict, with_conflict
from quadbnb.subsolves.duals import duals
from quadbnb.subsolves.starts import usable_start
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
_JUMP_WORDS = "time limit, feasible solution"
_OF_OBJECTIVE, _OF_PROBLEM = 6, 7
"""The kinds of suffix that hold a real number."""


def _flag(text: str) -> bool:
    answers = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
    return answers[text.lower()]


def _algorithm(text: str) -> str:
    return {"b-bb": "nlp", "b-oa": "outer", "b-qg": "outer", "b-hyb": "outer"}[text.lower()]


def _whole(text: str) -> int:
    """Also as `1e4` or `10000.0`, which is how Pyomo passes a float."""
    if not text.isdecimal() and not float(text).is_integer():
        raise ValueError(text)
    return int(text if text.isdecimal() else float(text))


OWN_FLAGS = ("warmstart", "duals", "conflict")
"""The options that are not those of `solve`."""
KEYWORDS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("gap", "absolute_gap", "time_limit", "memory_limit", "node_limit"), float),
    "cutoff": float,
    **dict.fromkeys(("seed", "workers", "cut_rounds", "alternatives"), _whole),
    **dict.fromkeys(("relaxation", "cuts", "heuristics", "branching", "node_selection"), str),
    **dict.fromkeys(("assume_convex", "recognise", "presolve", "verbose", *OWN_FLAGS), _flag),
    "plugins": lambda text: text.split(","),
    "algorithm": _algorithm,
    "wantsol": _whole,
}
_OTHER_NAMES = {
    "algorithm": "relaxation",
    "allowable_fraction_gap": "gap",
    "allowable_gap": "absolute_gap",
    "mipgap": "gap",
    "timelimit": "time_limit",
    "plugin": "plugins",
    "recognize": "recognise",
    "warm_start": "warmstart",
    "mipstart": "warmstart",
    "nodelimit": "node_limit",
    "outlev": "verbose",
}


class Answer(NamedTuple):
    message: str
    code: int
    result: Result | None = None
    duals: Sequence[float] = ()


def main(argv: Sequence[str]) -> int:
    """Exit with 0 whenever a .sol file was written, even one that reports a refusal."""
    words = [word for word in argv if word != "-AMPL"]
    try:
        if not words:
            raise InputError("usage: quadbnb STUB -AMPL [key=value ...]")
        given = answer(words[0], options_of(words[1:], {}), {})
    except InputError as error:
        print(f"quadbnb: {error}", file=sys.stderr)
        return 2
    print(given.message, file=sys.stderr if given.code == REFUSED else sys.stdout)
    return 0


def options_of(words: Sequence[str], objects: dict[str, Any]) -> dict[str, Any]:
    """The environment's options, then these words, then options that are Python objects."""
    try:
        usual = shlex.split(os.environ.get("quadbnb_options", ""))  # noqa: SIM112
    except ValueError as error:
        raise InputError(f"quadbnb_options: {error}") from None
    Options.of(objects)
    return parse_options([*usual, *words]) | objects


def answer(stub: str, options: dict[str, Any], views: dict[str, Any]) -> Answer:
    """Solve STUB.nl and write STUB.sol. `views` are as `Model.name_views` takes them."""
    source, target = (Path(stub.removesuffix(".nl") + suffix) for suffix in (".nl", ".sol"))
    with naming(source):
        header = read_header(models.nl_bytes(read_bytes(source)))
    check_writable(target)
    try:
        given = _solved(source, options, views)
    except InputError as error:
        given = Answer(f"quadbnb {VERSION}: refused: {error}", REFUSED)
    write_text(target, _solution_text(header, given))
    return given


def parse_options(words: Sequence[str]) -> dict[str, Any]:
    """Phrases are `key=value` or `key value`; a flag may stand alone. The last one counts."""
    parts = [part.strip() for word in words for part in word.split("=", 1) if part.strip()]
    parts = [re.sub(r"""^(["'])(.*)\1$""", r"\2", part) for part in parts]  # JuMP quotes text
    options: dict[str, Any] = {"verbose": True}
    while parts:
        given = parts.pop(0)
        key = re.sub(r"^(bonmin\.|--)", "", given.lower()).replace("-", "_")
        name = _OTHER_NAMES.get(key, key)
        convert = KEYWORDS.get(key) or KEYWORDS.get(name)
        if convert is None:
            raise InputError(f"unknown option {given!r}; choose from: {', '.join(KEYWORDS)}")
        text = parts.pop(0) if parts else ""
        try:
            options[name] = convert(text)
        except (KeyError, ValueError):
            if convert is not _flag or text.isdecimal():
                raise InputError(f"the option {given} cannot be {text!r}") from None
            options[name] = True
            parts[:0] = [text] if text else []
    options.pop("wantsol", None)
    Options.of({name: value for name, value in options.items() if name not in OWN_FLAGS})
    return options


def _solved(source: Path, options: dict[str, Any], views: dict[str, Any]) -> Answer:
    model = models.read(source)
    warm, with_duals, explained = (options.pop(name, False) for name in OWN_FLAGS)
    model.name_views(views)
    if warm:
        unknown = np.full(len(model.program.names), np.nan)
        options["start"] = usable_start(model, unknown if model.guess is None else model.guess)
    result, rates = solve(model, **options), []
    result = with_conflict(model, result) if explained else result
    if with_duals and result.solution is not None:
        try:
            rates = list(duals(model, result).values())
        except InputError as error:
            result = replace(result, notes=(*result.notes, f"there are no duals: {error}"))
    code = _CODES[result.status]
    empty_handed = result.solution is None and code >= 400
    return Answer(_message(result), code + WITHOUT_SOLUTION * empty_handed, result, rates)


def _message(result: Result) -> str:
    figures = {"objective": result.objective, "bound": result.bound, "gap": result.gap}
    parts = [f"{name} {value:.10g}" for name, value in figures.items() if value is not None]
    parts.append(f"{result.nodes} nodes")
    if result.solution is not None and _CODES[result.status] >= 400:
        # JuMP reads a limit's solution only after these words (MathOptInterface's sol.jl).
        parts.append("as at a " * (result.status is not Status.TIME_LIMIT) + _JUMP_WORDS)
    summary = "; ".join([result.status.value, *parts])
    conflict = [str(Conflict(**result.conflict))] if result.conflict else []
    return "\n".join([f"quadbnb {VERSION}: {summary}", *result.notes, *conflict])


def _solution_text(header: Header, given: Answer) -> str:
    """The message, the file's own options, four counts, duals, values, and suffixes."""
    message, code, result, rates = *given[:3], given.duals[: header.rows]
    values = result.solution["values"].values() if result and result.solution else ()
    options = header.options if len(header.options) in (3, 4) else (1, 1, 0)
    if options[1] == 3:  # would announce a tolerance for basic variables, which we have none of
        options = (options[0], 1, *options[2:])
    counts = (header.rows, len(rates), header.variables, len(values))
    lines = [message, "", "Options", len(options), *options, *counts, *rates, *values]
    lines.append(f"objno 0 {code}")
    if result is not None:
        lines += _suffixes(result, header.objectives > 0)
    return "".join(f"{line}\n" for line in lines)


def _suffixes(result: Result, has_objective: bool) -> Iterator[str]:
    """The bound under the name that AMPL's own drivers use, and the two sides of the optimum."""
    sides = (result.bound, result.objective)[:: 1 if result.sense == "minimise" else -1]
    for kind, name, value in (
        (_OF_OBJECTIVE, "bestbound", result.bound if has_objective else None),
        (_OF_PROBLEM, "bestbound", result.bound),
        (_OF_PROBLEM, "lower_bound", sides[0]),
        (_OF_PROBLEM, "upper_bound", sides[1]),
    ):
        if value is not None:
            yield f"suffix {kind} 1 {len(name) + 1} 0 0\n{name}\n0 {float(value)!r}"
