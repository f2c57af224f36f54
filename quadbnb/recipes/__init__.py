"""The problems that quadbnb knows. Adding one takes a module here and its name below."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quadbnb.recipes.recipe import Recipe

KINDS = ("ufl", "cfl", "balanced", "pmedian", "qap", "qmst", "structured", "minlp")


def recipe_for(kind: str) -> Recipe:
    from bnb.common import InputError

    if kind not in KINDS:
        raise InputError(f"unknown problem {kind!r:.40}; choose from: {', '.join(KINDS)}")
    return importlib.import_module(f"quadbnb.recipes.{kind}").RECIPE
