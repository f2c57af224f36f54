"""Numbers as people write them, with a point or a comma, and with or without thousands marks."""

import re
from collections.abc import Iterable, Sequence

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u2009\u202f'\u2019](?=\d{3}(?!\d))")
_NARROW = str.maketrans("０１２３４５６７８９．，－\u2212", "0123456789.,--")
_CURRENCY = re.compile(r"^[€$£¥]\s*|\s*[€$£¥°]$")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_PART = r"(\d{1,3}(?:[.,]\d{1,20})?)"
_ANGLE = re.compile(
    rf"([-NSEW]?) ?{_PART}(?: ?[°º](?: ?{_PART} ?['′’](?: ?{_PART} ?(?:[\"″”]|''))?)?)? ?([NSEW]?)"
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    two, three = rf"(?:[{thousands}]\d\d)", rf"(?:[{thousands}]\d\d\d)"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{two}*|{three}*){three})"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
OTHER_MARK = {".": ",", ",": "."}


def bare(text: str) -> str:
    """A cell without what cannot change its value: spaces in thousands, a currency sign."""
    if text.isascii() and " " not in text and "'" not in text and "$" not in text:
        return text
    return _CURRENCY.sub("", _SPACES.sub("", text.translate(_NARROW)))


def is_ambiguous(text: str) -> bool:
    """Whether the mark in a bare cell, as in 1.234, may be decimal or for thousands."""
    return _AMBIGUOUS.fullmatch(text) is not None


def value_of(text: str, decimal: str) -> float | None:
    """The number that a bare cell stands for with this decimal mark, if any."""
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(text.replace(OTHER_MARK[decimal], "").replace(",", "."))


def plain_values(cells: Sequence[str], decimal: str) -> list[float] | None:
    """All the numbers at once, if the cells hold only digits, signs and this decimal mark."""
    if re.search(rf"[^0-9eE+{decimal}-]", "".join(cells)):
        return None
    try:
        return [*map(float, cells if decimal == "." else (c.replace(",", ".") for c in cells))]
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    text = bare(cell)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def angle_of(cell: str, hemispheres: str) -> float | None:
    """The degrees in ``48.25 N`` or ``11°45'30"W``; None for a plain number, or anything else."""
    found = _ANGLE.fullmatch(cell)
    if found is None:
        return None
    side, signs = found[1] + found[5], ("", "-") if found[3] else ()
    parts = [float((part or "0").replace(",", ".")) for part in found.group(2, 3, 4)]
    if side not in (*hemispheres, *signs) or max(parts[1:]) >= 60:
        return None
    return (parts[0] + parts[1] / 60 + parts[2] / 3600) * (-1 if side in ("-", "S", "W") else 1)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these bare cells prove to be in use."""
    marked = (text for text in texts if not text.isdigit())
    fitting = ([mark for mark in ".," if _PATTERNS[mark].fullmatch(text)] for text in marked)
    return {marks[0] for marks in fitting if len(marks) == 1}
