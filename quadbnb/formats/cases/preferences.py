"""A case's preferences: as a decay with distance."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.validation import real_number
from quadbnb.formats.tables import Table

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
    entries = value.values() if isinstance(value, dict) else ()
    if not entries or not all(isinstance(entry, dict | list) for entry in entries):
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


def decayed(
    distances: Iterable[tuple[slice, Floats]], sites: int, groups: Sequence[str], decay: Decay
) -> Floats:
    """Each customer's preference for each site, from the first piece that applies.

    `distances` gives the km [customer][site] of some customers at a time.
    """
    preference, of_row = np.empty((len(groups), sites)), np.array(groups)
    for span, km in distances:
        for group in dict.fromkeys(groups[span]):
            rows = np.flatnonzero(of_row[span] == group)
            *nearer, last = decay[group]
            distance = km[rows]
            values = _value(last, distance)
            for piece in reversed(nearer):
                near = distance < piece.below_km
                values[near] = _value(piece, distance[near])
            values[np.isinf(distance)] = 0.0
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
