"""The polyhedral outer approximation of a convex model: one LP that all nodes share."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.problem import PresolvedModel
from bnb.reformulation.lifted.propagation import Propagator
from relaxations.engines.dense_lp import DenseBasis, DenseLP
from relaxations.engines.highs import Highs
from relaxations.engines.highs_lp import Basis, HighsLP
from relaxations.engines.incremental import NO_LIMIT
from relaxations.engines.sifting import SiftedHighs, suits_sifting
from relaxations.minlp.probing import presolve
from relaxations.minlp.tangents import Tangents, find_switches

LARGEST_DENSE, DENSE_AFTER = 5000, 60_000
"""Up to so many columns, and after so much work, the LP is solved on a dense inverse."""
MOST_BASIC = 700
"""With more basic columns, HiGHS's sparse factors are quicker."""
FEW_INTEGERS = 20
LARGEST_IMPLIED = 1e5
"""Over a longer way, rounding alone would spoil a bound."""


class Approximation:
    def __init__(self, problem: PresolvedModel, deadline: Deadline) -> None:
        self._perspective = problem.perspective
        self._restricted = False
        self._load(problem.lifted, deadline)

    def _load(self, given: Lifted, deadline: Deadline, again: bool = False) -> None:
        presolved = presolve(given, deadline)
        self.lifted = lifted = presolved.lifted
        self.implications = presolved.implications
        self._feasible, self.propagator = presolved.feasible, presolved.propagator
        self._switches = find_switches(lifted, self.implications if self._perspective else None)
        self.assumed = None
        if lifted.assumed:
            from relaxations.minlp.assumed import AssumedRows

            self.assumed = AssumedRows(lifted.assumed, len(lifted.lower))
        self.is_linear = not len(lifted.absorbing) and not lifted.assumed
        matrix = lifted.matrix.copy()
        if again:
            matrix.data[((lifted.lower == 0) & (lifted.upper == 0))[matrix.indices]] = 0.0
        matrix.eliminate_zeros()
        with np.errstate(invalid="ignore"):
            least = matrix.maximum(0) @ lifted.lower + matrix.minimum(0) @ lifted.upper
            most = matrix.maximum(0) @ lifted.upper + matrix.minimum(0) @ lifted.lower
        binding = ~((least >= lifted.row_lower) & (most <= lifted.row_upper))
        rows = SparseRows.from_csr(
            matrix[binding], lifted.row_lower[binding], lifted.row_upper[binding]
        )
        sifted = self.is_linear and lifted.is_convex and suits_sifting(lifted.cost, len(rows.lower))
        engine = SiftedHighs if sifted else Highs
        self.lp: HighsLP | DenseLP = HighsLP.of(lifted.cost, rows, deadline, engine=engine)
        fits = lifted.is_convex and len(lifted.cost) <= LARGEST_DENSE
        self._dense_from = DENSE_AFTER if fits else math.inf
        self._many_integers = np.count_nonzero(lifted.integer) > FEW_INTEGERS
        self._local: list[int] = []
        loose = (lifted.upper - lifted.lower > LARGEST_IMPLIED).any()
        self._confined = sys.float_info.max if loose else -math.inf
        self._kept = (np.zeros(0),) * 4
        self.finder = Tangents(lifted, self._switches)
        self._inside = interior_point(lifted.lower, lifted.upper)
        if self._feasible:
            self.touch(self._inside)
            for end in (lifted.lower, lifted.upper):
                self.touch(np.where(np.abs(end) < 1e4, end, self._inside))

    def narrow_to(self, lower: Floats, upper: Floats) -> None:
        """Probe again within smaller bounds, and make a new LP, which keeps the tangents."""
        old, dense_from = self.lp, self._dense_from
        tangents = old.added_rows.select(~old.pinned[old.is_added])
        self._load(replace(self.lifted, lower=lower, upper=upper), old.deadline, again=True)
        self.lp.solves, self.lp.work, self._dense_from = old.solves, old.work, dense_from
        if not self.is_linear:
            self.lp.add(tangents)

    @property
    def prefers_tangents(self) -> bool:
        """To Ipopt, at whole points. A short run on a small model can afford its exact digits."""
        small = not self._many_integers and isinstance(self.lp, HighsLP)
        return self.lifted.is_convex and not small

    def choose_engine(self) -> None:
        """Leave HiGHS once the run is long enough to repay compiling our own simplex method."""
        lp = self.lp
        if isinstance(lp, HighsLP):
            if lp.work >= self._dense_from and len(lp.duals):
                basic, tight = lp.basic()
                if np.count_nonzero(basic) <= MOST_BASIC:
                    self.lp = DenseLP.after(lp).starting_from(basic, tight)
                else:
                    self._dense_from = 2 * lp.work
        elif lp.is_failing or lp.basic_count > 1.3 * MOST_BASIC:
            self.lp, self._dense_from = HighsLP.after(lp), math.inf
        elif lp.is_full:
            self.lp = DenseLP.after(lp)

    @contextmanager
    def restricted(self, rows: SparseRows) -> Iterator[None]:
        ids = self.lp.add(rows.copy(), pinned=True)
        self._restricted = True
        try:
            yield
        finally:
            self._restricted = False
            self.lp.remove(np.isin(self.lp.ids, ids))

    def box(self, lower: Floats, upper: Floats, keep: bool = False) -> tuple[Floats, Floats] | None:
        """Propagation goes on from the box that was last kept, if the new one lies within it."""
        size, (asked_lower, asked_upper, low, high) = len(lower), self._kept
        within = size == len(asked_lower) and not np.count_nonzero(
            (lower < asked_lower) | (upper > asked_upper)
        )
        if not within:
            low, high = self.lifted.lower, self.lifted.upper
        low, high = low.copy(), high.copy()
        own_low, own_high = low[:size], high[:size]
        changed = ((lower > own_low) | (upper < own_high)).nonzero()[0]
        np.maximum(own_low, lower, out=own_low)
        np.minimum(own_high, upper, out=own_high)
        if self.lifted.as_given and self.is_linear:  # the bound is to be that of the plain LP
            changed = changed[own_low[changed] > own_high[changed]]
        if not (self._feasible and self.tighten(low, high, changed)):
            return None
        if keep:
            self._kept = lower.copy(), upper.copy(), low.copy(), high.copy()
        return low, high

    def tighten(self, lower: Floats, upper: Floats, changed: Ints) -> bool:
        return self.propagator.tighten(lower, upper, changed)

    def confine(self, objective: float) -> None:
        """Tell the LP what bounds the rows imply for solutions not much worse than this."""
        if objective > self._confined:
            return
        room = 0.1 * abs(objective) + 1e-6
        self._confined = objective - 3 * room
        box = self.lifted.lower.copy(), self.lifted.upper.copy()
        if self.tighten_below(objective + room, *box):
            lower, upper = (np.abs(end) < LARGEST_IMPLIED for end in box)
            self.lp.implied = np.where(lower, box[0], -np.inf), np.where(upper, box[1], np.inf)

    def tighten_below(self, objective: float, lower: Floats, upper: Floats) -> bool:
        """Propagate in place, for the solutions of at most this value. False if there is none."""
        lifted = self.lifted
        limited = replace(
            lifted,
            matrix=sparse.vstack(
                [lifted.matrix, sparse.csr_array(lifted.cost[None])], format="csr"
            ),
            row_lower=np.append(lifted.row_lower, -np.inf),
            row_upper=np.append(lifted.row_upper, objective - lifted.offset),
        )
        return Propagator(limited).tighten(lower, upper)

    def hold(self, rows: tuple[Row, ...]) -> None:
        if rows is not self.lp.asked:
            self.lp.hold(rows)
            self._local = [id_ for row, id_ in self.lp.held.items() if row.local]

    def basis(self) -> Basis | DenseBasis | None:
        """None under local cuts, which a basis must not carry to other nodes."""
        return None if self._local else self.lp.basis()

    def cut_off(self, x: Floats, absolute: float, relative: float) -> bool:
        """Add tangents to the pieces that `x` misses by more than this. False if there are none."""
        added = len(self.lp.add(self.finder.at(x, absolute, relative)))
        if self.assumed is not None:
            added += len(self.lp.add(self.assumed.tangents(x, self._inside, absolute)))
        return added > 0

    def touch(self, x: Floats) -> None:
        """Add the tangents at `x` to all pieces."""
        self.cut_off(x, -math.inf, 0.0)

    def solve_lp(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        outcome = self.lp.solve(lower, upper, cutoff - self.lifted.offset, iterations)
        outcome.bound += self.lifted.offset
        return outcome

    def nearest(self, cost: Floats, lower: Floats, upper: Floats) -> Floats | None:
        self.lp.set_cost(cost)
        try:
            for _ in range(5):
                x = self.lp.solve(lower, upper).x
                if x is None or not self.cut_off(x, 1e-4, 1e-3):
                    break
        finally:
            self.lp.set_cost(self.lifted.cost)
        return x

    def perspective_cuts(self, x: Floats) -> SparseRows:
        switched = self.lifted.pieces.out[np.diff(self._switches.start) > 0]
        rows = self.finder.at(x, 1e-6, 1e-3)
        return rows.select(np.isin(rows.column[rows.start[:-1]], switched))

    def rows(self) -> SparseRows:
        rows, local = self.lp.rows.copy(), np.isin(self.lp.ids, self._local)
        rows.lower[local], rows.upper[local] = -np.inf, np.inf
        return rows

    def tableau(self, columns: Ints) -> list[Floats]:
        return self.lp.tableau(columns)


def interior_point(lower: Floats, upper: Floats) -> Floats:
    """A point of moderate size, strictly inside the box where it has width."""
    margin = np.minimum((upper - lower) / 2, 1.0)
    return np.asarray(np.clip(0.0, lower + margin, upper - margin))
