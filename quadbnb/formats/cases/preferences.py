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
from quadbnb.formats.tables import Columns, Source, Table

ANY_GROUP = "default"
Ids = Mapping[str, int]
"""Each id of a table, and its row."""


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
    groups = [_group_key(text) for text in customers.labels(column)]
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


def tabled(source: Source, customers: Ids, sites: Ids) -> Floats:
    """From rows of customer, site and preference, or from a matrix either way round."""

    def match(cells: Sequence[str]) -> Columns:
        pairs = headers.candidates(cells[:100], headers.PAIRS, source.columns)
        if len(pairs) == len(headers.PAIRS):
            return pairs
        wide, tall = _across(cells, sites, "site"), _across(cells, customers, "customer")
        return max(pairs, wide if len(wide) == len(sites) else max(wide, tall, key=len), key=len)

    table = Table(source, match)
    if any(table.has(f"site {name}") for name in sites):
        preference = _matrix(table, customers, "customer", sites, "site")
    elif any(table.has(f"customer {name}") for name in customers):
        preference = _matrix(table, sites, "site", customers, "customer").T.copy()
    elif any(table.has(role) for role in headers.PAIRS):
        preference = _listed(table, customers, sites)
    else:
        raise table.error(
            f"{table.shown_header()} has neither the columns customer, site and preference, nor "
            f"the sites' ids, such as {next(iter(sites))!r:.40}"
        )
    preference.flags.writeable = False
    return preference


def _across(cells: Sequence[str], ids: Ids, what: str) -> Columns:
    """The columns that these ids head, if they are most of the ids or of the cells."""
    found: Columns = {}
    for column, cell in enumerate(cells):
        name = unicodedata.normalize("NFC", str(cell))
        if name in ids and (column or cells.count(cell) == 1):
            found.setdefault(f"{what} {name}", []).append(column)
    return found if len(found) == len(ids) or 2 * len(found) >= len(cells) > 1 else {}


def _listed(table: Table, customers: Ids, sites: Ids) -> Floats:
    users = _rows_of(table, table.column("customer"), customers, "customer")
    keys = users * len(sites) + _rows_of(table, table.column("site"), sites, "site")
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    for row in np.flatnonzero(first[same] != np.arange(len(keys)))[:1].tolist():
        raise table.error(f"this pair is also in row {table.lines[first[same[row]]][0]}", row)
    _check_complete(table, users, customers, "customer")
    preference = np.zeros((len(customers), len(sites)))
    preference.flat[keys] = table.shares(table.column("preference"))
    return preference


def _matrix(table: Table, down: Ids, row_is: str, across: Ids, column_is: str) -> Floats:
    for name in across:
        if not table.has(f"{column_is} {name}"):
            raise table.error(f"{table.shown_header()} lacks the {column_is} {name!r:.40}")
    if not (spare := table.spare_columns()):
        raise table.error(f"{table.shown_header()} has no column for the {row_is}s' ids")
    id_column = max(spare[:100], key=lambda k: len(down.keys() & set(table.cells(k))))
    table.ids(id_column)
    rows = _rows_of(table, id_column, down, row_is)
    _check_complete(table, rows, down, row_is)
    preference = np.empty((len(down), len(across)))
    for name, place in across.items():
        preference[rows, place] = table.shares(table.column(f"{column_is} {name}"))
    return preference


def _rows_of(table: Table, column: int, known: Ids, what: str) -> Ints:
    names = table.labels(column)
    rows = np.array([known.get(name, -1) for name in names])
    if rows.min() < 0:
        row = int(rows.argmin())
        alike = (f", but {name!r:.40} is" for name in known if _bare(name) == _bare(names[row]))
        cause = f"{names[row]!r:.40} is not an id among the {what}s{next(alike, '')}"
        raise table.error(cause, row, column)
    return rows


def _bare(name: str) -> str:
    """An id without what spreadsheets and scripts change."""
    return name.casefold().removesuffix(".0").lstrip("0")


def _check_complete(table: Table, rows: Ints, known: Ids, what: str) -> None:
    for absent in np.flatnonzero(np.bincount(rows, minlength=len(known)) == 0)[:1].tolist():
        raise table.error(f"no row for the {what} {list(known)[absent]!r:.40}")
