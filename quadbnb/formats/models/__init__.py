"""Files that hold a general model: .nl, .lp, .mps, .qps and .qplib, compressed or not."""

from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import InputError
from bnb.problems.model.model import Model
from quadbnb.formats.models.lp import parse_lp
from quadbnb.formats.models.mps import parse_mps
from quadbnb.formats.models.nl import parse_nl
from quadbnb.formats.models.qplib import parse_qplib
from quadbnb.formats.text import PACKED, decode, naming, read_bytes, read_text, unpacked_name

_TEXT_PARSERS = {".lp": parse_lp, ".mps": parse_mps, ".qps": parse_mps, ".qplib": parse_qplib}


def read(path: Path, kind: str | None = None, settings: dict[str, Any] | None = None) -> Model:
    plain = unpacked_name(path)
    with naming(path):
        if kind not in (None, Model.kind):
            raise InputError(f"a {plain.suffix} file holds a problem of kind minlp, not {kind}")
        data = read_bytes(path)
        if plain.suffix.lower() in _TEXT_PARSERS:
            return Model.from_program(_TEXT_PARSERS[plain.suffix.lower()](decode(data)))
        names = (_names(plain.with_suffix(suffix)) for suffix in (".col", ".row"))
        guesses: dict[int, float] = {}
        try:
            model = Model.from_program(parse_nl(nl_bytes(data), *names, guesses=guesses))
        except RecursionError:
            raise InputError("an expression is nested too deeply") from None
        if guesses:
            model.guess = np.array(
                [guesses.get(j, np.nan) for j in range(len(model.program.names))]
            )
        return model


def nl_bytes(data: bytes) -> bytes:
    """A binary .nl file as it is; a text one in a plain encoding, with plain line ends."""
    if data[:1] == b"b" and data[1:2] != b"\0":
        return data
    return decode(data).lstrip().encode()


def _names(path: Path) -> list[str] | None:
    for candidate in (path.with_name(path.name + packed) for packed in ("", *PACKED)):
        if candidate.is_file():
            return [line.strip() for line in read_text(candidate).splitlines() if line.strip()]
    return None
