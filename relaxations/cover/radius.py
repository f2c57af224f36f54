"""The centre problem as a search over the radius (after Contardo, Iori and Kramer 2019).

If no p sites reach a few *hard* customers within r, no plan does, and the next distance above r
from one of them to a site is a bound. A cover of them that misses others makes those hard too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Bools, Floats, Ints, Solution
from bnb.node import Child, Outcome, Subproblem, Verdict
from bnb.problems.centre import Centre
from bnb.problems.cover import Cover
from bnb.protocols import Relaxation
from bnb.result import Result, Status
from bnb.search.point import Context
from relaxations.cover.dominance import dominators

NARROW = 0.01
"""The radius is bisected until it is known to this share. Then each plan must beat the last."""
TRIAL_NODES = 1
"""While bisecting, a cover that so many nodes do not find is taken not to exist."""
FARTHEST = 1e300

CoverSearch = Callable[..., Result]
"""Takes a `Cover`, rows, a deadline, sites to start from, the most sites, and a limit on nodes."""


class Progress(NamedTuple):
    """A warm start: the node's best plan, its radius, and one that is probably too small."""

    plan: Ints | None = None
    radius: float = math.inf
    doubtful: float = 0.0


class Undecided(Exception):
    """A limit has ended the search for a cover."""


class Radius(Relaxation):
    """One solve narrows a node's range of radii. The node then goes on as its own only child."""

    def __init__(self, context: Context, search: CoverSearch) -> None:
        self._problem: Centre = context.problem
        self._context, self._search = context, search
        self._every = np.arange(self._problem.sites)
        self._lengths = np.zeros((self._problem.sites, 0))
        """From each site to the hard customers."""
        self._last = np.array((context.incumbent or {"open": [0]})["open"])
        self._harden(self._last, -1.0)

    def _harden(self, sites: Ints, radius: float) -> float:
        """Add each site's farthest customer beyond the radius. Returns the sites' own radius."""
        problem = self._problem
        serving, length = problem.nearest(np.sort(sites))
        limit = FARTHEST if problem.max_distance is None else problem.max_distance
        missed = np.flatnonzero(length > min(radius, limit))
        missed = missed[np.argsort(-length[missed], kind="stable")]
        # Those with no site at all are grouped at random.
        group = np.where(serving[missed] < 0, -1 - missed % problem.p, serving[missed])
        new = problem.table[self._every[:, None], missed[np.unique(group, return_index=True)[1]]]
        self._lengths = np.hstack((self._lengths, np.where(new <= limit, new, math.inf)))
        return float(length.max()) if length.max() <= limit else math.inf

    def _point(self, sites: Ints) -> Floats:
        return np.bincount(sites, minlength=self._problem.sites).astype(float)

    def _fits(self, sites: Ints, node: Subproblem) -> bool:
        x = self._point(sites)
        inside = bool(((node.lower <= x) & (x <= node.upper)).all())
        return inside and all(row.violation(x) <= 1e-12 for row in node.rows)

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
        near, p = self._lengths <= radius, self._problem.p
        if (sites := self._cover_without_rows(near, node, nodes)) is None:
            return None
        others = np.setdiff1d(np.flatnonzero(node.upper), sites)
        others = others[np.argsort(~np.isin(others, self._last), kind="stable")]
        if self._fits(sites := np.append(sites, others[: p - len(sites)]), node):
            return sites
        rules = {"keep": np.flatnonzero(node.lower), "forbid": np.flatnonzero(node.upper == 0)}
        cover = Cover(distances=np.where(near, 0.0, 1.0), within=0, **rules)  # type: ignore[arg-type]
        rows = (*node.rows, Row(self._every, np.ones(len(self._every)), p, p))
        return self._found(cover, rows, node.deadline, sites, p, nodes)

    def _plan(self, radius: float, node: Subproblem, nodes: int | None) -> Progress:
        """As `_cover`, for all customers."""
        while (sites := self._cover(radius, node, nodes)) is not None:
            self._last = sites
            if (reached := self._harden(sites, radius)) <= radius:
                return Progress(np.sort(sites), reached)
            if node.deadline.expired():
                raise Undecided
        return Progress()

    def solve(self, node: Subproblem) -> Outcome:
        if not node.lower.sum() <= self._problem.p <= node.upper.sum():
            return Outcome(Verdict.INFEASIBLE)
        best = node.warm_start if isinstance(node.warm_start, Progress) else Progress()
        if best.plan is not None and not self._fits(best.plan, node):
            best = Progress()
        bound, plans, exact = max(node.bound, 0.0), list[Solution](), False
        while not exact and bound < (top := min(best.radius, node.cutoff)):
            low = max(bound, best.doubtful)
            exact = top == math.inf or top - low <= NARROW * top
            radius = min(math.nextafter(top, 0), FARTHEST) if exact else (low + top) / 2
            try:
                found = self._plan(radius, node, None if exact else TRIAL_NODES)
            except Undecided:
                if exact or node.deadline.expired():
                    break
                best = best._replace(doubtful=radius)
                continue
            if found.plan is None:
                bound = float(self._lengths.min(where=self._lengths > radius, initial=math.inf))
            else:
                best = found._replace(doubtful=best.doubtful * (best.doubtful < found.radius))
                plans.append({"open": found.plan})
        else:
            if bound == math.inf:
                return Outcome(Verdict.INFEASIBLE)
            solved = best.plan is not None and best.radius <= bound
            x = self._point(best.plan) if solved else None  # type: ignore[arg-type]
            return Outcome(Verdict.BOUNDED, bound, x, best, solutions=plans, discarded=math.inf)
        verdict = Verdict.BOUNDED if node.deadline.expired() else Verdict.FAILED
        return Outcome(verdict, bound, None, best, solutions=plans)

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        return [node.again()] if outcome.x is None else None
