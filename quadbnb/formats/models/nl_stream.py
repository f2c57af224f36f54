"""The items of an `.nl` file's body, in its text or its binary encoding."""

from __future__ import annotations

import struct
from typing import Protocol

from bnb.common import InputError


class Stream(Protocol):
    """Reads keys (single letters) and numbers, and knows its place for error messages."""

    def at_end(self) -> bool: ...
    def key(self) -> str: ...
    def integer(self) -> int: ...
    def short(self) -> int: ...
    def real(self) -> float: ...
    def name(self) -> str: ...
    def error(self, cause: str) -> InputError: ...


class TextStream:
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

    def integer(self) -> int:
        word = self.name()
        try:
            return int(word)
        except ValueError:
            raise self.error(f"expected a whole number, found {word!r}") from None

    short = integer

    def real(self) -> float:
        word = self.name()
        try:
            return float(word)
        except ValueError:
            raise self.error(f"expected a number, found {word!r}") from None

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._line}: {cause}")


class BinaryStream:
    def __init__(self, data: bytes, start: int, big_endian: bool) -> None:
        self._data, self._place = data, start
        order = ">" if big_endian else "<"
        self._int, self._short, self._real = (struct.Struct(order + code) for code in "ihd")

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._data) - self._place:
            raise self.error("the file ends too early")
        self._place += size
        return self._data[self._place - size : self._place]

    def at_end(self) -> bool:
        return self._place >= len(self._data)

    def key(self) -> str:
        return chr(self._take(1)[0])

    def integer(self) -> int:
        return int(self._int.unpack(self._take(4))[0])

    def short(self) -> int:
        return int(self._short.unpack(self._take(2))[0])

    def real(self) -> float:
        return float(self._real.unpack(self._take(8))[0])

    def name(self) -> str:
        return self._take(self.integer()).decode("latin-1")

    def error(self, cause: str) -> InputError:
        return InputError(f"byte {self._place}: {cause}")
