"""A smooth convex model together with a node's rows, as one set of functions and derivatives."""

from typing import Protocol

import numpy as np

from bnb.algebra.cut import Convex
from bnb.algebra.rows import Row, SparseRows
from bnb.common import Floats, Ints


class SmoothModel(Protocol):
    """``min objective(x)`` with ``row_lower <= constraints(x) <= row_upper``.

    The objective is convex. A row is convex if it has an upper side and concave if it has a
    lower one. Structures are (rows, columns); the Hessian's holds the lower triangle only.
    """

    row_lower: Floats
    row_upper: Floats
    jacobian_structure: tuple[Ints, Ints]
    hessian_structure: tuple[Ints, Ints]

    def objective(self, x: Floats) -> float: ...

    def gradient(self, x: Floats) -> Floats: ...

    def constraints(self, x: Floats) -> Floats: ...

    def jacobian(self, x: Floats) -> Floats: ...

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats: ...


def _hessian_of(function: Convex, at: Floats) -> Floats:
    if function.hessian is not None:
        return function.hessian(at)
    base = function.gradient(at)
    steps = 1e-7 * np.maximum(np.abs(at), 1e-3 * np.abs(at).max() or 1.0)
    moved = np.array([function.gradient(at + step) - base for step in np.diag(steps)])
    return (moved / steps[:, None] + moved.T / steps) / 2


class ModelWithRows:
    """A SmoothModel: `model`'s rows, then `rows`. Each Hessian entry is listed once."""

    def __init__(self, model: SmoothModel, rows: tuple[Row, ...], columns: int) -> None:
        self._model = model
        self.rows = rows
        self.objective, self.gradient = model.objective, model.gradient
        self.base = len(model.row_lower)
        self._linear = linear = SparseRows.of(rows)
        self.row_lower = np.concatenate((model.row_lower, linear.lower))
        self.row_upper = np.concatenate((model.row_upper, linear.upper))
        self._curved = [
            (self.base + place, row.function, row.function_columns)
            for place, row in enumerate(rows)
            if row.function is not None
        ]
        jacobian = [model.jacobian_structure, (self.base + linear.row, linear.column)]
        jacobian += [(np.full(len(at), place), at) for place, _, at in self._curved]
        self.jacobian_structure = (
            np.concatenate([part[0] for part in jacobian]).astype(np.int64),
            np.concatenate([part[1] for part in jacobian]).astype(np.int64),
        )
        high, low = model.hessian_structure
        keys = [np.asarray(high, dtype=np.int64) * columns + low]
        self._triangles = [at[:, None] >= at for _, _, at in self._curved]
        keys += [
            (at[:, None] * columns + at)[triangle]
            for (_, _, at), triangle in zip(self._curved, self._triangles, strict=True)
        ]
        unique, self._slot = np.unique(np.concatenate(keys).astype(np.int64), return_inverse=True)
        self.hessian_structure = (unique // columns, unique % columns)

    def constraints(self, x: Floats) -> Floats:
        if not self.rows:
            return self._model.constraints(x)
        linear = self._linear
        added = np.bincount(linear.row, linear.value * x[linear.column], len(self.rows))
        values: Floats = np.concatenate((self._model.constraints(x), added), dtype=float)
        for place, function, at in self._curved:
            values[place] += function.value(x[at])
        return values

    def jacobian(self, x: Floats) -> Floats:
        if not self.rows:
            return self._model.jacobian(x)
        curved = (function.gradient(x[at]) for _, function, at in self._curved)
        return np.concatenate((self._model.jacobian(x), self._linear.value, *curved))

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        parts = [self._model.hessian(x, multipliers[: self.base], objective_factor)]
        for (place, function, at), triangle in zip(self._curved, self._triangles, strict=True):
            parts.append(multipliers[place] * _hessian_of(function, x[at])[triangle])
        entries = len(self.hessian_structure[0])
        return np.bincount(self._slot, np.concatenate(parts), entries).astype(float, copy=False)
