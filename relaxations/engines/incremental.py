"""The incremental LP: one that gains and loses rows at nearly every solve, and stops at a cutoff.

`HighsLP` and `DenseLP` solve it, and either can take over from the other during a search.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.limits import Deadline
from bnb.node import Outcome

if TYPE_CHECKING:
    from typing import Self

NO_LIMIT = 2**31 - 1


class Costs(NamedTuple):
    values: Floats
    median: float
    unit: float
    """What a simplex method sees them divided by."""

    @staticmethod
    def of(values: Floats) -> Costs:
        sizes = np.abs(values[values != 0])
        median = float(np.median(sizes)) if len(sizes) else 1.0
        return Costs(values, median, max(median, 1e-6 * sizes.max(initial=0.0)))

    def enough(self, value: float) -> float:
        """The least bound that proves a point of this value to be the LP's best."""
        return value - 1e-7 * (abs(value) + self.median)


class IncrementalLP(abc.ABC):
    """Each row has an id that no other row ever has. Rows that are not pinned may be purged."""

    costs: Costs
    unbounded = False
    """Whether the last solve called the program unbounded; its outcome is then a failure."""

    def __init__(self, columns: int, deadline: Deadline) -> None:
        self.deadline = deadline
        self.implied = np.full(columns, -np.inf), np.full(columns, np.inf)
        """Bounds that hold for every solution that matters. A simplex does better without them."""
        self.solves = self.work = self._next_id = self._first_added = 0
        self.asked: tuple[Row, ...] = ()
        self.held: dict[Row, int] = {}
        """The ids of the search's rows."""

    @classmethod
    def of(cls, cost: Floats, rows: SparseRows, deadline: Deadline, **options: Any) -> Self:
        """The program with these rows pinned."""
        program = cls(len(cost), deadline, **options)
        program.set_cost(cost)
        program._first_added = len(program.add(rows.copy(), pinned=True))
        return program

    @classmethod
    def after(cls, source: IncrementalLP) -> Self:
        """A program that goes on with another's rows, ids and counts."""
        program = cls(len(source.costs.values), source.deadline)
        program.solves, program.work, program.implied = source.solves, source.work, source.implied
        program._next_id, program._first_added = source._next_id, source._first_added
        program.asked, program.held = source.asked, source.held
        program._insert(source.rows, source.ids, True)
        program.unpin(source.ids[~source.pinned])
        program.set_cost(source.costs.values)
        return program

    def add(self, new: SparseRows, pinned: bool = False) -> Ints:
        """Take over the rows' arrays, which are scaled in place, and return their ids."""
        ids = np.arange(self._next_id, self._next_id + len(new.lower))
        if len(ids):
            self._next_id += len(ids)
            rescale(new)
            self._insert(new, ids, pinned)
        return ids

    def hold(
        self,
        rows: tuple[Row, ...],
        linger: bool = True,
        convert: Callable[[Sequence[Row]], SparseRows] = SparseRows.of,
    ) -> None:
        """Hold the search's cuts and constraints. Global ones that it has retired may `linger`."""
        if rows is self.asked:
            return
        self.asked, wanted = rows, set(rows)
        if gone := {row: self.held.pop(row) for row in list(self.held) if row not in wanted}:
            self.unpin(np.array([*gone.values()]))
            self.remove(
                np.isin(self.ids, [i for row, i in gone.items() if row.local or not linger])
            )
        if new := [row for row in rows if row not in self.held]:
            self.held.update(zip(new, self.add(convert(new), pinned=True).tolist(), strict=True))

    @property
    def is_added(self) -> Bools:
        """All rows but those that the program began with."""
        return np.asarray(self.ids >= self._first_added)

    @property
    def added_rows(self) -> SparseRows:
        return self.rows.select(self.is_added)

    def stop_at(self, cutoff: float, unit: float) -> float:
        """The cutoff as the simplex method sees it, with room for the bound's margin."""
        return (cutoff + 1e-9 * abs(cutoff)) / unit + 1e-9

    @property
    @abc.abstractmethod
    def rows(self) -> SparseRows: ...

    @property
    @abc.abstractmethod
    def ids(self) -> Ints: ...

    @property
    @abc.abstractmethod
    def pinned(self) -> Bools: ...

    @abc.abstractmethod
    def set_cost(self, cost: Floats) -> None: ...

    @abc.abstractmethod
    def _insert(self, new: SparseRows, ids: Ints, pinned: bool) -> None: ...

    @abc.abstractmethod
    def unpin(self, ids: Ints) -> None: ...

    @abc.abstractmethod
    def remove(self, gone: Bools) -> None: ...

    @abc.abstractmethod
    def purge(self, idle_solves: int) -> None:
        """Drop the slack rows that have had no multiplier for so many solves."""

    @abc.abstractmethod
    def basis(self) -> Any:
        """The present basis, which outlives changes to the rows."""

    @abc.abstractmethod
    def restore(self, basis: object, idle_solves: int) -> None:
        """Go back to a basis, if it is one of this program's, and purge on the way."""

    @abc.abstractmethod
    def solve(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        """The outcome has no point if the solve was stopped, by the cutoff or by a limit."""

    @abc.abstractmethod
    def tableau(self, columns: Ints) -> list[Floats]:
        """The multipliers of `rows` that give the tableau rows of these columns, where basic."""


def among(ids: Ints, ordered: Ints) -> Bools:
    """`np.isin` for a sorted second array, and far quicker on short ones."""
    if not len(ordered):
        return np.zeros(len(ids), bool)
    return np.asarray(ordered.take(ordered.searchsorted(ids), mode="clip") == ids)


@kernel
def rescale(rows: SparseRows) -> None:
    """Bring rows of only huge or only tiny coefficients towards 1, by powers of two, in place."""
    for i in range(len(rows.lower)):
        least, most = math.inf, 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            if rows.value[k] != 0:
                least, most = min(least, abs(rows.value[k])), max(most, abs(rows.value[k]))
        size = most if most < 1 else max(least, math.sqrt(most) / 32, most / 1e6, 1.0)
        scale = 2.0 ** -np.rint(math.log2(size)) if most > 0 else 1.0
        for k in range(rows.start[i], rows.start[i + 1]):
            rows.value[k] *= scale
        rows.lower[i] = min(rows.lower[i] * scale, 1e19)
        rows.upper[i] = max(rows.upper[i] * scale, -1e19)
