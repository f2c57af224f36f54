"""Descent by shifts, exchanges and site swaps."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bnb.common import Floats, Solution
from bnb.limits import Deadline
from bnb.problems.balanced.pairs import near_pairs
from bnb.problems.balanced.problem import CAPACITY_TOLERANCE, Balanced
from bnb.problems.balanced.rules import SiteRules, site_rules
from bnb.search.point import Context
from heuristics.balanced import moves

DEPTH = 40
SLICE = 512
"""Users or sites per compiled call; the deadline is polled in between."""
MOST_SWEEPS = 30
MOST_SWAP_ROUNDS = 6


class LocalSearch:
    """Improves each new incumbent, and repairs and improves other heuristics' drafts."""

    name = "local-search"

    def __init__(self, problem: Balanced) -> None:
        self.problem = problem

    @cached_property
    def _region(self) -> moves.Region:
        problem, (users, sites) = self.problem, self.problem.preference.shape
        pairs = near_pairs(problem, np.full(users, DEPTH))
        rank = np.arange(len(pairs.site)) - pairs.start[pairs.user]
        by_site = np.lexsort((rank, pairs.site))
        site_start = np.searchsorted(pairs.site[by_site], np.arange(sites + 1))
        preference = problem.preference.view()
        preference.flags.writeable = False  # pickling may lose the flag, and numba would recompile
        return moves.Region(
            demand=problem.demand,
            capacity=problem.capacity,
            preference=preference,
            user_start=pairs.start,
            near_site=pairs.site,
            near_weight=pairs.weight,
            site_start=site_start,
            near_user=pairs.user[by_site],
            first_site=np.zeros(users, np.int64),
            last_site=np.full(users, sites - 1),
        )

    def construct(self, context: Context) -> Iterator[Solution]:
        """Where there is no solution yet: the largest sites, each user where it weighs least."""
        problem = self.problem
        if context.incumbent is not None or context.constrained:
            return
        largest = problem.first_sites()
        lightest = [weight[:, largest].argmin(axis=1) for _, weight in problem.weight_blocks()]
        draft = {"open": largest, "assignment": largest[np.concatenate(lightest)]}
        yield from self.improve(draft, context)

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        if (better := self.descend(solution, context)) is not None:
            yield better

    def descend(self, draft: Solution, context: Context, *, swaps: bool = True) -> Solution | None:
        """A local optimum from a draft that may overload sites or use closed ones; else None."""
        problem, (users, sites) = self.problem, self.problem.preference.shape
        rules = site_rules(problem, context.constraint_rows())
        if (rules.lower > rules.upper).any():
            return None
        first, last = rules.lower[sites:].astype(np.int64), rules.upper[sites:].astype(np.int64)
        region = self._region._replace(first_site=first, last_site=last)
        plan = moves.Plan(
            site=np.clip(draft["assignment"], first, last),
            weight=np.zeros(users),
            load=np.zeros(sites),
            is_open=problem.values(draft, "open") > 0,
            head=np.full(sites, -1),
            following=np.full(users, -1),
            log=np.zeros(8 * users + 4096, np.int64),
            change=np.full(sites, np.inf),
            rival=np.full(sites, -1),
            touched=np.zeros(2 * moves.CHOICES, np.int64),
        )
        moves.perform(region, plan, moves.PLACE, 0, users)
        _settle(region, plan, context.deadline)
        if not plan.is_open[plan.site].all():
            return None
        for _ in range(MOST_SWAP_ROUNDS if swaps else 0):
            if not _swap_sites(region, plan, rules, problem.budget, context.deadline):
                break
            _settle(region, plan, context.deadline)
        if (problem.loads(plan.site) > problem.capacity * (1 + CAPACITY_TOLERANCE)).any():
            return None
        return {"open": np.flatnonzero(plan.is_open), "assignment": plan.site}


def _in_slices(
    region: moves.Region, plan: moves.Plan, task: int, count: int, deadline: Deadline
) -> bool:
    improved = False
    for first in range(0, count, SLICE):
        if not deadline.expired():
            improved |= moves.perform(region, plan, task, first, min(first + SLICE, count))
    return improved


def _settle(region: moves.Region, plan: moves.Plan, deadline: Deadline) -> None:
    for _ in range(MOST_SWEEPS):
        if not _in_slices(region, plan, moves.SWEEP, len(plan.site), deadline):
            return


def _swap_sites(
    region: moves.Region, plan: moves.Plan, rules: SiteRules, budget: int, deadline: Deadline
) -> bool:
    """Offer each closed site a free place, its rival's, or that of the site least missed."""
    sites, is_open, change, rival = len(plan.load), plan.is_open, plan.change, plan.rival
    _in_slices(region, plan, moves.ESTIMATE, sites, deadline)
    order = np.argsort(change, kind="stable")
    closable = rules.lower[:sites] < 0.5
    spare = order[(is_open & closable & np.isfinite(change))[order]].tolist()[::-1]
    slack, improved = rules.rows.upper - rules.rows.matrix @ is_open, False
    for site in order[(~is_open & (rules.upper[:sites] > 0.5))[order]].tolist():
        if deadline.expired():
            break
        while spare and not is_open[spare[-1]]:
            spare.pop()
        choices = [-1] if np.count_nonzero(is_open) < budget else []
        if spare and (change[site] + 0.5 * change[spare[-1]] < 0 or sites <= DEPTH):
            choices.append(spare[-1])
        if rival[site] >= 0 and is_open[rival[site]] and closable[rival[site]]:
            choices.append(int(rival[site]))
        for closing in choices:
            after: Floats = (
                slack - rules.rows.matrix[:, site] + rules.rows.matrix[:, closing] * (closing >= 0)
            )
            too_small = closing >= 0 and plan.load[closing] > 2 * region.capacity[site]
            if too_small or (after < np.minimum(slack, 0) - 1e-9).any():
                continue
            if moves.perform(region, plan, moves.SWAP, site, closing):
                slack, improved = after, True
                break
    return improved
