"""Units as tables give them: at the end of a header, or in a row of their own below it."""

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
    r"\s*[(\[]([^)\]]{0,40})[)\]]\s*$|[ _](km|m|mi|miles|met(?:re|er)s|min|minutes)$| ?(%)$",
    re.IGNORECASE,
)
_MONEY = r"(?:[€$£¥]|eur|euros?|usd|gbp|chf)"
_ZEROS = r"(?<!\d)1?(?:[,.' ]?000){%d}(?!\d)"
_MULTIPLIERS = (
    (1e9, rf"billion|milliarde|\b(?:bn|mrd)\b|{_MONEY} ?bn?\b|{_ZEROS % 3}"),
    (
        1e6,
        rf"million|\b(?:mio|mln|mn)\b|\bm ?{_MONEY}|{_MONEY} ?mn?\b|{_ZEROS % 2}",
    ),
    (
        1e3,
        rf"thousand|tausend|tsd|(?<!\d)1?[,.' ]?000(?![\d,.])|\bk\b|^[kt] ?{_MONEY}|{_MONEY} ?k\b",
    ),
    (1e2, r"hundreds"),
)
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


def multiplier(unit: str) -> float:
    """1000 for ``k€`` or ``thousands``, and so on."""
    return next((factor for factor, words in _MULTIPLIERS if re.search(words, unit)), 1.0)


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
