"""The incremental LP in HiGHS."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome, Verdict
from bnb.search.linear import SolvedProgram
from relaxations.engines.highs import REMEDIES, Ending, Highs
from relaxations.engines.incremental import NO_LIMIT, Costs, IncrementalLP, among
from relaxations.engines.safe_bound import refined_bound

_PINNED = 2**31 - 1
CALL_WORK = 300
"""Of a solve with no rows and no steps, in the units of `bnb.search.budget`."""
MAGNIFICATION = 1e6
"""Of the costs, in a last attempt, when some were too faint for HiGHS's tolerance."""
QUICK_START = {"simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
"""No scaling and Devex pricing, since most solves take only a few steps."""


class Basis(NamedTuple):
    """A basis that outlives changes to the LP, because it carries the added rows it rests on."""

    owner: object
    basic_columns: Bools
    tight: Ints
    """The ids of the rows that are not basic."""
    added: SparseRows
    added_ids: Ints

    @property
    def nbytes(self) -> int:
        arrays = (self.basic_columns, self.tight, self.added_ids, *self.added)
        return sum(array.nbytes + 112 for array in arrays)


class HighsLP(IncrementalLP):
    def __init__(
        self,
        columns: int,
        deadline: Deadline,
        settings: dict[str, int] = QUICK_START,
        engine: type[Highs] = Highs,
    ) -> None:
        super().__init__(columns, deadline)
        self.highs = engine(columns, **settings)
        self._lower, self._upper = np.zeros(columns), np.zeros(columns)
        self._rows = SparseRows.of([])
        self._ids = self._last_used = np.zeros(0, np.int64)
        self._token = object()
        self._latest: Basis | None = None
        self.duals = np.zeros(0)
        """The multipliers of the last bound, positive on a lower side."""

    @property
    def rows(self) -> SparseRows:
        return self._rows

    @property
    def ids(self) -> Ints:
        return self._ids

    @property
    def pinned(self) -> Bools:
        return np.asarray(self._last_used == _PINNED)

    def set_cost(self, cost: Floats) -> None:
        self.costs = Costs.of(cost)
        self._set_unit(self.costs.unit)

    def _set_unit(self, unit: float) -> None:
        self._unit = unit
        self.highs.set_cost(self.costs.values / unit)

    def _insert(self, new: SparseRows, ids: Ints, pinned: bool) -> None:
        self.highs.add_rows(*new)
        self._rows, self._ids = self._rows.joined(new), np.concatenate((self._ids, ids))
        used = np.full(len(ids), _PINNED if pinned else self.solves)
        self._last_used = np.concatenate((self._last_used, used))

    def unpin(self, ids: Ints) -> None:
        self._last_used[np.isin(self.ids, ids)] = self.solves

    def remove(self, gone: Bools) -> None:
        if gone.any():
            self.highs.delete_rows(gone)
            kept = ~gone
            self._rows, self._ids = self.rows.select(kept), self.ids[kept]
            self._last_used = self._last_used[kept]

    def purge(self, idle_solves: int, tight: Bools | None = None) -> None:
        stale = self._last_used < self.solves - idle_solves
        if np.count_nonzero(stale) > 5 + len(stale) // 20:
            self.remove(stale & ~(self.basic()[1] if tight is None else tight))

    def basis(self) -> Basis:
        columns, tight = self.basic()
        added = tight & (self.ids >= self._first_added)
        ids = np.sort(self.ids[tight])
        self._latest = Basis(self._token, columns, ids, self.rows.select(added), self.ids[added])
        return self._latest

    def restore(self, basis: object, idle_solves: int) -> None:
        if not isinstance(basis, Basis) or basis.owner is not self._token or basis is self._latest:
            self.purge(idle_solves)
            return
        tight = among(self.ids, basis.tight)
        if np.count_nonzero(tight) < len(basis.tight):
            missing = ~among(basis.added_ids, np.sort(self.ids))
            self._insert(basis.added.select(missing), basis.added_ids[missing], False)
            tight = among(self.ids, basis.tight)
        self.purge(idle_solves, tight)
        if len(tight) != len(self.ids):
            tight = among(self.ids, basis.tight)
        if np.count_nonzero(tight) == np.count_nonzero(basis.basic_columns):
            self.highs.set_basic(basis.basic_columns, ~tight)
            self._latest = basis

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        if len(changed):
            self.highs.set_bounds(changed, lower[changed], upper[changed])
            self._lower, self._upper = lower.copy(), upper.copy()

    def solve(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        self.set_bounds(lower, upper)
        self.solves += 1
        self._latest = None
        outcome = self._attempt(cutoff, iterations)
        if iterations < NO_LIMIT:
            return outcome
        for remedy in REMEDIES:
            settled = outcome.x is not None or outcome.verdict is Verdict.INFEASIBLE
            reached = outcome.verdict is Verdict.BOUNDED and outcome.bound >= cutoff
            if settled or reached or self.unbounded or self.deadline.expired():
                break
            cold = remedy or outcome.verdict is Verdict.FAILED
            outcome = self._attempt(math.inf, NO_LIMIT, remedy if cold else None)
        return self.magnified(outcome) if self._missed_a_cost(outcome) else outcome

    def _missed_a_cost(self, outcome: Outcome) -> bool:
        """Whether HiGHS stopped at a point that the multipliers do not prove to be the best."""
        x = outcome.x
        return x is not None and outcome.bound < self.costs.enough(float(self.costs.values @ x))

    def magnified(self, outcome: Outcome) -> Outcome:
        """Solve again with larger costs, so that HiGHS's tolerance hides no reduced cost."""
        unit, duals = self._unit, self.duals
        self._set_unit(unit / MAGNIFICATION)
        second = self._attempt(math.inf, NO_LIMIT)
        self._set_unit(unit)
        self.unbounded &= outcome.bound == -math.inf
        if self.unbounded or (second.x is not None and second.bound >= outcome.bound):
            return second
        self.duals = duals
        return outcome

    def _attempt(self, cutoff: float, iterations: int, remedy: Any = None) -> Outcome:
        unit = self._unit
        ending = self.highs.run(self.deadline, self.stop_at(cutoff, unit), iterations, remedy)
        self.unbounded = ending is Ending.UNBOUNDED
        size = len(self.ids) + len(self._lower)
        self.work += CALL_WORK + size // 2 + self.highs.iterations() * (6 + size // 100)
        if ending is Ending.INFEASIBLE:
            return Outcome(Verdict.INFEASIBLE if self._certified_infeasible() else Verdict.FAILED)
        if ending in (Ending.UNBOUNDED, Ending.UNKNOWN) or (answer := self.highs.answer()) is None:
            return Outcome(Verdict.FAILED)
        x, dual = answer
        cost, solved = self.costs.values, ending is Ending.OPTIMAL
        enough = self.costs.enough(float(cost @ x)) if solved else -math.inf
        bound, slope = self._bound(cost, dual := dual * unit, x, enough)
        self.duals = dual
        if not solved:
            return Outcome(Verdict.BOUNDED if bound > -math.inf else Verdict.FAILED, bound)
        np.maximum(self._last_used, self.solves, out=self._last_used, where=dual != 0)
        box = self._lower, self._upper
        linear = partial(SolvedProgram.priced, self.rows, box, x, self.costs.values, dual)
        prices = slope if bound > -math.inf else None
        return Outcome(Verdict.BOUNDED, bound, x, None, prices, linear=linear)

    def _bound(self, cost: Floats, dual: Floats, x: Floats, enough: float) -> tuple[float, Floats]:
        boxes = (self._lower, self._upper), self.implied
        return refined_bound(self.rows, cost, dual, x, boxes, self.highs.multipliers_for, enough)

    def _certified_infeasible(self) -> bool:
        """Check Farkas's proof: with no objective, some multipliers give a positive bound.

        A row that is infeasible on its own, for which HiGHS gives no ray, needs none.
        """
        start, _, _, lower, upper = self.rows
        if ((lower > upper) | (start[1:] == start[:-1]) & ((lower > 0) | (upper < 0))).any():
            return True
        nothing, x = np.zeros((2, len(self._lower)))
        return self._bound(nothing, self.highs.ray(), x, 0.0)[0] > 0

    def tableau(self, columns: Ints) -> list[Floats]:
        return self.highs.tableau(columns)

    def basic(self) -> tuple[Bools, Bools]:
        """Which columns are basic, and which rows are not."""
        basic = self.highs.basic_variables()
        columns, tight = np.zeros(len(self.costs.values), bool), np.ones(len(self.ids), bool)
        columns[basic[basic >= 0]] = True
        tight[-1 - basic[basic < 0]] = False
        return columns, tight
