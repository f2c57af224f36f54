"""Beside the best plan: what today's sites cost, the next best plans, and why there is none."""

import math
import signal
import sys
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from bnb.common import Ints, InvalidSolution, Solution
from bnb.gap import relative_gap
from bnb.limits import Deadline, interrupt_on
from bnb.problems.location import BrokenRule, LocationProblem, ServiceProblem
from bnb.problems.location.ids import listed
from bnb.problems.location.obstacles import rules_of
from bnb.problems.location.reach import ReachProblem
from bnb.result import Result, Status
from bnb.search.solutions import SolutionPool
from quadbnb.options import Options

SIDE_NODES = 300
"""The most nodes for a search that only adds a figure or a reason to the answer."""
OF_THE_FIRST_SEARCH: dict[str, Any] = {
    **dict.fromkeys(("start", "debug_solution", "checkpoint", "checkpoint_every", "resume")),
    **{"scheduler": None, "workers": 1, "record": False, "verbose": False, "callbacks": ()},
}


class Ending(NamedTuple):
    result: Result
    obstacle: str | None
    """Why there is no plan, if that was plain without a search."""
    pooled: tuple[Solution, ...] = ()
    """The pool's solutions whose places are proven, best first."""


class Searcher(Protocol):
    def __call__(
        self, problem: Any, options: Options, deadline: Deadline, pool: SolutionPool | None = None
    ) -> Ending: ...


def answer(
    problem: LocationProblem,
    options: Options,
    deadline: Deadline,
    search: Searcher,
    gap_given: bool,
) -> Result:
    """The best plan, with what else the problem and the options ask."""
    if options.alternatives and not gap_given and problem.sites_decide:
        options = replace(options, gap=0.0)  # good plans often differ by less than the default
    today, notes = _today(problem, options, deadline, search)
    result, obstacle, _ = search(problem, options, deadline)
    if result.status is Status.INFEASIBLE and obstacle is None:
        notes += _reasons(problem, result, deadline, search)
    notes += _idle_plan(problem, result)
    if options.alternatives and result.solution is not None:
        result = _with_alternatives(problem, result, options, deadline, search)
    if today is not None and result.solution is not None:
        today["to_open"], today["to_close"] = _changes(problem, today, result.solution)
    return replace(result, today=today, notes=(*result.notes, *notes), seconds=deadline.elapsed())


def _idle_plan(problem: LocationProblem, result: Result) -> list[str]:
    """A plan opens at least one site, even where none would cost less."""
    if problem.open_range[0] > 1 or problem.exact_count or problem.keep or problem.min_open:
        return []
    if result.objective is None or (idle := problem.penalty.sum()) >= result.objective * (1 - 1e-9):
        return []
    return [f"warning: a plan opens at least one site, but to serve nobody would cost {idle:.10g}"]


def _changes(problem: LocationProblem, old: Solution, new: Solution) -> list[list[Any]]:
    """The ids of the sites that open, and of those that close."""
    pairs = ((new, old), (old, new))
    return [list(problem.ids_of(np.setdiff1d(a["open"], b["open"]))) for a, b in pairs]


def _today(
    problem: LocationProblem, options: Options, deadline: Deadline, search: Searcher
) -> tuple[dict[str, Any] | None, list[str]]:
    """Today's sites need not keep to the rules on which sites open, or on how many."""
    if problem.today is None:
        return None, []

    def cost(**changes: Any) -> tuple[float | None, str | None]:
        present = problem.with_only(sites, **changes)
        try:
            return present.objective_traits().outward(present.evaluate({"open": sites})), None
        except InvalidSolution as error:
            # Sites that reach everyone may still lack their assignment.
            if isinstance(error, BrokenRule) or present.sites_decide:
                return None, f"today's sites are not a plan: {error}"
        share = Deadline(deadline.remaining() / 3 if options.time_limit is not None else None)
        with interrupt_on(share, signal.SIGINT):
            found, obstacle, _ = search(
                present, Options(gap=options.gap, node_limit=SIDE_NODES), share
            )
        deadline.interrupted |= share.interrupted
        if found.objective is None:
            cause = f": {obstacle}" if obstacle else ""
            return None, f"no assignment to today's sites was found{cause}"
        if found.status is Status.OPTIMAL:
            return found.objective, None
        return (
            found.objective,
            f"the best use of today's sites is proven only to {found.bound:.10g}",
        )

    sites: Ints = problem.sites_in("today")
    objective, note = cost()
    if objective is None and problem.max_distance is not None:
        gives = "give" if isinstance(problem, ReachProblem) else "cost"
        unlimited = cost(max_distance=None)[0]
        note = f"{note}; without that limit they {gives} {unlimited:.10g}" if unlimited else note
    today: dict[str, Any] = {"objective": objective, "open": sites.tolist()}
    if problem.site_names is not None:
        today["open_names"] = list(problem.ids_of(sites))
    return today, [note] if note else []


def _reasons(
    problem: LocationProblem, result: Result, deadline: Deadline, search: Searcher
) -> list[str]:
    """For a search that found no plan: those whom the best cover leaves out, else the rules."""
    from bnb.problems.ufl import UFL

    rules, most = rules_of(problem), problem.open_range[1]
    if problem.may_strand:
        rule = {"keep": problem.kept, "forbid": problem.forbidden, "max_open": most}
        missed: Any = (
            ~np.asarray(problem.usable)
            if problem.pairs is None
            else problem.pairs.missed(1.0 * (problem.pairs.cap == math.inf))
        )
        cover = UFL(np.zeros(problem.sites), missed, exponent=1, **rule)  # type: ignore
        best = search(cover, Options(node_limit=SIDE_NODES), deadline).result
        if best.solution is not None and (best.bound or 0) > 1e-6:
            left = problem.unreached(np.array(best.solution["open"]))
            who = listed("customer", problem.customer_names, left)
            others = "".join(f", with {rule}" for rule in rules if "max_distance" not in rule)
            return [
                f"infeasible: no {most} sites can serve every customer{problem.in_reach}{others}; "
                f"the widest cover found leaves out {who}"
            ]
    rules += ["the pairs that cannot be used"] * problem.restricted
    rules += ["the capacities"] * (problem.capacity is not None)
    rules += ["single_source"] * bool(problem.single_source)
    rules += ["min_load"] * (problem.min_load is not None)
    own = problem.own_constraints()
    rules += [f"the constraint {name}" for name in result.options["constraints"] if name not in own]
    return [f"infeasible: no plan of at most {most} sites meets all of: {'; '.join(rules)}"]


def _with_alternatives(
    problem: LocationProblem, result: Result, options: Options, deadline: Deadline, search: Searcher
) -> Result:
    assert result.solution is not None and result.objective is not None
    traits = problem.objective_traits()
    wanted, plans = options.alternatives + 1, [(problem.evaluate(result.solution), result.solution)]
    status, nodes = result.status, result.nodes
    if options.verbose and status is Status.OPTIMAL:
        print("Searching for the next best plans.", file=sys.stderr, flush=True)
    while status is Status.OPTIMAL and len(plans) < wanted:
        settled_by_sites = problem.domain().integer.size == problem.sites
        size = wanted - len(plans) if settled_by_sites else 1
        pool = SolutionPool(size, lambda plan: frozenset(map(int, plan["open"])))
        others = search(problem, _without(problem, plans, options, result), deadline, pool)
        status, nodes = others.result.status, nodes + others.result.nodes
        plans += [(problem.evaluate(plan), plan) for plan in others.pooled]
    notes = []
    if status is Status.INFEASIBLE:
        note = f"there are only {len(plans)} plans in all" if plans[1:] else "no other plan"
        notes.append(note + " within the cutoff" * (options.cutoff is not None))
    elif len(plans) < wanted:
        notes.append(f"{len(plans) - 1} of {wanted - 1} alternatives are proven: {status.value}")
    plans.sort(key=lambda plan: plan[0])
    if options.gap and plans[1:]:
        notes.append(f"the order of the plans is proven to within the gap of {options.gap:g}")
    (objective, best), *rest = plans
    keys = ("objective", "solution", "opens", "closes")
    entries = (
        (traits.outward(value), plan, *_changes(problem, best, plan)) for value, plan in rest
    )
    bound = min(objective, -math.inf if result.bound is None else traits.inward(result.bound))
    return replace(
        result,
        status=Status.INTERRUPTED if status is Status.INTERRUPTED else result.status,
        objective=traits.outward(objective),
        solution=best,
        bound=None if result.bound is None else traits.outward(bound),
        gap=relative_gap(objective, bound, traits),
        nodes=nodes,
        notes=(*result.notes, *notes),
        options=result.options | {"alternatives": options.alternatives},
        alternatives=tuple(dict(zip(keys, entry, strict=True)) for entry in entries),
    )


def _without(
    problem: LocationProblem, plans: list[tuple[float, Solution]], options: Options, first: Result
) -> Options:
    """The options of a search for the sets of open sites that are not among these plans."""
    is_open, rows = problem.variables["open"], []
    for _, plan in plans:
        opened = np.array(plan["open"])
        if len(opened) == problem.open_range[1]:
            rows.append(is_open[opened].sum() <= len(opened) - 1)
        else:
            rows.append(2 * is_open[opened].sum() - is_open.sum() <= len(opened) - 1)
    heuristics = options.heuristics
    if heuristics is None and isinstance(problem, ServiceProblem):
        from heuristics.neighbours import Neighbours

        heuristics = [Neighbours(plans[0][1], options.alternatives), *first.options["heuristics"]]
    constraints = (*options.constraints, *rows)
    return replace(options, **OF_THE_FIRST_SEARCH, constraints=constraints, heuristics=heuristics)
