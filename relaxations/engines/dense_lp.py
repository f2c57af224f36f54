"""The incremental LP on our own simplex method, which starts far sooner than HiGHS does.

A row is never forgotten, only put to sleep, so a basis is just a list of numbers. Whatever the
method cannot settle and prove goes to HiGHS.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.limits import Deadline
from bnb.node import Outcome, Verdict
from bnb.search.linear import SolvedProgram
from relaxations.engines import simplex
from relaxations.engines.highs_lp import HighsLP
from relaxations.engines.incremental import NO_LIMIT, Costs, IncrementalLP
from relaxations.engines.safe_bound import NEGLIGIBLE, Box, dual_bound
from relaxations.engines.vertex import (
    ASLEEP,
    AWAKE,
    CLOCK,
    EFFORT,
    LIVE,
    PINNED,
    PIVOTS,
    TIGHT,
    Ledger,
    Vertex,
    move_to,
    write_codes,
)

IDLE_SOLVES = 100
"""A row that is not pinned falls asleep after so many solves without use."""
MOST_ENTRIES, MOST_TIGHT = 2**21, 1200
CALL_WORK = 60
ENTRIES_PER_WORK = 3500
_COLD = np.zeros(0, np.int32)


class DenseBasis(NamedTuple):
    owner: object
    codes: Any
    """As `move_to` takes them."""

    @property
    def nbytes(self) -> int:
        return int(self.codes.nbytes) + 170


class DenseParts(NamedTuple):
    """A `DenseLP` as kernels take it."""

    store: SparseRows
    vertex: Vertex
    book: Ledger
    cost: Floats
    typical: float
    """The median size of the costs."""
    implied: Box
    lifetime: int
    """After so many pivots, the inverse is computed anew."""


class DenseLP(IncrementalLP):
    def __init__(self, size: int, deadline: Deadline) -> None:
        super().__init__(size, deadline)
        self._own_solves = self.referrals = 0
        """The solves that were asked of this program, and those of them that went to HiGHS."""
        self._size, self._lifetime = size, 400 + 2 * size
        self._vertex = Vertex.cold(size)
        self._store = SparseRows.of([])
        self._book = Ledger._make(
            np.zeros(0, float if name in ("weight", "norm") else np.int64)
            for name in Ledger._fields
        )
        self._ids = np.zeros(0, np.int64)
        self._count = self._entries = 0
        self._token = object()
        self._latest: DenseBasis | None = None
        self._stand_in: HighsLP | None = None
        bounds = SparseRows(
            np.arange(size + 1), np.arange(size), np.ones(size), *np.zeros((2, size))
        )
        self._insert(bounds, np.full(size, -1), True)
        self._book.place[:size], self._vertex.counters[LIVE] = np.arange(size), 0

    @property
    def is_full(self) -> bool:
        """Whether a new program should take over, and so forget the rows that are asleep."""
        return self._entries > MOST_ENTRIES and self._count > 4 * self._vertex.counters[LIVE]

    @property
    def is_failing(self) -> bool:
        return self.referrals > 20 + self._own_solves / 10

    @property
    def basic_count(self) -> int:
        return int(self._vertex.counters.item(TIGHT))

    def starting_from(self, basic: Bools, tight: Bools) -> DenseLP:
        """Take the basis of the program that this one has just been made from."""
        self._move_to(2 * np.flatnonzero(np.r_[~basic, tight]).astype(np.int32), True)
        return self

    @property
    def parts(self) -> DenseParts:
        costs = self._slope, self.costs.median / self.costs.unit
        return DenseParts(
            self._store, self._vertex, self._book, *costs, self.implied, self._lifetime
        )

    def reserve(self, rows: int, entries: int) -> int:
        """Make room for so many more rows and entries. Returns the place of the next row."""
        count, entries = self._count + rows, self._entries + entries
        if count > len(self._ids) or entries > len(self._store.value):
            self._make_room(2 * count, 2 * entries)
        return self._count

    def catch_up(self, count: int, solves: int) -> None:
        """Account for a kernel that has solved `parts`, and filled it up to so many rows."""
        added, counters = count - self._count, self._vertex.counters
        self._ids[self._count : count] = np.arange(self._next_id, self._next_id + added)
        self._count, self._entries = count, self._store.start.item(count)
        self._next_id += added
        self.solves, self._own_solves = self.solves + solves, self._own_solves + solves
        self.work += counters.item(EFFORT) // ENTRIES_PER_WORK
        counters[EFFORT], self._latest, self._stand_in = 0, None, None

    @property
    def _live(self) -> Ints:
        return np.flatnonzero(self._awake(self._count))

    def _awake(self, count: int) -> Bools:
        sided = np.isfinite(self._store.upper[:count]) | np.isfinite(self._store.lower[:count])
        sided[: self._size] = False
        return np.asarray(sided & (self._book.state[:count] != ASLEEP))

    @property
    def ids(self) -> Ints:
        return self._ids[self._live]

    @property
    def pinned(self) -> Bools:
        return np.asarray(self._book.state[self._live] == PINNED)

    @property
    def rows(self) -> SparseRows:
        return self._store.select(self._awake(self._count))

    def set_cost(self, cost: Floats) -> None:
        self.costs = costs = Costs.of(cost)
        self._slope = cost / costs.unit
        self._move_to(_COLD, True)

    def _insert(self, new: SparseRows, ids: Ints, pinned: bool) -> None:
        first = self.reserve(len(new.lower), len(new.value))
        append_rows(self._store, self._book, self._vertex.counters, first, new, pinned)
        self._count, self._entries = first + len(new.lower), self._entries + len(new.value)
        self._ids[first : self._count] = ids

    def _make_room(self, count: int, entries: int) -> None:
        def grown(array: Any, size: int) -> Any:
            return np.concatenate((array, np.zeros(max(size - len(array), 0), array.dtype)))

        sizes = (count + 1, entries, entries, count, count)
        self._store = SparseRows._make(map(grown, self._store, sizes))
        self._book = Ledger._make(grown(part, count) for part in self._book)
        self._ids = grown(self._ids, count)
        tight = min(len(self._ids) - self._size, self._size, MOST_TIGHT)
        self._vertex = self._vertex.with_room(tight + 1, entries)

    def unpin(self, ids: Ints) -> None:
        self._book.state[self._live[np.isin(self.ids, ids)]] = AWAKE

    def remove(self, gone: Bools) -> None:
        """The rows lose their sides, so an old basis that wakes them does no harm."""
        slots = self._live[gone]
        self._store.lower[slots], self._store.upper[slots] = -math.inf, math.inf
        self._book.state[slots], self._book.used[slots] = AWAKE, -NO_LIMIT

    def purge(self, idle_solves: int) -> None:
        """Idle rows cost next to nothing here, and fall asleep by themselves."""

    def basis(self) -> DenseBasis:
        self._latest = DenseBasis(self._token, np.empty(self._size, np.int32))
        write_codes(self._vertex, self._latest.codes)
        return self._latest

    def restore(self, basis: object, idle_solves: int) -> None:
        ours = isinstance(basis, DenseBasis) and basis.owner is self._token
        if ours and basis is not self._latest:
            assert isinstance(basis, DenseBasis)
            self._move_to(basis.codes, self._is_worn())
            self._latest = basis

    def _is_worn(self) -> bool:
        return bool(self._vertex.counters.item(PIVOTS) > self._lifetime)

    def _move_to(self, codes: Any, afresh: bool) -> None:
        move_to(self._store, self._vertex, self._book, codes, afresh)
        self._latest = None

    def solve(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        self.solves, self._own_solves = self.solves + 1, self._own_solves + 1
        self.unbounded, self._latest, self._stand_in = False, None, None
        if self._is_worn():
            self._move_to(self.basis().codes, True)
        outcome = self._attempt(lower, upper, cutoff, iterations)
        if outcome is None:
            self._move_to(self.basis().codes, True)
            outcome = self._attempt(lower, upper, math.inf, iterations)
        if outcome is None and iterations == NO_LIMIT and not self.deadline.expired():
            self._move_to(_COLD, True)
            outcome = self._attempt(lower, upper, math.inf, iterations)
            outcome = outcome or self._refer(lower, upper, cutoff)
        return outcome or Outcome(Verdict.FAILED)

    def _attempt(self, lower: Floats, upper: Floats, cutoff: float, limit: int) -> Outcome | None:
        unit, counters = self.costs.unit, self._vertex.counters
        ending, bound, x, slope, tight, dual = solve_dense(
            self.parts, (lower, upper), self.stop_at(cutoff, unit), limit
        )
        self.work += CALL_WORK + counters.item(EFFORT) // ENTRIES_PER_WORK
        counters[EFFORT] = 0
        if ending == simplex.OPTIMAL:
            linear = partial(self._solved, self._count, (lower, upper), x, tight, dual)
            return Outcome(Verdict.BOUNDED, bound * unit, x, None, slope * unit, linear=linear)
        if ending == simplex.INFEASIBLE:
            return Outcome(Verdict.INFEASIBLE) if bound > 0 else None
        bound *= unit
        proven = bound >= cutoff or (limit < NO_LIMIT and bound > -math.inf)
        return Outcome(Verdict.BOUNDED, bound) if proven else None

    def _solved(self, count: int, box: Box, x: Floats, tight: Ints, dual: Floats) -> SolvedProgram:
        """An earlier solve, when there were so many constraints, as plugins are shown it."""
        chosen, duals = self._awake(count), np.zeros(count)
        chosen[tight], duals[tight] = True, dual
        rows, costs = self._store.select(chosen), self.costs
        return SolvedProgram.priced(rows, box, x, costs.values, duals[chosen] * costs.unit)

    def _refer(self, lower: Floats, upper: Floats, cutoff: float) -> Outcome:
        self.referrals += 1
        self._stand_in = program = HighsLP.after(self)
        outcome = program.solve(lower, upper, cutoff)
        self.unbounded, self.work = program.unbounded, program.work
        return outcome

    def tableau(self, columns: Ints) -> list[Floats]:
        if (solver := self._stand_in) is not None:
            # It holds the rows of its solve, and others may have come or gone since.
            ids = self.ids
            _, here, there = np.intersect1d(ids, solver.ids, return_indices=True)
            found = solver.tableau(columns)
            weights = np.zeros((len(found), len(ids)))
            for line, row in zip(weights, found, strict=True):
                line[here] = row[there]
            return list(weights)
        places = self._book.place[self._live]
        basic = columns[self._book.place[columns] < 0]
        lines = self._vertex.inverse[self._vertex.line[basic]]
        return list(lines[:, np.maximum(places - self._size, 0)] * (places >= 0))


@kernel
def append_rows(
    store: SparseRows, book: Ledger, counters: Ints, first: int, new: SparseRows, pinned: bool
) -> None:
    for i in range(len(new.lower)):
        c, length = first + i, 1e-12
        end = store.start[c]
        for k in range(new.start[i], new.start[i + 1]):
            store.column[end], store.value[end] = new.column[k], new.value[k]
            length += new.value[k] * new.value[k]
            end += 1
        store.start[c + 1], store.lower[c], store.upper[c] = end, new.lower[i], new.upper[i]
        book.place[c], book.used[c], book.weight[c] = -1, counters[CLOCK], length
        book.norm[c] = length
        book.state[c] = PINNED if pinned else AWAKE
        book.live[counters[LIVE]] = c
        counters[LIVE] += 1


@kernel(allocates=True)
def solve_dense(
    lp: DenseParts, box: Box, cutoff: float, limit: int
) -> tuple[int, float, Floats, Floats, Ints, Floats]:
    """The ending, proven bound, point and reduced costs; the tight rows and their multipliers.

    An optimum that its multipliers do not prove counts as stopped.
    """
    store, v, book, cost, typical, _, _ = lp
    size = len(cost)
    for j in range(size):
        store.lower[j], store.upper[j] = box[0][j], box[1][j]
    v.counters[CLOCK] += 1
    ending, culprit = simplex.optimise(store, v, book, cost, cutoff, limit, IDLE_SOLVES)
    refuted = ending == simplex.INFEASIBLE
    count = v.counters[TIGHT] + refuted
    x, slope = np.empty(size), np.empty(size)
    slots, dual = np.empty(count, np.int64), np.empty(count)
    if ending == simplex.LOST:
        return ending, -math.inf, x, slope, slots, dual
    for j in range(size):
        x[j] = 0.0 if refuted else v.x[j]
    for r in range(count):
        slots[r], dual[r] = v.active[size + r] if r < v.counters[TIGHT] else culprit, v.steps[r]
    count -= refuted and culprit < size
    enough = 0.0 if refuted else v.x[size] - 1e-7 * (abs(v.x[size]) + typical)
    bound = _prove(lp, box, slots[:count], dual[:count], x, slope, not refuted, enough)
    if ending == simplex.OPTIMAL and not bound > enough:
        ending = simplex.STOPPED
    return ending, bound, x, slope, slots[:count], dual[:count]


@kernel(allocates=True)
def _prove(
    lp: DenseParts,
    box: Box,
    slots: Ints,
    dual: Floats,
    x: Floats,
    slope: Floats,
    priced: bool,
    enough: float,
) -> float:
    """`safe_bound.refined_bound`, with the inverse for its corrections. Fills in `slope`."""
    store, v, count = lp.store, lp.vertex, len(slots)
    largest, entries = 0.0, 0
    for r in range(count):
        largest = max(largest, abs(dual[r]))
        entries += store.start[slots[r] + 1] - store.start[slots[r]]
    start, column = np.empty(count + 1, np.int64), np.empty(entries, np.int64)
    rows = SparseRows(start, column, np.empty(entries), np.empty(count), np.empty(count))
    tail, bound = np.empty(count), -math.inf
    for r in range(count):
        tail[r] = 0.0
    for turn, share in enumerate((1e-14, *NEGLIGIBLE)):
        for i in range(v.counters[TIGHT] if turn else 0):
            # A large reduced cost of a basic column is no error: it is what a Farkas ray prices.
            error = slope[v.basic[i]]
            for r in range(v.counters[TIGHT] if 0 < abs(error) < 1e-6 * largest else 0):
                tail[r] += error * v.inverse[i, r]
        start[0] = entries = 0
        for r in range(count):
            c, total = slots[r], dual[r] + tail[r]
            kept = abs(total) >= share * largest and total != 0
            dual[r], tail[r] = total * kept, ((dual[r] - total) + tail[r]) * kept
            for k in range(store.start[c], store.start[c + 1] if kept else 0):
                column[entries], rows.value[entries] = store.column[k], store.value[k]
                entries += 1
            start[r + 1], rows.lower[r], rows.upper[r] = entries, store.lower[c], store.upper[c]
        for j in range(len(x)):
            slope[j] = lp.cost[j] * priced
        v.counters[EFFORT] += 40 * len(x) + 30 * entries
        bound = dual_bound(rows, slope, dual, tail, x, box, lp.implied)
        if bound > enough:
            break
    return bound
