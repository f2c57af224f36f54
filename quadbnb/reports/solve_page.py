"""The figures and the page of one run."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from bnb.common import InputError
from bnb.files import write_text
from bnb.problems.location import LocationProblem
from bnb.protocols import Problem
from bnb.result import Result
from quadbnb.arguments import check_problem, check_result
from quadbnb.formats.reading import reading_of
from quadbnb.reports import page, style
from quadbnb.reports.charts import cut_families, draw_bounds, draw_cuts
from quadbnb.reports.places import draw_map, has_map
from quadbnb.reports.plan_cards import plan_cards
from quadbnb.reports.tables import Table, option_text
from quadbnb.reports.tree import draw_tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADLINE = ("Status", "Objective", "Bound", "Gap", "Nodes", "Seconds")
_MOST_OPEN = 60


def _check_pair(problem: Problem, result: Result) -> None:
    check_problem(problem)
    check_result(result)
    if result.problem != problem.kind:
        raise InputError(f"a result of the problem {result.problem!r}, not {problem.kind!r}")


def plot(problem: Problem, result: Result, name: str, axes: Axes | None = None) -> Figure:
    """Draw `bounds`, `tree`, `cuts` or `map`, on a new matplotlib figure or on the given axes."""
    _check_pair(problem, result)
    of_result = {"bounds": draw_bounds, "tree": draw_tree, "cuts": draw_cuts}
    if name not in (*of_result, "map"):
        raise InputError(f"unknown plot {name!r:.40}; choose from: {', '.join(of_result)}, map")
    axes = style.new_axes() if axes is None else axes
    if name == "map":
        draw_map(axes, problem, result.solution)
    else:
        of_result[name](axes, result)
    return style.figure_of(axes)


def _statistics(result: Result) -> Table:
    rows = [
        (e.kind, e.name, f"{e.calls:,}", f"{e.found:,}", f"{e.used:,}", f"{e.seconds:.3f}")
        for e in result.statistics
    ]
    note = "Found: cuts or solutions offered. Used: cuts added, or solutions that became incumbent."
    if not cut_families(result):
        note += " This run had no cut family."
    header = ("Part", "Name", "Calls", "Found", "Used", "Seconds")
    return Table("Cuts, heuristics and time", header, rows, note, labels=2)


def write_report(path: str | os.PathLike[str], problem: Problem, result: Result) -> None:
    """Write one self-contained HTML page. It shows the tree if the run had ``record=True``."""
    from quadbnb.progress import summary_lines

    def figure(name: str, title: str, width: float = 6, height: float = 4.2) -> str:
        drawn = plot(problem, result, name, style.new_axes(width, height))
        return page.figure_card(title, drawn, wide=width > 6)

    _check_pair(problem, result)
    facts, cards, notes = summary_lines(problem, result, _MOST_OPEN, plan=False), [], result.notes
    subtitle = f"{result.sense} {repr(problem).strip('<>')}"
    if isinstance(problem, LocationProblem):
        facts["Model"] = subtitle
        subtitle = (
            f"A plan for {problem.customers:,} customers and {problem.sites:,} possible sites"
        )
        cards, notes = [*plan_cards(problem, result), page.heading("The solver's details")], ()
    cards.append(page.tiles([(label, facts.pop(label, "-")) for label in _HEADLINE]))
    if result.found_by:
        facts["Found by"] = result.found_by
    cards += [page.list_card("Notes", notes), page.facts_card("Summary", facts.items())]
    cards.append(figure("bounds", "Bounds over time"))
    if result.tree:
        cards.append(figure("tree", "Search tree", 12, 5 if len(result.tree) > 1 else 1.2))
    if cut_families(result):
        cards.append(figure("cuts", "Cuts by family", 6, 1.8 + 0.5 * len(cut_families(result))))
    cards.append(page.table_card(_statistics(result), wide=not cut_families(result)))
    cards.append(
        page.facts_card("Options", ((k, option_text(v)) for k, v in result.options.items()))
    )
    cards.append(page.facts_card("Versions", result.versions.items()))
    reading = reading_of(problem)
    title = reading.name or f"quadbnb: {result.problem}"
    subtitle = ". ".join(filter(None, (reading.description.rstrip("."), subtitle)))
    write_text(path, page.page(title, subtitle, cards, has_map(problem)))
