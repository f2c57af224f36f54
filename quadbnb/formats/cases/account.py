"""What was read from a case, and the model that it became, in a few plain lines."""

from typing import Any

import numpy as np

from bnb.problems.location import LocationProblem, ServiceProblem
from bnb.problems.location.obstacles import rules_of
from quadbnb.formats.cases.case import COMMON_KEYS, Case
from quadbnb.formats.reading import call, say
from quadbnb.recipes.recipe import LocationEntry


def give(case: Case, problem: LocationProblem, entry: LocationEntry) -> None:
    call(*(str(case.data.get(key, "")).strip() for key in ("name", "description")))
    demand, capacity = problem.demand, problem.capacity
    total = "every demand is 1" if demand is None else f"total demand {demand.sum():,.10g}"
    held = "" if capacity is None else f"; total capacity {capacity.sum():,.10g}"
    priced = isinstance(problem, ServiceProblem) and problem.opening_cost.any()
    opening = case.data.get("opening_cost") if priced else None
    flat = "" if opening is None else f"; each costs {opening:,.10g} to open"
    lines = [
        f"Customers: {case.customers.account}; {total}",
        f"Sites: {case.sites.account}{held}{flat}",
    ]
    if problem.has_distances:
        lines.append(f"Distances: {_distances(case, problem)}")
    say(*lines, first=True)
    say(f"Model: {problem.kind}. {_count(problem)}{(entry.aim or _least_cost)(problem)}")
    if (price := problem.unserved_cost) is not None:
        say(f"Unserved demand: allowed, at {price:,.10g} a unit")
    if rules := rules_of(problem):
        say(f"Rules: {'; '.join(rules)}")
    if unused := [key for key in case.data if key not in (*COMMON_KEYS, *entry.case_keys)]:
        say(f"Not used by {problem.kind}: {', '.join(unused)}")


def _distances(case: Case, problem: LocationProblem) -> str:
    if case.distances is None:
        text = f"km, {'as the crow flies' if problem.geographic else 'in straight lines'}"
    else:
        many = case.many_lengths
        known = (
            case.lengths[np.isfinite(case.lengths)]
            if many is None
            else many.to_data()["pair_distance"]
        )
        unit = problem.distance_unit or "in the table's unit"
        span = f"; {known.min():,.6g} to {known.max():,.6g} {unit}" if len(known) else ""
        text = case.distances.account + span
    if problem.lengths is not None:
        text += "; pairs are looked up as they are needed"
    elif problem.reach[0] and (usable := problem.usable) is not None:
        text += f"; {np.count_nonzero(~usable):,} of {usable.size:,} pairs cannot be used"
    return text


def _count(problem: LocationProblem) -> str:
    fewest, most = problem.open_range
    count = "any number of" if fewest == 1 else f"at least {fewest}"
    if most < problem.sites or fewest == most:
        count = f"at most {most}" if fewest == 1 else f"{fewest} to {most}"
    return f"Open {f'exactly {most}' if fewest == most else count} site{'s' * (most != 1)}"


def _least_cost(problem: Any) -> str:
    costs = (
        "opening, service and interaction" if problem.interaction.size else "opening and service"
    )
    exponent = problem.exponent
    serving = "Each customer goes to its cheapest open site."
    if exponent > 1:
        serving = (
            "Each customer is split among the open sites, and a share of it costs the service "
            f"cost × share^{exponent:g}."
        )
    if problem.capacity is not None:
        split = serving if exponent > 1 else "A customer may be split among sites."
        split = "Each customer goes whole to one site." if problem.single_source else split
        least = "" if problem.min_load is None else ", and each open one serves its min_load"
        serving = f"No site passes its capacity{least}. {split}"
    return f", at the least {costs} cost. {serving}"
