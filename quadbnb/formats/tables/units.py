"""Units as tables give them: in a header, in a row of their own below it, or in a title."""

import math
import re
from collections.abc import Sequence

from quadbnb.formats.tables import numerals
from quadbnb.formats.tables.grids import ERRORS, MISSING, UNSAVED

KM_PER_UNIT = {
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1.0),
    **dict.fromkeys(("m", "metres", "meters"), 1e-3),
    **dict.fromkeys(("mi", "miles"), 1.609344),
}
_UNIT = re.compile(
    r"\s*[(\[（]([^)\]]{0,40})[)\]）]\s*$|[ _](km|m|mi|miles|met(?:re|er)s|min|minutes)$| ?(%)$",
    re.IGNORECASE,
)
_MONEY = r"(?:[€$£¥₹]|eur(?:os?)?|usd|gbp|chf)"
_ZEROS = r"(?<!\d)(?<!\d[,.' ])1?(?:[,.'’ ]?000){%d}(?![,.' ]?\d)"
_MULTIPLIERS = (
    (1e9, rf"billion|milliarde|\b(?:bn|mrd)\b|{_MONEY} ?bn?\b|{_ZEROS % 3}"),
    (1e7, r"crore"),
    (1e6, rf"million|\b(?:mio|mill?|mln|mn)\b|\bm ?{_MONEY}|{_MONEY} ?m[mn]?\b|{_ZEROS % 2}"),
    (1e5, r"lakh"),
    (1e3, rf"thousand|tausend|\btsd|{_ZEROS % 1}|\bk\b(?![-–])|\b[kt] ?{_MONEY}|{_MONEY} ?k\b"),
    (1e2, r"hundreds|\b100s"),
)
_ANY_MULTIPLIER = "|".join(words for _, words in _MULTIPLIERS)
_THRESHOLD = re.compile(
    rf"(?:\b(?:over|above|under|below|than|to|top|über|unter)|[<>≤≥]=?) ?{_MONEY}? ?\d[\d,.' ]*\w*"
)
_DOUBTFUL = re.compile(
    rf"(?:\b(?:per|pro|je|tens of|hundreds of) |(?<!\d)/ ?)(?:{_ANY_MULTIPLIER}|10)"
    r"|\b(?:[2-9]|10+) (?:thousand|mi[lo]l?(?:ion|\b))"
    r"|(?:\bx|×) ?100?\b(?![,.' ]\d)|\b10[\^e]\d|10[³⁶]|(?:\bin|\bx|×) ?100?[,.' ]?000\b"
    r"|\b100?[,.' ]?000s"
)
_PER = r"(?:\b(?:per|pro|a) |/ ?)"
_QUANTITIES = "kg kt lb kwh mwh gwh kw mw gw pallet"
_MEASURES = {
    "period": {
        "hour": rf"hourly|{_PER}(?:hour|hr?|stunde)\b",
        "day": rf"daily|täglich|{_PER}(?:day|d|tag)\b",
        "week": rf"weekly|wöchentlich|{_PER}(?:week|wk|woche)\b",
        "month": rf"monthly|monatlich|{_PER}(?:month|mo|monat)\b",
        "quarter": rf"quarterly|{_PER}(?:quarter|quartal)\b",
        "year": rf"yearly|annual|jährlich|\bp\.a\b|{_PER}(?:year|annum|yr?|a|jahr)\b",
    },
    "quantity": {
        "t": r"\b(?:t|tonnes?|tons?|tonnen)\b",
        "l": r"\b(?:l|lit(?:re|er)s?)\b",
        "m³": r"\bm[3³]",
        **{unit: rf"\b{unit}s?\b" for unit in _QUANTITIES.split()},
    },
}
_KNOWN = re.compile(
    rf"[(\[].*[)\]]|units?:?|einheit|{_MONEY}|[%°]|deg(?:rees?)?|grad|{'|'.join(KM_PER_UNIT)}"
    r"|s|sec|seconds|min|minutes|h|hours|t|kg|tonnes|tons|persons|people|count|pcs"
)


def unit_of(header: str) -> str:
    """The unit at the end of a header, as in ``x (m)`` or ``x_km``."""
    found = _UNIT.search(header[:200])
    return "".join(filter(None, found.groups())).strip().casefold() if found else ""


def without_unit(header: str) -> str:
    return _UNIT.sub("", header[:200])


def _words(text: str) -> str:
    return _THRESHOLD.sub(" ", text[:500].casefold().replace("_", " "))


def multiplier(text: str) -> float:
    """1000 for ``k€`` or ``thousands``, and so on; NaN for ``per 1000``, which may be either."""
    if _DOUBTFUL.search(text := _words(text)):
        return math.nan
    return next((factor for factor, words in _MULTIPLIERS if re.search(words, text)), 1.0)


def is_money(text: str) -> bool:
    return re.search(rf"cost|kosten|[€$£¥₹]|\b[kmt]?{_MONEY}\b", _words(text)) is not None


def measures(text: str) -> dict[str, str]:
    """The `period` and the `quantity` in a unit such as ``t per week``, where it names them."""
    return {
        kind: name
        for kind, names in _MEASURES.items()
        for name, words in names.items()
        if re.search(words, _words(text))
    }


def is_unit_row(cells: Sequence[str], below: Sequence[str], ids: Sequence[int]) -> bool:
    """Whether a row with no number, above one with numbers, holds units and not faulty data.

    It must name a familiar unit, or leave the columns of `ids` empty.
    """
    if any(numerals.is_number(cell) or cell in (*ERRORS, UNSAVED) for cell in cells):
        return False
    if all(cell in ("", "-", "–", "—") for cell in cells):
        return True
    pairs = enumerate(zip(cells, below, strict=False))
    words = [c.casefold() for k, (c, value) in pairs if k not in ids and numerals.is_number(value)]
    words = [word for word in words if word not in MISSING]
    labels = [cells[k].casefold() for k in ids if k < len(cells)]
    if any(_KNOWN.fullmatch(word) or multiplier(word) > 1 for word in words):
        return True
    unnamed = all(label in ("", "-") or _KNOWN.fullmatch(label) for label in labels)
    return bool(words and labels and unnamed)


def with_units(header: Sequence[str], cells: Sequence[str]) -> list[str]:
    """The header with each unit of the row below it in brackets."""
    merged = list(header)
    for column, (name, cell) in enumerate(zip(header, cells, strict=False)):
        unit = cell.strip("()[] ")[:30]
        if name and unit.casefold() not in (*MISSING, unit_of(name)):
            merged[column] = f"{without_unit(name)} ({f'{unit_of(name)} {unit}'.strip()})"
    return merged
