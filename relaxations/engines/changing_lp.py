"""An LP in HiGHS that gains and loses rows at nearly every solve.

It keeps its rows in plain arrays, ages them, and stops at a cutoff.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome, Verdict
from bnb.search.linear import SolvedProgram
from relaxations.engines.highs import NO_LIMIT, REMEDIES, Ending, Highs, cost_unit
from relaxations.engines.rows import UNFINISHED, Rows, converged, dual_bound, rescale

_PINNED = 2**31 - 1
CALL_WORK = 300
"""Of a solve with no rows and no steps, in the units of `bnb.search.budget`."""
LEAST_COST = 1e-11
"""Against the median cost, a smaller one may be what rounding left of a completed square."""
MAGNIFICATION = 1e6
"""Of the costs, in a last attempt, when some were too faint for HiGHS's tolerance."""


class Basis(NamedTuple):
    """A basis that outlives changes to the LP, because it carries the added rows it rests on."""

    owner: object
    basic_columns: Bools
    tight: Ints
    """The ids of the rows that are not basic."""
    added: Rows
    added_ids: Ints

    @property
    def nbytes(self) -> int:
        arrays = (self.basic_columns, self.tight, self.added_ids, *self.added)
        return sum(array.nbytes + 112 for array in arrays)


class Costs(NamedTuple):
    values: Floats
    median: float
    unit: float
    """What a simplex method sees them divided by."""
    faintest: float
    """A smaller one is no real pull."""

    @staticmethod
    def of(values: Floats, own_cost: float) -> Costs:
        median = cost_unit(values, spread=0.0)
        faintest = min(own_cost, LEAST_COST * median)
        return Costs(values, median, cost_unit(values, spread=1e-6), faintest)


class ChangingProgram:
    def __init__(
        self, cost: Floats, rows: Rows, deadline: Deadline, faintest: float = math.inf
    ) -> None:
        """Costs of at least `faintest` are the user's own, and count however small they are."""
        self.own_cost = faintest
        self._highs = Highs(
            len(cost), simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=1
        )
        self.tableau = self._highs.tableau
        self.deadline = deadline
        self._lower, self._upper = np.zeros(len(cost)), np.zeros(len(cost))
        self.implied = np.full(len(cost), -np.inf), np.full(len(cost), np.inf)
        """Bounds that hold for every solution that matters. HiGHS does better without them."""
        self.set_cost(cost)
        self.rows = Rows(np.zeros(1, np.int64), np.zeros(0, np.int64), *np.zeros((3, 0)))
        self._ending = Ending.UNKNOWN
        self.solves = self.work = 0
        self.ids = np.zeros(0, np.int64)
        """A number for each row that no other row ever has."""
        self._last_used = np.zeros(0, np.int64)
        self.next_id, self.first_added = 0, len(rows.lower)
        self._token = object()
        self._latest: Basis | None = None
        self.add(Rows._make(part.copy() for part in rows), pinned=True)

    @staticmethod
    def after(source: Any) -> ChangingProgram:
        """A program that goes on with another's rows, ids and counts."""
        rows = source.rows
        none = rows.select(np.zeros(len(rows.lower), bool))
        program = ChangingProgram(source.costs.values, none, source.deadline, source.own_cost)
        program.solves, program.work, program.next_id = source.solves, source.work, source.next_id
        program.implied, program.first_added = source.implied, source.first_added
        program.add(rows, ids=source.ids)
        program._last_used[source.pinned] = _PINNED
        return program

    @property
    def pinned(self) -> Bools:
        return np.asarray(self._last_used == _PINNED)

    @property
    def unbounded(self) -> bool:
        """Whether HiGHS called the last program unbounded; the outcome is then a failure."""
        return self._ending is Ending.UNBOUNDED

    def set_cost(self, cost: Floats) -> None:
        self.costs = Costs.of(cost, self.own_cost)
        self._set_unit(self.costs.unit)

    def _set_unit(self, unit: float) -> None:
        self._unit = unit
        self._highs.set_cost(self.costs.values / unit)

    def add(self, new: Rows, pinned: bool = False, ids: Ints | None = None) -> Ints:
        """Take over the rows' arrays, and return their ids. Rows not pinned may be purged."""
        count = len(new.lower)
        if ids is None:
            ids = np.arange(self.next_id, self.next_id + count)
            self.next_id += count
            rescale(new)
        if count:
            self._highs.add_rows(*new)
            self.rows = self.rows.joined(new)
            self.ids = np.concatenate((self.ids, ids))
            used = np.full(count, _PINNED if pinned else self.solves)
            self._last_used = np.concatenate((self._last_used, used))
        return ids

    def unpin(self, ids: list[int]) -> None:
        self._last_used[np.isin(self.ids, ids)] = self.solves

    def remove(self, gone: Bools) -> None:
        if gone.any():
            self._highs.delete_rows(gone)
            kept = ~gone
            self.rows, self.ids = self.rows.select(kept), self.ids[kept]
            self._last_used = self._last_used[kept]

    def purge(self, idle_solves: int, tight: Bools | None = None) -> None:
        """Drop the slack rows that have had no multiplier for so long, if there are enough."""
        stale = self._last_used < self.solves - idle_solves
        if np.count_nonzero(stale) > 5 + len(stale) // 20:
            self.remove(stale & ~(self._basic()[1] if tight is None else tight))

    def basis(self) -> Basis:
        columns, tight = self._basic()
        added = tight & (self.ids >= self.first_added)
        ids = np.sort(self.ids[tight])
        self._latest = Basis(self._token, columns, ids, self.rows.select(added), self.ids[added])
        return self._latest

    def restore(self, basis: object, idle_solves: int) -> None:
        """Go back to one of our own bases, and purge on the way."""
        if not isinstance(basis, Basis) or basis.owner is not self._token or basis is self._latest:
            self.purge(idle_solves)
            return
        tight = _among(self.ids, basis.tight)
        if np.count_nonzero(tight) < len(basis.tight):
            missing = ~_among(basis.added_ids, np.sort(self.ids))
            self.add(basis.added.select(missing), ids=basis.added_ids[missing])
            tight = _among(self.ids, basis.tight)
        self.purge(idle_solves, tight)
        if len(tight) != len(self.ids):
            tight = _among(self.ids, basis.tight)
        if np.count_nonzero(tight) == np.count_nonzero(basis.basic_columns):
            self._highs.set_basic(basis.basic_columns, ~tight)
            self._latest = basis

    def solve(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        """The outcome has no point if the solve was stopped, by the cutoff or by a limit."""
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        if len(changed):
            self._highs.set_bounds(changed, lower[changed], upper[changed])
            self._lower, self._upper = lower.copy(), upper.copy()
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
        return self._magnified(outcome) if self._missed_a_cost(outcome) else outcome

    def _missed_a_cost(self, outcome: Outcome) -> bool:
        """Whether HiGHS stopped at a point that the multipliers do not prove to be the best."""
        if outcome.x is None:
            return outcome.verdict is Verdict.FAILED and self._ending is Ending.OPTIMAL
        if self._unit == self.costs.median:
            return False
        value = float(self.costs.values @ outcome.x)
        return value - outcome.bound > 1e-7 * (abs(value) + self.costs.median)

    def _magnified(self, outcome: Outcome) -> Outcome:
        unit = self._unit
        self._set_unit(unit / MAGNIFICATION)
        second = self._attempt(math.inf, NO_LIMIT)
        self._set_unit(unit)
        return second if second.x is not None and second.bound >= outcome.bound else outcome

    def _attempt(self, cutoff: float, iterations: int, remedy: Any = None) -> Outcome:
        stop = (cutoff + 1e-9 * abs(cutoff)) / self._unit + 1e-9
        ending = self._ending = self._highs.run(self.deadline, stop, iterations, remedy)
        size = len(self.ids) + len(self._lower)
        self.work += CALL_WORK + size // 2 + self._highs.iterations() * (6 + size // 100)
        if ending is Ending.INFEASIBLE:
            return Outcome(Verdict.INFEASIBLE if self._certified_infeasible() else Verdict.FAILED)
        if ending in (Ending.UNBOUNDED, Ending.UNKNOWN) or (answer := self._highs.answer()) is None:
            return Outcome(Verdict.FAILED)
        x, dual = answer
        trust = (
            converged(self.costs.faintest / self._unit) if ending is Ending.OPTIMAL else UNFINISHED
        )
        slope, box = self.costs.values / self._unit, (self._lower, self._upper)
        bound = dual_bound(self.rows, slope, dual, x, box, self.implied, trust) * self._unit
        if not bound > -math.inf:
            return Outcome(Verdict.FAILED)
        if ending is not Ending.OPTIMAL:
            return Outcome(Verdict.BOUNDED, bound)
        np.maximum(self._last_used, self.solves, out=self._last_used, where=dual != 0)
        linear = partial(
            SolvedProgram.priced, self.rows, box, x, self.costs.values, dual, self._unit
        )
        return Outcome(Verdict.BOUNDED, bound, x, None, slope * self._unit, linear=linear)

    def _certified_infeasible(self) -> bool:
        rows, size = self.rows, len(self.costs.values)

        def bound_from(ray: Floats) -> float:
            nothing, x = np.zeros(size), np.zeros(size)
            return dual_bound(
                rows, nothing, ray, x, (self._lower, self._upper), self.implied, UNFINISHED
            )

        return self._highs.proves_infeasible(rows.start, rows.lower, rows.upper, bound_from)

    def _basic(self) -> tuple[Bools, Bools]:
        """Which columns are basic, and which rows are not."""
        basic = self._highs.basic_variables()
        columns, tight = np.zeros(len(self.costs.values), bool), np.ones(len(self.ids), bool)
        columns[basic[basic >= 0]] = True
        tight[-1 - basic[basic < 0]] = False
        return columns, tight


def _among(ids: Ints, ordered: Ints) -> Bools:
    if not len(ordered):
        return np.zeros(len(ids), bool)
    return np.asarray(ordered.take(ordered.searchsorted(ids), mode="clip") == ids)
