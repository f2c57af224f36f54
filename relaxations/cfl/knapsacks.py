"""The `knapsack` relaxation, for whole customers and least loads. See `packing` for the bound."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Bools, Floats, Solution
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.problems.cfl import CFL, whole
from bnb.problems.location.rows import RowMultipliers, SiteRows
from bnb.search.point import Context
from relaxations.cfl import packing as p
from relaxations.cfl.closed_form import fewest_sites
from relaxations.cfl.cover import Cover
from relaxations.cfl.lagrangian import KNAPSACK_STATES, first_prices
from relaxations.location.lagrangian import LagrangianRelaxation


class Effort(NamedTuple):
    rounds: int
    """Of ascent, with elimination between them."""
    steps: int
    length: float
    settings: tuple[float, float, float, float]


COLD = Effort(4, 600, 1.0, (20.0, 1e-3, 0.1, 0.02))
WARM = Effort(2, 40, 0.5, (5.0, 1e-2, 0.25, 0.05))
PROBING = WARM._replace(rounds=1, steps=20)
ITEM_STATES = 1000
SLICE_ENTRIES = 10_000_000
DOUBTFUL = 0.02
"""Pairs are branched on once every site is this near to open or closed."""


@dataclasses.dataclass(frozen=True, slots=True)
class Packed:
    """A warm start. It carries the pairs that were eliminated, which a node can do without."""

    prices: Floats
    rows: RowMultipliers
    chosen: Bools
    choices: Any
    main: Any
    """The site that serves most of each customer in the relaxation."""

    @property
    def nbytes(self) -> int:
        return 2 * self.prices.nbytes + self.choices.nbytes + 50 * len(self.rows) + 900


class Knapsacks(LagrangianRelaxation):
    def __init__(self, context: Context) -> None:
        self._problem: CFL = context.problem
        problem, network = self._problem, context.problem.network
        sites, customers, total = problem.sites, problem.customers, problem.demand.sum()
        least = np.zeros(sites) if problem.min_load is None else problem.min_load
        share, amount = (1.001 * whole.TOLERANCE, 0.0) if problem.single_source else (0, 1e-11)
        capacity = network.market.capacity * (1 + share) + amount * total
        limits = np.array((problem.opening_cost, least * (1 - share) - amount * total, capacity))
        fewest, most = fewest_sites(problem), problem.open_range[1]
        by_count = problem.open_range != (1, sites) or not problem.due
        every, self._own = np.arange(sites), list[Row]()
        if by_count and np.ptp(capacity) > 0 and problem.due:
            self._own.append(Row(every, capacity, problem.due, np.inf))
        if least.any():
            self._own.append(Row(every, limits[1], -np.inf, total))
        cover = Cover.of(capacity, 0.0 if by_count else problem.due, KNAPSACK_STATES)
        items, none = Cover.of(np.ones(customers), 0.0, ITEM_STATES), np.zeros(0)
        cost = np.vstack((network.cost, problem.penalty))
        shape = bool(problem.single_source), fewest, most
        self._model = p.Packing(cost, problem.demand, limits, *shape, cover, items, none, none)
        dearest = problem.site_cost.sum() + problem.interaction.sum() + network.most.sum()
        self._impossible = 1.01 * float(dearest) or 1.0
        self._first = np.minimum(first_prices(problem), problem.penalty)
        self._unit = float(self._first.mean()) or self._impossible / customers
        work, size = np.zeros((4, customers)), int(np.isfinite(cost[:-1]).sum())
        work[3] = 1.0
        self._part = p.Part(
            whole.choices_at(problem, None),
            np.zeros(2 * customers + sites, np.int64),
            np.zeros(sites + 1, np.int64),
            np.zeros(size, np.int64),
            np.zeros((3, size)),
            np.zeros((13, sites)),
            none,
            np.zeros(6),
            work,
            np.zeros(customers, np.int64),
        )
        self._flow = np.zeros((sites, customers))

    def _load(self, rows: tuple[Row, ...]) -> None:
        problem = self._problem
        self._rows = held = SiteRows([*self._own, *rows], problem.sites, 2, one_sided=True)
        self._model = self._model._replace(rows=held.matrix, sides=held.upper)
        lines = np.zeros((7, problem.customers + len(held)))
        lines[p.HIGHEST] = np.inf
        lines[p.WEIGHT] = np.append(self._first + 0.1 * self._unit, [10 * self._unit] * len(held))
        self._part = self._part._replace(multiplier=lines)

    def _start(self, node: Subproblem, warm: Packed | None) -> None:
        part, shape = self._part, self._part.choices.shape
        part.site[:], self._was_free = 0.0, bool((node.lower < node.upper).any())
        part.site[p.LOWER], part.site[p.UPPER] = node.lower, node.upper
        if (both := self._problem.interaction).size:  # each site's cheapest partners (Gilmore 1962)
            free, more = (
                node.lower < node.upper,
                self._model.most - node.lower.sum() - 1 + node.lower,
            )
            partners = np.sort(np.where(np.eye(len(both), dtype=bool), np.inf, both)[:, free])
            shared = partners.sum(axis=1, where=np.arange(free.sum()) < more[:, None])
            paid = np.where(shared < np.inf, shared, 0.0) + both @ node.lower
            self._model.limits[0] = self._problem.site_cost + paid / 2
        known = None
        if warm is not None:
            part.site[p.CHOSEN] = warm.chosen
            known = np.unpackbits(warm.choices, count=part.choices.size).reshape(shape).view(bool)
        part.choices[:] = whole.choices_at(self._problem, node.decisions, known)
        prices, rows = (self._first, {}) if warm is None else (warm.prices, warm.rows)
        part.multiplier[p.BEST] = np.append(prices, self._rows.warm(rows))
        part.scalars[p.MET] = 0.0

    def _ascend(self, node: Subproblem, goal: float, effort: Effort) -> float:
        """The bound of the part as it stands; infinite if it holds no plan."""
        model, part, site = self._model, self._part, self._part.site
        if not p.propagate(model, part):
            return np.inf
        if len(self._rows) and self._rows.excludes(site[p.LOWER], site[p.UPPER]):
            return np.inf
        part.multiplier[p.NOW], left = part.multiplier[p.BEST], effort.steps
        part.scalars[: p.FIXED] = -np.inf, effort.length, 0, 0
        part.pair[p.FLOW, : part.start[-1]] = 0.0
        while left:
            left -= (steps := min(left, SLICE_ENTRIES // (int(part.start[-1]) + 1) + 1))
            if p.ascend(model, part, goal, steps, effort.settings) or node.deadline.expired():
                break
        return max(part.scalars.item(p.BOUND), 0.0)

    def _met(self) -> list[Solution]:
        """A plan that the knapsacks made together, and the last one that the part leaves."""
        problem, part, site = self._problem, self._part, self._part.site
        met = np.split(part.home[problem.customers :], [problem.customers])
        plans = [met] if part.scalars[p.MET] else []
        if (site[p.LOWER] == site[p.UPPER]).all():
            left = part.choices & (np.append(site[p.UPPER], 1) > 0)[:, None]
            plans += [[left.argmax(axis=0), site[p.LOWER]]] if left.sum(axis=0).max() == 1 else []
        return [
            {"open": np.flatnonzero(y), "assignment": np.where(serving < len(y), serving, -1)}
            for serving, y in (plans if problem.single_source else ())
        ]

    def solve(self, node: Subproblem) -> Outcome:
        self._hold(node.rows)
        problem, part, site = self._problem, self._part, self._part.site
        warm = node.warm_start if isinstance(node.warm_start, Packed) else None
        effort = PROBING if node.probing else COLD if warm is None or node.depth == 0 else WARM
        self._start(node, warm)
        goal, bound = min(node.cutoff, self._impossible), -np.inf
        for _ in range(effort.rounds):
            bound = max(bound, self._ascend(node, goal, effort))
            if bound >= goal or node.probing or node.deadline.expired():
                break
            if p.eliminate(self._model, part, goal) <= 0.1 * part.start[-1]:
                break
        if bound >= goal:  # of what was eliminated, no more than the goal is known
            verdict = Verdict.BOUNDED if goal < self._impossible else Verdict.INFEASIBLE
            return Outcome(verdict, goal, solutions=self._met())
        size, home = part.start[-1], part.home[: problem.customers]
        self._flow[:] = np.arange(problem.sites)[:, None] == home
        owner = np.arange(problem.sites).repeat(np.diff(part.start))
        self._flow[owner, part.customer[:size]] = part.pair[p.FLOW, :size]
        prices, rows = np.split(part.multiplier[p.BEST].copy(), [problem.customers])
        packed = np.packbits(part.choices), self._flow.argmax(axis=0)
        warm = Packed(prices, self._rows.by_row(rows), site[p.CHOSEN] > 0, *packed)
        y = np.clip(site[p.MEAN], site[p.LOWER], site[p.UPPER])
        outcome = Outcome(Verdict.BOUNDED, bound, y, warm, solutions=self._met())
        changed = (site[p.LOWER] > node.lower) | (site[p.UPPER] < node.upper)
        if problem.single_source or changed.any():
            changed[0] = True  # so that the driver accounts for the eliminated pairs, too
            fixed = np.flatnonzero(changed)
            outcome.fixings = Changes(fixed, site[p.LOWER, fixed], site[p.UPPER, fixed])
            outcome.discarded = np.inf if goal == self._impossible else None
        return outcome

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """On a pair, once the sites are nearly decided."""
        problem, y = self._problem, outcome.x
        if not problem.single_source or y is None or np.minimum(y, 1 - y).max() > DOUBTFUL:
            return None
        if problem.interaction.size and self._was_free:
            return None if (node.lower < node.upper).any() else [node.again()]
        return whole.children_by_pair(problem, node, self._part.choices, self._flow)
