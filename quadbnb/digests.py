"""Digests of users' code and data: whether a stored run or checkpoint still belongs to them."""

import ast
import copyreg
import dataclasses
import hashlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bnb.problems.model.model import Model
from bnb.protocols import Problem
from quadbnb import plugins
from quadbnb.formats.text import decode, read_bytes

_FIRST_NAMES = {
    "quadbnb.functions": "bnb.problems.model.functions",
    "bnb.problems.balanced.problem": "bnb.problems.balanced",
}
_OURS = ("quadbnb", "bnb", "relaxations", "cuts", "heuristics")
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_UNSTABLE = ("__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")


def bundle(path: Path) -> dict[str, bytes]:
    """A file and, for Python source, the neighbours that it imports; by relative name."""
    found: dict[str, bytes] = {}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        if (name := file.relative_to(path.parent).as_posix()) in found:
            continue
        found[name] = read_bytes(file)
        for module in _imports(found[name]) if file.suffix.lower() == ".py" else ():
            neighbour = path.parent / module
            if (neighbour / "__init__.py").is_file():
                waiting += sorted(neighbour.rglob("*.py"))
            elif neighbour.with_suffix(".py").is_file():
                waiting.append(neighbour.with_suffix(".py"))
    return found


def _imports(source: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(decode(source))))
    except (SyntaxError, ValueError):  # the run will say what is wrong with the file
        return set()
    names = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module]
    return {name.partition(".")[0] for name in names}.difference(_OURS)


def files_of(options: Mapping[str, Any]) -> dict[Path, dict[str, bytes]]:
    """The files that these options name."""
    named = (*options.get("plugins", ()), options.get("start"), options.get("debug_solution"))
    return {path: bundle(path) for path in named if isinstance(path, Path)}


def digest_of_options(options: Mapping[str, Any], files: Mapping[Path, dict[str, bytes]]) -> str:
    """Files count by content, so a folder can move; installed plugins, by version and source."""
    installed = plugins.installed()
    values = [v for value in options.values() for v in (value if type(value) is tuple else [value])]
    entries = [
        installed[value] for value in values if isinstance(value, str) and value in installed
    ]
    releases = [(entry.value, getattr(entry.dist, "version", "")) for entry in entries]
    return digest([dict(options), releases, [_source_of(e.module) for e in entries]], files)


def attached_to(problem: Problem) -> dict[str, Any]:
    """What a user has added to a problem: attributes, and a subclass."""
    kind = type(problem)
    built_in: Any = next(base for base in kind.__mro__ if base.__module__.startswith("bnb."))
    if isinstance(problem, Model):
        ours = vars(Model()).keys()
    else:
        ours = {field.name: field for field in dataclasses.fields(built_in)}.keys()
    return {
        name: value
        for name, value in vars(problem).items()
        if name not in {*ours, "_reading"}
        and not isinstance(getattr(kind, name, None), cached_property)
    } | ({"__class__": kind} if is_users_module(kind.__module__) else {})


def _source_of(module: str) -> dict[str, bytes]:
    from importlib.util import find_spec

    try:
        origin = getattr(find_spec(module), "origin", None)
    except ImportError:
        origin = None
    return bundle(Path(origin)) if origin and origin.endswith(".py") else {}


def digest(value: Any, files: Mapping[Path, dict[str, bytes]] | None = None) -> str:
    """A hash that follows users' code and, unlike a pickle, is the same in every process.

    With `files` the value is one that another process loads anew, so those files and users'
    modules count by their text. Without, a module counts by what it holds now.
    """
    hashed = hashlib.sha256()
    seen: dict[int, tuple[int, Any]] = {}
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if item is None or isinstance(item, bool | int | float | complex | str | bytes):
            hashed.update(f"{item!r};".encode(errors="backslashreplace"))
        elif id(item) in seen and type(item) not in (tuple, frozenset):
            hashed.update(f"@{seen[id(item)][0]};".encode())
        else:
            if type(item) not in (tuple, frozenset):
                seen[id(item)] = (len(seen), item)  # held, so that its id is not used again
            parts = [*_parts(item, files)]
            hashed.update(f"{type(item).__name__}{len(parts)}(".encode())
            waiting += reversed(parts)
    return hashed.hexdigest()[:20]


def is_users_module(module: str | None) -> bool:
    """Whether a module is a user's own code, rather than ours or an installed library's."""
    name = (module or "__main__").partition(".")[0]
    if name in _OURS or name in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name == "__main__" or not file.startswith(_LIBRARIES)


def _released_name(module: str) -> str:
    """Stored runs are filed under digests, so public code counts under the name it first had."""
    return _FIRST_NAMES.get(module, module)


def _parts(item: Any, files: Mapping[Path, dict[str, bytes]] | None) -> Iterator[Any]:
    if type(item) in (list, tuple):
        yield from item
    elif isinstance(item, set | frozenset):
        yield from sorted(map(digest, item))
    elif isinstance(item, Mapping):
        yield from sorted(item.items(), key=lambda pair: digest(pair[0]))
    elif isinstance(item, Path):
        yield tuple(sorted(files[item].items())) if files and item in files else str(item)
    elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield from (item.dtype.str, item.shape, hashlib.sha256(item.tobytes()).digest())
    elif isinstance(item, Problem):
        yield item.fingerprint()
        yield from sorted(attached_to(item).items())
    elif sparse.issparse(item):
        yield from (item.shape, *sparse.find(item))
    elif isinstance(item, types.ModuleType) and files is None and is_users_module(item.__name__):
        yield {name: value for name, value in vars(item).items() if not name.startswith("__")}
    elif isinstance(item, types.ModuleType):
        yield _released_name(item.__name__)
        yield (
            _source_of(item.__name__) if is_users_module(item.__name__) and item.__spec__ else None
        )
    elif isinstance(item, types.CodeType):
        yield from (item.co_code, item.co_consts, item.co_names)
    elif inspect.isclass(item) or inspect.isfunction(item):
        yield item.__qualname__
        yield from (
            _code_of(item)
            if is_users_module(item.__module__)
            else (_released_name(item.__module__),)
        )
    elif isinstance(item, property):
        yield item.fget
    elif callable(inner := _wrapped(item)):
        yield inner
    elif inspect.isdatadescriptor(item):
        yield type(item)
    else:
        reduce = copyreg.dispatch_table.get(type(item))
        try:
            reduced = reduce(item) if reduce else item.__reduce_ex__(4)
        except TypeError:  # such as an open file or a lock
            reduced = type(item), getattr(item, "__dict__", None)
        for part in reduced if isinstance(reduced, tuple) else (reduced,):
            yield tuple(part) if isinstance(part, Iterator) else part


def _wrapped(item: Any) -> Any:
    """The function inside a static method, a cache, a cached property or a numba kernel."""
    cached = type(item).__name__ == "cached_property"
    return item.func if cached else getattr(item, "__wrapped__", None)


def _code_of(item: Any) -> Iterator[Any]:
    if inspect.isclass(item):
        yield item.__bases__
        for name, member in vars(item).items():
            if name not in _UNSTABLE and (not name.startswith("__") or inspect.isfunction(member)):
                yield name, member
        return
    yield from (item.__code__, item.__defaults__, item.__kwdefaults__)
    yield from (cell.cell_contents for cell in item.__closure__ or ())
    codes = [item.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    yield from (item.__globals__[name] for name in _globals_read(codes) if name in item.__globals__)


def _globals_read(codes: list[types.CodeType]) -> list[str]:
    import dis

    steps = (step for code in codes for step in dis.get_instructions(code))
    return sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})
