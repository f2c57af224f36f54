"""Native instances: JSON, or NPZ with the same keys."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import InputError
from bnb.files import replacing, write_text
from bnb.problems.base import DataProblem
from quadbnb.formats.text import check_items, check_version, open_archive
from quadbnb.recipes import KINDS, kind_called, recipe_for


def parse_npz(content: bytes) -> dict[str, Any]:
    """The arrays of an NPZ file, each checked against its header before it is read."""
    data = {}
    archive = open_archive(content)
    for member in archive.infolist():
        key = member.filename.removesuffix(".npy")
        try:
            with archive.open(member) as file:
                version = np.lib.format.read_magic(file)
                header = "read_array_header_1_0" if version == (1, 0) else "read_array_header_2_0"
                shape, _, dtype = getattr(np.lib.format, header)(file)
                check_items(math.prod(shape), key)
                if dtype.hasobject:
                    raise InputError(f"{key} holds pickled objects, which are never loaded")
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise InputError(f"{key} is shorter than its header says")
                file.seek(0)
                array = np.lib.format.read_array(file, allow_pickle=False)
        except InputError:
            raise
        except Exception as error:  # zipfile, zlib and numpy's header parser each have their own
            raise InputError(f"the array {key!r:.40} is damaged: {error!s:.80}") from None
        data[key] = array.tolist() if array.ndim == 0 or array.dtype.kind == "U" else array
    return data


def problem_of(data: dict[str, Any], kind: str | None, settings: dict[str, Any]) -> DataProblem:
    """The instance, with the settings that it takes removed from `settings` and applied."""
    check_version(data)
    del data["format_version"]
    stated = data.pop("problem", kind)
    if stated is None:
        raise InputError(f"the key 'problem' is missing; give one of: {', '.join(KINDS)}")
    stated = kind_called(stated)
    if kind not in (None, stated):
        raise InputError(f"holds the problem {stated!r:.40}, not {kind!r}")
    if "status" in data:
        raise InputError("this is a result, not an instance")
    if "function" in data:
        raise InputError("this is a sensitivity function; evaluate it with `sensitivity --saved`")
    problem_type = recipe_for(str(stated)).problem_type
    if not issubclass(problem_type, DataProblem):
        raise InputError(f"the problem {stated!r} has no JSON or NPZ form")
    data |= {key: settings.pop(key) for key in problem_type.settings if key in settings}
    return problem_type.from_data(data)


def write(problem: Any, path: Path) -> None:
    suffix = path.suffix.lower()
    if not isinstance(problem, DataProblem):
        raise InputError(f"{path}: a {type(problem).__name__} has no JSON or NPZ form")
    if suffix not in (".json", ".npz"):
        raise InputError(f"{path}: an instance is written as .json or .npz")
    data = {"format_version": 1, "problem": problem.kind, **problem.stored_data()}
    for key, value in data.items():
        if np.asarray(value).dtype.hasobject:
            raise InputError(f"{path}: {key} holds Python objects, which a file cannot")
    if suffix == ".npz":
        with replacing(path) as file:
            np.savez(file, **data)
    else:
        write_text(path, json.dumps(data, default=_plain) + "\n")


def _plain(array: Any) -> Any:
    """JSON has no infinity, so a pair that cannot be used is written as null."""
    if array.dtype.kind == "f" and np.isinf(array).any():
        array = np.where(np.isinf(array), np.array(None), array)
    return array.tolist()
