"""The `dual` relaxation on `Pairs`.

A *round* lists, for each customer, the pairs up to a little above its price among the sites that
are in use or nearly worth it, and takes steps on those lists. The bound is then worked out from
all pairs below the prices, so it holds for the whole problem however short the lists were.
"""

import math

import numpy as np

from bnb.common import Floats, Ints
from bnb.node import Child, Outcome, Subproblem
from bnb.problems.pairs.pairs import Pairs
from bnb.search.point import Context
from relaxations.location.ascent import Iterate, views
from relaxations.location.certificate import bound_from_surplus
from relaxations.location.dual import Dual, Prices
from relaxations.location.list_steps import (
    COST,
    LOWER,
    MEAN,
    NOW,
    STEP,
    TOP,
    Restriction,
    primal_value,
    size_steps,
    take_steps,
)

STEPS = 64
"""In a round of the usual breadth."""
HEADROOM = 0.2
"""A list reaches this share of its customer's scale above the price."""
NEARLY_WORTH = 0.02
NEWCOMERS = 2
"""For each open site, so many others join a round of the usual breadth."""
MOST_ROUNDS = 40
ACCURACY = 0.1
"""A node is solved to within this share of its distance from the cutoff."""
BALANCE = 3.0
"""The prices' steps against the sites', for the square root of the relative gap."""
FIRST = 0.8
"""The count's first multiplier, as a share of what closing the least missed sites would cost."""


class ListDual(Dual):
    def __init__(self, context: Context) -> None:
        self._pairs: Pairs = context.problem.pairs
        self._least, self._dearest = self._pairs.homes[1], self._pairs.dearest()
        super().__init__(context, self._dearest, 1e-100)
        self._rng = np.random.default_rng(0)
        self._headroom = np.full(self._customers, HEADROOM)

    def _cold(self) -> Prices:
        """From a plan: between the best and second best cost, so that each site just pays."""
        incumbent, (fewest, most) = self._context.incumbent, self._context.problem.open_range
        if incumbent is None:
            opened = self._rng.permutation(self._sites)[
                : min(max(math.isqrt(self._sites), fewest), most)
            ]
        else:
            opened = np.array(incumbent["open"])
        serving, near = self._pairs.nearest(opened := np.sort(opened))
        near = np.minimum(near, self._dearest)
        rise = np.maximum(np.minimum(self._pairs.level(opened, 2), self._dearest) - near, 0.0)
        loss = np.bincount(serving % self._sites, rise, self._sites)
        level = FIRST * float(np.quantile((loss - self._opening)[opened], 0.05))
        level = min(
            level, 3 * float((near - self._least).sum()) / len(opened) * (len(opened) == most)
        )
        level = level if len(opened) == fewest else max(level, 0.0)
        share = np.clip(self._opening + level, 0.0, loss) / (loss + 1e-300)
        y = np.bincount(opened, minlength=self._sites).astype(float)
        return Prices(y, near + rise * share[serving], {})

    def _scale(self, price: Floats, gap: float) -> Floats:
        """The size of each price, with a floor in proportion to its weight, or else to its cap."""
        weight, excess = self._pairs.weight, np.maximum(price - self._least, 0.0)
        total = float(excess.sum()) + gap
        caps = np.where(weight > 0, 0.0, self._dearest)
        floor = weight / (weight.sum() or 1.0) + caps / (self._dearest.sum() or 1.0)
        return excess + 0.2 * total * floor

    def _certified(self, at: Iterate, allowed: Ints) -> tuple[float, float, Floats, Floats]:
        """The bound at these multipliers, the count's multiplier, reduced costs and surplus."""
        reduced_cost, box = np.zeros(self._sites), (at.lower, at.upper, np.empty(self._sites))
        reduced_cost[allowed] = self._pairs.surplus(at.price, allowed)
        surplus = reduced_cost.copy()
        bound, level = bound_from_surplus(
            self._opening, self._limits, box, at.price, at.multiplier, reduced_cost
        )
        return bound, level, reduced_cost, surplus

    def _joining(self, at: Iterate, reduced_cost: Floats, level: float, newcomers: float) -> Ints:
        """The sites in use, and a sample of the others that favours the lowest reduced costs."""
        count = max(float(at.y.sum()), self._limits.fewest)
        used = at.y > 0
        others = np.flatnonzero(~used & (at.upper > 0))
        wanted = int(newcomers * count) + 20
        margin = NEARLY_WORTH * np.abs(self._opening[others] - level) - reduced_cost[others]
        keys = np.where(margin >= 0, margin / self._rng.exponential(size=len(others)), margin)
        chosen = np.argsort(-keys)[:wanted]
        needed = self._limits.fewest - np.count_nonzero(used)
        chosen = chosen[: max(np.count_nonzero(margin >= 0), needed)]
        return np.sort(np.append(used.nonzero()[0], others[chosen]))

    def _round(
        self, at: Iterate, sites: Ints, shift: float, gap: float, balance: float, steps: int
    ) -> tuple[float, float, float]:
        """Move the iterate to the mean of some steps. Returns its primal value, about how much
        more that would be with longer lists, and the shift.
        """
        limits = self._limits._replace(rows=np.ascontiguousarray(self._limits.rows[:, sites]))
        site, customer = np.zeros((7, len(sites))), np.zeros((4, self._customers))
        row, scale = np.zeros((7, len(limits.rows))), self._scale(at.price, gap)
        site[NOW], site[COST], site[LOWER] = at.y[sites], self._opening[sites], at.lower[sites]
        customer[NOW], row[NOW] = at.price, at.multiplier
        customer[TOP] = np.minimum(at.price + self._headroom * scale, self._pairs.cap)
        lists = self._pairs.below(customer[TOP], sites).transposed(self._customers)
        part = Restriction(lists, limits, site, customer, row)
        size_steps(part, scale)
        typical = float(scale.sum()) / max(float(at.y.sum()), 1.0) or self._impossible
        size, terms = np.abs(at.multiplier) + 0.3 * typical, np.abs(limits.rows)
        site[STEP] = 1 / (balance * (site[STEP] + size @ terms + 0.02 * typical))
        customer[STEP] *= balance
        row[STEP] = balance * size / (terms.sum(axis=1) + 1e-3)
        shift = take_steps(part, steps, shift)
        at.y[sites] = np.where(site[NOW] > 0, site[MEAN], 0.0)
        at.price[:], at.multiplier[:] = customer[MEAN], row[MEAN]
        held_down = customer[NOW] >= customer[TOP]
        self._headroom = np.clip(
            self._headroom * np.where(held_down, 2, 0.5), HEADROOM, 8 * HEADROOM
        )
        value = primal_value(part)
        return (
            value,
            float(customer[STEP] @ np.minimum(scale, self._pairs.cap - customer[TOP])),
            shift,
        )

    def _bound_among(self, at: Iterate, sites: Ints, surplus: Floats) -> float:
        """The bound if only these sites could open."""
        upper = np.bincount(sites, minlength=self._sites).astype(float)
        box = at.lower, upper, np.empty(self._sites)
        return bound_from_surplus(
            self._opening, self._limits, box, at.price, at.multiplier, surplus * upper
        )[0]

    def _raise(self, flat: Floats, node: Subproblem, thorough: bool) -> tuple[float, Floats]:
        at, allowed = views(flat, self._sites, self._customers), np.flatnonzero(node.upper)
        goal, best, best_cost = min(node.cutoff, self._impossible), -math.inf, np.zeros(0)
        value, shift, breadth, sites = math.inf, math.nan, 1.0, allowed
        doubt, self._headroom = 0.0, np.full(self._customers, HEADROOM)
        for rounds in range(MOST_ROUNDS + 1):
            bound, level, reduced_cost, surplus = self._certified(at, allowed)
            if bound > best:
                best, best_cost = bound, reduced_cost
                self._show(node, flat[3 * self._sites :])
            known = max(best, node.bound)
            settled = value + doubt - known < ACCURACY * (goal - known)
            if best >= goal or settled or rounds == MOST_ROUNDS or node.deadline.expired():
                break
            if rounds:  # more sites and fewer steps, if those left out hold the bound down
                narrow = value - bound > 2 * (value - self._bound_among(at, sites, surplus))
                breadth = min(max(breadth * (1.3 if narrow else 0.85), 0.5), 6.0)
            total = float(np.maximum(at.price - self._least, 0.0).sum())
            gap = min(goal - known, total or math.inf)
            balance = min(max(BALANCE * math.sqrt(gap / (total + gap)), 0.003), 0.6)
            shift = -level if math.isnan(shift) else shift
            sites = self._joining(at, reduced_cost, -shift, NEWCOMERS * breadth)
            value, doubt, shift = self._round(at, sites, shift, gap, balance, int(STEPS / breadth))
        return best, best_cost

    def _split(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        return None
