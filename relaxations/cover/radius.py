"""The centre problem as a search over the radius (after Contardo, Iori and Kramer 2019).

If no p sites reach a few *hard* customers within r, no plan does, and the next distance above r
from one of them to a site is a bound. A cover of them that misses others makes those hard too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Bools, Floats, Ints
from bnb.node import Child, Outcome, Subproblem, Verdict
from bnb.problems.centre import Centre
from bnb.problems.cover import Cover
from bnb.protocols import Relaxation
from bnb.result import Result, Status
from bnb.search.point import Context
from relaxations.cover.dominance import dominators
from relaxations.cover.groups import GroupSearch
from relaxations.cover.hard import FARTHEST, HardCustomers

NARROW = 0.01
"""The radius is bisected until it is known to this share. Then each plan must beat the last."""
TRIAL_NODES = 1
"""While bisecting, a cover that so many nodes do not find is taken not to exist."""

CoverSearch = Callable[..., Result]
"""Takes a `Cover`, rows, a deadline, sites to start from, the most sites, and a limit on nodes."""


class Progress(NamedTuple):
    """A warm start: the node's best plan, its radius, a bound, and a radius in doubt."""

    plan: Ints | None = None
    radius: float = math.inf
    bound: float = 0.0
    doubtful: float = -math.inf
    narrowed: bool = False


class Undecided(Exception):
    """A limit has ended the search for a cover."""


class Radius(Relaxation):
    """A node is first narrowed and then settled, each time going on as its own only child."""

    def __init__(self, context: Context, search: CoverSearch) -> None:
        self._problem: Centre = context.problem
        self._search = search
        self._every = np.arange(self._problem.sites)
        self._hard = HardCustomers(self._problem)
        self._last = np.array((context.incumbent or {"open": [0]})["open"])
        self._hard.missed_by(self._last, -1.0)

    def _point(self, sites: Ints) -> Floats:
        return np.bincount(sites, minlength=self._problem.sites).astype(float)

    def _fits(self, sites: Ints, node: Subproblem) -> bool:
        x = self._point(sites)
        inside = bool(((node.lower <= x) & (x <= node.upper)).all())
        return inside and all(row.violation(x) <= 1e-12 for row in node.rows)

    def _filled(self, sites: Ints, node: Subproblem) -> Ints:
        others = np.setdiff1d(np.flatnonzero(node.upper), sites)
        others = others[np.argsort(~np.isin(others, self._last), kind="stable")]
        return np.append(sites, others[: self._problem.p - len(sites)])

    def _found(self, cover: Cover, *question: object) -> Ints | None:
        result = self._search(cover, *question)
        if result.solution is None and result.status is not Status.INFEASIBLE:
            raise Undecided
        return None if result.solution is None else np.array(result.solution["open"])

    def _cover_without_rows(self, near: Bools, node: Subproblem, nodes: int | None) -> Ints | None:
        """The sites that the node opens, and free ones that no other dominates."""
        sites, free = np.flatnonzero(node.lower), np.flatnonzero(node.lower < node.upper)
        near, more = near[free][:, ~near[sites].any(axis=0)], self._problem.p - len(sites)
        if not near.size:
            return None if near.shape[1] else sites
        if not more:
            return None
        better = dominators(near)
        chosen = np.unique(better)
        near = near[chosen]
        near = near[:, np.unique(dominators(~near.T))]
        start = np.unique(np.searchsorted(chosen, better[np.isin(free, self._last)]))
        cover = Cover(distances=np.where(near, 0.0, 1.0), within=0)
        found = self._found(cover, (), node.deadline, start, more, nodes)
        return None if found is None else np.append(sites, free[chosen[found]])

    def _cover(self, radius: float, node: Subproblem, nodes: int | None) -> Ints | None:
        """A plan in the node that has the hard customers within the radius, if there is one."""
        near, p = self._hard.lengths <= radius, self._problem.p
        if (sites := self._cover_without_rows(near, node, nodes)) is None:
            return None
        if self._fits(sites := self._filled(sites, node), node):
            return sites
        rules = {"keep": np.flatnonzero(node.lower), "forbid": np.flatnonzero(node.upper == 0)}
        cover = Cover(distances=np.where(near, 0.0, 1.0), within=0, **rules)  # type: ignore[arg-type]
        rows = (*node.rows, Row(self._every, np.ones(len(self._every)), p, p))
        return self._found(cover, rows, node.deadline, sites, p, nodes)

    def _tried(
        self, radius: float, node: Subproblem, best: Progress, nodes: int | None
    ) -> Progress:
        """With a plan within the radius, or a bound above it, or else with that radius in doubt."""
        try:
            while (sites := self._cover(radius, node, nodes)) is not None:
                self._last = sites
                if (reached := self._hard.missed_by(sites, radius)) < best.radius:
                    doubtful = best.doubtful if best.doubtful < reached else -math.inf
                    best = best._replace(plan=sites, radius=reached, doubtful=doubtful)
                if reached <= radius or node.deadline.expired():
                    return best
        except Undecided:
            return best._replace(doubtful=radius)
        return best._replace(bound=self._hard.next_above(radius))

    def _bisected(self, node: Subproblem, best: Progress) -> Progress:
        """Narrow the range of radii by short searches, for as long as that pays."""
        while not node.deadline.expired():
            top, low = min(best.radius, node.cutoff), max(best.bound, best.doubtful)
            if best.bound >= top or best.doubtful >= (last := _below(top)):
                break
            radius = last if top == math.inf or top - low <= NARROW * top else (low + top) / 2
            best = self._tried(radius, node, best, TRIAL_NODES)
        return best

    def _settled(self, node: Subproblem, best: Progress) -> Progress:
        """The best plan, or under rows just a better one; or a bound that shows there is none."""
        radius = _below(min(best.radius, node.cutoff))
        if node.rows:
            return self._tried(radius, node, best, None)
        search = GroupSearch(self._hard, self._problem.p, radius)
        opened, free = np.flatnonzero(node.lower), np.flatnonzero(node.lower < node.upper)
        for sites, reached in search.plans(opened, free, node.deadline):
            best = best._replace(plan=self._filled(sites, node), radius=reached)
        if search.finished:
            return best._replace(bound=self._hard.next_above(search.radius))
        return best

    def solve(self, node: Subproblem) -> Outcome:
        if not node.lower.sum() <= self._problem.p <= node.upper.sum():
            return Outcome(Verdict.INFEASIBLE)
        best = node.warm_start if isinstance(node.warm_start, Progress) else Progress()
        if best.plan is not None and not self._fits(best.plan, node):
            best = Progress()
        best = before = best._replace(bound=max(node.bound, 0.0))
        if not best.narrowed:
            best = self._bisected(node, best)._replace(narrowed=True)
        elif best.bound < min(best.radius, node.cutoff):
            best = self._settled(node, best)
            if (best.bound, best.radius) == (before.bound, before.radius):
                return Outcome(Verdict.FAILED)
        if best.bound == math.inf:
            return Outcome(Verdict.INFEASIBLE)
        outcome = Outcome(Verdict.BOUNDED, best.bound, None, best, discarded=math.inf)
        if best.plan is not None:
            outcome.solutions = [{"open": best.plan}]
            outcome.x = self._point(best.plan) if best.radius <= best.bound else None
        return outcome

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        return [node.again()] if outcome.x is None else None


def _below(radius: float) -> float:
    return min(math.nextafter(radius, 0), FARTHEST)
