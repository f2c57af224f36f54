"""What the commands share in writing: outputs tested beforehand, and a stdout kept clean."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path

_KNOWN_SUFFIXES = (".csv", ".geojson", ".html", ".json", ".pdf", ".png", ".svg", ".toml", ".xlsx")


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | Path | None]) -> None:
    """Refuse, before the work, an output that cannot be written or would destroy another file."""
    from bnb.common import InputError
    from bnb.files import check_writable

    taken = {_identity(path) for path in inputs if path is not None}
    for path in outputs:
        if path == "-":
            raise InputError("'-' is not a file name; --json prints the answer")
        if path is not None:
            check_writable(path)
            if _identity(path) in taken:
                raise InputError(f"{path}: would overwrite an input or another output of this run")
            taken.add(_identity(path))


def _identity(path: str | Path) -> str | tuple[int, int]:
    """The same for two names of one file, also where the system ignores capitals."""
    if not os.path.isfile(path):
        return os.path.realpath(path)
    status = os.stat(path)
    return status.st_dev, status.st_ino


def check_suffix(option: str, path: str | None, suffix: str, advice: str = "") -> None:
    """Refuse a name that promises another format than the option writes."""
    from bnb.common import InputError

    given = Path(path or "").suffix.lower()
    if given in _KNOWN_SUFFIXES and given != suffix:
        raise InputError(f"{path}: {option} writes {suffix}, not {given}{advice}")


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """So that nothing that a plugin, its libraries or a worker process prints spoils the JSON."""
    with ExitStack() as stack:
        with suppress(OSError):  # one of the two is closed
            sys.stdout.flush()
            saved = os.dup(1)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 1)
            os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
