"""Sites and customers as users call them: by id, or by index where they have no names."""

import difflib
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bnb.common import InputError, Ints

Names = Sequence[str] | None


def label(what: str, names: Names, index: int) -> str:
    """One user or site, as messages call it."""
    return f"{what} {index}" if names is None else f"{what} {names[index]!r}"


def listed(what: str, names: Names, indices: Any, most: int = 8) -> str:
    """Some users or sites, as messages call them."""
    if len(indices) == 1:
        return label(what, names, indices[0])
    shown = ", ".join(str(k) if names is None else repr(names[k]) for k in indices[:most])
    return f"{what}s {shown}" + (f" and {len(indices) - most:,} more" * (len(indices) > most))


def _bare(name: str) -> str:
    """An id without what spreadsheets and scripts change."""
    return name.casefold().removesuffix(".0").lstrip("0")


def nearest(name: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    """The known id that a wrong one most resembles."""
    by_bare = {_bare(other): other for other in known}
    close = difflib.get_close_matches(_bare(name[:100]), by_bare, 1, cutoff)
    return by_bare[close[0]] if close else None


def site_indices(key: str, value: Any, names: Names, sites: int) -> Ints:
    """The sites that a list of ids, or a text such as "A,B", stands for, in order."""
    if isinstance(value, str):
        whole = names is not None and value in names
        value = [value] if whole else [part for part in value.split(",") if part.strip()]
    elif isinstance(value, numbers.Real):
        value = [value]
    if isinstance(value, bytes | dict) or not isinstance(value, Iterable):
        raise InputError(f"{key} is {value!r:.40}, not a list of sites")
    items = [item.item() if isinstance(item, np.generic) else item for item in value]
    if names is None:
        return np.unique(np.array([_index(key, item, sites) for item in items], dtype=np.int64))
    places: dict[str, list[int]] = {}
    for site, name in enumerate(names):
        places.setdefault(_tidy(name), []).append(site)
    found = []
    for name in map(_tidy, items):
        if name not in places:
            advice = f"the nearest is {nearest(name, names)!r:.40}"
            raise InputError(f"{key}: {name!r:.40} is not an id among the sites; {advice}")
        if len(places[name]) > 1:
            raise InputError(f"{key}: {len(places[name])} sites are called {name!r:.40}")
        found += places[name]
    return np.unique(np.array(found, dtype=np.int64))


def _tidy(name: Any) -> str:
    return unicodedata.normalize("NFC", str(name)).strip()


def _index(key: str, item: Any, sites: int) -> int:
    if isinstance(item, bool) or not re.fullmatch(r"[0-9]{1,18}(\.0)?", text := _tidy(item)):
        raise InputError(f"{key}: {item!r:.40} is not an index, and the sites have no names")
    if (site := int(text.removesuffix(".0"))) >= sites:
        raise InputError(f"{key}: there is no site {site}; they are numbered 0 to {sites - 1}")
    return site
