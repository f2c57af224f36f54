"""Checks on the kinds of value that a plan holds."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bnb.common import InputError
from bnb.problems.validation import whole_number
from quadbnb.formats.paths import located


def check_keys(table: Any, known: Iterable[str]) -> None:
    for key in as_table(table):
        if key not in known:
            raise InputError(f"unknown key {key!r:.40}; choose from: {', '.join(known)}")


def as_table(value: Any, name: str = "") -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} is {value!r:.40}: it must be a table of named values".strip())
    return value


def as_list(value: Any, name: str) -> list[Any]:
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if not items:
        raise InputError(f"{name} is empty")
    return items


def as_text(value: Any, name: str) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise InputError(f"{name} is {value!r:.40}: it must be text in quotes")
    return text


def as_path(value: Any, name: str, base: Path) -> Path:
    return located(base, as_text(value, name))


def as_seeds(value: Any) -> list[int]:
    if not isinstance(value, list | tuple | range):
        raise InputError(f"seeds is {value!r:.40}: it must be a list, such as [1, 2, 3]")
    seeds = [whole_number("a seed", seed) for seed in as_list(value, "seeds")]
    if len(set(seeds)) < len(seeds):
        raise InputError(f"seeds holds {Counter(seeds).most_common(1)[0][0]} more than once")
    return seeds
