"""QAPLIB's instances (.dat) and solutions (.sln)."""

import math
import re
from typing import Any

import numpy as np

from bnb.common import Solution
from bnb.problems.qap import QAP
from quadbnb.formats.tokens import Tokens


def _header_length(text: str, words: int, size: int) -> int:
    """Two if a second number, such as the optimum, follows n; else one.

    The layout decides where it can, so that a file with a value too many or too few is refused
    and not read shifted by one.
    """
    lines = [len(line.split()) for line in re.findall(r".*\S.*", text[:10_000])[:2]]
    if lines[:1] == [2] and size > 1:
        return 2
    matrix_starts_line_two = len(lines) == 2 and lines[0] == 1 and lines[1] > 1
    return 2 if words == 2 + 2 * size * size and not matrix_starts_line_two else 1


def matches(text: str, settings: dict[str, Any]) -> bool:
    """Whether the text has n, and as many more words as two n × n matrices need."""
    if (first := re.match(r"\s*\+?(\d{1,6})\s", text)) is None or not (size := int(first[1])):
        return False
    words = len(text.split())
    return words == _header_length(text, words, size) + 2 * size * size


def parse(text: str, settings: dict[str, Any]) -> QAP:
    """The first matrix is taken as the flow and the second as the distance, whatever they mean."""
    tokens = Tokens(text)
    size = tokens.whole("the size n")
    tokens.numbers(_header_length(text, len(tokens.words), size) - 1, "the header")
    flow = tokens.numbers(size * size, "the first matrix")
    distance = tokens.numbers(size * size, "the second matrix")
    tokens.finish()
    return QAP(flow.reshape(size, size), distance.reshape(size, size))


def parse_solution(text: str, problem: QAP) -> tuple[Solution, float | None]:
    """The assignment, counted from 0, and the cost that the file states.

    Some of QAPLIB's files list the item in each location. The inverse is taken only where it has
    the stated cost and the permutation as written does not.
    """
    tokens = Tokens(text.replace(",", " "))
    size = tokens.whole("the size n")
    if size != problem.size:
        raise tokens.error(f"the solution has {size} items, but the instance has {problem.size}")
    stated = float(tokens.numbers(1, "the cost")[0])
    start = tokens.position
    listed = tokens.numbers(size, "the permutation")
    tokens.finish()
    base = 0 if (listed == 0).any() else 1
    unused = set(range(base, base + size))
    for place, entry in enumerate(listed.tolist()):
        if entry not in unused:
            cause = f"{entry:g} does not fit a permutation of {base} to {base + size - 1}"
            raise tokens.error(cause, start + place)
        unused.remove(entry)
    written = listed.astype(np.int64) - base
    readings = [{"assignment": order.tolist()} for order in (written, written.argsort())]
    fitting = (found for found in readings if math.isclose(problem.evaluate(found), stated))
    return next(fitting, readings[0]), stated
