"""Swap search: close one site and open another, until no such move helps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.algebra.rows import RowMatrix
from bnb.common import Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.problems.pmedian import PMedian
from bnb.search.point import Context
from heuristics.binary_quadratic import scaled_rows, shortfall
from heuristics.location.limits import rows_on_sites

RESTARTS = 60


def site_rows(context: Context) -> tuple[Floats, Floats, Floats]:
    """The rules and constraints on `open` alone, as `scaled_rows` gives them."""
    rows = RowMatrix(rows_on_sites(context))
    return scaled_rows(rows.dense(context.problem.sites), rows.lower, rows.upper)


def descend(start: Ints, context: Context) -> tuple[tuple[float, float], Ints]:
    """A local optimum and its (violation, cost). Meeting the user's rows comes before cost."""
    problem: PMedian = context.problem
    sites, rows = np.array(start, dtype=np.int64), site_rows(context)
    moves = max(10**7 // problem.service_cost.size, 1)
    for _ in range(20 * problem.sites // moves + 1):
        moving = _swap(problem.quadratic, problem.service_cost, *rows, sites, moves)
        if not moving or context.deadline.expired():
            break
    violation = shortfall(rows[0][sites].sum(axis=0), rows[1], rows[2])
    return (violation, problem.evaluate({"open": sites})), sites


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
def _swap(
    q: Floats, a: Floats, rows: Floats, lower: Floats, upper: Floats, sites: Ints, moves: int
) -> bool:
    """Make up to `moves` best swaps in `sites`; False once none improves.

    Each customer's two nearest open sites price all swaps in O(sites x customers), as in
    Whitaker (1983).
    """
    n, m = a.shape
    p = len(sites)
    near, second, owner = np.empty(m), np.empty(m), np.zeros(m, np.int64)
    pull, loss = np.empty(n), np.empty(p)
    activity, moved = np.empty(len(lower)), np.empty(len(lower))
    is_open = np.zeros(n, np.bool_)
    for _ in range(moves):
        near[:], second[:], pull[:], activity[:], is_open[:] = np.inf, np.inf, 0.0, 0.0, False
        size = 0.0
        for t in range(p):
            i = sites[t]
            is_open[i] = True
            for k in range(m):
                if a[i, k] < near[k]:
                    near[k], second[k], owner[k] = a[i, k], near[k], t
                elif a[i, k] < second[k]:
                    second[k] = a[i, k]
            for j in range(n):
                pull[j] += 2.0 * q[i, j]
            for r in range(len(lower)):
                activity[r] += rows[i, r]
        for k in range(m):
            size += abs(near[k])
        for i in sites:
            size += abs(pull[i])
        least, best, leaving, entering = shortfall(activity, lower, upper), -1e-12 * size, -1, -1
        for j in range(n):
            if is_open[j]:
                continue
            change = pull[j] + q[j, j]
            loss[:] = 0.0
            for k in range(m):
                if a[j, k] < near[k]:
                    change += a[j, k] - near[k]
                else:
                    loss[owner[k]] += min(a[j, k], second[k]) - near[k]
            for t in range(p):
                i = sites[t]
                total = change + loss[t] - pull[i] + q[i, i] - 2.0 * q[j, i]
                if total < best or least > 0.0:
                    for r in range(len(lower)):
                        moved[r] = activity[r] + rows[j, r] - rows[i, r]
                    missed = shortfall(moved, lower, upper)
                    if missed < least - 1e-12 or (missed <= least and total < best):
                        least, best, leaving, entering = missed, total, t, j
        if leaving < 0:
            return False
        sites[leaving] = entering
    return True
