"""Sites that cover a share of the demand at least cost, by local search with weights.

A customer's weight grows while it is left out (Gao, Yao, Weise and Li 2015), and a row's while it
is broken. Where some demand may be left out, the customers' weights stay at the demand.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.search.point import Context, Point
from heuristics.location.limits import rounded, row_limits

SLICE = 2_000_000
"""The kernel returns to poll the deadline after reading about this many entries."""
PATIENCE = 500
"""A search ends when so many passes over the pairs have found nothing."""
DEMAND, WEIGHT = range(2)
COUNT, OWNERS, LEFT, PLACE = range(4)
STAMP, OPENED = range(2)
LEFT_COUNT, OPEN_COUNT, STEP, SEED, READ = range(5)


class Walk(NamedTuple):
    by_site: Any
    by_customer: Any
    """Each as the starts of the lists, and their entries. No forbidden site is listed."""
    allowed: Ints
    cost: Floats
    kept: Bools
    is_open: Bools
    score: Floats
    """The weight that opening a site would cover, or that closing it would leave out."""
    site: Ints
    """The STAMP of each site's last change, and the list of those OPENED."""
    amounts: Floats
    customer: Ints
    """The COUNT and the sum of the OWNERS that cover each; those LEFT; the PLACE among them."""
    counters: Ints
    rows: Floats
    """Each as its coefficients, its two sides, its activity and its weight."""


@kernel
def _switch(walk: Walk, i: int) -> float:
    """Open or close a site. Returns the change in the demand that is left out."""
    (start, index), (first, sites) = walk.by_site, walk.by_customer
    customer, score, counters = walk.customer, walk.score, walk.counters
    sign, change = -1 if walk.is_open[i] else 1, 0.0
    walk.is_open[i], walk.site[STAMP, i], own = sign > 0, counters[STEP], score[i]
    place = counters[OPEN_COUNT] if sign > 0 else 0
    while sign < 0 and walk.site[OPENED, place] != i:
        place += 1
    counters[OPEN_COUNT] += sign
    walk.site[OPENED, place] = i if sign > 0 else walk.site[OPENED, counters[OPEN_COUNT]]
    counters[READ] += start[i + 1] - start[i] + counters[OPEN_COUNT] + 10
    for j in index[start[i] : start[i + 1]]:
        others, weight = customer[COUNT, j] - (sign < 0), sign * walk.amounts[WEIGHT, j]
        if others == 1:
            score[customer[OWNERS, j] - i * (sign < 0)] -= weight
        elif others == 0:
            change -= sign * walk.amounts[DEMAND, j]
            counters[READ] += first[j + 1] - first[j]
            for k in sites[first[j] : first[j + 1]]:
                score[k] -= weight
            place = customer[PLACE, j] if sign > 0 else counters[LEFT_COUNT]
            counters[LEFT_COUNT] -= sign
            moved = customer[LEFT, counters[LEFT_COUNT]] if sign > 0 else j
            customer[LEFT, place], customer[PLACE, moved] = moved, place
        customer[COUNT, j] += sign
        customer[OWNERS, j] += sign * i
    score[i] = own
    for row in walk.rows:
        row[-2] += sign * row[i]
    return change


@kernel
def _miss(rows: Floats, i: int, sign: float) -> float:
    """The weight of the broken rows, if this site opened or closed."""
    total = 0.0
    for row in rows:
        activity = row[-2] + sign * row[i]
        beyond = max(row[-4] - activity, activity - row[-3])
        total += row[-1] * beyond if beyond > 1e-10 else 0.0
    return total


@kernel
def _best(walk: Walk, sites: Ints, sign: float, barred: int) -> int:
    """The site with the most, or the least, score for its cost; of equal ones the oldest."""
    best, record, missed = -1, -np.inf, _miss(walk.rows, 0, 0.0)
    for i in sites:
        if (
            i != barred
            and not walk.kept[i]
            and (not walk.is_open[i] if sign > 0 else walk.cost[i] > 0)
        ):
            gain = sign * walk.score[i] + missed - _miss(walk.rows, i, sign)
            rate = gain / (walk.cost[i] + 1e-100)
            if rate > record or (rate == record and walk.site[STAMP, i] < walk.site[STAMP, best]):
                best, record = i, rate
    return best


@kernel
def advance(walk: Walk, goal: float, allowance: float, entries: int) -> int:
    """1 at a cover that costs less than the goal, 0 after so many entries, −1 if it is stuck."""
    (first, sites), counters, left = walk.by_customer, walk.counters, walk.customer[LEFT]
    cost = missing = 0.0
    for i in walk.site[OPENED, : counters[OPEN_COUNT]]:
        cost += walk.cost[i]
    for j in left[: counters[LEFT_COUNT]]:
        missing += walk.amounts[DEMAND, j]
    added, dropped, entries = -1, -1, entries + counters[READ]
    while True:
        while cost >= goal:
            opened = walk.site[OPENED, : counters[OPEN_COUNT]]
            dropped = _best(walk, opened, -1.0, added if allowance == 0 else -1)
            if (dropped := added if dropped < 0 else dropped) < 0 or not walk.is_open[dropped]:
                return -1
            cost, missing = cost - walk.cost[dropped], missing + _switch(walk, dropped)
        covered = counters[LEFT_COUNT] == 0 or (allowance > 0 and missing <= allowance)
        if covered and _miss(walk.rows, 0, 0.0) == 0:
            return 1
        if counters[READ] > entries:
            return 0
        for j in left[: counters[LEFT_COUNT] if allowance == 0 and dropped >= 0 else 0]:
            walk.amounts[WEIGHT, j] += 1.0
            counters[READ] += first[j + 1] - first[j]
            for k in sites[first[j] : first[j + 1]]:
                walk.score[k] += 1.0
        counters[STEP] += 1
        counters[SEED] = counters[SEED] * 48271 % 2147483647
        for k in range(len(walk.rows)):
            walk.rows[k, -1] *= 1.1 if _miss(walk.rows[k : k + 1], 0, 0.0) > 0 else 0.99
            walk.rows[k, -1] = min(max(walk.rows[k, -1], 1e-9), 1e30)
        if covered:
            dropped = _best(walk, walk.site[OPENED, : counters[OPEN_COUNT]], -1.0, added)
            if dropped >= 0 and _miss(walk.rows, dropped, -1.0) < _miss(walk.rows, 0, 0.0):
                cost, missing = cost - walk.cost[dropped], missing + _switch(walk, dropped)
                continue
            choices = walk.allowed
        else:
            j = left[counters[SEED] % counters[LEFT_COUNT]]
            choices = sites[first[j] : first[j + 1]]
        counters[READ] += len(choices) * (1 + len(walk.rows))
        added = _best(walk, choices, 1.0, dropped if len(choices) > 1 else -1)
        if added < 0:
            return -1
        cost, missing = cost + walk.cost[added], missing + _switch(walk, added)


class Covering:
    """Starts from the kept sites or the given ones, and from rounded points ever less often."""

    name = "covering"

    def __init__(self, problem: Any, start: Any = ()) -> None:
        from scipy import sparse

        covers, matrix = problem.incidence()
        demand, self._allowance = np.ones(matrix.shape[1]), 0.0
        allowed = sparse.diags_array(problem.domain().upper)
        if problem.partial:
            weights, covers = problem.customer_weights, allowed @ covers
            wanted = np.flatnonzero(covers.sum(axis=0) * weights)
            self._allowance = max(problem.allowance - weights.sum() + weights[wanted].sum(), 0.0)
            demand = np.append(demand * weights.sum() * 2, weights[wanted])
            matrix = sparse.hstack((matrix, covers[:, wanted]))
        matrix = sparse.csr_array(allowed @ matrix)
        matrix.eliminate_zeros()
        self._demand = demand if self._allowance else np.ones(len(demand))
        self._lists = [
            (part.indptr.astype(np.int64), part.indices.astype(np.int64))
            for part in (matrix, matrix.tocsc())
        ]
        self._score, self._start, self._due = matrix @ self._demand, start, 0

    def _search(self, context: Context, start: Any) -> Iterator[Solution]:
        problem, count = context.problem, len(self._demand)
        if not np.diff(self._lists[1][0]).all():
            return
        lower, upper, _ = problem.domain()
        site, customer = np.zeros((2, problem.sites), np.int64), np.zeros((4, count), np.int64)
        customer[LEFT] = customer[PLACE] = np.arange(count)
        counters = np.array([count, 0, 0, context.rng.integers(1, 2**31 - 1), 0])
        state = np.array(problem.site_cost), lower > 0, lower < 0, self._score.copy(), site
        rows = np.pad(row_limits(context), ((0, 0), (0, 2)))
        rows[:, -1] = self._demand.mean() if count else 1.0
        rest = np.array([self._demand] * 2), customer, counters, rows
        walk = Walk(*self._lists, np.flatnonzero(upper), *state, *rest)  # type: ignore
        for i in np.union1d(problem.kept, start).astype(int).tolist():
            if upper[i]:
                _switch(walk, i)
        goal, idle, patience = np.inf, 0, PATIENCE * (len(self._lists[0][1]) + 1000)
        while idle < patience and (goal := min(goal, context.cutoff)) > context.initial_bound:
            outcome = advance(walk, goal, self._allowance, min(SLICE, patience))
            idle = 0 if outcome > 0 else idle + SLICE
            if outcome > 0:
                sites = np.flatnonzero(walk.is_open)
                yield {
                    "open": sites if len(sites) else [np.where(upper, walk.cost, np.inf).argmin()]
                }
                goal = float(walk.cost[sites].sum()) * (1 - 1e-9)
            if outcome < 0 or (context.deadline.expired() and goal < np.inf):
                return

    def construct(self, context: Context) -> Iterator[Solution]:
        return self._search(context, self._start)

    def propose(self, point: Point) -> Iterator[Solution]:
        if (nodes := point.context.nodes) >= self._due:
            self._due = nodes + 1 + nodes // 3
            yield from self._search(point.context, rounded(point))
