"""TSPLIB points (Reinelt 1991) as a p-median problem."""

import re
from typing import Any

import numpy as np

from bnb.common import InputError
from bnb.problems.pairs.pairs import Pairs, check_size
from bnb.problems.pmedian import PMedian
from bnb.problems.validation import whole_number
from quadbnb.formats.tokens import Tokens

_KEYWORD = re.compile(r"\s*(NAME|TYPE|COMMENT|DIMENSION|EDGE_WEIGHT_TYPE)\s*:", re.IGNORECASE)
_SECTION = re.compile(r"^[ \t]*NODE_COORD_SECTION[ \t]*:?", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"^[ \t]*(EOF|\w+_SECTION)\b", re.IGNORECASE | re.MULTILINE)
_PLANAR = ("EUC_2D", "CEIL_2D", "ATT")


def is_tsplib(text: str) -> bool:
    return _KEYWORD.match(text) is not None


def parse(text: str, settings: dict[str, Any]) -> PMedian:
    """Each point is a customer and a site. Distances are Euclidean, rounded down."""
    if (section := _SECTION.search(text)) is None:
        raise InputError("there is no NODE_COORD_SECTION, and only TSPLIB's points are read")
    lines = (line.upper().partition(":") for line in text[: section.start()].splitlines())
    header = {key.strip(): value.strip() for key, _, value in lines}
    if (kind := header.get("EDGE_WEIGHT_TYPE", _PLANAR[0])) not in _PLANAR:
        raise InputError(f"EDGE_WEIGHT_TYPE is {kind:.40}, but only points on a plane are read")
    if not re.fullmatch(r"0*[1-9][0-9]{0,17}", size := header.get("DIMENSION", "")):
        raise InputError(f"DIMENSION is {size!r:.40}: it must be the number of points")
    check_size(count := int(size), count)
    if "p" not in settings:
        raise InputError("the file does not say how many sites to open: add --set p=NUMBER")
    end = _END.search(text, section.end())
    body = text[section.end() : end.start() if end else None]
    tokens = Tokens("\n" * text.count("\n", 0, section.end()) + body)
    table = tokens.numbers(3 * count, "the list of points").reshape(count, 3)
    tokens.finish()
    for row in np.flatnonzero(table[:, 0] != table[0, 0] + np.arange(count))[:1].tolist():
        cause = f"expected point number {table[0, 0] + row:g}, found {table[row, 0]:g}"
        raise tokens.error(cause, 3 * row)
    if (first := whole_number("first", settings.pop("first", count), 1)) > count:
        raise InputError(f"first is {first}, but there are only {count} points")
    points = table[:first, 1:]
    cost = Pairs.from_points(points, points, rounded_down=True)
    places = {"site_coordinates": points, "customer_coordinates": points}
    return PMedian(settings.pop("p"), np.zeros(first), cost, **places)  # type: ignore[arg-type]
