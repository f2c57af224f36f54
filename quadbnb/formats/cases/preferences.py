"""A case's preferences: from a decay with distance, or from a table."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, InputError, Ints
from bnb.problems.validation import real_number
from quadbnb.formats.cases import headers
from quadbnb.formats.cases.places import Places
from quadbnb.formats.cases.tables import Source, Table

ANY_GROUP = "default"


class Piece(NamedTuple):
    """preference = scale × exp(−rate × km ^ power), for distances below `below_km`."""

    rate: float
    scale: float = 1.0
    power: float = 1.0
    below_km: float = math.inf


Decay = Mapping[str, Sequence[Piece]]
"""The pieces of each group of customers."""


def parse_decay(value: Any) -> Decay:
    """One piece, a list of pieces, or a table of groups with either."""
    by_group = (
        isinstance(value, dict)
        and value
        and all(isinstance(v, dict | list) for v in value.values())
    )
    if not by_group:
        return {ANY_GROUP: _pieces("preference", value)}
    decay = {_group_key(group): _pieces(f"preference.{group:.40}", v) for group, v in value.items()}
    if len(decay) < len(value):
        raise InputError("preference has two groups whose names differ only in case")
    return decay


def _group_key(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def _pieces(key: str, value: Any) -> list[Piece]:
    pieces: list[Piece] = []
    for number, entry in enumerate(value if isinstance(value, list) else [value], 1):
        place = f"{key}, piece {number}"
        if not isinstance(entry, dict) or "rate" not in entry:
            raise InputError(f"{place}: expected a piece such as {{ rate = 0.25, power = 0.8 }}")
        for name in entry.keys() - Piece._fields:
            raise InputError(f"{place}: unknown key {name!r:.40}; use: {', '.join(Piece._fields)}")
        piece = Piece(**{name: real_number(f"{place}: {name}", v, 0) for name, v in entry.items()})
        if pieces and piece.below_km <= pieces[-1].below_km:
            raise InputError(f"{place} never applies: below_km must rise from piece to piece")
        pieces.append(piece)
    if not pieces or pieces[-1].below_km < math.inf:
        raise InputError(f"{key}: the last piece must have no below_km, so that it covers the rest")
    return pieces


def groups_of(customers: Table, decay: Decay) -> list[str]:
    """The key in `decay` of each customer."""
    if decay.keys() == {ANY_GROUP} or (len(decay) == 1 and not customers.has("group")):
        return [next(iter(decay))] * len(customers)
    column = customers.column("group")
    groups = [_group_key(text) for text in customers.texts(column)]
    for row, group in enumerate(groups):
        if group not in decay and ANY_GROUP not in decay:
            cause = f"the case has no preference for {group!r:.40}, only for: {', '.join(decay)}"
            raise customers.error(cause, row, column)
    return [group if group in decay else ANY_GROUP for group in groups]


def decayed(places: Places, groups: Sequence[str], decay: Decay) -> Floats:
    """Each customer's preference for each site, from the first piece that applies."""
    preference, of_row = np.empty((len(groups), len(places.sites))), np.array(groups)
    for span, km in places.distances(places.customers):
        for group in dict.fromkeys(groups[span]):
            rows = np.flatnonzero(of_row[span] == group)
            *nearer, last = decay[group]
            distance = km[rows]
            values = _value(last, distance)
            for piece in reversed(nearer):
                near = distance < piece.below_km
                values[near] = _value(piece, distance[near])
            if not values.max() <= 1:
                worst = values.argmax()
                raise InputError(
                    f"the preference{'' if group == ANY_GROUP else f' of {group!r}'} is "
                    f"{values.flat[worst]:.6g} at {distance.flat[worst]:.6g} km, above 1"
                )
            preference[span][rows] = values
    preference.flags.writeable = False
    return preference


def _value(piece: Piece, km: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return piece.scale * np.exp(-piece.rate * km**piece.power)


def tabled(source: Source, customers: Mapping[str, int], sites: Mapping[str, int]) -> Floats:
    """From rows of customer, site and preference, or from a matrix with the sites across."""

    def match(cells: Sequence[str]) -> dict[str, list[int]]:
        pairs = headers.candidates(cells[:100], headers.PAIRS, source.columns)
        if len(pairs) == len(headers.PAIRS):
            return pairs
        across: dict[str, list[int]] = {}
        for column, cell in enumerate(cells[1:], 1):
            if (name := unicodedata.normalize("NFC", str(cell))) in sites:
                across.setdefault(f"site {name}", []).append(column)
        return across if len(across) > len(pairs) else pairs

    table, preference = Table(source, match), np.zeros((len(customers), len(sites)))
    if not any(table.has(f"site {name}") for name in sites):
        users = _rows_of(table, table.column("customer"), customers, "customers")
        keys = users * len(sites) + _rows_of(table, table.column("site"), sites, "sites")
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        for row in np.flatnonzero(first[same] != np.arange(len(keys)))[:1].tolist():
            raise table.error(f"this pair is also in row {table.lines[first[same[row]]][0]}", row)
        preference.flat[keys] = table.numbers(table.column("preference"), 0, 1)
    else:
        for name in sites:
            if not table.has(f"site {name}"):
                raise table.error(
                    f"the header, row {table.header_row}, lacks the site {name!r:.40}"
                )
        id_column = min(
            next(k for k, cell in enumerate(table.lines[0][1]) if cell), len(table.header) - 1
        )
        table.ids(id_column)
        users = _rows_of(table, id_column, customers, "customers")
        for name, site in sites.items():
            preference[users, site] = table.numbers(table.column(f"site {name}"), 0, 1)
    for user in np.flatnonzero(np.bincount(users, minlength=len(customers)) == 0)[:1].tolist():
        raise table.error(f"no row for the customer {list(customers)[user]!r:.40}")
    preference.flags.writeable = False
    return preference


def _rows_of(table: Table, column: int, known: Mapping[str, int], what: str) -> Ints:
    names = table.labels(column)
    rows = np.array([known.get(name, -1) for name in names])
    if rows.min() < 0:
        row = int(rows.argmin())
        raise table.error(f"{names[row]!r:.40} is not an id among the {what}", row, column)
    return rows
