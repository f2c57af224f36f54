"""Checks on where quadbnb is installed, made when it is imported."""

import importlib.util
import os
import sys

PACKAGES = ("bnb", "cuts", "heuristics", "relaxations")


def check_installation() -> None:
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    _refuse_shadowing(home)
    _find_a_kernel_cache(home)


def _can_create(path: str) -> bool:
    while not os.path.exists(path) and path != os.path.dirname(path):
        path = os.path.dirname(path)
    return os.access(path, os.W_OK)


def _find_a_kernel_cache(home: str) -> None:
    """numba caches beside the source or in the user's home, and fails if it can do neither."""
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = (os.path.join(home, "relaxations", "__pycache__"), personal)
    if os.environ.get("NUMBA_CACHE_DIR") or any(map(_can_create, usual)):
        return
    import atexit
    import shutil
    import tempfile

    os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="quadbnb-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if "numba" in sys.modules:
        sys.modules["numba"].config.CACHE_DIR = folder


def _refuse_shadowing(home: str) -> None:
    """A user's own file will often be called cuts.py."""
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
