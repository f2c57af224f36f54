"""Named blocks of variables, laid out one after another in a single vector."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.algebra.printing import Names, entry_name
from bnb.algebra.symbolic import Symbolic
from bnb.common import Floats, InputError, Ints


class View(NamedTuple):
    """An array of columns from any blocks. Where the column is −1, the entry is a constant."""

    columns: Ints
    constants: Floats

    def of(self, vector: Floats) -> Floats:
        return np.where(self.columns < 0, self.constants, vector[self.columns])


class Variables(Mapping[str, Expression]):
    """Maps a block's name to its variables. A block's arrays are made on first use."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.spans: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            self.spans[name] = slice(self.size, self.size + math.prod(shape))
            self.size = self.spans[name].stop
        self._blocks: dict[str, Expression] = {}

    def span(self, name: str) -> slice:
        """The columns of one block."""
        if name not in self.spans:
            raise InputError(f"no variable block {name!r}; there are: {', '.join(self.spans)}")
        return self.spans[name]

    def view(self, name: str) -> View | None:
        """What a name that is no block's stands for, if anything."""
        return None

    def blocks_behind(self, name: str) -> tuple[str, ...]:
        view = self.view(name)
        return (name,) if view is None else self.blocks_of(view.columns[view.columns >= 0])

    def __getitem__(self, name: str) -> Expression:
        if name not in self._blocks:
            span = self.span(name)
            columns = np.arange(span.start, span.stop).reshape(self.shapes[name])
            self._blocks[name] = Expression.of_columns(columns, self._sources(name))
        return self._blocks[name]

    def _sources(self, name: str) -> frozenset[Any]:
        return frozenset({(name, self.spans[name].start, self.shapes[name])})

    def refuse_foreign(self, expression: Symbolic) -> None:
        """Raise if its columns would mean other variables here than where it was written."""
        for name, start, shape in (s for s in expression.sources if not isinstance(s, Names)):
            if self.shapes.get(name) != shape or self.spans[name].start != start:
                raise InputError(f"an expression uses {name}{list(shape)} of another problem")

    def __contains__(self, name: object) -> bool:
        return name in self.shapes

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)

    def blocks_of(self, columns: Iterable[int]) -> tuple[str, ...]:
        """The names of the blocks that these columns lie in."""
        stops = [span.stop for span in self.spans.values()]
        found = np.unique(np.searchsorted(stops, np.fromiter(columns, np.int64), side="right"))
        names = list(self.spans)
        if len(found) and found[-1] >= len(names):
            raise InputError("an expression uses variables of another problem")
        return tuple(names[i] for i in found)

    def label(self, column: int) -> str:
        """A column as users write it, such as ``flow[2,5]``."""
        for name, span in self.spans.items():
            if span.start <= column < span.stop:
                place = np.unravel_index(column - span.start, self.shapes[name])
                return entry_name(name, place)
        return f"#{column}"
