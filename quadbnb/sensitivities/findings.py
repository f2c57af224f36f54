"""What an analysis gathers on its way: the function, and the solves at single points."""

import math
from dataclasses import dataclass, field
from typing import Any

from bnb.limits import Deadline
from bnb.protocols import Problem
from bnb.result import Result, Status
from quadbnb.sensitivities.options import AnalysisOptions
from quadbnb.solving import solve
from relaxations.sensitivity.envelope import Envelope, Steps


@dataclass
class Findings:
    function: Envelope | Steps
    notes: list[str] = field(default_factory=list)
    results: dict[int, Result] = field(default_factory=dict)
    """By the index of the listed point."""
    figures: dict[int, dict[str, float]] = field(default_factory=dict)
    """Likewise, how far people travel in a location problem's plans."""


def solve_point(
    problem: Problem, options: AnalysisOptions, deadline: Deadline, share: float, **more: Any
) -> Result:
    """Solve in this share of the time that is left."""
    seconds = deadline.remaining() * share
    result = solve(
        problem, gap=options.gap, time_limit=seconds if seconds < math.inf else None, **more
    )
    deadline.interrupted |= result.status is Status.INTERRUPTED
    return result


def infeasible(problem: Problem) -> Result:
    """For a point that the function itself proves infeasible."""
    return Result(problem=problem.kind, status=Status.INFEASIBLE)


def progress_line(rows: tuple[str, ...], values: Any, result: Result) -> str:
    place = ", ".join(f"{row} = {value:g}" for row, value in zip(rows, values, strict=True))
    return f"{place}: {result.status if result.objective is None else f'{result.objective:.10g}'}"
