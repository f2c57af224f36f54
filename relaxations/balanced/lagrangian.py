"""The `lagrangian` relaxation: "each user is assigned once" is priced, and the sites decouple."""

import math
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Floats, Ints
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.rules import SiteRules, site_rules
from bnb.problems.location.rows import RowMultipliers
from relaxations.balanced.branching import children_of
from relaxations.balanced.dual import COLD, QUICK, RESTART, WARM, Dual, DualSearch
from relaxations.balanced.fixing import tightened
from relaxations.location.lagrangian import LagrangianRelaxation

NOISE = 0.08
"""A mean of inner solutions this close to a whole number is taken for one."""


class Estimate(NamedTuple):
    """A node's warm start: its multipliers, and each user's likeliest site with its share."""

    prices: Floats
    rows: RowMultipliers
    favourite: Ints
    share: Floats


class Lagrangian(LagrangianRelaxation):
    """Bounds nodes, fixes from the multipliers, and branches on sites and then on assignments."""

    def __init__(self, problem: Balanced) -> None:
        self.problem = problem
        self.search = DualSearch(problem)

    def _load(self, rows: tuple[Row, ...]) -> None:
        self._rules = site_rules(self.problem, rows)
        self._rows = self._rules.rows

    def solve(self, node: Subproblem) -> Outcome:
        self._hold(node.rows)
        rules = self._rules._replace(
            lower=np.maximum(node.lower, self._rules.lower),
            upper=np.minimum(node.upper, self._rules.upper),
        )
        if node.warm_start is None or node.retry:
            start, schedule = None, COLD
        else:
            start = np.append(node.warm_start.prices, self._rows.warm(node.warm_start.rows))
            schedule = QUICK if node.probing else RESTART if node.depth == 0 else WARM
        limits = (node.cutoff, node.deadline)
        dual = self.search.maximise(rules, self.problem.budget, start, schedule, limits)
        if dual is not None and self.certify is not None:
            mu, pi = np.split(dual.multipliers, [self.problem.customers])
            self._show(node, np.append(-mu, pi))
        if dual is None or dual.bound == math.inf:
            return Outcome(Verdict.INFEASIBLE)
        outcome = Outcome(Verdict.BOUNDED, max(dual.bound, 0.0))
        if outcome.bound >= node.cutoff and node.depth > 0:
            return outcome
        outcome.x, outcome.warm_start = _point(dual, rules)
        if outcome.bound < node.cutoff < math.inf and not (node.probing or node.deadline.expired()):
            self._fix(node, rules, dual, outcome)
        return outcome

    def _fix(self, node: Subproblem, rules: SiteRules, dual: Dual, outcome: Outcome) -> None:
        lower, upper, rise = tightened(dual, rules, node.cutoff - dual.bound)
        if self.certify is not None:  # a proof fixes sites only
            sites = self.problem.sites
            lower[sites:], upper[sites:] = rules.lower[sites:], rules.upper[sites:]
        if (lower > upper).any():
            outcome.bound = dual.bound + rise
            return
        changed = np.flatnonzero((lower > node.lower) | (upper < node.upper))
        if len(changed):
            outcome.fixings = Changes(changed, lower[changed], upper[changed])
            outcome.discarded = dual.bound + rise
            outcome.x = np.clip(np.asarray(outcome.x), lower, upper)

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        if outcome.x is None:
            return None
        estimate = outcome.warm_start
        doubt = np.maximum(1 - estimate.share - NOISE, 0.0) * self.search.top_gain
        return children_of(self.problem, node, outcome.x, estimate.favourite, doubt)


def _point(dual: Dual, rules: SiteRules) -> tuple[Floats, Estimate]:
    """The mean inner solution as `open` and `assignment`, the latter as a mean site index."""
    pairs, users, sites = dual.left.pairs, len(dual.left.free), len(dual.open)
    used = np.flatnonzero(dual.pair)
    used = used[np.argsort(dual.pair[used], kind="stable")]
    user, site, mass = pairs.user[used], pairs.site[used], dual.pair[used]
    favourite, most = rules.lower[sites:].astype(np.int64), np.zeros(users)
    listed = np.flatnonzero(np.diff(pairs.start))
    favourite[listed] = pairs.site[pairs.start[listed]]
    favourite[user], most[user] = site, mass
    covered = np.bincount(user, mass, users)
    share = np.where(dual.left.free, most / np.maximum(covered, 1.0), 1.0)
    mean_site = np.bincount(user, mass * site, users) / np.maximum(covered, 1e-300)
    assignment = np.where((share > 1 - NOISE) | (covered == 0), favourite, mean_site)
    whole = np.rint(dual.open)
    x = np.concatenate((np.where(np.abs(dual.open - whole) < NOISE, whole, dual.open), assignment))
    prices, rows = dual.multipliers[:users], rules.rows.by_row(dual.multipliers[users:])
    return np.clip(x, rules.lower, rules.upper), Estimate(prices, rows, favourite, share)
