"""Bytes into text, for every reader: compression, encodings, line ends and size limits."""

import codecs
import gzip
import io
import itertools
import json
import os
import re
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bnb.common import InputError
from bnb.files import path_of
from quadbnb.formats.reading import warn

MAX_FILE_BYTES = 2 * 2**30
MAX_ITEMS = 200_000_000
"""The most numbers that one array of an instance may have."""
MAX_EXPANSION = 200
"""Compressed data past FREE_EXPANSION bytes may grow by this factor at most."""
FREE_EXPANSION = 64 * 2**20
MAX_NESTING = 32
MAX_TOML_BYTES = 4 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_UTF8_BY_DESIGN = re.compile(
    "[\xa0-\u017f\u0218-\u021b\u0300-\u06ff\u0900-\ud7ff\U00010000-\U0001ffff]"
)
"""Leaves out what an accent of Windows-1252 before a quotation mark spells by accident."""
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


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with open(path_of(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > MAX_FILE_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES:,} bytes")
            data = file.read() if size else _read_up_to(file, MAX_FILE_BYTES, path)
        if data.startswith(b"\x1f\x8b"):
            unpacked = gzip.GzipFile(fileobj=io.BytesIO(data))
            data = _read_up_to(unpacked, expansion_limit(len(data)), path)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{os.fspath(path)!r}: not a name that a file can have here") from None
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


def decode(data: bytes) -> str:
    """Text with plain line ends: by its mark, else as UTF-16, UTF-8 or Windows-1252."""
    return decode_guessing(data)[0]


def decode_guessing(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess. `encoding` is for what is not Unicode."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    unicode, guessed = marked, False
    try:
        is_wide = encoding is not None and len("a".encode(encoding)) > 1
        unicode = marked or (encoding if is_wide else _unmarked_utf16(data[:200]))
        try:
            text = data.decode(unicode or "utf-8")
        except UnicodeDecodeError:
            if unicode:
                raise
            mended = None if encoding else _without_strays(data)
            text, guessed = mended or data.decode(encoding or "cp1252"), encoding is None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        expected = unicode or encoding or "UTF-8"
        raise InputError(f"line {line}: not {expected} text; save it as UTF-8") from None
    except (LookupError, UnicodeError):
        raise InputError(f"unknown encoding {encoding!r:.40}") from None
    if "\0" in text:
        raise InputError("not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def _without_strays(data: bytes) -> str | None:
    """UTF-8 with some bytes of Windows-1252 in it; None if most accents are not in UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    if len(_UTF8_BY_DESIGN.findall(text)) < strays:
        return None
    first = _STRAY.search(text)
    assert first is not None
    text = _STRAY.sub(lambda s: bytes([ord(s[0]) & 0xFF]).decode("cp1252", "replace"), text)
    line, around = text.count("\n", 0, first.start()) + 1, text[max(first.start() - 15, 0) :][:30]
    warn(
        f"the file is UTF-8 except for {strays} stray byte{'s' * (strays > 1)}, read as "
        f"Windows-1252; see line {line}, near {around!r}"
    )
    return text


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return None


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
