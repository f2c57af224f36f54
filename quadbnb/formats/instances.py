"""Choosing the reader for an instance file."""

import dataclasses
import importlib
import os
import re
from pathlib import Path
from typing import Any

from bnb.common import InputError
from bnb.files import path_of
from bnb.problems.base import DataProblem
from quadbnb.arguments import check_problem
from quadbnb.formats import native
from quadbnb.formats.reading import with_reading
from quadbnb.formats.text import decode, naming, parse_json, read_bytes, unpacked_name
from quadbnb.recipes import kind_called, recipe_for

_BY_SUFFIX = {".toml": "cases", **dict.fromkeys((".nl", ".lp", ".mps", ".qps", ".qplib"), "models")}
_PLAIN_TEXT = {
    "ufl": "location",
    "cfl": "capacitated",
    "pmedian": "pmedian",
    "qap": "qaplib",
    "qmst": "cordone_passeri",
}
"""The module that reads each problem's benchmark files, with `matches` and `parse`."""
_FROM_DISTANCES = ("cover", "centre")
"""The problems that take the distances of a p-median file."""


def _format(name: str) -> Any:
    return importlib.import_module(f"quadbnb.formats.{name}")


def read(path: str | os.PathLike[str], problem: str | None = None, **settings: Any) -> Any:
    """Read an instance. `problem` is for files that do not say; `settings` are those of `--set`."""
    return with_reading(lambda: _read(path_of(path), kind_called(problem), settings))


def _read(file: Path, problem: str | None, settings: dict[str, Any]) -> Any:
    suffix = _suffix(file)
    if problem is not None:
        recipe_for(problem)
    with naming(file):
        if suffix in _BY_SUFFIX:
            instance = _format(_BY_SUFFIX[suffix]).read(file, problem, settings)
        else:
            instance = _read_by_content(read_bytes(file), suffix, problem, settings)
        if problem not in (None, instance.kind) and suffix != ".toml":  # a case makes what is asked
            raise InputError(f"holds the problem {instance.kind!r}, not {problem!r}")
        return with_settings(instance, settings)


def files_of(path: str | os.PathLike[str]) -> list[Path]:
    """An instance's file and, for a case, its tables."""
    file = path_of(path)
    with naming(file):
        return [file, *(_format("cases").table_paths(file) if _suffix(file) == ".toml" else ())]


def _suffix(file: Path) -> str:
    return unpacked_name(file).suffix.lower()


def _read_by_content(
    content: bytes, suffix: str, kind: str | None, settings: dict[str, Any]
) -> Any:
    if not content.strip():
        raise InputError("the file is empty")
    if suffix in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise InputError("a table is not an instance: give the TOML case that points to it")
    if suffix == ".sln":
        raise InputError("this is a solution, not an instance")
    if content.startswith(b"PK"):
        return native.problem_of(native.parse_npz(content), kind, settings)
    if suffix == ".npz":
        raise InputError("not an NPZ archive")
    text = decode(content)
    if suffix == ".json" or re.match(r"\s*\{", text):
        return native.problem_of(parse_json(text), kind, settings)
    kind = kind or _recognise(text, settings)
    if kind in _FROM_DISTANCES:
        return _format("pmedian").parse_distances(text, recipe_for(kind).problem_type, settings)
    if kind not in _PLAIN_TEXT:
        raise InputError(f"the problem {kind!r} is not read from this kind of file")
    return _format(_PLAIN_TEXT[kind]).parse(text, settings)


def _recognise(text: str, settings: dict[str, Any]) -> str:
    kinds = [kind for kind, name in _PLAIN_TEXT.items() if _format(name).matches(text, settings)]
    if len(kinds) > 1:
        raise InputError(f"could hold several problems; give --problem: {', '.join(kinds)}")
    if not kinds:
        values, line = len(text.split()), text.rstrip().count("\n") + 1
        raise InputError(
            f"its {values:,} values, ending on line {line}, fit the header of no known format, so "
            f"it may be truncated; for the exact fault give --problem: {', '.join(_PLAIN_TEXT)}"
        )
    return kinds[0]


def with_settings(instance: Any, settings: dict[str, Any]) -> Any:
    known = instance.settings if isinstance(instance, DataProblem) else ()
    for key in settings:
        if key not in known:
            choices = ", ".join(known) or "none"
            raise InputError(f"unknown setting {key!r}; {instance.kind} has: {choices}")
    return dataclasses.replace(instance, **settings) if settings else instance


def write(path: str | os.PathLike[str], problem: Any) -> None:
    """Save an instance as JSON or NPZ; a Model as an LP file."""
    file = path_of(path)
    check_problem(problem)
    if problem.kind == "minlp":
        _format("models.lp_writer").write_lp(problem, file)
    else:
        native.write(problem, file)
