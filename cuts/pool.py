"""The global cuts: those in the relaxation, and those waiting to be violated again."""

import inspect
from collections.abc import Hashable

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Floats
from cuts.policy import CutPolicy

BINDING = -1e-5
"""A row with less slack than this, relative to its terms, is in use."""


def key_of(row: Row) -> Hashable:
    """Equal for rows that are positive or negative multiples of each other."""
    scale = float(row.value[np.abs(row.value).argmax()]) if len(row.value) else 1.0
    sides = sorted((row.lower / scale, row.upper / scale))
    # Twelve digits: rows that differ less are the same row, up to rounding.
    value = ((row.value / scale).view(np.int64) + 2048) >> 12
    key = (row.index.tobytes(), value.tobytes(), f"{sides[0] + 0.0:.12g} {sides[1] + 0.0:.12g}")
    if row.function is None:
        return key
    # A function is known by where it was made and what it captured.
    function = inspect.unwrap(row.function.value)
    captured = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    captured += getattr(function, "__defaults__", None) or ()
    marks = tuple(v.tobytes() if isinstance(v, np.ndarray) else id(v) for v in captured)
    owner = id(getattr(function, "__self__", None))
    code = getattr(function, "__code__", None) or id(function)
    return key, scale, row.function_columns.tobytes(), code, owner, marks


class RowSet:
    """Rows without duplicates, in order of arrival."""

    def __init__(self) -> None:
        self._rows: dict[Hashable, Row] = {}
        self._view: tuple[Row, ...] | None = ()
        self._matrix: SparseRows | None = None
        self._curved: list[int] = []

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._rows

    @property
    def rows(self) -> tuple[Row, ...]:
        if self._view is None:
            self._view = tuple(self._rows.values())
        return self._view

    def keys(self) -> list[Hashable]:
        return list(self._rows)

    def add(self, key: Hashable, row: Row) -> bool:
        if key in self._rows:
            return False
        self._rows[key] = row
        self._view = self._matrix = None
        return True

    def pop(self, key: Hashable) -> Row:
        self._view = self._matrix = None
        return self._rows.pop(key)

    def violations(self, x: Floats) -> Floats:
        if self._matrix is None:
            self._matrix = SparseRows.of(self.rows)
            self._curved = [i for i, row in enumerate(self.rows) if row.function is not None]
        violations = self._matrix.violations(x)
        for place in self._curved:
            violations[place] = self.rows[place].violation(x)
        return violations


class CutPool:
    def __init__(self, policy: CutPolicy) -> None:
        self._policy = policy
        self.active = RowSet()
        self.resting = RowSet()
        self._ages = np.zeros(0, dtype=np.int64)

    def activate(self, key: Hashable, row: Row) -> bool:
        """Put a cut in the relaxation. False if it is there already."""
        if key in self.resting:
            row = self.resting.pop(key)
        return self.active.add(key, row)

    def violated(self, x: Floats) -> list[tuple[float, Row]]:
        """The resting cuts that `x` breaks."""
        if not self.resting:
            return []
        violations, rows = self.resting.violations(x), self.resting.rows
        broken = np.flatnonzero(violations > self._policy.least_violation)
        return [(float(violations[place]), rows[place]) for place in broken]

    def age(self, x: Floats) -> None:
        """Count one solve. Old cuts retire in batches, since each removal upsets a hot start."""
        if not self.active:
            return
        ages = np.zeros(len(self.active), dtype=np.int64)
        ages[: len(self._ages)] = self._ages
        self._ages = ages = np.where(self.active.violations(x) < BINDING, ages + 1, 0)
        old = ages >= self._policy.max_age
        if old.sum() * 10 < len(ages):
            return
        for key, retires in zip(self.active.keys(), old, strict=True):
            if retires:
                self.resting.add(key, self.active.pop(key))
        self._ages = ages[~old]
        if len(self.resting) > self._policy.pool_size:
            for key in self.resting.keys()[: len(self.resting) - self._policy.pool_size // 2]:
                self.resting.pop(key)
