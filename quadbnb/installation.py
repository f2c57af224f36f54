"""What is done when quadbnb is imported: a check on its packages, and a hook for other tools."""

import importlib.machinery
import importlib.util
import os
import sys
from typing import Any

PACKAGES = ("bnb", "cuts", "heuristics", "relaxations")


def check_installation() -> None:
    """A user's own file will often be called cuts.py."""
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in PACKAGES:
        module = sys.modules.get(name)
        spec = getattr(module, "__spec__", None) if module else importlib.util.find_spec(name)
        if spec is None:
            continue
        place = spec.origin or next(iter(spec.submodule_search_locations or ()), name)
        if os.path.realpath(place) != os.path.realpath(os.path.join(home, name, "__init__.py")):
            raise ImportError(
                f"{place} shadows quadbnb's own package {name!r}: rename it, to my_{name} say"
            )


def import_after(first: str, second: str) -> None:
    """Import the module `second` as soon as `first` has been imported, which may be never."""
    if first in sys.modules:
        importlib.import_module(second)
    else:
        sys.meta_path.insert(0, _Follower(first, second))


class _Follower:
    """A finder that leaves the finding to the others, and only adds to what the loader does."""

    def __init__(self, first: str, second: str) -> None:
        self._first, self._second = first, second

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != self._first:
            return None
        spec: Any = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_both(module: Any) -> None:
                execute(module)
                importlib.import_module(self._second)

            spec.loader.exec_module = execute_both
        return spec
