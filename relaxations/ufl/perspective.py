"""The compiled perspective bound, in the variables `open` alone."""

import dataclasses

import numpy as np

from bnb.algebra.rows import Row, RowMatrix
from bnb.common import Floats
from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.ufl import UFL
from bnb.search.point import Context
from relaxations.ufl.newton import BOUND, Model, State, minimise

MOST_STEPS = 400
PROBING_STEPS = 8
SLICE_ENTRIES = 30_000_000
"""The kernel returns to poll the deadline after reading about this many costs."""


@dataclasses.dataclass(frozen=True, slots=True)
class Iterate:
    y: Floats
    prices: Floats
    multipliers: Floats
    """Of the count of open sites, where it is limited, and then of `rows`."""
    rows: tuple[Row, ...]

    @property
    def nbytes(self) -> int:
        return self.y.nbytes + self.prices.nbytes + self.multipliers.nbytes + 400


class Perspective:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._problem: UFL = context.problem
        problem = self._problem
        self._fewest, self._most = problem.open_range
        self._own: tuple[Row, ...] = ()
        if problem.open_range != (1, problem.sites):
            sites = np.arange(problem.sites)
            self._own = (Row(sites, np.ones(problem.sites), self._fewest, self._most),)
        self._rows: tuple[Row, ...] | None = None
        self._tolerance = min(max(context.gap * 1e-3, 1e-11), 1e-7)
        entries = problem.costs.weights.size * (1 if problem.costs.exponent in (1, 2) else 30)
        self._slice = max(4, SLICE_ENTRIES // entries)

    def _hold(self, rows: tuple[Row, ...]) -> None:
        if rows is self._rows:
            return
        problem, self._rows = self._problem, rows
        dense, lower, upper = np.zeros((0, problem.sites)), np.zeros(0), np.zeros(0)
        if rows or self._own:
            matrix = RowMatrix(self._own + rows)
            dense = matrix.dense(problem.sites)
            length = np.linalg.norm(dense, axis=1)
            length[length == 0] = 1.0
            dense /= length[:, None]
            lower, upper = matrix.lower / length, matrix.upper / length
        costs = problem.costs
        self._model = Model(
            costs.weights, problem.opening_cost, costs.exponent, dense, lower, upper
        )

    def _start(self, node: Subproblem) -> State:
        problem, warm = self._problem, node.warm_start
        multipliers = np.zeros(len(self._model.rows))
        if isinstance(warm, Iterate):
            y, prices = warm.y, warm.prices.copy()
            if len(multipliers):
                known = dict(zip(self._own + warm.rows, warm.multipliers, strict=True))
                multipliers[:] = [known.get(row, 0.0) for row in self._own + node.rows]
        else:
            incumbent = self._context.incumbent
            y = np.zeros(problem.sites)
            if incumbent is not None and not node.retry:
                y[incumbent["open"]] = node.upper[incumbent["open"]]
            y = np.maximum(y, node.lower)
            if not y.any():
                cheap = np.argsort(np.where(node.upper > 0, problem.opening_cost, np.inf))
                y[cheap[: min(10, int(node.upper.sum()))]] = 0.5
            sites = np.flatnonzero(y)
            prices = problem.costs.exponent * problem.costs.cheapest(sites)[1]
        y = np.minimum(np.maximum(y, node.lower), node.upper)
        unit = min(float(prices.sum() + problem.opening_cost @ y), 2 * self._context.objective)
        unit = unit or float(problem.opening_cost.max() + problem.costs.most().max()) or 1.0
        smooth = problem.costs.exponent >= 1.5 and not node.retry
        stiffness, damping = (1e3, 1e-7) if smooth else (0.3, 1e-2)
        scalars = np.array([-np.inf, stiffness, unit, damping, np.inf, unit])
        return State(y, prices, multipliers, np.zeros(problem.sites), scalars)

    def solve(self, node: Subproblem) -> Outcome:
        if node.upper.sum() < self._fewest or node.lower.sum() > self._most:
            return Outcome(Verdict.INFEASIBLE)
        self._hold(node.rows)
        state = self._start(node)
        ceiling = self._ceiling() if len(self._model.rows) else np.inf
        goal, done = min(node.cutoff, ceiling), False
        left = PROBING_STEPS if node.probing else MOST_STEPS
        while left and not done:
            steps = min(left, self._slice)
            done = minimise(
                self._model, state, node.lower, node.upper, goal, self._tolerance, steps
            )
            left = 0 if node.deadline.expired() else left - steps
        bound = state.scalars.item(BOUND)
        if not abs(bound) < np.inf:
            return Outcome(Verdict.FAILED)
        if bound >= ceiling:
            return Outcome(Verdict.INFEASIBLE)
        warm = Iterate(state.y, state.centre, state.multipliers, node.rows)
        return Outcome(Verdict.BOUNDED, bound, state.y, warm, state.reduced_cost)

    def _ceiling(self) -> float:
        """More than any solution costs: a bound this high proves that the rows cannot be met."""
        problem = self._problem
        return 1.01 * float(problem.opening_cost.sum() + problem.costs.most().sum()) or 1.0
