"""An experiment's folder: `experiment.json` says what belongs to it, `runs/` holds each run."""

import json
import os
import re
from pathlib import Path
from typing import Any

from bnb.common import InputError
from bnb.files import check_writable, path_of, write_text
from bnb.result import Result
from quadbnb.formats.text import check_version, naming, parse_json, read_text

INDEX = "experiment.json"
FAILURES = ("error", "crashed", "hung")
_FOLDERS = ("runs", "figures")
_FILES = ("runs.csv", "tables.txt", "tables.md", "tables.tex", "report.html")


def _read(path: Path) -> dict[str, Any]:
    with naming(path):
        data = parse_json(read_text(path))
        check_version(data)
        return data


def _write(path: Path, data: dict[str, Any]) -> None:
    fields = {"format_version": 1, **data}.items()
    lines = (f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in fields)
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path_of(path)

    def claim(self) -> None:
        """Make the folder, unless that would overwrite what is not an experiment's."""
        if (self.path / INDEX).exists():
            self.index()
        elif taken := [name for name in _FOLDERS + _FILES if (self.path / name).exists()]:
            raise InputError(f"{self.path}: holds {taken[0]} but no experiment; use another folder")
        self.subfolder("")
        for name in (INDEX, *_FILES):
            check_writable(self.path / name)
        for name in _FOLDERS:
            if (self.path / name).exists():
                check_writable(self.subfolder(name) / "test")

    def subfolder(self, name: str) -> Path:
        try:
            (self.path / name).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path / name}: cannot be made: {error.strerror}") from None
        return self.path / name

    def index(self) -> dict[str, Any]:
        data = _read(self.path / INDEX)
        if "runs" not in data or "instances" not in data:
            raise InputError(f"{self.path / INDEX}: not the index of an experiment")
        return data

    def save_index(self, index: dict[str, Any]) -> None:
        _write(self.path / INDEX, index)

    def run(self, key: str | None) -> dict[str, Any] | None:
        """A run's record, with its result as a Result. One that is damaged counts as missing."""
        if not isinstance(key, str) or not re.fullmatch("[0-9a-f]+", key):
            return None
        try:
            record = _read(self.path / "runs" / f"{key}.json")
            if record.get("status") in FAILURES:
                return record
            return record | {"result": Result.from_dict(dict(record["result"]))}
        except (KeyError, TypeError, ValueError):
            return None

    def save_run(self, key: str, record: dict[str, Any]) -> None:
        _write(self.subfolder("runs") / f"{key}.json", record)
