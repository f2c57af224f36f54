"""The cost of a location problem against its number of sites: `budget`, `p` or `max_open`."""

import dataclasses
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, InvalidSolution, Solution
from bnb.limits import Deadline
from bnb.problems.location import LocationProblem
from bnb.problems.location.big_m import for_search
from bnb.problems.location.obstacles import obstacle
from bnb.result import Result, Status
from quadbnb.planning import measures
from quadbnb.planning.plan import Plan
from quadbnb.recipes import location_entry
from quadbnb.recipes.recipe import part
from quadbnb.sensitivities.findings import Findings, infeasible, progress_line, solve_point
from quadbnb.sensitivities.options import AnalysisOptions
from quadbnb.sensitivities.ranges import Question
from relaxations.sensitivity.envelope import Steps

grown = part("heuristics.location.search:grown")


def _possible(problem: LocationProblem) -> Floats:
    """A bound for each count: infinite where the problem's own rules forbid it."""
    fewest = max(problem.min_open or 1, len(problem.kept))
    most = problem.sites - len(problem.forbidden) * problem.exact_count
    counts = np.arange(problem.sites + 1)
    return np.where((counts < fewest) | (counts > most), np.inf, -np.inf)


def _check(problem: Any, question: Question, options: AnalysisOptions) -> None:
    name = problem.count_key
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
    entry, counts_asked = location_entry(problem.kind), question.points[:, 0]
    bounds_at = entry.count_bounds and entry.count_bounds(problem)
    steps = Steps(_possible(problem), at_most=not problem.exact_count)
    asked = np.minimum(counts_asked, problem.sites + problem.exact_count).astype(np.int64)

    def with_count(count: int) -> Any:
        return dataclasses.replace(problem, today=None, **{problem.count_key: count})

    def possible() -> list[int]:
        counts = np.unique(asked)
        return counts[steps(1.0 * counts[:, None]) < np.inf].tolist()

    # From the most sites down: where too few are infeasible, that is then known early.
    aims: set[int] = set()
    for left in range(min(options.parts or entry.count_parts, len(asked)), 0, -1):
        counts = [count for count in possible() if count <= min(aims, default=np.inf)]
        if len(counts) <= bool(aims) or (aims and deadline.expired()):
            break
        count = counts[-1 - max(1, round((len(counts) - 1) / left))] if aims else counts[-1]
        # Big-M costs are never above the true ones, so these bounds hold for every count.
        if bounds_at and obstacle(changed := with_count(count)) is None:
            limited = deadline.remaining() < np.inf
            time = Deadline(0.3 / left * deadline.remaining()) if limited else deadline
            steps.raise_to(bounds_at(for_search(changed), time))
        aims.add(count)
        options.report(f"multipliers at {count} sites: done at {deadline.elapsed():.1f} s")

    counts, results = possible(), dict[int, Result]()
    if problem.pairs is not None:  # whose root nodes are quick, and bound no other count
        aims.update(counts)
    weights = [1.0 if options.exact or count in aims else 0.1 for count in counts]
    previous: Solution | None = None
    today, figures = measures.plan_today(problem), {}
    for done, count in enumerate(counts):
        if deadline.expired():
            break
        changed = with_count(count)
        nodes = None if options.exact else int(count in aims or previous is None)
        start = previous
        if previous is not None and problem.exact_count:
            start = _extended(changed, previous, deadline)
        share = weights[done] / sum(weights[done:])
        result = solve_point(changed, options, deadline, share, start=start, node_limit=nodes)
        results[count], previous = result, result.solution or previous
        if result.solution is not None and problem.has_distances:
            figures[count] = measures.of_point(Plan(changed, result.solution), today)
        steps.raise_to(
            np.where(np.arange(problem.sites + 1) == count, _proven(result, nodes), -np.inf)
        )
        options.report(progress_line(question.rows, [count], result))

    findings = Findings(steps)
    figures = dict(zip(figures, measures.of_curve([*figures.values()]), strict=True))
    for index, count in enumerate(asked.tolist()):
        if count in results:
            findings.results[index] = results[count]
            findings.figures |= {index: figures[count]} if count in figures else {}
        elif count not in counts:
            findings.results[index] = infeasible(problem)
    return findings


def _extended(problem: LocationProblem, plan: Solution, deadline: Deadline) -> Solution | None:
    """The plan with more sites, if that is a plan."""
    larger = {"open": grown(for_search(problem), plan["open"], deadline)}
    try:
        problem.evaluate(larger)
    except InvalidSolution:
        return None
    return larger


def _proven(result: Result, node_limit: int | None) -> float:
    """What the root proved: an exact solve's own bound would hide the relaxation's gap."""
    if result.status is Status.INFEASIBLE:
        return np.inf
    bounds = [result.bound] if node_limit is not None else [result.bound, result.root_bound]
    sign = -1 if result.sense == "maximise" else 1
    return min((sign * bound for bound in bounds if bound is not None), default=-np.inf)
