"""Pereira and Cunha's Lagrangian bound at the nodes of a search.

It differs from the paper in its steps. Costs are divided by the largest, without which the steps
do not fit. The root takes 15,000 from 2.5 to 0.0005, where the paper takes 50,000 from 1 to 0.001,
and other nodes 500 from their parent's multipliers. Those on Γ are at most 0.3, three at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bnb.common import Floats, Ints
from bnb.limits import Deadline
from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.pmedian import PMedian
from bnb.protocols import Relaxation
from relaxations.engines.sdp.relaxation import changes_to, rows_at
from relaxations.pmedian.closed_form import closed_form_bound
from relaxations.pmedian.semidefinite import MedianObjective, cardinality
from relaxations.pmedian.subgradient_kernel import FACTOR_PERIOD, Multipliers, ascend, evaluate


@dataclass(frozen=True)
class Schedule:
    """Step lengths that fall geometrically. The paper has 50,000 of them, from 1 to 0.001."""

    iterations: int
    first: float
    last: float


ROOT = Schedule(15_000, 2.5, 5e-4)
COLD = Schedule(2_000, 2.0, 5e-3)
WARM = Schedule(500, 0.3, 5e-3)


@dataclass(frozen=True)
class WarmStart:
    free: Ints
    multipliers: Multipliers

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.multipliers)


class Lagrangian:
    """The dual problem on some free sites, with costs divided by `scale`."""

    def __init__(
        self, quadratic: Floats, service: Floats, rows: Floats, p: int, scale: float
    ) -> None:
        nearest = service.min(axis=0)
        self._constant = float(quadratic[0, 0] + nearest.sum())
        self._data = (quadratic[1:, 1:] / scale, (service - nearest) / scale, rows)
        self._p, self._scale = p, scale
        sites = len(service)
        self.best = Multipliers(
            np.zeros((sites, sites), np.float32),
            np.zeros(service.shape, np.float32),
            np.eye(sites, dtype=np.float32),
            np.zeros(len(rows), np.float32),
        )

    def resume(self, earlier: Multipliers, kept: Ints) -> None:
        """Start from the multipliers of a problem of which these are the sites `kept`."""
        symmetry, linking, factor, rows = earlier
        rows = rows if len(rows) == len(self.best.rows) else self.best.rows
        self.best = Multipliers(symmetry[kept][:, kept], linking[kept], factor[kept], rows).copy()

    def maximise(self, schedule: Schedule, cutoff: float, deadline: Deadline) -> Floats:
        """Improve `best`. Returns a moving average of the subproblems' solutions."""
        data = [np.clip(part, -1e15, 1e15).astype(np.float32, order="C") for part in self._data]
        sites, customers = data[1].shape
        now, record, mean = self.best.copy(), -1e300, np.zeros(sites)
        steps = np.geomspace(schedule.first, schedule.last, schedule.iterations)
        length = min(max(10**8 // (sites * (sites * self._p + customers)), FACTOR_PERIOD), 500)
        for start in range(0, len(steps), length):
            mean *= 0.6
            chunk = steps[start : start + length]
            record = ascend(*data, self._p, now, self.best, record, chunk, mean)
            near = self._constant + self._scale * record >= cutoff
            if deadline.expired() or (near and self.bounds(self._p)[0] >= cutoff):
                break
        return np.minimum(mean * (self._p / mean.sum()), 1.0)

    def bounds(self, p: int) -> tuple[float, Floats]:
        """The bound at `best` with `p` sites open, and what each site alone adds to it.

        That is for opening it where positive, and for closing it where negative.
        """
        rest, worth = evaluate(*self._data, p, self.best)
        ranked = np.sort(worth)
        size = abs(self._constant) + self._scale * (abs(rest) + np.abs(ranked[:p]).sum())
        bound = self._constant + self._scale * (rest + ranked[:p].sum()) - 1e-13 * size
        last_in, first_out = ranked[p - 1], ranked[min(p, len(ranked) - 1)]
        reduced = np.where(worth > last_in, worth - last_in, worth - first_out)
        return float(bound), self._scale * reduced


def cost_scale(problem: PMedian) -> float:
    """The largest cost, prohibitive ones aside. The steps suit only costs divided by this."""
    service = problem.costs.weights - problem.costs.weights.min(axis=0)
    pairs = 2 * problem.quadratic
    np.fill_diagonal(pairs, problem.quadratic.diagonal() - problem.quadratic.diagonal().min())
    sizes = np.abs(np.concatenate([service.ravel(), pairs.ravel()]))
    sizes = sizes[sizes > 0]
    return float(sizes[sizes <= 100 * np.median(sizes)].max()) if len(sizes) else 1.0


class SubgradientRelaxation(Relaxation):
    """Relaxation (8), approached from below without any eigenvalue."""

    def __init__(self, problem: PMedian, root: Schedule = ROOT) -> None:
        self._objective, self._rows = MedianObjective(problem), cardinality(problem)
        self._scale, self._root = cost_scale(problem), root

    def solve(self, node: Subproblem) -> Outcome:
        rows = rows_at(node, self._rows)
        lower, upper = node.lower.astype(np.float64), node.upper.astype(np.float64)
        if not rows.propagate(lower, upper):
            return Outcome(Verdict.INFEASIBLE, math.inf)
        fixings, free = changes_to(node, lower, upper), np.flatnonzero(lower < upper)
        if len(free) == 0:
            return Outcome(Verdict.BOUNDED, self._objective.value(lower), lower, fixings=fixings)
        rows = rows.restricted(lower, free)
        added = np.vstack([rows.below, rows.equal[1:], -rows.equal[1:]])
        quadratic, service, p = self._objective.reduced(lower, free)
        dual = Lagrangian(quadratic, service, added, p, self._scale)
        start: WarmStart | None = node.warm_start
        schedule = self._root if node.depth == 0 and not node.probing else COLD
        if start is not None and np.isin(free, start.free).all():
            dual.resume(start.multipliers, np.searchsorted(start.free, free))
            schedule = schedule if schedule is self._root else WARM
        x = lower.copy()
        x[free] = dual.maximise(schedule, node.cutoff, node.deadline)
        bound, site_costs = dual.bounds(p)
        fixable = bound + np.abs(site_costs) >= node.cutoff
        discarded = bound + float(np.abs(site_costs[fixable]).min(initial=math.inf))
        if bound < node.cutoff:
            upper[free[fixable & (site_costs > 0)]] = 0.0
            lower[free[fixable & (site_costs < 0)]] = 1.0
        return Outcome(
            Verdict.BOUNDED,
            bound,
            x,
            WarmStart(free, dual.best),
            fixings=changes_to(node, lower, upper),
            discarded=discarded,
        )


def bounds_by_p(
    problem: PMedian, counts: Iterable[int], deadline: Deadline | None = None
) -> Floats:
    """A lower bound for each p in `counts`, all from the multipliers found at the problem's own p.

    No dualised constraint mentions p, so the multipliers hold for every p; they are best near
    their own. The bound is infinite where p is not between 1 and the number of sites.
    """
    sites = problem.sites
    reduced = MedianObjective(problem).reduced(np.zeros(sites), np.arange(sites))
    dual = Lagrangian(*reduced[:2], np.zeros((0, sites + 1)), problem.p, cost_scale(problem))
    dual.maximise(ROOT, math.inf, deadline or Deadline())
    return np.array(
        [
            max(dual.bounds(p)[0], closed_form_bound(problem, p)) if 1 <= p <= sites else math.inf
            for p in counts
        ]
    )
