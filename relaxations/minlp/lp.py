"""An LP in HiGHS that gains and loses rows at nearly every solve.

It differs from `relaxations.highs` in keeping its rows in plain arrays, in ageing them, and in
stopping at a cutoff; its bounds rest on the same argument, that of `relaxations.duality`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import highspy
import numba
import numpy as np
from scipy import sparse

from bnb.common import Bools, Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome, Verdict
from bnb.problems.model.convex.subsolver import Inequalities
from relaxations.duality import FREE_COLUMN, ROUNDING

Status = highspy.HighsModelStatus
NO_LIMIT = 2**31 - 1
ITERATIONS_PER_SLICE = 5000
"""HiGHS returns this often, so that Ctrl-C is seen."""


class Rows(NamedTuple):
    """`lower ≤ value·x[index] ≤ upper`, row i occupying `start[i]:start[i + 1]`."""

    start: Ints
    index: Ints
    value: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def of(matrix: Any, lower: Floats, upper: Floats) -> Rows:
        start, index = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return Rows(start, index, matrix.data, lower, upper)

    def inequalities(self, columns: int) -> Inequalities:
        parts = (self.value.copy(), self.index.copy(), self.start.copy())
        matrix = sparse.csr_array(parts, shape=(len(self.lower), columns))
        matrix.sum_duplicates()
        return Inequalities(matrix, self.lower, self.upper)


class ChangingProgram:
    def __init__(self, cost: Floats, rows: Rows, deadline: Deadline) -> None:
        self._highs = highspy.Highs()
        self._options: dict[str, Any] = {}
        self._set(output_flag=False, presolve="off", solver="simplex", small_matrix_value=1e-12)
        self._set(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
        self._set(simplex_dual_edge_weight_strategy=1)
        self._deadline = deadline
        self._lower, self._upper = np.zeros(len(cost)), np.zeros(len(cost))
        self._highs.addVars(len(cost), self._lower, self._upper)
        self.set_cost(cost)
        self.rows = Rows(np.zeros(1, np.int64), np.zeros(0, np.int64), *np.zeros((3, 0)))
        self.tags = np.zeros(0, np.int64)
        """What the caller said of each row when adding it."""
        self.idle = np.zeros(0, np.int64)
        """For how many solves each row has had no multiplier."""
        self.add(rows, 0)
        self.unbounded = False
        self.solves = self.iterations = 0

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                self._options[name] = value
                self._highs.setOptionValue(name, value)

    def set_cost(self, cost: Floats) -> None:
        sizes = np.abs(cost[cost != 0])
        self._unit = max(float(np.median(sizes)), sizes.max() * 1e-6) if len(sizes) else 1.0
        self._cost = cost
        columns = np.arange(len(cost), dtype=np.int32)
        self._highs.changeColsCost(len(cost), columns, cost / self._unit)

    def add(self, new: Rows, tags: int | Ints) -> None:
        count, old = len(new.lower), self.rows
        if not count:
            return
        start, index = new.start[:-1].astype(np.int32), new.index.astype(np.int32)
        scale = _row_scales(new)
        values = new.value * np.repeat(scale, new.start[1:] - new.start[:-1])
        sides = np.minimum(new.lower * scale, 1e19), np.maximum(new.upper * scale, -1e19)
        self._highs.addRows(count, *sides, len(index), start, index, values)
        self.rows = Rows(
            np.concatenate((old.start, old.start[-1] + new.start[1:])),
            np.concatenate((old.index, new.index)),
            np.concatenate((old.value, values)),
            np.concatenate((old.lower, sides[0])),
            np.concatenate((old.upper, sides[1])),
        )
        self.tags = np.concatenate((self.tags, np.full(count, tags)))
        self.idle = np.concatenate((self.idle, np.zeros(count, np.int64)))

    def remove(self, gone: Bools) -> None:
        if not gone.any():
            return
        places = np.flatnonzero(gone).astype(np.int32)
        self._highs.deleteRows(len(places), places)
        rows, kept = self.rows, ~gone
        lengths = rows.start[1:] - rows.start[:-1]
        entries = np.repeat(kept, lengths)
        start = np.concatenate((rows.start[:1], np.cumsum(lengths[kept])))
        self.rows = Rows(
            start, rows.index[entries], rows.value[entries], rows.lower[kept], rows.upper[kept]
        )
        self.tags, self.idle = self.tags[kept], self.idle[kept]

    def solve(
        self, lower: Floats, upper: Floats, cutoff: float = math.inf, iterations: int = NO_LIMIT
    ) -> Outcome:
        """The outcome has no point if the solve was stopped, by the cutoff or by a limit."""
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        if len(changed):
            self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
            self._lower, self._upper = lower.copy(), upper.copy()
        self.solves += 1
        outcome = self._attempt(cutoff, iterations)
        if iterations < NO_LIMIT:
            return outcome
        for remedy in ({}, {"simplex_scale_strategy": 0}, {"simplex_strategy": 4}):
            settled = outcome.x is not None or outcome.verdict is Verdict.INFEASIBLE
            reached = outcome.verdict is Verdict.BOUNDED and outcome.bound >= cutoff
            if settled or reached or self.unbounded or self._deadline.expired():
                break
            if remedy or outcome.verdict is Verdict.FAILED:
                self._highs.clearSolver()
            self._set(**remedy)
            outcome = self._attempt(math.inf, NO_LIMIT)
            self._set(simplex_scale_strategy=2, simplex_strategy=1)
        return outcome

    def _run(self, iterations: int) -> Any:
        highs = self._highs
        # A simplex method that cycles must end as a failure.
        left = min(iterations, 20_000 + 50 * (len(self.tags) + len(self._cost)))
        while True:
            self._set(simplex_iteration_limit=min(left, ITERATIONS_PER_SLICE))
            if self._deadline.end < math.inf:  # HiGHS counts over all runs of one object
                highs.setOptionValue("time_limit", highs.getRunTime() + self._deadline.remaining())
            highs.run()
            self.iterations += highs.getInfoValue("simplex_iteration_count")[1]
            status = highs.getModelStatus()
            left -= ITERATIONS_PER_SLICE
            if status != Status.kIterationLimit or left <= 0 or self._deadline.expired():
                return status

    def _attempt(self, cutoff: float, iterations: int) -> Outcome:
        self._set(objective_bound=(cutoff + 1e-9 * abs(cutoff)) / self._unit + 1e-9)
        status = self._run(iterations)
        self.unbounded = status in (Status.kUnbounded, Status.kUnboundedOrInfeasible)
        if status == Status.kInfeasible:
            return Outcome(Verdict.INFEASIBLE if self._certified_infeasible() else Verdict.FAILED)
        solution = self._highs.getSolution()
        if self.unbounded or not solution.dual_valid:
            return Outcome(Verdict.FAILED)
        x, dual = np.array(solution.col_value), np.array(solution.row_dual)
        slope = self._cost / self._unit
        bound = _dual_bound(self.rows, slope, dual, x, self._lower, self._upper, 1.0) * self._unit
        if not bound > -math.inf:
            return Outcome(Verdict.FAILED)
        if status != Status.kOptimal:
            return Outcome(Verdict.BOUNDED, bound)
        self.idle += 1
        self.idle[dual != 0] = 0
        return Outcome(Verdict.BOUNDED, bound, x, None, slope * self._unit)

    def _certified_infeasible(self) -> bool:
        """Check Farkas's proof: with no objective, some multipliers give a positive bound."""
        _, exists, ray = self._highs.getDualRay()
        box = (self._lower, self._upper)
        if exists and np.any(ray):
            rays = [sign * np.asarray(ray) / np.abs(ray).max() for sign in (1, -1)]
        else:  # a row without entries is infeasible on its own
            rows, empty = self.rows, np.diff(self.rows.start) == 0
            rays = [empty * ((rows.lower > 0) * 1.0 - (rows.upper < 0))]
        return any(
            _dual_bound(self.rows, 0 * self._cost, ray, np.zeros(len(box[0])), *box, 1e-3) > 0
            for ray in rays
        )

    def slack_rows(self) -> Bools:
        """The rows whose slack is basic: removing them keeps the basis."""
        basic = self._basic_variables()
        mask = np.zeros(len(self.tags), dtype=bool)
        mask[-1 - basic[basic < 0]] = True
        return mask

    def _basic_variables(self) -> Ints:
        if not len(self.tags) or not self._highs.getBasis().valid:
            return np.zeros(0, np.int64)
        status, basic = self._highs.getBasicVariables()
        return np.asarray(basic if status == highspy.HighsStatus.kOk else [], dtype=np.int64)

    def tableau(self, columns: Ints) -> list[Floats]:
        places = np.flatnonzero(np.isin(self._basic_variables(), columns))
        return [np.asarray(self._highs.getBasisInverseRow(int(place))[1]) for place in places]


@numba.njit(cache=True)
def _row_scales(rows: Rows) -> Floats:
    """Powers of two that bring rows of only huge or only tiny coefficients towards 1."""
    scales = np.ones(len(rows.lower))
    for i in range(len(scales)):
        least, most = math.inf, 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            if rows.value[k] != 0:
                least, most = min(least, abs(rows.value[k])), max(most, abs(rows.value[k]))
        if most > 0:
            size = most if most < 1 else max(least, math.sqrt(most) / 32, most / 1e6, 1.0)
            scales[i] = 2.0 ** -round(math.log2(size))
    return scales


@numba.njit(cache=True)
def _dual_bound(
    rows: Rows, slope: Floats, dual: Floats, x: Floats, lower: Floats, upper: Floats, unit: float
) -> float:
    """`λ·side + min over the box of (c − A'λ)·x`. `slope` turns from c into c − A'λ; x is clipped."""
    size = np.abs(slope)
    bound = margin = 0.0
    for i in range(len(dual)):
        side = rows.lower[i] if dual[i] > 0 else rows.upper[i]
        if dual[i] != 0 and math.isfinite(side):
            bound += dual[i] * side
            margin += abs(dual[i] * side)
            for k in range(rows.start[i], rows.start[i + 1]):
                slope[rows.index[k]] -= dual[i] * rows.value[k]
                size[rows.index[k]] += abs(dual[i] * rows.value[k])
    for j in range(len(x)):
        x[j] = min(max(x[j], lower[j]), upper[j])
        corner = lower[j] if slope[j] > 0 else upper[j]
        if math.isinf(corner):
            if abs(slope[j]) > FREE_COLUMN * (size[j] + unit / 10):
                return -math.inf
            bound += slope[j] * x[j]
            slope[j] = 0.0
        elif slope[j] != 0:
            bound += slope[j] * corner
            margin += size[j] * abs(corner)
    return bound - ROUNDING * margin
