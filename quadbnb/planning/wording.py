"""A plan's few figures in words, for the terminal, the report and the workbook."""

from typing import Any

import numpy as np

from bnb.problems.location import LocationProblem
from bnb.result import Result
from quadbnb.planning.plan import Plan, called

COST_DIGITS = 7


def amount(value: float | None, digits: int = 6) -> str:
    """For people: at least `digits` significant digits, and commas for thousands."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def percent(share: float) -> str:
    """0% and 100% mean none and all."""
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"


def unit(problem: LocationProblem) -> str:
    """Of distance; empty if unknown."""
    return problem.distance_unit or "km" * problem.on_earth


def length(problem: LocationProblem, value: float | None) -> str:
    return "-" if value is None else f"{amount(value, 4)} {unit(problem)}".rstrip()


def sites_text(problem: LocationProblem, sites: Any, most: int) -> str:
    shown = ", ".join(called(problem, "site", int(site)) for site in sites[:most])
    return (shown or "none") + (f", ... ({len(sites):,} in all)" if len(sites) > most else "")


def changes_text(problem: LocationProblem, old: Any, new: Any, most: int) -> tuple[str, str]:
    """The sites that open, and those that close."""
    opened, closed = np.setdiff1d(new, old), np.setdiff1d(old, new)
    return sites_text(problem, opened, most), sites_text(problem, closed, most)


def difference(value: float, base: float) -> str:
    share = f" ({100 * (value - base) / abs(base):+.3g}%)" if base else ""
    return f"{'-' if value < base else '+'}{amount(abs(value - base))}{share}"


def distance_lines(plan: Plan) -> dict[str, str]:
    if plan.distance is None or not len(plan.distance):
        return {}
    problem, far = plan.problem, int(plan.distance.argmax())
    customer = called(problem, "customer", int(plan.pairs.customer[far]))
    site = called(problem, "site", int(plan.pairs.site[far]))
    share = "" if plan.pairs.share[far] == 1 else f" for {100 * plan.pairs.share[far]:.2g}% of it"
    longest = length(problem, float(plan.distance[far]))
    return {
        "Mean distance": length(problem, plan.mean_distance) + ", by demand" * plan.has_demand,
        "Longest distance": f"{longest}, from customer {customer} to site {site}{share}",
    }


def today_lines(problem: LocationProblem, result: Result, most: int) -> dict[str, str]:
    if (today := result.today) is None:
        return {}
    cost, count = today["objective"], len(today["open"])
    figure = "no objective (see the note)" if cost is None else amount(cost, COST_DIGITS)
    lines = {"Today": f"{figure}, with {count:,} site{'s' * (count != 1)}"}
    if result.solution is not None and result.objective is not None:
        if cost is not None:
            lines["Against today"] = difference(result.objective, cost)
        changes = changes_text(problem, today["open"], result.solution["open"], most)
        lines["To open"], lines["To close"] = changes
    return lines


def alternative_rows(problem: LocationProblem, result: Result, most: int) -> list[tuple[str, ...]]:
    """Each alternative's number, objective, excess, and the sites that it opens and closes."""
    best, base = result.solution or {}, result.objective or 0.0
    return [
        (
            *(
                str(number),
                amount(other["objective"], COST_DIGITS),
                difference(other["objective"], base),
            ),
            *changes_text(problem, best["open"], other["solution"]["open"], most),
        )
        for number, other in enumerate(result.alternatives, 1)
    ]


def cost_parts(plan: Plan) -> dict[str, float]:
    """The parts of an objective that has several. Only money is called a cost."""
    costs = plan.costs
    if not plan.is_travel:
        costs = {"opening": costs["opening_cost"]} if "opening_cost" in costs else costs
        return {f"{part.capitalize()} cost": v for part, v in costs.items() if part != "imbalance"}
    penalty = {"Penalty for unserved": costs["unserved"]} if "unserved" in costs else {}
    return {"Demand × distance": costs["service"]} | penalty


def left_out(plan: Plan) -> str:
    return "Not covered" if "demand_covered" in plan.figures else "Unserved"


def plan_lines(plan: Plan, most: int) -> dict[str, str]:
    lines = {"Open": sites_text(plan.problem, np.flatnonzero(plan.is_open), most)}
    lines |= {label: amount(cost, COST_DIGITS) for label, cost in cost_parts(plan).items()}
    if "demand_covered" in plan.figures or plan.problem.unserved_cost is not None:
        who, total = np.flatnonzero(plan.unserved), plan.demand.sum() or 1.0
        names = ", ".join(called(plan.problem, "customer", k) for k in who[:most].tolist())
        lines[left_out(plan)] = (
            f"{amount(plan.unserved_demand)} ({percent(plan.unserved_demand / total)} of the "
            f"demand): {names}{f', ... ({len(who):,} in all)' * (len(who) > most)}"
            if len(who)
            else "none"
        )
    if plan.is_split:
        split = np.count_nonzero(np.bincount(plan.pairs.customer) > 1)
        lines["Split"] = f"{split:,} of {plan.problem.customers:,} customers use several sites"
    return lines | distance_lines(plan)
