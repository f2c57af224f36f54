"""Seeded random instances. Each problem's recipe names its generators."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from quadbnb.recipes import KINDS, recipe_for


def generators() -> dict[str, str]:
    """The function, as "module:name", behind each generator's name."""
    return {name: home for kind in KINDS for name, home in recipe_for(kind).generators.items()}


def generator_for(name: str) -> Callable[..., Any]:
    from bnb.common import InputError

    known = recipe_for(name).generators if name in KINDS else {}
    if name not in known and name not in (known := generators()):
        raise InputError(f"no generator {name!r:.40}; choose from: {', '.join(known)}")
    return pkgutil.resolve_name(known[name])


def generate(problem: str, **parameters: Any) -> Any:
    """A random instance; ``quadbnb generate PROBLEM --help`` lists the parameters."""
    from bnb.common import InputError

    generator = generator_for(problem)
    known = inspect.signature(generator).parameters
    for name in parameters:
        if name not in known:
            raise InputError(f"unknown parameter {name!r}; {problem} has: {', '.join(known)}")
    return generator(**parameters)
