"""Finding users' plugins: as objects, in files, and by entry point."""

import hashlib
import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bnb.common import InputError, PluginError
from bnb.search.plugins import Scheduled, name_of
from quadbnb.formats.text import read_text

ENTRY_POINT_GROUP = "quadbnb.plugins"
METHODS = {
    "cuts": ("separate",),
    "heuristics": ("construct", "propose", "improve"),
    "branching": ("choose",),
    "node_selection": ("rank",),
    "relaxation": ("solve",),
}
_PRIVATE = "_quadbnb_plugin_"
"""Starts a plugin file's module name, so that a cuts.py does not take the place of our package."""


def _target(plugin: Any) -> Any:
    return plugin.plugin if isinstance(plugin, Scheduled) else plugin


def kinds_of(plugin: Any) -> list[str]:
    """The options that a plugin fits, by its methods. ``constraint = True`` marks a constraint."""
    target = _target(plugin)
    kinds = [kind for kind, names in METHODS.items() if any(hasattr(target, n) for n in names)]
    if len(kinds) > 1 and "relaxation" in kinds:
        kinds.remove("relaxation")  # a separator or heuristic may well have a `solve` of its own
    lazy = getattr(target, "constraint", False) is True
    return ["constraints" if kind == "cuts" and lazy else kind for kind in kinds]


def instance_of(plugin: Any) -> Any:
    """A class is made with no arguments; anything else is taken as it is."""
    if isinstance(plugin, Scheduled):
        made = instance_of(plugin.plugin)
        return Scheduled(made, plugin.priority, plugin.frequency, plugin.max_depth)
    if not inspect.isclass(plugin):
        return plugin
    try:
        return plugin()
    except Exception as error:
        raise PluginError(
            f"plugin {name_of(plugin)!r} cannot be made: {type(error).__name__}: {error}"
        ) from error


def load_file(path: str | os.PathLike[str]) -> list[Any]:
    """The file's list PLUGINS if it has one, else the public plugin classes that it defines."""
    source, file = read_text(path), Path(path).resolve()
    name = f"{_PRIVATE}{hashlib.sha256(os.fsencode(file)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_loader(name, None, origin=str(file))
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(file)
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # last, so that it finds its neighbours and hides nothing
    try:
        exec(compile(source, str(file), "exec"), vars(module))
    except SyntaxError as error:
        where = path if error.filename == str(file) else error.filename
        raise InputError(f"{where}: line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise PluginError(f"plugin file {path} failed: {type(error).__name__}: {error}") from error
    found = _plugins_in(module)
    if not found:
        methods = ", ".join(method for names in METHODS.values() for method in names)
        raise InputError(f"{path}: no plugin found; a plugin is a class with one of: {methods}")
    return found


def _plugins_in(module: Any) -> list[Any]:
    if hasattr(module, "PLUGINS"):
        several = isinstance(module.PLUGINS, list | tuple)
        return list(module.PLUGINS) if several else [module.PLUGINS]
    own = (value for key, value in vars(module).items() if not key.startswith("_"))
    classes = (value for value in own if inspect.isclass(value) and not inspect.isabstract(value))
    distinct = dict.fromkeys(classes)
    found = [cls for cls in distinct if cls.__module__ == module.__name__ and kinds_of(cls)]
    return [cls for cls in found if not _is_helper(cls)] or found


def _is_helper(cls: Any) -> bool:
    """Beside other plugins, a class is a relaxation only if its method is `solve(self, node)`."""
    if kinds_of(cls) != ["relaxation"]:
        return False
    return not callable(cls.solve) or [*inspect.signature(cls.solve).parameters][-1:] != ["node"]


def place_of_fault(error: PluginError) -> str:
    """The last line of a plugin file that ran before this error, for the end of its message."""
    place = ""
    for frame, line in traceback.walk_tb(getattr(error.__cause__, "__traceback__", None)):
        if frame.f_globals.get("__name__", "").startswith(_PRIVATE):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return place


def installed() -> dict[str, Any]:
    """The entry points of installed plugins, by name, not yet loaded."""
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def load_installed(name: str) -> Any | None:
    entry = installed().get(name)
    try:
        return None if entry is None else entry.load()
    except Exception as error:
        raise PluginError(
            f"installed plugin {name!r} failed to load: {type(error).__name__}: {error}"
        ) from error


@dataclass
class Loaded:
    """The plugins of the `plugins` option, by the option that each belongs to."""

    by_kind: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, sources: Iterable[Any]) -> "Loaded":
        loaded = cls()
        for source in sources:
            found = [source]
            if isinstance(source, str | os.PathLike):
                bare = isinstance(source, str) and not os.path.exists(source)
                entry = load_installed(str(source)) if bare else None
                found = load_file(source) if entry is None else [entry]
            for plugin in map(instance_of, found):
                kinds = kinds_of(plugin)
                if not kinds:
                    raise InputError(f"{name_of(plugin)!r} has none of a plugin's methods")
                for kind in kinds:
                    loaded.by_kind.setdefault(kind, []).append(plugin)
        return loaded

    def __getitem__(self, kind: str) -> list[Any]:
        return self.by_kind.get(kind, [])
