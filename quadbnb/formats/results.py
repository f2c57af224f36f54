"""Saved results, and the other forms in which users hand over a solution."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from bnb.common import InputError, Solution
from bnb.problems.validation import real_number
from bnb.protocols import Problem
from bnb.result import Result
from quadbnb.formats.text import check_version, naming, parse_json, read_text


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read what ``Result.save`` or ``solve -o`` wrote."""
    with naming(path):
        data = parse_json(read_text(path))
        check_version(data)
        for key in ("objective", "bound", "gap", "root_bound", "seconds", "nodes"):
            _number(data, key)
        return Result.from_dict(data)


def _number(data: dict[str, Any], key: str) -> float | None:
    return None if data.get(key) is None else real_number(key, data[key])


class Claim(NamedTuple):
    """A solution and what is said of it."""

    solution: Solution | None
    objective: float | None = None
    bound: float | None = None


def claim_of(source: Any, problem: Problem) -> Claim:
    """From a result, a solution dict, or the path of a result or a QAPLIB `.sln` file."""
    if isinstance(source, Result | dict):
        return _from_fields(source if isinstance(source, dict) else vars(source), problem)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a result, a solution or a path, not {type(source).__name__}")
    with naming(source):
        text = read_text(source)
        if Path(source).suffix.lower() != ".sln":
            return _from_fields(parse_json(text), problem)
        if problem.kind != "qap":
            raise InputError(f"a .sln file holds a solution of qap, not of {problem.kind}")
        from quadbnb.formats.qaplib import parse_solution

        return Claim(*parse_solution(text, problem))  # type: ignore[arg-type]


def _from_fields(data: dict[str, Any], problem: Problem) -> Claim:
    if "format_version" in data:
        check_version(data)
        if "solution" not in data:
            raise InputError("not a result: the key 'solution' is missing")
    if "solution" not in data:
        return Claim(data)
    if data.get("problem", problem.kind) != problem.kind:
        raise InputError(f"a result of the problem {data['problem']!r:.40}, not {problem.kind!r}")
    return Claim(data["solution"], _number(data, "objective"), _number(data, "bound"))
