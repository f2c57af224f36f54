"""Files of numbers with line breaks anywhere, as the benchmark libraries have them."""

import itertools
import re

import numpy as np

from bnb.common import Floats, InputError


class Tokens:
    """Reads words in order. Errors name the line, and nothing is allocated on a header's word."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.words = text.split()
        self.position = 0

    @property
    def left(self) -> int:
        return len(self.words) - self.position

    def error(self, cause: str, position: int | None = None) -> InputError:
        """An error at a word's line; by default the word read last."""
        position = max(self.position - 1, 0) if position is None else position
        word = next(itertools.islice(re.finditer(r"\S+", self.text), position, None), None)
        end = len(self.text.rstrip()) if word is None else word.start()
        line = self.text.count("\n", 0, end) + 1
        return InputError(f"line {line}: {cause}")

    def expect(self, count: int, what: str) -> None:
        if count > self.left:
            cause = f"the file ends too early: {what} needs {count:,} values, found {self.left:,}"
            raise self.error(cause, len(self.words))

    def numbers(self, count: int, what: str) -> Floats:
        self.expect(count, what)
        start, self.position = self.position, self.position + count
        words = self.words[start : self.position]
        try:
            values = np.array(words, dtype=float)
        except ValueError:
            values = np.array([number_or_nan(word) for word in words])
        if not np.isfinite(values).all():
            bad = int(np.argmin(np.isfinite(values)))
            raise self.error(f"{words[bad]!r:.40} in {what} is not a finite number", start + bad)
        return values

    def whole(self, what: str, least: int = 1) -> int:
        value = float(self.numbers(1, what)[0])
        if value != int(value) or value < least:
            raise self.error(f"{what} is {value:g}: it must be a whole number, at least {least}")
        return int(value)

    def finish(self) -> None:
        if self.left:
            raise self.error(f"{self.left:,} more values than the header announces", self.position)


def number_or_nan(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return float("nan")
