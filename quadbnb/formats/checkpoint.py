"""Checkpoint files: an NPZ of plain arrays, one of which is a JSON header."""

import json
import os
from typing import Any

import numpy as np

from bnb.common import InputError
from bnb.files import replacing
from bnb.problems.base import digest
from quadbnb.formats.native import parse_npz
from quadbnb.formats.text import check_version, decode, parse_json, read_bytes

FORMAT_VERSION = 3
"""Version 2 added sums to branch on, the absolute gap, and the form of a general model. Version 3
keeps the digests of lazy constraints apart from that of the linear ones."""


def _checksum(arrays: dict[str, Any]) -> str:
    return digest({name: np.asarray(array) for name, array in arrays.items() if np.size(array)})


def write_checkpoint(
    path: str | os.PathLike[str], header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    stamped = {"format": "quadbnb checkpoint", "format_version": FORMAT_VERSION, **header}
    text = json.dumps(stamped, allow_nan=False)
    content = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with replacing(path) as file:
        np.savez(file, checksum=_checksum(content), **content)


def read_checkpoint(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    content = read_bytes(path)
    try:
        arrays = parse_npz(content)
        if not isinstance(arrays.get("header"), np.ndarray):
            raise InputError("it has no header")
        header = parse_json(decode(arrays["header"].tobytes()))
    except InputError as error:
        raise InputError(f"not a checkpoint, or a damaged one: {error}") from None
    check_version(header, FORMAT_VERSION)
    if arrays.pop("checksum", None) != _checksum(arrays):
        raise InputError("a damaged checkpoint: its checksum does not match")
    return header, arrays
