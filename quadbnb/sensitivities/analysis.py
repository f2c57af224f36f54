"""`sensitivity`: one analysis, from the user's ranges to the function."""

import signal
from collections.abc import Mapping
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.gap import relative_gap
from bnb.limits import Deadline, interrupt_on
from bnb.problems.location import LocationProblem
from bnb.problems.model.model import Model
from bnb.protocols import Objective, Problem
from bnb.result import Result, Status
from quadbnb.arguments import check_problem
from quadbnb.formats.reading import reading_of
from quadbnb.recipes import location_entries
from quadbnb.sensitivities.function import Sensitivity
from quadbnb.sensitivities.options import AnalysisOptions
from quadbnb.sensitivities.ranges import question_of
from quadbnb.sensitivities.sites import analyse_sites


def sensitivity(
    problem: Problem,
    vary: Mapping[str, Any] | None = None,
    *,
    points: Any = None,
    **options: Any,
) -> Sensitivity:
    """Proven bounds on the optimum as right-hand sides change.

    `vary` gives each row its range, as ``(low, high)`` or ``(low, high, step)``. `points` replaces
    the grid of the ranges: ``{row: values}``, or the path of a table. The other keywords are
    `method`, `parts`, `exact`, `gap`, `time_limit`, `tolerance`, `iterations` and `verbose`.
    """
    checked = AnalysisOptions.of(options)
    deadline = Deadline(checked.time_limit)
    check_problem(problem)
    for line in reading_of(problem).lines:
        checked.report(line)
    with interrupt_on(deadline, signal.SIGINT):
        if isinstance(problem, Model):
            from quadbnb.sensitivities.models import analyse_model, sides_of

            question = question_of(vary, points, list(sides_of(problem.program)))
            findings = analyse_model(problem, question, checked, deadline)
        elif isinstance(problem, LocationProblem):
            question = question_of(vary, points, [problem.count_key])
            problem = problem.for_curve()
            findings = analyse_sites(problem, question, checked, deadline)
        else:
            choices = f"the number of sites in {', '.join(location_entries())}"
            raise InputError(
                f"{problem.kind} has nothing to vary; rows of a model can, and {choices}"
            )
    bounds, traits = findings.function(question.points), problem.objective_traits()
    solved = {i: _beside(r, float(bounds[i]), traits, checked) for i, r in findings.results.items()}
    for index, figures in findings.figures.items():
        solved[index]["travel"] = figures
    notes = (*findings.notes, *_infeasibility(bounds, findings.results), *_stop(deadline))
    return Sensitivity(
        problem=problem.kind,
        method=checked.method,
        sense="maximise" if traits.maximise else "minimise",
        rows=question.rows,
        rhs=question.points,
        notes=(*reading_of(problem).notes, *notes),
        seconds=deadline.elapsed(),
        interrupted=deadline.interrupted,
        _function=findings.function,
        _solved=solved,
    )


def _beside(
    result: Result, bound: float, traits: Objective, options: AnalysisOptions
) -> dict[str, Any]:
    """A solve as it is listed beside the function's bound, which is that of a minimum."""
    status, gap = result.status.value, None
    if result.objective is not None:
        gap = relative_gap(traits.inward(result.objective), bound - traits.offset, traits)
    if gap is not None and gap <= options.gap:
        status = Status.OPTIMAL.value
    return {
        "status": status,
        "objective": result.objective,
        "gap": gap,
        "solution": result.solution,
    }


def _infeasibility(bounds: Floats, results: Mapping[int, Result]) -> list[str]:
    hopeless = np.isposinf(bounds)
    hopeless[[i for i, result in results.items() if result.status is Status.INFEASIBLE]] = True
    if hopeless.all():
        return ["the whole range is infeasible: there is no solution at any of its points"]
    return [f"infeasible at {hopeless.sum():,} of the {len(bounds):,} points"] * int(hopeless.any())


def _stop(deadline: Deadline) -> list[str]:
    cause = "Ctrl-C" if deadline.interrupted else "the time limit"
    return [f"stopped early by {cause}: the bounds hold, but may be weak"] * deadline.expired()
