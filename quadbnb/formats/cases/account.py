"""What was read from a case, and the model that it became, in a few plain lines."""

import numpy as np

from bnb.problems.location import LocationProblem
from bnb.problems.location.obstacles import rules_of
from quadbnb.formats.cases.case import SETTINGS, Case
from quadbnb.formats.reading import say
from quadbnb.formats.tables import Table


def give(case: Case, problem: LocationProblem) -> None:
    demand, capacity = (getattr(problem, key, None) for key in ("demand", "capacity"))
    total = "every demand is 1" if demand is None else f"total demand {demand.sum():,.10g}"
    held = "" if capacity is None else f"; total capacity {capacity.sum():,.10g}"
    opening = case.data.get("opening_cost") if "opening_cost" in SETTINGS[problem.kind] else None
    flat = "" if opening is None else f"; each costs {opening:,.10g} to open"
    lines = [
        f"Customers: {_rows(case.customers)}; {total}",
        f"Sites: {_rows(case.sites)}{held}{flat}",
    ]
    if problem.has_distances:
        lines.append(f"Distances: {_distances(case, problem)}")
    say(*lines, first=True)
    say(f"Model: {problem.kind}. {_model(problem)}")
    if rules := rules_of(problem):
        say(f"Rules: {'; '.join(rules)}")
    others = {key for keys in SETTINGS.values() for key in keys} - set(SETTINGS[problem.kind])
    others |= set() if problem.kind == "balanced" else {"preference"}
    if unused := [key for key in case.data if key in others]:
        say(f"Not used by {problem.kind}: {', '.join(unused)}")


def _rows(table: Table) -> str:
    def shown(role: str, column: int) -> str:
        factor = table.source.scale.get(role, 1)
        return f"{role} = {table.header[column]!r:.50}" + f" × {factor:,.10g}" * (factor != 1)

    columns = sorted(table.used.items(), key=lambda entry: entry[1])
    units = ", with units below the header" if table.header is not table.names else ""
    roles = ", ".join(shown(*entry) for entry in columns)
    return f"{len(table):,} rows from {table.title}{units}; {roles}"


def _distances(case: Case, problem: LocationProblem) -> str:
    if case.distances is None:
        text = f"km, {'as the crow flies' if problem.geographic else 'in straight lines'}"
    else:
        known = case.lengths[np.isfinite(case.lengths)]
        unit = problem.distance_unit or "in the table's unit"
        span = f"; {known.min():,.6g} to {known.max():,.6g} {unit}" if len(known) else ""
        text = case.distances.account + span
    if (usable := problem.usable) is not None:
        text += f"; {np.count_nonzero(~usable):,} of {usable.size:,} pairs cannot be used"
    return text


def _model(problem: LocationProblem) -> str:
    fewest, most = problem.open_range
    count = "any number of" if fewest == 1 else f"at least {fewest}"
    if most < problem.sites or fewest == most:
        count = f"at most {most}" if fewest == 1 else f"{fewest} to {most}"
    opening = f"Open {f'exactly {most}' if fewest == most else count} site{'s' * (most != 1)}"
    if problem.kind == "balanced":
        return f"{opening} and send each customer to one, so that their use is high and even."
    costs = "opening and service"
    if getattr(problem, "has_interaction", False):
        costs = "opening, service and interaction"
    exponent = getattr(problem, "exponent", 1)
    serving = "Each customer goes to its cheapest open site."
    if exponent > 1:
        serving = (
            "Each customer is split among the open sites, and a share of it costs the service "
            f"cost × share^{exponent:g}."
        )
    if problem.kind == "cfl":
        split = serving if exponent > 1 else "A customer may be split among sites."
        serving = f"No site passes its capacity. {split}"
    return f"{opening}, at the least {costs} cost. {serving}"
