"""A plan's instances: files, globs, generators and sweeps, each under a name of its own."""

import dataclasses
import glob
import itertools
import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from bnb.common import InputError
from bnb.protocols import Problem
from quadbnb.experiments.plan.values import (
    as_list,
    as_path,
    as_seeds,
    as_table,
    as_text,
    check_keys,
)
from quadbnb.formats.instances import read, with_settings
from quadbnb.formats.paths import local_name
from quadbnb.formats.text import naming, unpacked_name
from quadbnb.generators import generate

MAX_RUNS = 1_000_000
_SHARED = ("name", "set", "sweep")
_KEYS = {
    "files": ("files", "problem", "solution", *_SHARED),
    "generator": ("generator", "sizes", "seeds", *_SHARED),
    "instance": ("instance", *_SHARED),
}


@dataclass(frozen=True)
class Source:
    """How to make one instance. It is made when needed, so that a plan's need not fit in memory."""

    name: str
    make: Callable[..., Problem]
    settings: Mapping[str, Any] = field(default_factory=dict)
    long_name: str = ""
    """What tells it from others of the same name."""
    solution: Path | None = None
    sweep: tuple[str, Any] | None = None

    def load(self) -> Problem:
        return self.make(**self.settings)


def _check_count(count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(f"would make {count:,} instances; the limit is {MAX_RUNS:,}")


def _matches(pattern: Any, base: Path) -> list[Path]:
    path = as_path(pattern, "files", base)
    if os.path.isfile(path):
        return [path]
    relative = local_name(base, os.fspath(pattern))
    found = sorted(base / name for name in glob.glob(relative, root_dir=base, recursive=True))
    if not (files := [file for file in found if file.is_file()]):
        raise InputError(f"no file matches {path}")
    return files


def _files(entry: Mapping[str, Any], base: Path) -> list[Source]:
    kind = as_text(entry["problem"], "problem") if "problem" in entry else None
    patterns = as_list(entry["files"], "files")
    sources = []
    for path in dict.fromkeys(path for pattern in patterns for path in _matches(pattern, base)):
        stem = unpacked_name(path).stem
        name = path.resolve().parent.name if path.name.lower() == "case.toml" else stem
        solution = None
        if "solution" in entry:
            pattern = as_text(entry["solution"], "solution").replace("{name}", name)
            solution = as_path(pattern, "solution", base)
        long_name = (path.relative_to(base) if path.is_relative_to(base) else path).as_posix()
        sources.append(Source(name, partial(read, path, kind), {}, long_name, solution))
    return sources


def _generate(kind: str, parameters: dict[str, Any], /, **settings: Any) -> Problem:
    return with_settings(generate(kind, **parameters), settings)


def _generated(entry: Mapping[str, Any]) -> list[Source]:
    kind = as_text(entry["generator"], "generator")
    sizes = [as_table(size, "a size") for size in as_list(entry.get("sizes", {}), "sizes")]
    seeds = as_seeds(entry.get("seeds", [0]))
    _check_count(len(sizes) * len(seeds))
    sources = []
    for size, seed in itertools.product(sizes, seeds):
        if reserved := {"seed", "problem"} & size.keys():
            raise InputError(f"a size has no {min(reserved)}; give `generator` and `seeds`")
        shape = "x".join(str(value) for value in size.values())
        name = "-".join(filter(None, (kind, shape, f"s{seed}")))
        make = partial(_generate, kind, {**size, "seed": seed})
        sources.append(Source(name, make, long_name=" ".join([name, *_assignments(size)])))
    return sources


def _given(problem: Problem, /, **settings: Any) -> Problem:
    return with_settings(problem, settings)


def _assignments(settings: Mapping[str, Any]) -> list[str]:
    return [f"{key}={value}" for key, value in settings.items()]


def _with_settings(sources: list[Source], entry: Mapping[str, Any]) -> list[Source]:
    fixed = as_table(entry.get("set", {}), "set")
    sweep = {k: as_list(v, k) for k, v in as_table(entry.get("sweep", {}), "sweep").items()}
    if reserved := {"path", "problem"} & {*fixed, *sweep}:
        raise InputError(f"{min(reserved)!r} is not a parameter of an instance")
    if len({len(values) for values in sweep.values()}) > 1:
        raise InputError("the lists of a sweep are taken in step, so they must be equally long")
    steps = [dict(zip(sweep, values, strict=True)) for values in zip(*sweep.values(), strict=True)]
    _check_count(len(sources) * len(steps))
    varied = []
    for source, step in itertools.product(sources, steps or [{}]):
        name = source.name
        if "name" in entry:
            name = as_text(entry["name"], "name") + (f" {name}" if len(sources) > 1 else "")
        settings = {**fixed, **step}
        varied.append(
            dataclasses.replace(
                source,
                name=" ".join([name, *_assignments(step)[:1]]),
                long_name=" ".join([source.long_name or name, *_assignments(settings)]),
                settings=settings,
                sweep=next(iter(step.items()), None),
            )
        )
    return varied


def _entry(entry: Any, place: int, base: Path) -> list[Source]:
    if not isinstance(entry, Mapping):
        entry = {"instance" if isinstance(entry, Problem) else "files": entry}
    kinds = [key for key in _KEYS if key in entry]
    if len(kinds) != 1:
        raise InputError("give either `files` or `generator`")
    check_keys(entry, _KEYS[kinds[0]])
    if "instance" not in entry:
        return _with_settings(_files(entry, base) if "files" in entry else _generated(entry), entry)
    if not isinstance(problem := entry["instance"], Problem):
        raise InputError("`instance` takes a problem made in Python; for a file, use `files`")
    return _with_settings([Source(f"{problem.kind}-{place}", partial(_given, problem))], entry)


def sources_of(entries: Any, base: Path) -> list[Source]:
    """The instances of a plan whose paths start from `base`."""
    sources: list[Source] = []
    for place, entry in enumerate(as_list(entries, "instances"), 1):
        with naming(f"instances, entry {place}"):
            sources += _entry(entry, place, base)
            _check_count(len(sources))
    uses = Counter(source.name for source in sources)
    sources = [dataclasses.replace(s, name=s.long_name) if uses[s.name] > 1 else s for s in sources]
    name, count = Counter(source.name for source in sources).most_common(1)[0]
    if count > 1:
        raise InputError(f"the instance {name!r} is listed twice; remove one, or give it a `name`")
    return sources
