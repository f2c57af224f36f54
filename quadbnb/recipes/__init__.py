"""The problems that quadbnb knows. Adding one takes a module here and its name below."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quadbnb.recipes.recipe import LocationEntry, Recipe

KINDS = (
    "ufl",
    "cfl",
    "balanced",
    "pmedian",
    "cover",
    "centre",
    "qap",
    "qmst",
    "structured",
    "minlp",
)


def kind_called(name: Any) -> Any:
    """A kind's name as users may spell it. What is no text stays, for the caller to refuse."""
    return name.strip().lower().replace("center", "centre") if isinstance(name, str) else name


def recipe_for(kind: str) -> Recipe:
    from bnb.common import InputError

    if (kind := kind_called(kind)) not in KINDS:
        raise InputError(f"unknown problem {kind!r:.40}; choose from: {', '.join(KINDS)}")
    return importlib.import_module(f"quadbnb.recipes.{kind}").RECIPE


def location_entries() -> dict[str, LocationEntry]:
    """Those of all kinds that have one. It imports every recipe, so it is for messages."""
    return {kind: entry for kind in KINDS if (entry := recipe_for(kind).location) is not None}


def location_entry(kind: str) -> LocationEntry:
    entry = recipe_for(kind).location
    assert entry is not None, f"the recipe of {kind} has no location entry"
    return entry
