"""The `qp` relaxation for an objective that is convex but for a little, as rounded data leave it.

Adding `d·(x − l)·(x − u)` for each column makes it convex, and is nowhere positive on the box
(Androulakis, Maranas and Floudas, 1995). Only the linear part changes from one node to the next.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bnb.common import Floats
from bnb.node import Child, Outcome, Subproblem, Verdict
from bnb.problems.model.program import Program
from bnb.protocols import Relaxation
from bnb.reformulation.lifted.propagation import implied_bounds
from bnb.reformulation.nonconvex.indefinite import small_shift
from bnb.search.splitting import fractional
from relaxations.qp.relaxation import QuadraticRelaxation
from relaxations.qp.structure import LARGEST
from relaxations.spatial.splits import NARROWEST, halves


class Minorant(NamedTuple):
    program: Program
    """Convex, with the same rows, and nowhere worth more than the model."""
    columns: np.ndarray
    shift: Floats
    lower: Floats
    upper: Floats
    """For each of the columns: d, l and u."""


_KNOWN: WeakKeyDictionary[Program, Minorant | None] = WeakKeyDictionary()


def minorant(program: Program) -> Minorant | None:
    """None unless the program is quadratic, and nearly convex in columns that have bounds."""
    if program not in _KNOWN:
        _KNOWN[program] = _minorant(program)
    return _KNOWN[program]


def _minorant(program: Program) -> Minorant | None:
    columns = np.unique(program.hessian.indices)
    if not program.is_quadratic or not 0 < len(columns) <= LARGEST:
        return None
    lower, upper = (ends[columns] for ends in implied_bounds(program))
    matrix = program.sign / 2 * program.hessian[columns][:, columns].toarray()
    bounded = upper - lower < math.inf
    if (shift := small_shift(matrix, bounded)) is None or shift[~bounded].any():
        return None
    columns, shift, lower, upper = (part[bounded] for part in (columns, shift, lower, upper))
    signed, cost = program.sign * shift, program.cost.copy()
    cost[columns] -= signed * (lower + upper)
    hessian = program.hessian + sparse.csr_array(
        (2 * signed, (columns,) * 2), program.hessian.shape
    )
    offset = program.offset + float(signed @ (lower * upper))
    convex = replace(program, cost=cost, hessian=hessian, offset=offset)
    return Minorant(convex, columns, shift, lower, upper)


def convex_stand_in(program: Program) -> Program:
    found = minorant(program)
    return program if found is None else found.program


class NearlyConvexRelaxation(QuadraticRelaxation):
    def __init__(self, program: Program, fallback: Callable[[], Relaxation]) -> None:
        found = minorant(program)
        assert found is not None
        super().__init__(found.program, fallback)
        self._minorant, self._root_cost = found, self._base.cost.copy()

    def _ends(self, node: Subproblem) -> tuple[Floats, Floats]:
        _, columns, _, lower, upper = self._minorant
        return np.maximum(node.lower[columns], lower), np.minimum(node.upper[columns], upper)

    def _solve(self, node: Subproblem) -> Outcome:
        _, columns, shift, first, last = self._minorant
        lower, upper = self._ends(node)
        moved = shift * ((lower - first) + (upper - last))
        self._base.cost[columns] = self._root_cost[columns] - moved
        constant = float(shift @ (lower * upper - first * last))
        outcome = super()._solve(replace(node, cutoff=node.cutoff - constant))
        outcome.bound += constant
        return outcome

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """At a whole point, split the column that the added terms take most from."""
        x, integer = outcome.x, self._base.integer
        if (children := super().branch(node, outcome)) is not None or x is None:
            return children
        if outcome.verdict is not Verdict.BOUNDED or len(fractional(x, integer)):
            return None
        (lower, upper), columns = self._ends(node), self._minorant.columns
        loss = self._minorant.shift * (x[columns] - lower) * (upper - x[columns])
        loss[upper - lower < np.where(integer[columns], 1.5, NARROWEST)] = 0.0
        if not loss[place := loss.argmax()] > 0:
            return None
        j, low, high = columns.item(place), lower.item(place), upper.item(place)
        at = min(max(x.item(j), low + (high - low) / 10), high - (high - low) / 10)
        if integer[j]:
            at = min(float(round(x.item(j))), high - 1)
        return [*map(Child, halves((node.lower, node.upper), j, at, at + integer.item(j), x[j]))]
