"""Bytes into text, for every reader: compression, encodings, line ends and size limits."""

import bz2
import gzip
import io
import itertools
import json
import lzma
import math
import os
import re
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bnb.common import InputError
from bnb.files import path_of

MAX_FILE_BYTES = 2 * 2**30
MAX_ITEMS = 200_000_000
"""The most numbers that one array of an instance may have."""
MAX_EXPANSION = 200
"""Compressed data past FREE_EXPANSION bytes may grow by this factor at most."""
FREE_EXPANSION = 64 * 2**20
MAX_NESTING = 32
MAX_TOML_BYTES = 4 * 2**20

PACKED = (".gz", ".bz2", ".xz")
"""The extensions that may follow a file's own."""
_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TOML_SLIPS = (
    (r'"[^"]*\\', "write paths with / or in 'single quotes'"),
    ("[“”„‘’]", 'use straight quotation marks (")'),
    ("\xa0", "the line holds a non-breaking space; type it again"),
    (r"= *\d+,\d+ *$", "write numbers with a decimal point, and no mark for thousands"),
    (r"= *(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"= *[^\W\d]", 'text goes in quotation marks (")'),
)


@contextmanager
def naming(source: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any input error that does not start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(source)):
            raise
        raise type(error)(f"{source}: {error}") from None


def check_items(count: int, what: str) -> None:
    """Refuse a size that a header claims, before memory is taken for it."""
    if count > MAX_ITEMS:
        raise InputError(f"{what} would have {count:,} entries; the limit is {MAX_ITEMS:,}")


def expansion_limit(compressed: int) -> int:
    return min(MAX_FILE_BYTES, max(FREE_EXPANSION, MAX_EXPANSION * compressed))


def unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED else path


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, unpacked if gzip, bzip2 or xz packed it."""
    try:
        with open(path_of(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > MAX_FILE_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES:,} bytes")
            data = file.read() if size else _read_up_to(file, MAX_FILE_BYTES, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{os.fspath(path)!r}: not a name that a file can have here") from None
    try:
        for signature, unpack in _UNPACKERS.items():
            if re.match(signature, data):
                return _read_up_to(unpack(io.BytesIO(data)), expansion_limit(len(data)), path)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: damaged compressed file: {error}") from None
    return data


def _read_up_to(file: Any, limit: int, path: str | os.PathLike[str]) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**22):
        size += len(chunk)
        if size > limit:
            raise InputError(f"{path}: unpacks to more than the limit of {limit:,} bytes")
        chunks.append(chunk)
    return b"".join(chunks)


def open_archive(data: bytes) -> zipfile.ZipFile:
    """A zip file (NPZ, xlsx) whose members are known to unpack within the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"damaged or not a zip archive: {error}") from None
    limit = expansion_limit(len(data))
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise InputError(f"unpacks to more than the limit of {limit:,} bytes")
    return archive


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Text with plain line ends, from UTF-8, UTF-16 or the code page."""
    from charset_normalizer import from_bytes

    # The sample is for the byte order of UTF-16. Valid UTF-8 must win however odd it looks.
    wide = 4 * data[:200].count(0) > len(data[:200])
    codes, sample = (["utf_16_le", "utf_16_be"], 512) if wide else (["utf_8", code_page], 1)
    codes += ["utf_16", "utf_32"]  # by their byte-order marks
    found = from_bytes(data, 1, sample, math.inf, codes, preemptive_behaviour=False).best()
    if found is None:
        raise InputError(f"not a text file in UTF-8, UTF-16 or {code_page}; save it as UTF-8")
    if "\0" in (text := str(found)):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line}: holds a zero byte, so this is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | os.PathLike[str]) -> str:
    with naming(path):
        return decode(read_bytes(path))


def _check_nesting(bare: str, dotted: int = 0) -> None:
    """`bare` is the text without its strings and comments; `dotted`, the depth of its keys."""
    steps = (1 if bracket.group() in "[{" else -1 for bracket in re.finditer(r"[][{}]", bare))
    if any(depth > MAX_NESTING for depth in itertools.chain([dotted], itertools.accumulate(steps))):
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels")


def parse_toml(raw: bytes) -> dict[str, Any]:
    if len(raw) > MAX_TOML_BYTES:
        raise InputError(f"larger than the limit of {MAX_TOML_BYTES:,} bytes for a TOML file")
    text = decode(raw)
    bare = re.sub(r"""#.*|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?""", "", text)
    _check_nesting(bare, max(part.count(".") for part in re.split(r"[\n,=]", bare)))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {str(error)[:200]}{_toml_hint(text, error)}") from None


def _toml_hint(text: str, error: ValueError) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1][:1000]
    return next((f"; {hint}" for slip, hint in _TOML_SLIPS if re.search(slip, line)), "")


def parse_json(text: str) -> dict[str, Any]:
    """A JSON object with no repeated keys and no nesting past the limit."""
    _check_nesting(re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"?', "", text))
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cut_off = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the file ends too early" if cut_off else error.msg
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {cause}"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("holds a number with too many digits") from None
    if not isinstance(data, dict):
        raise InputError("expected a JSON object with named keys")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise InputError(f"the key {key!r:.40} appears twice")
        data[key] = value
    return data


def check_version(data: dict[str, Any], newest: int = 1) -> None:
    """Refuse a stored file without a version, or from a later release."""
    if "format_version" not in data:
        raise InputError(f"the key 'format_version' is missing; this release writes {newest}")
    version = data["format_version"]
    if isinstance(version, bool) or not isinstance(version, int | float):
        raise InputError(f"format_version is {version!r:.40}: it must be a number, such as 1")
    if version not in range(1, newest + 1):
        raise InputError(f"format_version is {version!r:.40}; this release reads up to {newest}")
