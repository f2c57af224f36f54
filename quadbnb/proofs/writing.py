"""The proof's file. Its parts stream to nameless files, and are joined once the run has ended."""

import io
import os
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Floats, InputError
from bnb.files import replacing
from bnb.node import Sum
from bnb.search.sums import BRANCHING
from quadbnb.options import FilePath

FORMAT_VERSION = 1
IN_MEMORY = 2**20
"""The bytes that a part may hold before it goes to disk."""
_STREAMED: dict[str, tuple[str, *tuple[int, ...]]] = {
    "splits": ("<i8", 3),
    "certificates": ("<i8", 3),
    "numbers": ("<f8",),
}
"""The type of each part, and the length of its lines if it has any."""


class ProofFile:
    def __init__(self, path: FilePath, sites: int, stack: ExitStack) -> None:
        self._path = path
        folder = os.path.dirname(os.path.abspath(path))
        beside = folder if os.access(folder, os.W_OK) else None
        spool = partial(tempfile.SpooledTemporaryFile, IN_MEMORY, dir=beside)
        self._parts = {name: stack.enter_context(spool()) for name in _STREAMED}
        self._rows: list[Row] = []
        self._numbers_of_rows: dict[Any, int] = {Sum(np.arange(sites)): 0}
        self._splits = 0
        self.size = 0

    def _append(self, name: str, values: Any) -> None:
        try:
            self.size += self._parts[name].write(np.asarray(values, _STREAMED[name][0]).tobytes())
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"{self._path}: cannot be written: {cause}") from error

    def number_of(self, row: Row | Sum) -> int:
        """A user's constraint is stored with its sides. The tree gives other rows theirs."""
        total = row if isinstance(row, Sum) else Sum(row.index, row.value)
        key: Any = total
        sides = (-np.inf, np.inf)
        if isinstance(row, Row) and row.family and not (row.local and row.family == BRANCHING):
            sides = (row.lower, row.upper)
            key = (total, sides)
        if key not in self._numbers_of_rows:
            self._rows.append(Row(total.index, total.value, *sides))
            self._numbers_of_rows[key] = len(self._rows)
            self.size += 16 * len(total.index) + 24
        return self._numbers_of_rows[key]

    def split(self, node: int, target: int | Sum, most: float) -> tuple[int, int]:
        """The two new nodes: where the target is at most `most`, and where it is more."""
        code = -1 - self.number_of(target) if isinstance(target, Sum) else target
        self._append("splits", (node, code, most))
        self._splits += 1
        return 2 * self._splits - 1, 2 * self._splits

    def certify(self, node: int, kind: int, numbers: Floats) -> None:
        self._append("numbers", numbers)
        self._append("certificates", (node, kind, len(numbers)))

    def finish(self, arrays: dict[str, Any], durable: bool) -> None:
        arrays = {"format_version": FORMAT_VERSION, **arrays}
        if self._rows:
            rows = SparseRows.of(self._rows)
            arrays |= {"row_start": rows.start, "row_site": rows.column, "row_value": rows.value}
            arrays |= {"row_lower": rows.lower, "row_upper": rows.upper}
        with replacing(self._path, durable) as file:
            if self.size > IN_MEMORY:
                self._pack(arrays, file)
            else:  # zipfile seeks twice a member, which would take longer than a small solve
                self._pack(arrays, memory := io.BytesIO())
                file.write(memory.getbuffer())

    def _pack(self, arrays: dict[str, Any], file: BinaryIO) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for name, value in arrays.items():
                array = np.asarray(value)
                archive.writestr(
                    f"{name}.npy", _header(array.dtype.str, array.shape) + array.tobytes()
                )
            for name, part in self._parts.items():
                kind, *line = _STREAMED[name]
                shape = (part.tell() // 8 // (line[0] if line else 1), *line)
                part.seek(0)
                with archive.open(f"{name}.npy", "w") as member:
                    member.write(_header(kind, shape))
                    shutil.copyfileobj(part, member)


def _header(kind: str, shape: tuple[int, ...]) -> bytes:
    """Of an NPY file, version 1.0."""
    text = f"{{'descr': '{kind}', 'fortran_order': False, 'shape': {shape}}}".ljust(117) + "\n"
    return b"\x93NUMPY\x01\x00" + len(text).to_bytes(2, "little") + text.encode()
