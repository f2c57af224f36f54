"""A plan, from its TOML file or a dict, checked before anything is run."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bnb.common import InputError
from bnb.problems.validation import flag, real_number
from quadbnb import plugins
from quadbnb.experiments.plan.instances import MAX_RUNS, Source, sources_of
from quadbnb.experiments.plan.values import as_path, as_seeds, as_table, as_text, check_keys
from quadbnb.formats.text import check_version, naming, parse_toml, read_bytes
from quadbnb.options import DEFAULT, Options
from quadbnb.recipes import recipe_for

TIME_LIMIT = 3600.0
"""Unless the plan gives one: without a limit, a hang could not be told from a long run."""
_KEYS = (
    *("format_version", "name", "instances", "options", "configurations", "seeds", "baseline"),
    *("start_from_optimum", "optimum", "kill_after", "node_shift", "seconds_shift"),
)
_DEFINING = ("constraints", "plugins", "assume_convex", "recognise", "time_limit", "memory_limit")
"""The shared options that the search for each optimum takes over."""


@dataclass(frozen=True)
class Plan:
    name: str
    sources: list[Source]
    configurations: dict[str, dict[str, Any]]
    seeds: list[int]
    baseline: str
    optimum: dict[str, Any] | None
    """The options with which each instance's start is found, if runs start from the optimum."""
    shares_plugins: bool
    """Whether those options have the shared plugins, which are on trial and must not find it."""
    kill_after: float | None
    shifts: dict[str, float]

    def patience(self, options: Mapping[str, Any]) -> float | None:
        """The seconds after which a run with these options counts as hung."""
        if self.kill_after is not None or options["time_limit"] is None:
            return self.kill_after
        return 1.5 * options["time_limit"] + 30


def read_plan(source: str | os.PathLike[str] | Mapping[str, Any]) -> Plan:
    """Paths start from the plan's folder, or for a dict from the working folder."""
    if isinstance(source, Mapping):
        return _plan(source, Path(), "experiment")
    path = Path(as_text(source, "plan"))
    with naming(path):
        return _plan(parse_toml(read_bytes(path)), path.parent, path.stem)


def _plan(data: Mapping[str, Any], base: Path, name: str) -> Plan:
    check_version({"format_version": 1, **data})
    if "sites" in data and "instances" not in data:
        raise InputError("this is a case, not a plan; list it in a plan's `instances`")
    check_keys(data, _KEYS)
    if isinstance(data.get("configurations"), list):
        raise InputError("give each configuration a table under its name: [configurations.NAME]")
    for key in ("instances", "configurations"):
        if not data.get(key):
            raise InputError(f"a plan needs `{key}`, and this one has none")
    with naming("[options]"):
        shared = {"time_limit": TIME_LIMIT} | _options(data.get("options", {}), base)
    configurations = {}
    for label, own in as_table(data["configurations"], "configurations").items():
        with naming(f"configuration {as_text(label, 'the name of a configuration')!r}"):
            configurations[label] = _merged(shared, _options(own, base))
            _check_against_plan(configurations[label], data)
    baseline = as_text(data.get("baseline", next(iter(configurations))), "baseline")
    if baseline not in configurations:
        raise InputError(f"baseline is {baseline!r:.40}; choose from: {', '.join(configurations)}")
    seeds, sources = as_seeds(data.get("seeds", [0])), sources_of(data["instances"], base)
    if (runs := len(seeds) * len(sources) * len(configurations)) > MAX_RUNS:
        raise InputError(f"would make {runs:,} runs; the limit is {MAX_RUNS:,}")
    kill_after = data.get("kill_after")
    return Plan(
        name=as_text(data.get("name", name), "name"),
        sources=sources,
        configurations=configurations,
        seeds=seeds,
        baseline=baseline,
        optimum=_optimum(data, shared, configurations.values(), base),
        shares_plugins="plugins" in shared
        and not {"plugin", "plugins"} & {*data.get("optimum", {})},
        kill_after=None if kill_after is None else real_number("kill_after", kill_after, 0.1),
        shifts={
            "nodes": real_number("node_shift", data.get("node_shift", 10), 0),
            "seconds": real_number("seconds_shift", data.get("seconds_shift", 1), 0),
        },
    )


def _merged(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A configuration's options replace the shared ones; its plugins and constraints add."""
    both = [key for key in ("plugins", "constraints") if key in shared and key in own]
    return shared | own | {k: (*(i for i in shared[k] if i not in own[k]), *own[k]) for k in both}


def _options(table: Any, base: Path) -> dict[str, Any]:
    """Validated `solve` options, spelled as in Python or on the command line. Files are Paths."""
    given = {key.replace("-", "_"): value for key, value in as_table(table).items()}
    if "plugin" in given and "plugins" not in given:
        given["plugins"] = given.pop("plugin")
    for name in given:
        if name in ("checkpoint", "checkpoint_every", "resume"):
            raise InputError(f"{name}: one checkpoint cannot serve many runs; each run is saved")
        if name == "proof":
            raise InputError("proof: one file cannot serve many runs; use `solve --proof` for each")
        if name in _KEYS:
            raise InputError(f"{name!r} belongs at the top of the plan, above every [table]")
        if name in ("set", "sweep", "problem"):
            raise InputError(f"{name!r} changes the instance, so it belongs in [[instances]]")
    checked = Options.of(given)
    options = {name: getattr(checked, name) for name in given}
    if "plugins" in options:
        options["plugins"] = tuple(_plugin(plugin, base) for plugin in checked.plugins)
    for name in ("start", "debug_solution"):
        if isinstance(options.get(name), str | os.PathLike):
            options[name] = _file(options[name], name, base)
    return options


def _file(value: Any, name: str, base: Path) -> Path:
    path = as_path(value, name, base)
    read_bytes(path)
    return path.resolve()


def _plugin(plugin: Any, base: Path) -> Any:
    if not isinstance(plugin, str | os.PathLike):
        return plugin
    if plugin in plugins.installed() and not (base / plugin).exists():
        return plugin
    return _file(plugin, "plugins", base)


def _check_against_plan(options: dict[str, Any], data: Mapping[str, Any]) -> None:
    if "seed" in options and "seeds" in data:
        raise InputError("seed cannot be combined with the plan's seeds")
    if data.get("start_from_optimum") and "start" in options:
        raise InputError("start cannot be combined with start_from_optimum")
    if options.get("debug_solution") is True and not data.get("start_from_optimum"):
        raise InputError("debug_solution = true needs start_from_optimum = true")


def _optimum(
    data: Mapping[str, Any], shared: dict[str, Any], others: Iterable[dict[str, Any]], base: Path
) -> dict[str, Any] | None:
    if not flag("start_from_optimum", data.get("start_from_optimum", False)):
        if "optimum" in data:
            raise InputError("[optimum] needs start_from_optimum = true")
        return None
    gap = min((options.get("gap", Options.gap) for options in others), default=math.inf)
    taken = {name: shared[name] for name in _DEFINING if name in shared}
    with naming("[optimum]"):
        return {"gap": gap} | taken | _options(data.get("optimum", {}), base)


def check_names(plan: Plan, kinds: set[str]) -> None:
    """Refuse a misspelt method now, not hours later. Plugin files are run in workers only."""
    from bnb.branching import RULES
    from bnb.selection import SELECTORS

    recognised = {other for kind in kinds for other in recipe_for(kind).recognises}
    recipes = [recipe_for(kind) for kind in sorted(kinds | recognised)]
    known = {
        "relaxation": [name for recipe in recipes for name in recipe.relaxations],
        "cuts": [DEFAULT, *(name for recipe in recipes for name in recipe.cuts)],
        "heuristics": [DEFAULT, *(name for recipe in recipes for name in recipe.heuristics)],
        "branching": [*RULES, "native"],
        "node_selection": list(SELECTORS),
    }
    installed = plugins.installed()
    for label, options in plan.configurations.items():
        for option in () if options.get("plugins") else known:
            value = options.get(option)
            for name in value if isinstance(value, tuple) else (value,):
                if isinstance(name, str) and name not in (*known[option], *installed):
                    choices = ", ".join(dict.fromkeys(known[option])) or "none"
                    raise InputError(
                        f"configuration {label!r}: unknown {option} {name!r:.40}; "
                        f"choose from: {choices}"
                    )
