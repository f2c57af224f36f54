"""Checks on where quadbnb is installed, made when it is imported."""

import importlib.util
import os
import sys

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
