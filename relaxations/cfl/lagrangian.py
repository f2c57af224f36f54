"""The compiled Lagrangian bound, in the variables `open` alone."""

import dataclasses

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Bools, Floats
from bnb.node import Changes, Outcome, Subproblem, Verdict
from bnb.problems.cfl import CFL
from bnb.problems.location.rows import RowMultipliers, SiteRows, count_row
from bnb.search.point import Context
from relaxations.cfl.ascent import BEST, REACH, DualData, Effort, State, ascend, proven_bound
from relaxations.cfl.closed_form import cheapest_capacity, fewest_sites
from relaxations.cfl.cover import Cover
from relaxations.cfl.leaves import settle
from relaxations.location.lagrangian import LagrangianRelaxation

COLD = Effort(steps=1000, patience=15, shortest=1e-3, memory=50)
WARM = Effort(steps=60, patience=4, shortest=1e-2, memory=10)
PROBING = WARM._replace(steps=15)
KNAPSACK_STATES = 5000
SLICE_ENTRIES = 30_000_000
"""The kernel returns to poll the deadline after reading at most about this many costs."""
LISTED_STEPS = 20
HEADROOM = 0.25
"""On `Pairs`, after so many steps, lists that hold a price down grow to this share above it."""


@dataclasses.dataclass(frozen=True, slots=True)
class Multipliers:
    prices: Floats
    rows: RowMultipliers
    chosen: Bools
    """The sites that the bound opens. Together they hold the demand."""
    rent: Floats
    reach: float

    @property
    def nbytes(self) -> int:
        return self.prices.nbytes + 50 * len(self.rows) + 9 * len(self.chosen) + 600


class Lagrangian(LagrangianRelaxation):
    def __init__(self, context: Context) -> None:
        self._problem: CFL = context.problem
        problem = self._problem
        network = problem.network
        self._own = count_row(problem)
        self._impossible = 1.01 * float(problem.opening_cost.sum() + network.most.sum()) or 1.0
        """More than any solution costs: a bound this high proves that there is none."""
        self._first_prices = np.minimum(first_prices(problem), problem.penalty)
        self._unit = float(self._first_prices.mean()) or self._impossible / problem.customers
        cover = Cover.of(network.market.capacity, network.need, KNAPSACK_STATES)
        listed, none = np.zeros(0, np.int32), np.zeros(0)
        scratch = listed, np.zeros((5, problem.sites)), none, np.zeros((3, problem.customers))
        self._model = DualData(
            network.market, none, problem.opening_cost, cover, none, none, none, *scratch
        )

    def _on_market(self) -> DualData:
        """The model, on the network's lists as they are now."""
        market = self._problem.network.market
        if market is not self._model.market or not len(self._model.listed):
            listed = np.empty(len(market.service_cost) + 1, np.int32)
            highest = np.minimum(market.top, self._problem.penalty)
            self._model = self._model._replace(market=market, highest=highest, listed=listed)
        return self._model

    def _ascend(self, state: State, node: Subproblem, goal: float, effort: Effort) -> None:
        problem, taken = self._problem, 0
        problem.network.lengthen(price := state.current[: problem.customers])
        while taken < effort.steps:
            model = self._on_market()
            steps = (
                max(2, SLICE_ENTRIES // len(model.listed))
                if problem.pairs is None
                else LISTED_STEPS
            )
            part, taken = effort._replace(steps=min(effort.steps - taken, steps)), taken + steps
            done = ascend(model, state, node.lower, node.upper, goal, part)
            if state.scalars[BEST] >= goal or node.deadline.expired():
                break
            problem.network.make_room(
                price, HEADROOM * np.maximum(price, model.weight[: len(price)])
            )
            if done and model.market is problem.network.market:
                break

    def _load(self, rows: tuple[Row, ...]) -> None:
        self._rows = held = SiteRows(self._own + rows, self._problem.sites, 2, one_sided=True)
        weight = np.append(self._first_prices + 0.1 * self._unit, [self._unit] * len(held))
        self._model = self._model._replace(
            rows=held.matrix,
            sides=held.upper,
            weight=weight,
            by_multiplier=np.zeros((2, len(weight))),
        )

    def _excluded(self, node: Subproblem) -> bool:
        """Whether the node's bounds alone break a row, or leave too little capacity."""
        model, problem = self._model, self._problem
        if model.cover.size @ node.upper < model.cover.need:
            return True
        if len(self._rows) and self._rows.excludes(node.lower, node.upper):
            return True
        return problem.may_strand and len(problem.unreached(np.flatnonzero(node.upper))) > 0

    def _start(self, warm: Multipliers | None) -> State:
        sites = self._problem.sites
        prices, rent, reach = self._first_prices, np.zeros(sites), 0.05
        if warm is not None:
            prices, rent, reach = warm.prices, warm.rent.copy(), warm.reach
        point = np.append(prices, self._rows.warm({} if warm is None else warm.rows))
        scalars = np.array([-np.inf, 1.0, 0.0, 0.0, reach])
        y, chosen = np.zeros((2, sites))
        return State(
            point, point.copy(), np.zeros(len(point)), y, chosen, rent, rent.copy(), scalars
        )

    def solve(self, node: Subproblem) -> Outcome:
        problem = self._problem
        if not (node.lower < node.upper).any():
            return settle(problem, node, problem.sites)
        self._hold(node.rows)
        if self._excluded(node):
            return Outcome(Verdict.INFEASIBLE)
        warm = node.warm_start if isinstance(node.warm_start, Multipliers) else None
        state = self._start(warm)
        goal = min(node.cutoff, self._impossible)
        effort = PROBING if node.probing else COLD if warm is None or node.depth == 0 else WARM
        self._ascend(state, node, goal * (1 + 1e-10), effort)
        bound, sides = proven_bound(
            self._model, state, node.lower, node.upper, 0.0 if node.probing else goal
        )
        self._show(node, state.best, state.best_rent)
        if bound >= self._impossible:
            return Outcome(Verdict.INFEASIBLE)
        prices, rows = state.best[: problem.customers], state.best[problem.customers :]
        warm = Multipliers(
            prices,
            self._rows.by_row(rows),
            state.chosen > 0,
            state.best_rent,
            state.scalars.item(REACH),
        )
        outcome = Outcome(Verdict.BOUNDED, bound, state.y, warm)
        if bound < goal:
            excluded = np.where(sides < self._impossible, sides, np.inf)
            if len(fixed := np.flatnonzero(excluded.max(axis=0) >= node.cutoff)):
                value = 1.0 * (excluded[0, fixed] >= node.cutoff)
                outcome.fixings = Changes(fixed, value, value)
                outcome.discarded = float(excluded[:, fixed].max(axis=0).min())
        return outcome


def first_prices(problem: CFL) -> Floats:
    """Each customer's marginal cost with a likely number of sites, and its share of their cost."""
    if problem.pairs is not None:  # the knapsack charges for the sites, and the lists stay short
        least, network = np.minimum(problem.pairs.homes[1], problem.penalty), problem.network
        return least + 0.5 * (np.minimum(network.market.top, network.most) - least)
    count = min(2 * fewest_sites(problem), problem.sites)
    least = np.concatenate([block[:, count - 1] for _, block in problem.costs.least()])
    return problem.exponent * least + cheapest_capacity(problem)[1] * problem.demand
