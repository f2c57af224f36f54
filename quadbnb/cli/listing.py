"""``quadbnb list``."""

import argparse
import inspect
from collections.abc import Mapping
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plugin", action="append", default=[], metavar="FILE.py", help="list its plugins too"
    )


def _section(title: str, summaries: Mapping[str, str], indent: str = "") -> None:
    print(f"{indent}{title}:{'' if summaries else ' none'}")
    for name, text in summaries.items():
        print(f"{indent}  {name:<{26 - len(indent)}} {text}".rstrip())


def _first_line(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0]


def run(arguments: argparse.Namespace) -> int:
    from bnb.branching import RULES
    from bnb.search.plugins import name_of
    from bnb.selection import SELECTORS
    from quadbnb.plugins import Loaded, installed
    from quadbnb.recipes import KINDS, recipe_for

    loaded = Loaded.of(arguments.plugin)
    for kind in KINDS:
        recipe = recipe_for(kind)
        print(f"{kind}: {recipe.summary}")
        for title in ("relaxations", "cuts", "heuristics"):
            entries = getattr(recipe, title)
            _section(title, {name: entry.summary for name, entry in entries.items()}, "  ")
        print()
    rules = {name: _first_line(rule) for name, rule in RULES.items()}
    _section("branching", rules | {"native": "The relaxation's own, where it has one."})
    _section("node selection", {name: _first_line(rule) for name, rule in SELECTORS.items()})
    found = {name: f"installed, {entry.value}" for name, entry in installed().items()}
    for kind, plugins in loaded.by_kind.items():
        found |= {name_of(plugin): f"{kind}: {_first_line(plugin)}" for plugin in plugins}
    _section("plugins", found)
    return 0
