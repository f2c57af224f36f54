"""A digest of a user's constraints, to tell whether a checkpoint was made under the same."""

import functools
import hashlib
import inspect
import io
import logging
import sys
import sysconfig
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bnb.algebra.rows import rows_of
from cuts.families import Family, FixedRows

_OURS = ("quadbnb", "bnb", "cuts", "heuristics", "relaxations")
_BYSTANDERS = (io.IOBase, logging.Logger)


def is_users_module(name: str | None) -> bool:
    """Whether a module is a user's own code, rather than ours or an installed library's."""
    if name is None or name.partition(".")[0] in (*_OURS, *sys.stdlib_module_names):
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return not file.startswith((sysconfig.get_path("purelib"), sysconfig.get_path("platlib")))


def _code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code(constant)


def _contents(thing: Any) -> Any:
    """What decides a thing's behaviour: code, the values that it names, and attributes."""
    if isinstance(thing, types.CodeType):
        return thing.co_code, thing.co_names, thing.co_consts
    if inspect.isfunction(thing) and is_users_module(thing.__module__):
        names = {name for code in _code(thing.__code__) for name in code.co_names}
        used = {name: thing.__globals__[name] for name in names if name in thing.__globals__}
        captured = [cell.cell_contents for cell in thing.__closure__ or ()]
        return thing.__code__, used, captured, thing.__defaults__, thing.__kwdefaults__
    if inspect.ismodule(thing) and is_users_module(thing.__name__):
        return {name: value for name, value in vars(thing).items() if not name.startswith("__")}
    if inspect.isclass(thing) and is_users_module(thing.__module__):
        own = vars(thing).items()
        return {k: v for k, v in own if inspect.isfunction(v) or k[:2] != "__"}, thing.__bases__
    if inspect.ismethod(thing):
        return thing.__func__, thing.__self__
    if isinstance(thing, functools.partial):
        return thing.func, thing.args, thing.keywords
    if isinstance(thing, staticmethod | classmethod | property):
        return thing.fget if isinstance(thing, property) else thing.__func__
    if inspect.ismodule(thing) or inspect.isroutine(thing) or inspect.isclass(thing):
        return getattr(thing, "__name__", "")
    if hasattr(thing, "fingerprint"):
        return thing.fingerprint()
    if hasattr(thing, "to_numpy") or hasattr(thing, "toarray"):
        return thing.to_numpy() if hasattr(thing, "to_numpy") else thing.toarray()
    try:
        recipe = thing.__reduce_ex__(2)  # all that a copy of it would be made from
    except TypeError:
        return type(thing), getattr(thing, "__dict__", None)
    return type(thing), [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _words(thing: Any, open_: tuple[int, ...] = ()) -> Iterator[bytes]:
    if id(thing) in open_ or len(open_) > 100 or isinstance(thing, _BYSTANDERS):
        return
    open_ = (*open_, id(thing))
    if thing is None or isinstance(thing, int | float | str | bytes | range | slice | np.generic):
        yield repr(thing).encode()
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield repr(thing.shape).encode() + thing.tobytes()
    elif isinstance(thing, set | frozenset | dict):
        items = thing.items() if isinstance(thing, dict) else thing
        yield from sorted(b",".join(_words(item, open_)) for item in items)
    elif isinstance(thing, list | tuple | np.ndarray):
        for item in thing.ravel() if isinstance(thing, np.ndarray) else thing:
            yield from _words(item, open_)
        yield b";"
    else:
        yield from _words(_contents(thing), open_)


def constraints_digest(constraints: Sequence[Family]) -> str:
    """Changes with a constraint's code or data, but not with comments, its path or their order."""
    digests = sorted(
        hashlib.sha256(b",".join(_words(_subject(family.target)))).hexdigest()
        for family in constraints
    )
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _subject(target: Any) -> Any:
    """Plain linear inequalities count by their rows, which no release will change."""
    if not isinstance(target, FixedRows):
        return target
    rows = rows_of(target.cut.inequality)
    if any(row.function is not None for row in rows):
        return target.cut
    return [(row.index, row.value, row.lower + 0.0, row.upper + 0.0) for row in rows]
