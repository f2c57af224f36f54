"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bnb.common import InputError


def path_of(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"expected a path, not {type(value).__name__}")
    return Path(value)


def _sibling(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")


def _is_stream(path: Path) -> bool:
    """Whether this is a pipe or device, which can be written but not replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _target(path: str | os.PathLike[str]) -> Path:
    """The file behind any links. Raises InputError where it plainly cannot be written."""
    target = os.path.realpath(path_of(path))
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        cause = "it is a folder"
    elif not os.path.isdir(os.path.dirname(target)):
        cause = "its folder does not exist"
    elif os.path.exists(target) and not os.access(target, os.W_OK):
        cause = "it is read-only"
    else:
        return Path(target)
    raise InputError(f"{path}: cannot be written: {cause}")


@contextmanager
def replacing(path: str | os.PathLike[str], durable: bool = True) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole. Raises InputError.

    If `durable`, it reaches the disk first, so that it survives a loss of power too.
    """
    target = _target(path)
    draft = _sibling(target)
    try:
        if _is_stream(Path(path)):
            with open(path, "wb") as file:
                yield file
            return
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                if durable:
                    os.fsync(file.fileno())
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find out before the work, not after it, that its result could not be saved."""
    target = _target(path)
    try:
        if not _is_stream(Path(path)):
            draft = _sibling(target)
            draft.touch(exist_ok=False)
            draft.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
