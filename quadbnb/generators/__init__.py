"""Seeded random instances. Each module here has a function `generate` for its problem."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bnb.protocols import Problem

GENERATORS = {
    kind: (kind, "generate") for kind in ("ufl", "cfl", "balanced", "pmedian", "qap", "qmst")
} | {name: ("sensitivity", name) for name in ("comb", "kbqp", "sslp", "ssqp", "pack")}
"""The module and function behind each name."""
GENERATORS["koerkel-ghosh"] = ("ufl", "koerkel_ghosh")


def generator_for(kind: str) -> Callable[..., Problem]:
    from bnb.common import InputError

    if kind not in GENERATORS:
        raise InputError(f"no generator {kind!r:.40}; choose from: {', '.join(GENERATORS)}")
    module, function = GENERATORS[kind]
    return getattr(importlib.import_module(f"quadbnb.generators.{module}"), function)


def generate(problem: str, **parameters: Any) -> Any:
    """A random instance; ``quadbnb generate PROBLEM --help`` lists the parameters."""
    from bnb.common import InputError

    generator = generator_for(problem)
    known = inspect.signature(generator).parameters
    for name in parameters:
        if name not in known:
            raise InputError(f"unknown parameter {name!r}; {problem} has: {', '.join(known)}")
    return generator(**parameters)
