"""The items of an `.nl` file's body, in its text or its binary encoding."""

import struct
from collections.abc import Callable
from functools import partialmethod
from typing import Any

from bnb.common import InputError


class TextStream:
    """Reads keys (single letters) and numbers, and knows its place for error messages."""

    def __init__(self, lines: list[str], first_line: int) -> None:
        self._words = [
            (word, number)
            for number, line in enumerate(lines, first_line)
            for word in line.partition("#")[0].split()
        ][::-1]
        self._line = first_line

    def at_end(self) -> bool:
        return not self._words

    def name(self) -> str:
        if not self._words:
            raise self.error("the file ends too early")
        word, self._line = self._words.pop()
        return word

    def key(self) -> str:
        word = self.name()
        if len(word) > 1:
            self._words.append((word[1:], self._line))
        return word[0]

    def _number(self, convert: Callable[[str], float], what: str) -> Any:
        word = self.name()
        try:
            return convert(word)
        except ValueError:
            raise self.error(f"expected {what}, found {word!r}") from None

    integer = short = partialmethod(_number, int, "a whole number")
    real = partialmethod(_number, float, "a number")

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._line}: {cause}")


class BinaryStream:
    def __init__(self, data: bytes, start: int, big_endian: bool) -> None:
        self._data, self._place = data, start
        self._order = ">" if big_endian else "<"

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._data) - self._place:
            raise self.error("the file ends too early")
        self._place += size
        return self._data[self._place - size : self._place]

    def at_end(self) -> bool:
        return self._place >= len(self._data)

    def key(self) -> str:
        return chr(self._take(1)[0])

    def _number(self, code: str, size: int) -> Any:
        return struct.unpack(self._order + code, self._take(size))[0]

    integer = partialmethod(_number, "i", 4)
    short = partialmethod(_number, "h", 2)
    real = partialmethod(_number, "d", 8)

    def name(self) -> str:
        return self._take(self.integer()).decode("latin-1")

    def error(self, cause: str) -> InputError:
        return InputError(f"byte {self._place}: {cause}")


Stream = TextStream | BinaryStream
