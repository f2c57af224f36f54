"""A plan as an xlsx workbook."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bnb.files import replacing
from bnb.problems.location.obstacles import rules_of
from bnb.result import Result
from quadbnb.formats.reading import reading_of
from quadbnb.formats.tables.sheets import MAX_SHEET_ROWS
from quadbnb.planning import measures, wording
from quadbnb.planning.plan import Columns, Plan
from quadbnb.reports.tables import printable

_MOST_LISTED = 500
_PERCENTAGES = ("share", "utilisation", "preference", "Gap", "excess_share")


def write_workbook(path: str | os.PathLike[str], plan: Plan, result: Result | None) -> None:
    """Without a `result`, the summary has the plan's own figures only."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    summary = book.create_sheet("Summary")
    summary.column_dimensions["A"].width, summary.column_dimensions["B"].width = 22, 100
    for label, value in summary_rows(plan, result):
        summary.append([_cell(summary, label, bold=True), _cell(summary, value, label, left=True)])
    for title, table in sheets(plan, result).items():
        rows = zip(*table.values(), strict=True)
        for part in itertools.count(1):
            if not (some := list(itertools.islice(rows, MAX_SHEET_ROWS - 1))):
                break
            _fill(book.create_sheet(title if part == 1 else f"{title} {part}"), list(table), some)
    with replacing(path) as file:
        book.save(file)


def sheets(plan: Plan, result: Result | None) -> dict[str, Columns]:
    """The tables that follow the summary, where they have any rows."""
    sites, customers = plan.sites(), plan.customers()
    open_first = sorted(range(plan.problem.sites), key=lambda site: not plan.is_open[site])
    sites["open"] = [int(is_open) for is_open in sites["open"]]
    if (today := measures.plan_today(plan.problem)) is not None:
        customers["site_today"] = today.customers()["site"]
        customers["distance_today"] = [
            v if v < math.inf else None for v in measures.trips(today).tolist()
        ]
    tables: dict[str, Columns] = {
        "Sites": {key: [column[k] for k in open_first] for key, column in sites.items()},
        "Customers": customers,
        "Shares": plan.shares(),
        "Alternatives": _alternatives(plan, result),
    }
    return {title: table for title, table in tables.items() if table}


def summary_rows(plan: Plan, result: Result | None) -> Iterator[tuple[str, Any]]:
    problem = plan.problem
    yield "Problem", problem.kind
    if result is not None:
        yield "Status", result.status.value
    yield "Objective", plan.objective
    parts = wording.cost_parts(plan)
    if "Service cost" in parts:
        parts.setdefault("Interaction cost", 0.0)
    yield from parts.items()
    if result is not None:
        yield from (("Bound", result.bound), ("Gap", result.gap))
    yield "Open sites", int(plan.is_open.sum())
    yield "Open", wording.sites_text(problem, plan.is_open.nonzero()[0], _MOST_LISTED)
    yield from (("Customers", problem.customers), ("Demand served", float(plan.served.sum())))
    if problem.unserved_cost is not None:
        yield "Demand unserved", plan.unserved_demand
    if (covered := plan.figures.get("demand_covered")) is not None:
        yield "Demand covered", float(covered.sum())
    if plan.distance is not None and len(plan.distance):
        yield "Mean distance", plan.mean_distance
        yield "Longest distance", float(plan.distance.max())
        yield "Unit of distance", wording.unit(problem) or "as given"
    if result is not None and result.today is not None:
        lines = wording.today_lines(problem, result, _MOST_LISTED)
        yield from (lines | {"Today": result.today["objective"]}).items()
    account = reading_of(problem).lines
    yield from (("Read", line) for line in account)
    yield from (("Rule", rule) for rule in (() if account else rules_of(problem)))
    yield from (("Note", note) for note in (() if result is None else result.notes))
    yield "Format version", 1


def _alternatives(plan: Plan, result: Result | None) -> Columns:
    if result is None or not result.alternatives:
        return {}
    rows = wording.alternative_rows(plan.problem, result, _MOST_LISTED)
    values, best = [other["objective"] for other in result.alternatives], plan.objective
    return {
        "alternative": range(1, len(rows) + 1),
        "objective": values,
        "excess": [value - best for value in values],
        "excess_share": [(value - best) / abs(best) if best else None for value in values],
        "opens": [row[3] for row in rows],
        "closes": [row[4] for row in rows],
    }


def _fill(sheet: Any, header: list[str], rows: Sequence[Iterable[Any]]) -> None:
    from openpyxl.utils import get_column_letter

    for place, column in enumerate(zip(header, *rows[:200], strict=True), 1):
        widest = max(len(f"{v:,.2f}" if isinstance(v, float) else str(v)) for v in column)
        sheet.column_dimensions[get_column_letter(place)].width = min(widest + 4, 50)
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{len(rows) + 1}"
    sheet.append([_cell(sheet, name, bold=True) for name in header])
    for row in rows:
        sheet.append([_cell(sheet, *entry) for entry in zip(row, header, strict=True)])


def _cell(sheet: Any, value: Any, key: str = "", *, bold: bool = False, left: bool = False) -> Any:
    """Text is stored as text, whatever it begins with."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    cell = WriteOnlyCell(sheet, printable(value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type, cell.quotePrefix = "s", value.lstrip().startswith(("=", "+", "-", "@"))
    elif key in _PERCENTAGES:
        cell.number_format = "0.00%"
    elif isinstance(value, float) and abs(value) >= 1:
        cell.number_format = "#,##0.00"
    if bold:
        cell.font = Font(name="Calibri", size=11, bold=True)
    if left:
        cell.alignment = Alignment(horizontal="left")
    return cell
