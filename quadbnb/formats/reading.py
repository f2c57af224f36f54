"""What a reader has to say about a file that it accepts: an account of it, and warnings."""

import warnings
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Reading:
    lines: list[str] = field(default_factory=list)
    """What was read, in plain words."""
    warnings: list[str] = field(default_factory=list)
    name: str = ""
    description: str = ""

    @property
    def notes(self) -> list[str]:
        """The warnings, as a result keeps them."""
        return [f"warning: {message}" for message in self.warnings]


_CURRENT: ContextVar[Reading | None] = ContextVar("reading", default=None)


def say(*lines: str, first: bool = False) -> None:
    if (reading := _CURRENT.get()) is not None:
        reading.lines = [*lines, *reading.lines] if first else [*reading.lines, *lines]


def call(name: str, description: str) -> None:
    if (reading := _CURRENT.get()) is not None:
        reading.name, reading.description = name, description


def warn(message: str) -> None:
    if (reading := _CURRENT.get()) is None:
        warnings.warn(message, UserWarning, stacklevel=2)
    elif message not in reading.warnings:
        reading.warnings.append(message)


def with_reading(read: Callable[[], Any]) -> Any:
    """The problem that `read` gives, carrying what was said. A refused file gives no warnings."""
    reading = Reading()
    token = _CURRENT.set(reading)
    try:
        problem = read()
    finally:
        _CURRENT.reset(token)
    if reading.lines or reading.warnings:
        vars(problem)["_reading"] = reading
    for message in reading.warnings:
        warnings.warn(message, UserWarning, stacklevel=3)
    return problem


def reading_of(problem: Any) -> Reading:
    return vars(problem).get("_reading") or Reading()
