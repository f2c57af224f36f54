"""The cost of a location problem against its number of sites: `budget`, `p` or `max_open`."""

import dataclasses
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, Solution
from bnb.limits import Deadline
from bnb.problems.location.obstacles import obstacle
from bnb.result import Result, Status
from quadbnb.sensitivities.findings import Findings, infeasible, progress_line, solve_point
from quadbnb.sensitivities.options import AnalysisOptions
from quadbnb.sensitivities.ranges import Question
from relaxations.sensitivity.envelope import Steps

COUNTS = {"balanced": "budget", "pmedian": "p", "ufl": "max_open", "cfl": "max_open"}
"""The number that can vary in each problem."""
PARTS = {"balanced": 32, "pmedian": 32, "ufl": 128, "cfl": 32}
"""How many counts get multipliers of their own, unless the user says."""


class _Bounds:
    """Bounds for every count, from the multipliers that are best at one."""

    def __init__(self, problem: Any, deadline: Deadline) -> None:
        self._problem, self._deadline = dataclasses.replace(problem, today=None), deadline
        self.sites = problem.blocks()["open"][0]
        self._multipliers: Floats | None = None
        if problem.kind == "balanced":
            from relaxations.balanced.budgets import BudgetBounds

            self._budgets = BudgetBounds(problem.for_search())

    def changed(self, count: int) -> Any:
        return dataclasses.replace(self._problem, **{COUNTS[self._problem.kind]: count})

    def without_multipliers(self) -> Floats:
        """Infinite for the counts that the problem's own rules forbid."""
        problem = self._problem
        fewest = max(getattr(problem, "min_open", None) or 1, len(problem.kept))
        most = self.sites - len(problem.forbidden) * (problem.kind == "pmedian")
        counts = np.arange(self.sites + 1)
        return np.where((counts < fewest) | (counts > most), np.inf, -np.inf)

    def aimed_at(self, count: int, share: float) -> Floats:
        """Stand-ins are never above the true costs, so these bounds hold for every count."""
        deadline = self._deadline
        if deadline.remaining() < np.inf:
            deadline = Deadline(deadline.remaining() * share)
        if self._problem.kind == "balanced":
            self._multipliers = self._budgets.multipliers(count, self._multipliers, deadline)
            return self._budgets.bounds(self._multipliers)
        changed = self.changed(count)
        if obstacle(changed) is not None or changed.kind == "cfl":
            return np.full(self.sites + 1, -np.inf)  # the count's own root will give its bound
        searched = changed.for_search()
        if changed.kind == "pmedian":
            from relaxations.pmedian.subgradient import bounds_by_p

            return bounds_by_p(searched, range(self.sites + 1), deadline)
        from relaxations.sensitivity.open_sites import bounds_by_max_open

        return bounds_by_max_open(searched, deadline)


def _check(problem: Any, question: Question, options: AnalysisOptions) -> None:
    name = COUNTS[problem.kind]
    if question.rows != (name,):
        raise InputError(f"in {problem.kind} only {name} can vary, not {', '.join(question.rows)}")
    if options.method != "best":
        raise InputError(
            f"the method {options.method} is for general models; "
            f"{problem.kind} uses its own relaxation's multipliers"
        )
    counts = question.points[:, 0]
    for count in counts[(counts != np.rint(counts)) | (counts < 0)]:
        raise InputError(f"{name} is {count:g}: it must be a whole number, at least 0")


def analyse_sites(
    problem: Any, question: Question, options: AnalysisOptions, deadline: Deadline
) -> Findings:
    """Some counts, evenly spread, get multipliers and a root node; the others heuristics only."""
    _check(problem, question, options)
    bounds = _Bounds(problem, deadline)
    steps = Steps(bounds.without_multipliers(), at_most=problem.kind != "pmedian")
    asked = np.minimum(question.points[:, 0], bounds.sites + (not steps.at_most)).astype(np.int64)

    def possible() -> list[int]:
        counts = np.unique(asked)
        return counts[steps(1.0 * counts[:, None]) < np.inf].tolist()

    # From the most sites down: where too few are infeasible, that is then known early.
    aims: set[int] = set()
    for left in range(min(options.parts or PARTS[problem.kind], len(asked)), 0, -1):
        counts = [count for count in possible() if count <= min(aims, default=np.inf)]
        if len(counts) <= bool(aims) or (aims and deadline.expired()):
            break
        count = counts[-1 - max(1, round((len(counts) - 1) / left))] if aims else counts[-1]
        steps.raise_to(bounds.aimed_at(count, 0.3 / left))
        aims.add(count)
        options.report(f"multipliers at {count} sites: done at {deadline.elapsed():.1f} s")

    counts, results = possible(), dict[int, Result]()
    weights = [1.0 if options.exact or count in aims else 0.1 for count in counts]
    previous: Solution | None = None
    for done, count in enumerate(counts):
        if deadline.expired():
            break
        changed = bounds.changed(count)
        nodes = None if options.exact else int(count in aims or previous is None)
        start = previous if steps.at_most or previous is None else _grown(changed, previous)
        share = weights[done] / sum(weights[done:])
        result = solve_point(changed, options, deadline, share, start=start, node_limit=nodes)
        results[count], previous = result, result.solution or previous
        steps.raise_to(
            np.where(np.arange(bounds.sites + 1) == count, _proven(result, nodes), -np.inf)
        )
        options.report(progress_line(question.rows, [count], result))

    findings = Findings(steps)
    for index, count in enumerate(asked.tolist()):
        if count in results:
            findings.results[index] = results[count]
        elif count not in counts:
            findings.results[index] = infeasible(problem)
    return findings


def _proven(result: Result, node_limit: int | None) -> float:
    """What the root proved: an exact solve's own bound would hide the relaxation's gap."""
    if result.status is Status.INFEASIBLE:
        return np.inf
    if result.bound is None or node_limit is not None:
        return -np.inf if result.bound is None else result.bound
    return -np.inf if result.root_bound is None else min(result.root_bound, result.bound)


def _grown(problem: Any, smaller: Solution) -> Solution:
    """A p-median solution for a smaller p, with the sites added that cost least, one at a time."""
    is_open = np.zeros(problem.sites, dtype=bool)
    is_open[smaller["open"]] = True
    cost = problem.for_search().service_cost
    for _ in range(problem.p - int(is_open.sum())):
        service = np.minimum(cost, cost[is_open].min(axis=0))
        own = problem.quadratic.diagonal() + 2 * problem.quadratic @ is_open
        own[problem.forbidden] = np.inf
        is_open[np.where(is_open, np.inf, own + service.sum(axis=1)).argmin()] = True
    return {"open": np.flatnonzero(is_open).tolist()}
