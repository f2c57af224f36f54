"""The options of `solve`, validated once."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from bnb.common import InputError
from bnb.problems.validation import flag, real_number, whole_number

FilePath = str | os.PathLike[str]
DEFAULT = "default"
"""Among `cuts` or `heuristics`, all those that run when the option is not given."""


@dataclass(frozen=True)
class Keywords:
    """A function's keywords as fields, with a clear error for an unknown one."""

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in keywords:
            if name not in known:
                raise InputError(f"unknown option {name!r}; choose from: {', '.join(known)}")
        return cls(**keywords)


@dataclass(frozen=True, kw_only=True)
class Options(Keywords):
    """Every keyword of `solve`. Where a plugin is wanted, a name or an object will do."""

    gap: float = 1e-4
    absolute_gap: float = 0.0
    time_limit: float | None = None
    node_limit: int | None = None
    memory_limit: float | None = None
    relaxation: Any = None
    cuts: Sequence[Any] | None = None
    heuristics: Sequence[Any] | None = None
    constraints: Sequence[Any] = ()
    branching: Any = None
    node_selection: Any = None
    plugins: Sequence[Any] = ()
    seed: int = 0
    start: Any = None
    debug_solution: Any = None
    callbacks: Sequence[Callable[[Any], Any]] = ()
    verbose: bool = False
    record: bool = False
    flows: bool = False
    checkpoint: FilePath | None = None
    checkpoint_every: float | None = None
    resume: FilePath | None = None
    workers: int = 1
    scheduler: str | None = None
    assume_convex: bool = False
    recognise: bool = True
    presolve: bool = True
    cutoff: float | None = None
    cut_rounds: int | None = None
    alternatives: int = 0
    proof: FilePath | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "gap": real_number("gap", self.gap, 0),
            "absolute_gap": real_number("absolute_gap", self.absolute_gap, 0),
            "seed": whole_number("seed", self.seed),
            "alternatives": whole_number("alternatives", self.alternatives or 0),
            "workers": whole_number("workers", self.workers, 1),
        }
        if checked["gap"] >= 1:
            raise InputError(f"gap is {self.gap}: it is a fraction below 1, so 1% is 0.01")
        for name in ("time_limit", "memory_limit", "checkpoint_every", "node_limit", "cut_rounds"):
            value = getattr(self, name)
            check = whole_number if name in ("node_limit", "cut_rounds") else real_number
            unlimited = value is None or (isinstance(value, float) and value == math.inf)
            checked[name] = None if unlimited else check(name, value, 0)
        if self.cutoff is not None:
            checked["cutoff"] = real_number("cutoff", self.cutoff)
        for name in ("verbose", "record", "flows", "assume_convex", "recognise", "presolve"):
            checked[name] = flag(name, getattr(self, name))
        for name in ("cuts", "heuristics"):
            if (value := getattr(self, name)) is not None:
                checked[name] = _named(name, value)
        for name in ("constraints", "plugins", "callbacks"):
            checked[name] = _several(getattr(self, name))
        if not isinstance(self.relaxation, str | None) and not hasattr(self.relaxation, "solve"):
            raise InputError(
                f"relaxation is {self.relaxation!r:.40}, not text or an object with solve(node)"
            )
        for name in ("scheduler", "checkpoint", "resume", "proof"):
            value, is_path = getattr(self, name), name != "scheduler"
            if not (isinstance(value, str | None) or (is_path and isinstance(value, os.PathLike))):
                raise InputError(f"{name} is {value!r:.40}, not {'a path' if is_path else 'text'}")
        if self.checkpoint_every is not None and self.checkpoint is None:
            raise InputError("checkpoint_every needs a checkpoint file")
        files = (self.proof, self.checkpoint)
        if None not in files and len({os.path.realpath(str(path)) for path in files}) == 1:
            raise InputError(f"{self.proof}: cannot be both the proof and the checkpoint")
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def with_defaults(given: Sequence[Any] | None) -> bool:
    return given is None or len(without_default(given)) < len(given)


def without_default(given: Sequence[Any] | None) -> list[Any]:
    return [item for item in given or () if not (isinstance(item, str) and item == DEFAULT)]


def _several(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, list | tuple | Iterator) else (value,)


def _named(option: str, value: Any) -> tuple[Any, ...]:
    """Accept "a,b" and "none" as the command line has them."""
    items: list[Any] = []
    for item in _several(value):
        items += [name.strip() for name in item.split(",")] if isinstance(item, str) else [item]
    if any(isinstance(item, str) and item == "none" for item in items):
        if len(items) > 1:
            raise InputError(f"{option}: 'none' cannot be combined with others")
        return ()
    return tuple(items)
