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
from relaxations.engines.safe_bound import Box, dual_bound, refined_bound
from relaxations.engines.simplex import CLOCK, EFFORT, LIVE, PIVOTS, Ledger, Vertex

IDLE_SOLVES = 100
"""A row that is not pinned falls asleep after so many solves without use."""
MOST_ENTRIES = 2**21
CALL_WORK = 60
ENTRIES_PER_WORK = 3500
_COLD = np.zeros(0, np.int32)


class DenseBasis(NamedTuple):
    owner: object
    codes: Any
    """As `simplex.move_to` takes them."""

    @property
    def nbytes(self) -> int:
        return int(self.codes.nbytes) + 170


class DenseLP(IncrementalLP):
    def __init__(self, size: int, deadline: Deadline) -> None:
        super().__init__(size, deadline)
        self._own_solves = self.referrals = 0
        """The solves that were asked of this program, and those of them that went to HiGHS."""
        self._size = size
        width = size + 8 - size % 8
        self._vertex = Vertex(
            np.zeros((size + 1, width + 8 * (width % 64 == 0))), np.zeros(size + 1),
            np.arange(size), np.zeros(size), np.ones(size), np.zeros((3, width + 8)),
            np.zeros(width + 8, np.int64), np.zeros(5, np.int64),
        )  # fmt: skip
        self._store = SparseRows.of([])
        self._book = Ledger._make(
            np.zeros(0, float if name == "weight" else np.int64) for name in Ledger._fields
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

    @property
    def is_full(self) -> bool:
        """Whether a new program should take over, and so forget the rows that are asleep."""
        return self._entries > MOST_ENTRIES and self._count > 4 * self._vertex.counters[LIVE]

    @property
    def is_failing(self) -> bool:
        return self.referrals > 20 + self._own_solves / 10

    @property
    def _live(self) -> Ints:
        return np.flatnonzero(self._awake(self._count))

    def _awake(self, count: int) -> Bools:
        sided = np.isfinite(self._store.upper[:count]) | np.isfinite(self._store.lower[:count])
        sided[: self._size] = False
        return np.asarray(sided & (self._book.state[:count] != simplex.ASLEEP))

    @property
    def ids(self) -> Ints:
        return self._ids[self._live]

    @property
    def pinned(self) -> Bools:
        return np.asarray(self._book.state[self._live] == simplex.PINNED)

    @property
    def rows(self) -> SparseRows:
        return self._store.select(self._awake(self._count))

    def set_cost(self, cost: Floats) -> None:
        self.costs = costs = Costs.of(cost)
        self._slope = cost / costs.unit
        self._move_to(_COLD, True)

    def _insert(self, new: SparseRows, ids: Ints, pinned: bool) -> None:
        count, entries = self._count + len(new.lower), self._entries + len(new.value)
        if count > len(self._ids) or entries > len(self._store.value):
            self._make_room(2 * count, 2 * entries)
        _append(self._store, self._book, self._vertex.counters, self._count, new, pinned)
        self._ids[self._count : count] = ids
        self._count, self._entries = count, entries

    def _make_room(self, count: int, entries: int) -> None:
        def grown(array: Any, size: int) -> Any:
            return np.concatenate((array, np.zeros(max(size - len(array), 0), array.dtype)))

        sizes = (count + 1, entries, entries, count, count)
        self._store = SparseRows._make(map(grown, self._store, sizes))
        self._book = Ledger._make(grown(part, count) for part in self._book)
        self._ids = grown(self._ids, count)

    def unpin(self, ids: Ints) -> None:
        self._book.state[self._live[np.isin(self.ids, ids)]] = simplex.AWAKE

    def remove(self, gone: Bools) -> None:
        """The rows lose their sides, so an old basis that wakes them does no harm."""
        slots = self._live[gone]
        self._store.lower[slots], self._store.upper[slots] = -math.inf, math.inf
        self._book.state[slots], self._book.used[slots] = simplex.AWAKE, -NO_LIMIT

    def purge(self, idle_solves: int) -> None:
        """Idle rows cost next to nothing here, and fall asleep by themselves."""

    def basis(self) -> DenseBasis:
        self._latest = DenseBasis(self._token, _codes(self._vertex.active, self._vertex.way))
        return self._latest

    def restore(self, basis: object, idle_solves: int) -> None:
        ours = isinstance(basis, DenseBasis) and basis.owner is self._token
        if ours and basis is not self._latest:
            assert isinstance(basis, DenseBasis)
            self._move_to(basis.codes, self._is_worn())
            self._latest = basis

    def _is_worn(self) -> bool:
        return bool(self._vertex.counters.item(PIVOTS) > 400 + 2 * self._size)

    def _move_to(self, codes: Any, afresh: bool) -> None:
        simplex.move_to(self._store, self._vertex, self._book, codes, afresh)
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
        stop = self._stop_at(cutoff, unit)
        ending, bound, value, x, slope, tight, dual = _solve(
            self._store, self._vertex, self._book, self._slope, (lower, upper), self.implied,
            stop, limit,
        )  # fmt: skip
        self.work += CALL_WORK + counters.item(EFFORT) // ENTRIES_PER_WORK
        counters[EFFORT] = 0
        solved, refuted = ending == simplex.OPTIMAL, ending == simplex.INFEASIBLE
        enough = self.costs.enough(value * unit) / unit if solved else 0.0 if refuted else -math.inf
        if not bound > enough and ending != simplex.LOST:
            cost = self._slope * (not refuted)
            bound, slope = self._refined(cost, tight, dual, x, (lower, upper), enough)
        if solved and bound > enough:
            linear = partial(self._solved, self._count, (lower, upper), x, tight, dual)
            return Outcome(Verdict.BOUNDED, bound * unit, x, None, slope * unit, linear=linear)
        if refuted:
            return Outcome(Verdict.INFEASIBLE) if bound > 0 else None
        bound *= unit
        proven = bound >= cutoff or (limit < NO_LIMIT and bound > -math.inf)
        return Outcome(Verdict.BOUNDED, bound) if proven else None

    def _refined(
        self, cost: Floats, tight: Ints, dual: Floats, x: Floats, box: Box, enough: float
    ) -> tuple[float, Floats]:
        """The safe bound and the reduced costs, after refining the multipliers in place."""
        chosen, order = np.zeros(self._count, bool), tight.argsort()
        chosen[tight], places = True, self._book.place[tight[order]]
        basic = np.flatnonzero(self._book.place[: self._size] < 0)

        def correction(slope: Floats) -> Floats:
            return np.asarray((slope[basic] @ self._vertex.inverse[basic])[places] * (places >= 0))

        rows, ordered = self._store.select(chosen), dual[order]
        answer = refined_bound(rows, cost, ordered, x, (box, self.implied), correction, enough)
        dual[order] = ordered
        return answer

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
        return list(self._vertex.inverse[basic][:, places] * (places >= 0))


@kernel
def _append(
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
        book.state[c] = simplex.PINNED if pinned else simplex.AWAKE
        book.live[counters[LIVE]] = c
        counters[LIVE] += 1


@kernel(allocates=True)
def _codes(active: Ints, way: Floats) -> Any:
    codes = np.empty(len(active), np.int32)
    for e in range(len(active)):
        codes[e] = 2 * active[e] + (way[e] < 0)
    return codes


@kernel(allocates=True)
def _solve(
    store: SparseRows,
    v: Vertex,
    book: Ledger,
    cost: Floats,
    box: Box,
    implied: Box,
    cutoff: float,
    limit: int,
) -> tuple[int, float, float, Floats, Floats, Ints, Floats]:
    """The ending, proven bound, value, point and reduced costs; the tight rows and their duals."""
    size = len(cost)
    for j in range(size):
        store.lower[j], store.upper[j] = box[0][j], box[1][j]
    v.counters[CLOCK] += 1
    ending, culprit = simplex.optimise(store, v, book, cost, cutoff, limit, IDLE_SOLVES)
    x, slope = np.empty(size), np.empty(size)
    slots, dual = np.empty(size + 1, np.int64), np.empty(size + 1)
    if ending == simplex.LOST:
        return ending, -math.inf, 0.0, x, slope, slots, dual
    for j in range(size):
        x[j], slope[j] = (0.0, 0.0) if ending == simplex.INFEASIBLE else (v.x[j], cost[j])
    count = entries = 0
    for e in range(size + 1):
        c = v.active[e] if e < size else culprit
        if c >= size and v.scratch[2, e] != 0:
            slots[count], dual[count] = c, v.scratch[2, e]
            entries += store.start[c + 1] - store.start[c]
            count += 1
    start, column = np.empty(count + 1, np.int64), np.empty(entries, np.int64)
    tight = SparseRows(start, column, np.empty(entries), np.empty(count), np.empty(count))
    start[0] = entries = 0
    for i in range(count):
        c = slots[i]
        for k in range(store.start[c], store.start[c + 1]):
            column[entries], tight.value[entries] = store.column[k], store.value[k]
            entries += 1
        start[i + 1], tight.lower[i], tight.upper[i] = entries, store.lower[c], store.upper[c]
    bound = dual_bound(tight, slope, dual[:count], dual[:0], x, box, implied)
    return ending, bound, v.x[size], x, slope, slots[:count], dual[:count]
