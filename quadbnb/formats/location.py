"""OR-Library and UflLib location files."""

import re
from typing import Any

import numpy as np

from bnb.common import Floats
from bnb.problems.ufl import UFL
from quadbnb.formats.tokens import Tokens

_TITLE = re.compile(r"\s*FILE:[^\n]*", re.IGNORECASE)
PLACEHOLDER = re.compile(r"\bcapacity\b", re.IGNORECASE)


def is_ufllib(text: str) -> bool:
    return _TITLE.match(text) is not None


def matches(text: str, settings: dict[str, Any]) -> bool:
    if is_ufllib(text):
        return not {"p", "first"} & settings.keys()
    return "capacity" not in settings and is_orlibrary(text)


def is_orlibrary(text: str) -> bool:
    words = text.split()
    if len(words) < 2 or not all(re.fullmatch(r"[0-9]{1,12}", word) for word in words[:2]):
        return False
    sites, customers = int(words[0]), int(words[1])
    return len(words) == 2 + 2 * sites + customers * (1 + sites)


def parse_ufllib(text: str) -> tuple[Floats, Floats]:
    """Opening and service costs: after the header, each site's number, opening cost and row."""
    title = _TITLE.match(text)
    tokens = Tokens("\n" * title.group().count("\n") + text[title.end() :] if title else text)
    sites, customers = tokens.whole("the number of sites"), tokens.whole("the number of customers")
    tokens.whole("the header's third number", 0)
    start = tokens.position
    table = tokens.numbers(sites * (customers + 2), "the table of sites").reshape(sites, -1)
    wrong = np.flatnonzero(table[:, 0] != np.arange(1, sites + 1))
    if len(wrong):
        site = int(wrong[0])
        cause = f"expected site number {site + 1}, found {table[site, 0]:g}"
        raise tokens.error(cause, start + site * (customers + 2))
    tokens.finish()
    return table[:, 1], table[:, 2:]


def parse_orlibrary(text: str) -> tuple[Floats, Floats, Floats, Floats]:
    """Opening costs, capacities, demands and service costs, which already include the demand."""
    tokens = Tokens(PLACEHOLDER.sub("0", text))
    sites, customers = tokens.whole("the number of sites"), tokens.whole("the number of customers")
    capacity, opening_cost = tokens.numbers(2 * sites, "the table of sites").reshape(-1, 2).T
    table = tokens.numbers(customers * (1 + sites), "the table of customers").reshape(customers, -1)
    tokens.finish()
    return opening_cost, capacity, table[:, 0], table[:, 1:].T


def parse(text: str, settings: dict[str, Any]) -> UFL:
    if is_ufllib(text):
        return UFL(*parse_ufllib(text))
    opening_cost, _, _, service_cost = parse_orlibrary(text)
    return UFL(opening_cost, service_cost)
