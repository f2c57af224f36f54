"""The progress table and the summary that a person reads."""

import sys
from typing import Any

from bnb.events import Event
from bnb.problems.location import LocationProblem
from bnb.protocols import Problem
from bnb.result import Result
from quadbnb.planning import wording
from quadbnb.planning.plan import Plan
from quadbnb.recipes import recipe_for

MOST_LISTED = 20
_ROW = "{:1} {:>9} {:>9} {:>16} {:>16} {:>9} {:>6} {:>8}  {}"
_HEADER = _ROW.format("", "Nodes", "Open", "Incumbent", "Bound", "Gap", "Cuts", "Seconds", "")


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.10g}"


def _percent(gap: float | None) -> str:
    return "-" if gap is None else f"{gap:.4%}" if gap < 1 else f"{gap:.0%}"


def _say(line: str) -> None:
    print(line.rstrip(), file=sys.stderr, flush=True)


class ProgressTable:
    """A callback that prints to stderr: every incumbent, and nodes at lengthening intervals."""

    name = "progress"

    def __init__(self) -> None:
        self._lines = 0
        self._next_seconds = 0.0

    def __call__(self, event: Event) -> None:
        if event.kind in ("start", "message"):
            _say(event.message)
        elif event.kind != "node" or event.seconds >= self._next_seconds:
            if event.kind == "node":
                self._next_seconds = event.seconds + min(max(event.seconds / 5, 1), 30)
            if self._lines % 25 == 0:
                _say(_HEADER)
            self._lines += 1
            mark = "*" if event.kind == "incumbent" else ""
            values = _number(event.objective), _number(event.bound), _percent(event.gap)
            rest = event.cuts, f"{event.seconds:.2f}", event.message
            _say(_ROW.format(mark, event.nodes, event.open_nodes, *values, *rest))


def _listing(value: Any, most: int) -> str:
    if isinstance(value, dict):
        value = [f"{name}={number:g}" for name, number in value.items() if number]
    if not isinstance(value, list):
        return str(value)
    shown = (f"{entry:.4g}" if isinstance(entry, float) else str(entry) for entry in value[:most])
    return ", ".join(shown) + (f", ... ({len(value)} in all)" if len(value) > most else "")


def _plan_lines(problem: LocationProblem, result: Result, most: int) -> dict[str, str]:
    plan = None if result.solution is None else Plan(problem, result.solution)
    lines = {} if plan is None else wording.plan_lines(plan, most)
    lines |= wording.today_lines(problem, result, most)
    for number, value, excess, opens, closes in wording.alternative_rows(problem, result, most):
        lines[f"Alternative {number}"] = f"{value}, {excess}; opens {opens}; closes {closes}"
    return lines


def summary_lines(
    problem: Problem, result: Result, most_open: int = MOST_LISTED, plan: bool = True
) -> dict[str, str]:
    """A result's main facts, under their labels; for a location problem, with `plan` its own."""
    lines = {
        "Status": result.status.value,
        "Objective": _number(result.objective),
        "Bound": _number(result.bound),
        "Gap": _percent(result.gap),
        "Root bound": _number(result.root_bound),
        "Nodes": str(result.nodes),
        "Seconds": f"{result.seconds:.3f}",
    }
    if result.compile_seconds:
        lines["Compiling"] = f"{result.compile_seconds:.1f} s more, on this run only"
    solution = result.solution or {}
    if isinstance(problem, LocationProblem):
        lines |= _plan_lines(problem, result, most_open) if plan else {}
    for key, value in () if isinstance(problem, LocationProblem) else solution.items():
        if key in ("assignment", "edges", "values", "chosen"):
            lines[key.capitalize()] = _listing(solution.get(f"{key}_names", value), MOST_LISTED)
    for number, entry in enumerate(result.alternatives if result.problem == "minlp" else (), 1):
        changes = _listing([f"{n}={v}" for n, v in entry["changes"].items()], MOST_LISTED)
        lines[f"Alternative {number}"] = f"{_number(entry['objective'])}; with {changes}"
    if (conflict := result.conflict) is not None:
        bounds = [f"{name} ({side})" for name, side in conflict["bounds"].items()]
        lines["Conflict"] = "minimal" if conflict["minimal"] else "not proven minimal"
        lines["Its rows"] = _listing(conflict["rows"], MOST_LISTED) or "none"
        lines["Its bounds"] = _listing(bounds, MOST_LISTED) or "none"
    if solution:
        own = recipe_for(problem.kind).report(problem, solution)
        lines |= {label[0].upper() + label[1:]: text for label, text in own.items()}
    return lines


def _aligned(lines: list[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in lines)
    return [f"{label:<{width}}  {value}" for label, value in lines]


def summary(problem: Problem, result: Result) -> str:
    lines = [*summary_lines(problem, result).items(), *(("Note", note) for note in result.notes)]
    text = _aligned(lines)
    if isinstance(problem, LocationProblem) and result.solution is not None:
        plan = [label for label, _ in lines].index("Open")
        text = [*_aligned(lines[:plan]), "", *_aligned(lines[plan:])]
    plugins = [entry for entry in result.statistics if entry.calls]
    if plugins:
        row = "{:<16}{:<22}{:>9}{:>9}{:>9}{:>9}".format
        text += ["", row("Part", "Name", "Calls", "Found", "Used", "Seconds")]
        text += [row(e.kind, e.name, e.calls, e.found, e.used, f"{e.seconds:.3f}") for e in plugins]
    return "\n".join(text)
