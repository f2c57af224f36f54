"""Swap search: close one site and open another, until no such move helps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.problems.pmedian import PMedian
from bnb.search.point import Context
from heuristics.binary_quadratic import scaled_rows
from heuristics.location.limits import rows_on_sites

RESTARTS = 60


def site_rows(context: Context) -> Floats:
    """The rules and constraints on `open` alone, scaled, as columns that end in their sides."""
    rows = SparseRows.of(rows_on_sites(context))
    scaled = scaled_rows(rows.dense(context.problem.sites), rows.lower, rows.upper)
    return np.ascontiguousarray(np.vstack(scaled))


def descend(start: Ints, context: Context) -> tuple[tuple[float, float], Ints]:
    """A local optimum and its (violation, cost). Meeting the user's rows comes before cost."""
    problem: PMedian = context.problem
    sites, rows = np.array(start, dtype=np.int64), site_rows(context)
    moves = max(10**7 // problem.service_cost.size, 1)
    work = np.empty((6, max(problem.customers, *rows.shape)))
    for _ in range(20 * problem.sites // moves + 1):
        violation = _swap(problem.quadratic, problem.service_cost, rows, sites, moves, work)
        if violation >= 0 or context.deadline.expired():
            break
    return (violation if violation >= 0 else np.inf, problem.evaluate({"open": sites})), sites


class SwapSearch:
    """Descends from each new incumbent, and at the start from random shakes of the best."""

    name = "swap"
    priority = -1

    def improve(self, solution: Solution, context: Context) -> Iterator[Solution]:
        yield {"open": descend(solution["open"], context)[1].tolist()}

    def construct(self, context: Context) -> Iterator[Solution]:
        problem: PMedian = context.problem
        rng, p = context.rng, problem.p
        start = context.incumbent or {"open": rng.permutation(problem.sites)[:p]}
        record, best = descend(start["open"], context)
        yield {"open": best.tolist()}
        for restart in range(min(RESTARTS, problem.sites - p, 10**7 // problem.service_cost.size)):
            if context.deadline.expired():
                return
            closed = rng.permutation(np.setdiff1d(np.arange(problem.sites), best))
            count = min(len(closed), p if restart % 2 else int(rng.integers(1, min(p, 8) + 1)))
            if restart % 4 == 1:  # a cluster elsewhere, which swaps alone would not reach
                closed = np.argsort(problem.quadratic[closed[0]], kind="stable")
                count = p
            shaken = np.concatenate([closed[:count], rng.permutation(best)[count:]])
            score, sites = descend(shaken, context)
            if score < record:
                yield {"open": sites.tolist()}
                # A rejection may have brought new rows to light.
                record, best = descend(sites, context)


@kernel
def _swap(q: Floats, a: Floats, limits: Floats, sites: Ints, moves: int, work: Floats) -> float:
    """Make up to `moves` best swaps in `sites`. Once none improves, returns the rows' violation.

    Until then it returns −1. `limits` has the rows as columns, and their sides as two more lines.
    Each customer's two nearest open sites price all swaps in O(sites x customers), as in
    Whitaker (1983).
    """
    (n, m), p = a.shape, len(sites)
    near, second, owner, pull, loss, activity = work[0], work[1], work[2], work[3], work[4], work[5]
    for _ in range(moves):
        size = 0.0
        for k in range(m):
            best = following = np.inf
            for t in range(p):
                cost = a[sites[t], k]
                if cost < best:
                    best, following, owner[k] = cost, best, t
                elif cost < following:
                    following = cost
            near[k], second[k] = best, following
            size += abs(best)
        for j in range(n):
            pull[j] = _column_sum(q, sites, j)
        for r in range(limits.shape[1]):
            activity[r] = _column_sum(limits, sites, r)
        for t in range(p):
            size += abs(2 * pull[sites[t]])
        least, best, leaving, entering = _missed(limits, activity, 0, 0), -1e-12 * size, -1, -1
        for j in range(n):
            change, is_open = 2 * pull[j] + q[j, j], False
            for t in range(p):
                loss[t] = 0.0
                is_open |= sites[t] == j
            for k in range(0 if is_open else m):
                if a[j, k] < near[k]:
                    change += a[j, k] - near[k]
                else:
                    loss[int(owner[k])] += (a[j, k] if a[j, k] < second[k] else second[k]) - near[k]
            for t in range(0 if is_open else p):
                i = sites[t]
                total = change + loss[t] - 2 * pull[i] + q[i, i] - 2 * q[j, i]
                if total < best or least > 0.0:
                    missed = _missed(limits, activity, j, i)
                    if missed < least - 1e-12 or (missed <= least and total < best):
                        least, best, leaving, entering = missed, total, t, j
        if leaving < 0:
            return least
        sites[leaving] = entering
    return -1.0


@kernel
def _column_sum(matrix: Floats, lines: Ints, column: int) -> float:
    total = 0.0
    for line in lines:
        total += matrix[line, column]
    return total


@kernel
def _missed(limits: Floats, activity: Floats, entering: int, leaving: int) -> float:
    """By how much the rows are missed in all after a swap, rounding error aside."""
    total = 0.0
    for r in range(limits.shape[1]):
        moved = activity[r] + (limits[entering, r] - limits[leaving, r])
        for missed in (limits[-2, r] - moved, moved - limits[-1, r]):
            total += missed if missed > 1e-9 else 0.0
    return total
