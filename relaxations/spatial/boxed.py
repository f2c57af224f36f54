"""The outer approximation, with envelopes for the present box and bounds for the incumbent."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints
from bnb.node import Outcome, Subproblem, Verdict
from bnb.reformulation.lifted.propagation import Propagator
from bnb.search.point import Context
from relaxations.engines.incremental import NO_LIMIT, among
from relaxations.minlp.approximation import interior_point
from relaxations.minlp.outer import OuterApproximation
from relaxations.spatial.envelopes import Box, envelopes
from relaxations.spatial.obbt import shrinkage, tighten_by_lp

SLACK = 1e-7
"""Solutions worse than the incumbent by more than this share are given up."""
FEW_TERMS = 60
"""With no more terms, a new box gets all their envelopes at once, and not just those missed."""
ROOT_PASSES = 8
ROOT_WORK = 800_000
"""What tightening the root may take at a time, in the units of `bnb.search.budget`."""
NO_IDS = np.zeros(0, np.int64)


class BoxedApproximation(OuterApproximation):
    def __init__(self, context: Context) -> None:
        self._box: Box | None = None
        self._envelopes = NO_IDS
        """Their ids, which rise."""
        super().__init__(context)
        lifted, terms = self.lifted, self.lifted.terms
        self.at_root = False
        self.limit = math.inf
        """Bounds and envelopes may leave out solutions above this value."""
        self._with_cost = Propagator(
            replace(
                lifted,
                matrix=sparse.vstack([lifted.matrix, sparse.csr_array(lifted.cost[None])], "csr"),
                row_lower=np.append(lifted.row_lower, -np.inf),
                row_upper=np.append(lifted.row_upper, np.inf),
            )
        )
        self._priced = lifted.cost.nonzero()[0][:1]
        self._all, self._none = (np.full(len(terms.out), choice) for choice in (True, False))
        self._arguments = np.unique(np.r_[terms.first, terms.second, lifted.choices.member])
        self._tightened_at: float | None = None
        self._tightening = 0
        self._exhausted = not self._feasible

    def choose_engine(self) -> None:
        """HiGHS stays, since only its bases bring back the envelopes that they rest on."""

    def limit_to(self, value: float) -> None:
        """Give up what is above this value, or worse than the incumbent."""
        objective = self._context.objective
        self.limit = min(value, objective + SLACK * (abs(objective) + 1e-2))
        self._with_cost.network.row_upper[-1] = self.limit - self.lifted.offset

    def limited(self, outcome: Outcome) -> Outcome:
        """What an outcome proves, given that solutions above the limit were left out."""
        if outcome.verdict is Verdict.INFEASIBLE and self.limit < math.inf:
            return Outcome(Verdict.BOUNDED, self.limit)
        outcome.bound = min(outcome.bound, self.limit)
        return outcome

    def tighten(self, lower: Floats, upper: Floats, changed: Ints) -> bool:
        seeds = np.concatenate((changed, self._priced))
        return not self._exhausted and self._with_cost.tighten(lower, upper, seeds)

    def enter(self, box: Box, kept: Ints = NO_IDS, near: Floats | None = None) -> None:
        """Drop all envelopes but the `kept`, and start on those of this box."""
        if len(self._envelopes):
            ids = self.lp.ids
            self.lp.remove(among(ids, self._envelopes) & ~among(ids, kept))
        self._box, self._envelopes, self.at_root = (box[0].copy(), box[1].copy()), kept, False
        every = near is None or len(self._all) <= FEW_TERMS
        self._envelop(interior_point(*box) if near is None else np.clip(near, *box), every, 1e-7)

    def envelopes_in(self, basis: Any) -> Ints:
        return NO_IDS if basis is None else self._envelopes[among(self._envelopes, basis.tight)]

    def _envelop(self, x: Floats, every: bool, tolerance: float) -> bool:
        if self._box is None or not len(self._all):
            return False
        lifted, wanted = self.lifted, self._all if every else self._none
        ids = self.lp.add(
            SparseRows(*envelopes(lifted.terms, lifted.integer, self._box, x, wanted, tolerance))
        )
        self._envelopes = np.concatenate((self._envelopes, ids))
        return len(ids) > 0

    def cut_off(self, x: Floats, absolute: float, relative: float) -> bool:
        curved = not self.is_linear and super().cut_off(x, absolute, relative)
        return self._envelop(x, False, max(absolute, relative)) or curved

    def touch(self, x: Floats) -> None:
        """Add the tangents at `x` to all pieces."""
        if not self.is_linear:
            super().cut_off(x, -math.inf, 0.0)

    def _move_to(self, lower: Floats, upper: Floats) -> None:
        box = self._box
        if box is None or np.count_nonzero((lower < box[0]) | (upper > box[1])):
            self.enter((lower, upper))
        elif np.count_nonzero((lower != box[0]) | (upper != box[1])):
            self._box, self.at_root = (lower.copy(), upper.copy()), False

    def solve_lp(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        self._move_to(lower, upper)
        return super().solve_lp(lower, upper, cutoff, iterations)

    def nearest(self, cost: Floats, lower: Floats, upper: Floats) -> Floats | None:
        self._move_to(lower, upper)
        return super().nearest(cost, lower, upper)

    _has_falling_ray = False
    """Rays are sought from single solutions instead, since terms and choices may block them."""

    def _after_unbounded_lp(self, lower: Floats, upper: Floats, cutoff: float) -> Outcome:
        """Far tangents may yet bound it. If not, the answer is any point, with no bound."""
        near = np.clip(0.0, lower, upper)
        for reach in (1.0, -1.0, 30.0, -30.0, 1e3, -1e3):
            far = np.clip(near + reach, lower, upper)
            self._envelop(far, True, 0.0)
            self.touch(far)
        outcome = self.solve_lp(lower, upper, cutoff)
        if not self.lp.unbounded:
            return outcome
        if not self.is_linear:
            return super()._after_unbounded_lp(lower, upper, cutoff)
        self.lp.set_cost(np.zeros(len(lower)))
        outcome = self.lp.solve(lower, upper)
        self.lp.set_cost(self.lifted.cost)
        infeasible = outcome.verdict is Verdict.INFEASIBLE
        return outcome if infeasible else Outcome(Verdict.BOUNDED, -math.inf, outcome.x)

    def rows(self) -> SparseRows:
        rows = super().rows()
        rows.upper[among(self.lp.ids, NO_IDS if self.at_root else self._envelopes)] = np.inf
        return rows

    def tighten_root(self, node: Subproblem) -> None:
        """Tighten the bounds of all nodes by LP: at first, and for a better incumbent."""
        lifted, objective, last = self.lifted, self._context.objective, self._tightened_at
        if not len(self._arguments) or self._exhausted:
            return
        if last is not None and not objective < last - 1e-3 * abs(objective):
            return
        allowed = ROOT_WORK
        if last is not None and last < math.inf:
            allowed = min(allowed, self.work // 4 - self._tightening)
            if allowed < len(self._arguments) * self.solve_work:
                return
        self._tightened_at, first = objective, self.lp.work
        self.limit_to(math.inf)
        self.hold(node.rows if node.depth == 0 else ())
        row = sparse.csr_array(lifted.cost[None])
        side = np.array([self.limit - lifted.offset])
        ids = self.lp.add(SparseRows.from_csr(row, None, side), pinned=True) if row.nnz else NO_IDS
        self._exhausted = not self._passes(first + allowed)
        self.lp.remove(among(self.lp.ids, ids))
        self.lp.set_cost(lifted.cost)
        self._tightening += self.lp.work - first

    def _passes(self, most_work: int) -> bool:
        """False if no solution within the limit is left."""
        lifted, deadline = self.lifted, self._context.deadline
        box, everything = (lifted.lower, lifted.upper), np.arange(len(lifted.lower))
        columns = self._arguments[(box[1] - box[0] > lifted.integer)[self._arguments]]

        def minimise(cost: Floats) -> Outcome | None:
            if self.lp.work >= most_work or deadline.expired():
                return None
            self._move_to(*box)
            self.lp.set_cost(cost)
            outcome = self.lp.solve(*box)
            if outcome.x is not None:
                self.lp.purge(50)
                self.cut_off(outcome.x, 1e-4, 1e-3)
            return outcome

        for _ in range(ROOT_PASSES):
            before = box[0].copy(), box[1].copy()
            if not self.tighten(*box, everything):
                return False
            self.enter(box)
            if not tighten_by_lp(box, columns, lifted.integer, minimise):
                return False
            if shrinkage(before, box, columns) < 0.1:
                break
        return self.tighten(*box, everything)
