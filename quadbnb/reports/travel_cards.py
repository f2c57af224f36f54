"""The part of a report that shows how far people travel, beside today."""

import numpy as np

from quadbnb.planning import measures, wording
from quadbnb.planning.plan import Plan, called
from quadbnb.reports import page, style
from quadbnb.reports.tables import Table, as_html

_MOST_LISTED = 200


def travel_cards(plan: Plan, today: Plan | None) -> list[str]:
    plans = {"This plan": plan} | ({} if today is None else {"Today": today})
    longest = max(measures.longest_distance(each).value for each in plans.values())
    cards = [_chart(plans, longest), page.table_card(_bands(plans, longest))]
    return cards if today is None else [*cards, _further(plan, today)]


def _chart(plans: dict[str, Plan], longest: float) -> str:
    axes, distances = style.new_axes(6, 3.3), np.linspace(0, 1.03 * longest or 1, 400)
    for place, (name, plan) in enumerate(plans.items()):
        shares = 100 * measures.shares_within(plan, distances)
        axes.plot(
            distances, shares, label=name, linewidth=2, zorder=4 - place, **style.series(place)
        )
    unit = wording.unit(plan.problem)
    axes.set(xlabel=style.label("distance" + f" ({unit})" * bool(unit)), xlim=(0, distances[-1]))
    axes.set(ylabel="demand within it (%)", ylim=(0, 102))
    axes.grid(alpha=0.25)
    style.legend_above(axes)
    return page.figure_card("How far people travel", style.figure_of(axes))


def _bands(plans: dict[str, Plan], longest: float) -> Table:
    plan, rows = plans["This plan"], []
    own = {measures.promised(plan), plan.problem.max_distance}
    usual = min(longest, measures.REMOTE * measures.mean_distance(plan).value or longest)
    steps = (*measures.round_distances(usual, 7), *measures.round_distances(longest, 1))
    for distance in sorted({*steps, *filter(None, own)}):
        new, *old = (measures.share_within(each, distance) for each in plans.values())
        beside = [text for today in old for text in (today.text, new.against(today))]
        rows.append([wording.length(plan.problem, distance), new.text, *beside])
    header = ["Within", *plans, *["Change"] * (len(plans) - 1)]
    note = "" if plan.has_demand else "Every customer counts the same."
    return Table("Share of demand within each distance", header, rows, note)


def _further(plan: Plan, today: Plan) -> str:
    problem, moves = plan.problem, []
    (losers, lost), (gainers, gained) = measures.further(plan, today), measures.further(today, plan)
    for who, share, way in ((losers, lost, "further"), (gainers, gained, "less far")):
        count = f"{len(who):,} customer{'s' * (len(who) != 1)}"
        subject = f"{count}, with {wording.percent(share)} of the demand," if len(who) else "Nobody"
        moves.append(f"{subject} would travel {way}.")
    trips = [(each, measures.trips(each)) for each in (today, plan)]

    def row(k: int) -> list[str]:
        ends = (
            called(problem, "site", p.serving[k]) if far[k] < np.inf else "none" for p, far in trips
        )
        old, new = (far[k] for _, far in trips)
        lengths = (
            wording.length(problem, v if v < np.inf else None) for v in (old, new, new - old)
        )
        return [called(problem, "customer", k), *ends, wording.amount(plan.demand[k]), *lengths]

    header = ("Customer", "Site today", "Site in this plan", "Demand", "Today", "This plan", "More")
    rest = f"The {_MOST_LISTED} with the greatest increase. The workbook has every customer."
    rows = [row(k) for k in losers[:_MOST_LISTED].tolist()]
    table = Table("", header, rows, rest * (len(losers) > _MOST_LISTED), labels=3)
    body = f"<p>{as_html(' '.join(moves))}</p>{table.html() if rows else ''}"
    return page.card("Who would travel further", body, "wide long")
