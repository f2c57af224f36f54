"""The part of a report that shows the plan of a location problem."""

from typing import Any

import numpy as np

from bnb.common import InvalidSolution
from bnb.problems.location import LocationProblem
from bnb.result import Result
from quadbnb.formats.reading import reading_of
from quadbnb.planning import wording
from quadbnb.planning.plan import Plan
from quadbnb.recipes import location_entry
from quadbnb.reports import page
from quadbnb.reports.atlas import map_html
from quadbnb.reports.places import has_map
from quadbnb.reports.tables import Table

_MOST_LISTED = 60
_TEXT = ("id", "name", "change")


def plan_cards(problem: LocationProblem, result: Result) -> list[str]:
    plan = None if result.solution is None else Plan(problem, result.solution)
    urgent = [note for note in result.notes if note.startswith(("warning: ", "infeasible: "))]
    cards = [page.tiles(_headline(result, plan)), page.list_card("Attention", urgent, alarm=True)]
    if has_map(problem):
        cards.append(page.card("Sites and assignments", map_html(problem, plan), "wide"))
    if plan is not None:
        facts = wording.plan_lines(plan, _MOST_LISTED)
        del facts["Open"]
        cards.append(page.card("Open sites", _sites(plan).html(), "wide long"))
        cards.append(
            page.facts_card("Figures", facts.items(), wide=result.today is None) * bool(facts)
        )
    if result.today is not None:
        lines = wording.today_lines(problem, result, _MOST_LISTED) | _distances_today(problem)
        cards.append(page.facts_card("Changes from today", lines.items(), wide=plan is None))
    if rows := wording.alternative_rows(problem, result, _MOST_LISTED):
        header = ("Alternative", "Opens", "Closes", "Objective", "Against the best")
        rows = [(row[0], *row[3:], *row[1:3]) for row in rows]
        cards.append(page.table_card(Table("Next best plans", header, rows, labels=3), wide=True))
    cards.append(page.list_card("Notes", (note for note in result.notes if note not in urgent)))
    return [*cards, page.list_card("What was read", reading_of(problem).lines)]


def _headline(result: Result, plan: Plan | None) -> list[tuple[str, str]]:
    proven = result.status == "optimal" or result.gap is None
    tiles = [("Status", result.status.value + ("" if proven else f", gap {result.gap:.2%}"))]
    if plan is None:
        return tiles
    problem = plan.problem
    tiles.append(("Open sites", f"{plan.is_open.sum():,} of {problem.sites:,}"))
    tiles.append((location_entry(problem.kind).objective_name, wording.amount(plan.objective)))
    if plan.distance is not None:
        tiles.append(("Mean distance", wording.length(problem, plan.mean_distance)))
        tiles.append(("Longest distance", wording.length(problem, float(plan.distance.max()))))
    if result.today is not None and (today := result.today["objective"]):
        tiles.append(("Against today", f"{(plan.objective - today) / abs(today):+.1%}"))
    return tiles


def _distances_today(problem: LocationProblem) -> dict[str, str]:
    """Also where today's sites break `max_distance`, which may be why they are to change."""
    if not (problem.sites_decide and problem.has_distances):
        return {}
    sites = problem.sites_in("today")
    try:
        today = Plan(problem.with_only(sites, max_distance=None), {"open": sites})
    except InvalidSolution:
        return {}
    return {f"{label} today": text for label, text in wording.distance_lines(today).items()}


def _sites(plan: Plan) -> Table:
    table, opened = plan.sites(), np.flatnonzero(plan.is_open).tolist()
    unwanted = {"open"} | ({"load"} if table.get("load") == table["demand_served"] else set())
    unwanted |= set() if plan.has_demand else {"demand_served"}
    unwanted |= {key for key in table if key.endswith("_cost") and not any(table[key])}
    keys = [key for key in table if key not in unwanted]

    def shown(key: str, value: Any) -> str:
        if key in _TEXT:
            return str(value)
        if key == "utilisation" and value is not None:
            return f"{value:.1%}"
        return wording.amount(value, 4)

    rows = [[shown(key, table[key][site]) for key in keys] for site in opened]
    header = [key.replace("_", " ").capitalize() for key in keys]
    notes = [f"Distances are in {unit}."] if (unit := wording.unit(plan.problem)) else []
    notes += ["A customer is counted at the site that serves most of it."] * plan.is_split
    notes += ["Each closed site adds its capacity to the imbalance."] * ("imbalance" in table)
    return Table("", header, rows, " ".join(notes), labels=sum(key in _TEXT for key in keys))
