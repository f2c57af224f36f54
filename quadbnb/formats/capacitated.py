"""OR-Library location files, with their capacities and demands."""

from typing import Any

from bnb.common import InputError
from bnb.problems.cfl import CFL
from quadbnb.formats.location import PLACEHOLDER, is_orlibrary, is_ufllib, parse_orlibrary


def matches(text: str, settings: dict[str, Any]) -> bool:
    return "capacity" in settings and is_orlibrary(text)


def parse(text: str, settings: dict[str, Any]) -> CFL:
    """The setting `capacity` takes the place of the file's, and is removed from `settings`."""
    if is_ufllib(text):
        raise InputError("a UflLib file has no capacities or demands, which cfl needs")
    opening_cost, capacity, demand, service_cost = parse_orlibrary(text)
    if "capacity" not in settings and (word := PLACEHOLDER.search(text)):
        line = text.count("\n", 0, word.start()) + 1
        raise InputError(f"line {line}: the file leaves a capacity open; give --set capacity=N")
    return CFL(opening_cost, settings.pop("capacity", capacity), demand, service_cost)
