"""The cache that keeps the machine code of kernels from run to run.

numba's own cache looks only at the file that defines a function, so it serves stale code after a
callee or a constant in another file has changed. Here the name of each cached file is a digest of
all that went into it. A stale file is never asked for, and processes can compile side by side.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from bnb.common import InputError
from bnb.files import replacing

FORMAT = 1
"""Raise it when the stored files, or the options that all kernels are compiled with, change."""


class Cache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"

    def _folders(self) -> list[Path]:
        """All are read, and the first that can be is written."""
        if named := numba.config.CACHE_DIR:
            return [Path(named, "quadbnb")]
        personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        beside = Path(self._function.__code__.co_filename).with_name("__pycache__")
        return [beside, Path(personal, "quadbnb")]

    @functools.cached_property
    def _edition(self) -> str:
        return _digest(sorted(set(_ingredients(self._function, set()))))

    def _file(self, signature: Any, codegen: Any) -> str:
        platform = (FORMAT, sys.version, numba.__version__, codegen.magic_tuple())
        variant = _digest([platform, *map(_described, getattr(signature, "args", signature))])
        return f"{self._name}-{self._edition}-{variant}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file(signature, context.codegen())
        for folder in self._folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                stored = pickle.loads((folder / name).read_bytes())
                return compiler.CompileResult._rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        name = self._file(signature, result.codegen)
        for folder in self._folders():
            with contextlib.suppress(OSError, InputError):  # a read-only disk costs only time
                folder.mkdir(parents=True, exist_ok=True)
                with replacing(folder / name) as draft:
                    draft.write(serialize.dumps(result._reduce()))
                if folder.name == "__pycache__":  # the others serve several copies of quadbnb
                    self._clear_other_editions(folder)
                return

    def _clear_other_editions(self, folder: Path) -> None:
        for file in folder.glob(f"{self._name}-*.kernel"):
            if self._edition not in file.name:
                file.unlink(missing_ok=True)


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@functools.cache
def _source(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _described(kind: Any) -> Any:
    """A numba type in words, with the field names that its own name leaves out."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return kind.instance_class.__module__, kind.name, kind.fields, [*map(_described, kind)]
    return str(kind)


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """The files of a function and of all that it calls, and the constants that they read."""
    if function in seen:
        return
    seen.add(function)
    yield _source(function.__code__.co_filename)
    names = sorted(_names(function.__code__))
    spaces = [function.__globals__]
    for space in spaces:
        for name in filter(space.__contains__, names):
            value = space[name]
            if inspect.ismodule(value):
                if _ours(value) and not any(vars(value) is known for known in spaces):
                    spaces.append(vars(value))
            elif isinstance(value, type):
                yield f"{name} {getattr(value, '_fields', value.__name__)}"
            elif inspect.isfunction(inner := _unwrapped(value)):
                yield from _ingredients(inner, seen) if _ours(inspect.getmodule(inner)) else ()
            elif isinstance(value, int | float | str | tuple):
                yield f"{name} {value!r}"
            elif hasattr(value, "tobytes"):
                yield f"{name} {value.tobytes().hex()}"


def _unwrapped(value: Any) -> Any:
    return inspect.unwrap(value) if callable(value) else None


def _ours(module: Any) -> bool:
    """Whether a module can change while the versions of Python and numba stay the same."""
    package = module.__name__.partition(".")[0]
    return package not in {"numba", "numpy", "llvmlite", *sys.stdlib_module_names}


def _names(code: Any) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if inspect.iscode(c)))
