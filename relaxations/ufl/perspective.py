"""The compiled perspective bound, in the variables `open` alone."""

import dataclasses
import math
from typing import cast

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats
from bnb.node import Changes, Child, Outcome, Subproblem, Sum, Verdict
from bnb.problems.location.costs import PowerCosts
from bnb.problems.location.rows import SiteRows, count_row
from bnb.problems.ufl import UFL
from bnb.search.point import Context
from bnb.search.sums import BRANCHING, UNLIMITED
from relaxations.location.lagrangian import LagrangianRelaxation
from relaxations.ufl.newton import (
    BOUND,
    CRAMPED,
    DONE,
    UNIT,
    PerspectiveProgram,
    State,
    minimise,
    new_work,
)
from relaxations.ufl.regions import MOST_SITES, split_region

MOST_STEPS = 400
SMOOTH = 1.5
"""From this exponent on, a quadratic model fits the costs well."""
PROBING_STEPS = 8
LOOSENESS = 0.1
"""Below the root, a node is solved to within this share of its distance from the cutoff."""
FEWEST_FOR_REGIONS = 10
"""With fewer fractional sites than this, the driver's rule picks one of them."""
SETTLED = 4
"""Below this depth the size of the objective is taken from the parent."""
SLICE_ENTRIES = 30_000_000
"""The kernel returns to poll the deadline after reading about this many costs."""


@dataclasses.dataclass(slots=True)
class Iterate:
    y: Floats
    prices: Floats
    multipliers: Floats
    """Of the count of open sites, where it is limited, and then of `rows`."""
    rows: tuple[Row, ...]
    unit: float
    """The size of the objective."""
    force: float = 0.0
    """The multiplier of the row that branching is about to add."""

    @property
    def nbytes(self) -> int:
        return 8 * (len(self.y) + len(self.prices)) + 500


class Perspective(LagrangianRelaxation):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._problem: UFL = context.problem
        problem = self._problem
        self._fewest, self._most = problem.open_range
        self._own = count_row(problem)
        self._tolerance = min(max(context.gap * 1e-3, 1e-11), 1e-7)
        entries = problem.costs.weights.size * (1 if problem.costs.exponent in (1, 2) else 30)
        self._slice = max(4, SLICE_ENTRIES // entries)
        self._work = new_work(problem.sites, problem.customers, min(problem.sites, MOST_SITES))
        dearest = float(problem.opening_cost.sum() + problem.costs.most().sum())
        self._impossible = 1.01 * dearest or 1.0
        """More than any solution costs: a bound this high proves that the rows cannot be met."""

    def _load(self, rows: tuple[Row, ...]) -> None:
        problem, costs = self._problem, self._problem.costs
        self._rows = held = SiteRows(self._own + rows, problem.sites, 2)
        exponent = None if costs.exponent == 2 else costs.exponent
        self._model = PerspectiveProgram(
            costs.weights, problem.opening_cost, exponent, held.matrix, held.lower, held.upper
        )

    def _cold(self, node: Subproblem) -> Iterate:
        problem, incumbent = self._problem, self._context.incumbent
        y = np.zeros(problem.sites)
        if incumbent is not None and not node.retry:
            y[incumbent["open"]] = node.upper[incumbent["open"]]
        y = np.maximum(y, node.lower)
        if not np.count_nonzero(y):
            cheap = np.argsort(np.where(node.upper > 0, problem.opening_cost, np.inf))
            y[cheap[: min(10, int(node.upper.sum()))]] = 0.5
        prices = problem.costs.exponent * problem.costs.cheapest(y.nonzero()[0])[1]
        prices = np.minimum(prices, cast(PowerCosts, problem.costs).highest_price)
        return Iterate(y, prices, np.zeros(len(self._own)), (), 0.0)

    def _start(self, node: Subproblem) -> State:
        problem = self._problem
        warm = node.warm_start if isinstance(node.warm_start, Iterate) else self._cold(node)
        known = dict(zip(self._own + warm.rows, warm.multipliers.tolist(), strict=True))
        multipliers = np.array(
            [known.get(row, warm.force * (row.family == BRANCHING)) for row in self._rows.rows]
        )
        y, prices = np.minimum(np.maximum(warm.y, node.lower), node.upper), warm.prices.copy()
        unit = warm.unit if node.depth > SETTLED else 0.0
        unit = unit or min(prices.sum() + problem.opening_cost @ y, 2 * self._context.objective)
        unit = unit or float(problem.opening_cost.max() + problem.costs.most().max()) or 1.0
        smooth = problem.costs.exponent >= SMOOTH and not node.retry
        stiffness, penalty, damping = (1e3, 10.0, 1e-7) if smooth else (0.3, 1.0, 1e-2)
        looseness = LOOSENESS if node.depth and smooth else 0.0
        scalars = np.array([-np.inf, stiffness, penalty * unit, damping, np.inf, unit, looseness])
        best = np.empty(len(prices) + len(multipliers))
        return State(
            y, prices, multipliers, np.zeros(problem.sites), scalars, best, multipliers.copy()
        )

    def solve(self, node: Subproblem) -> Outcome:
        if np.count_nonzero(node.upper) < self._fewest or np.count_nonzero(node.lower) > self._most:
            return Outcome(Verdict.INFEASIBLE)
        self._hold(node.rows)
        state = self._start(node)
        impossible = self._impossible if len(self._model.rows) else np.inf
        goal, answer, box = min(node.cutoff, impossible), None, (node.lower, node.upper)
        left = PROBING_STEPS if node.probing else MOST_STEPS
        while left and answer != DONE:
            steps = min(left, self._slice)
            plan = (float(goal), self._tolerance, float(steps))
            answer = minimise(self._model, state, self._work, box, plan)
            if answer == CRAMPED:
                sites, customers = self._model.service_cost.shape
                self._work = new_work(sites, customers, min(2 * len(self._work.hessian), sites))
                steps = 0
            left = 0 if node.deadline.expired() else left - steps
        bound = state.scalars.item(BOUND)
        if not abs(bound) < np.inf:
            return Outcome(Verdict.FAILED)
        self._show(node, state.best)
        if bound >= impossible:
            return Outcome(Verdict.INFEASIBLE)
        warm = Iterate(
            state.y, state.centre, state.multipliers, node.rows, state.scalars.item(UNIT)
        )
        return Outcome(Verdict.BOUNDED, bound, state.y, warm, state.reduced_cost, discarded=np.inf)

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """On a region's count of open sites, where many sites are fractional and costs curve."""
        at: Iterate = outcome.warm_start
        doubtful = np.count_nonzero(abs(at.y - 0.5) < 0.5 - 1e-3)
        if doubtful < FEWEST_FOR_REGIONS or self._problem.costs.exponent < SMOOTH:
            return None
        y = np.minimum(np.maximum(at.y, node.lower), node.upper)
        assert outcome.reduced_cost is not None
        self._hold(at.rows)
        gap = float(min(node.cutoff - outcome.bound, abs(outcome.bound)))
        point = (y, at.prices, at.multipliers, outcome.reduced_cost, node.lower, node.upper)
        region, ends = np.zeros(len(y)), np.empty((2, len(y) + len(at.multipliers) + 1))
        count = split_region(self._model, self._work, point, gap, region, ends)
        sites = region.nonzero()[0]
        target = sites.item() if len(sites) == 1 else Sum(sites)
        low, high = node.ranges.get(target, UNLIMITED) if isinstance(target, Sum) else (0.0, 1.0)
        if not low < count < high:
            return None
        below, length = float(math.floor(count)), math.sqrt(len(sites))
        halves = Changes(target, low, below), Changes(target, below + 1, high)
        children = []
        for half, end in zip(halves, ends, strict=True):
            y, multipliers, force = end[: len(y)], end[len(y) : -1], end.item(-1) * length
            warm = Iterate(y, at.prices, multipliers, at.rows, at.unit, force)
            children.append(Child(half, -math.inf, warm))
        return children[::-1] if count - below >= 0.5 else children
