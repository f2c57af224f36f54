"""The part of a report that shows the plan of a location problem."""

from functools import partial
from typing import Any

import numpy as np

from bnb.problems.location import LocationProblem
from bnb.result import Result
from quadbnb.formats.reading import reading_of
from quadbnb.planning import measures, wording
from quadbnb.planning.plan import Plan
from quadbnb.reports import page
from quadbnb.reports.atlas import map_html
from quadbnb.reports.places import has_map
from quadbnb.reports.tables import Table
from quadbnb.reports.travel_cards import travel_cards

_MOST_LISTED = 60
_TEXT = ("id", "name", "change")


def plan_cards(problem: LocationProblem, result: Result) -> list[str]:
    plan = None if result.solution is None else Plan(problem, result.solution)
    urgent = [note for note in result.notes if note.startswith(("warning: ", "infeasible: "))]
    today = measures.plan_today(problem)
    cards = [page.tiles(_headline(result, plan, today), lead=plan is not None)]
    cards.append(page.list_card("Attention", urgent, alarm=True))
    if has_map(problem):
        cards.append(page.card("Sites and assignments", map_html(problem, plan), "wide"))
    if plan is not None:
        cards += [] if plan.distance is None else travel_cards(plan, today)
        facts = wording.plan_lines(plan, _MOST_LISTED)
        del facts["Open"]
        cards.append(page.card("Open sites", _sites(plan).html(), "wide long"))
        cards.append(
            page.facts_card("Figures", facts.items(), wide=result.today is None) * bool(facts)
        )
    if result.today is not None:
        lines = wording.today_lines(problem, result, _MOST_LISTED)
        if today is not None:
            lines |= {f"{key} today": text for key, text in wording.distance_lines(today).items()}
            if plan is not None and (lead := measures.headline(plan)) != measures.objective(plan):
                lines.pop("Against today", None)
                lines["Today"] = f"{len(result.today['open']):,} of the sites"
                lines.setdefault(f"{lead.label} today", _lead_today(plan, today).text)
        cards.append(page.facts_card("Changes from today", lines.items(), wide=plan is None))
    if rows := wording.alternative_rows(problem, result, _MOST_LISTED):
        header = ("Alternative", "Opens", "Closes", "Objective", "Against the best")
        rows = [(row[0], *row[3:], *row[1:3]) for row in rows]
        cards.append(page.table_card(Table("Next best plans", header, rows, labels=3), wide=True))
    cards.append(page.list_card("Notes", (note for note in result.notes if note not in urgent)))
    return [*cards, page.list_card("What was read", reading_of(problem).lines)]


def _lead_today(plan: Plan, today: Plan) -> measures.Measure:
    """Today's figure of the kind that the plan leads with."""
    lead = measures.headline(plan)
    kinds = (measures.headline, measures.mean_distance, measures.objective)
    return next(found for kind in kinds if (found := kind(today)).label == lead.label)


def _headline(result: Result, plan: Plan | None, today: Plan | None) -> list[tuple[str, ...]]:
    proven = result.status == "optimal" or result.gap is None
    status = ("Status", result.status.value + ("" if proven else f", gap {result.gap:.2%}"))
    if plan is None:
        return [status]
    lead, tiles = measures.headline(plan), dict[str, tuple[str, ...]]()
    pairs = [(lead, None if today is None else _lead_today(plan, today))]
    if lead == measures.objective(plan):  # today's sites have one only if they are a plan
        cost = result.today and result.today["objective"]
        pairs = [(lead, measures.Measure("", cost, wording.amount(cost)) if cost else None)]
    kinds: list[Any] = [measures.demand_served] * (plan.problem.unserved_cost is not None)
    if (within := measures.promised(plan)) is not None:
        kinds.append(partial(measures.share_within, distance=within))
    kinds += [measures.mean_distance, measures.longest_distance] * (plan.distance is not None)
    for kind in kinds:
        pairs.append((kind(plan), None if today is None else kind(today)))
    for new, old in pairs:
        remarks = [] if old is None else [f"{new.against(old)} against {old.text} today"]
        tiles.setdefault(new.label, (new.label, new.text, *remarks))
    count = [] if result.today is None else [f"{len(result.today['open']):,} today"]
    opened = ("Open sites", f"{plan.is_open.sum():,} of {plan.problem.sites:,}", *count)
    return [*(tiles | {opened[0]: opened}).values(), status]


def _sites(plan: Plan) -> Table:
    table, opened = plan.sites(), np.flatnonzero(plan.is_open).tolist()
    unwanted = {"open"} | ({"load"} if table.get("load") == table["demand_served"] else set())
    unwanted |= set() if plan.has_demand else {"demand_served"}
    unwanted |= {key for key in table if key.endswith("_cost") and not any(table[key])}
    if measures.headline(plan) != measures.objective(plan):  # then these are no money
        unwanted |= {"service_cost", "total_cost"}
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
