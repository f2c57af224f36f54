"""The problem that a case makes from its tables."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.labels import is_pandas
from bnb.problems.location import COST_SETTINGS, LocationProblem
from bnb.problems.pairs.pairs import Pairs, check_matrix
from bnb.problems.validation import real_number
from quadbnb.formats.cases import account, headers, pairs, preferences
from quadbnb.formats.cases.case import SHARED_SETTINGS, Case, checked_keys, keys_of
from quadbnb.formats.reading import say, warn, with_reading
from quadbnb.formats.tables.units import KM_PER_UNIT
from quadbnb.recipes import KINDS, kind_called, location_entries, recipe_for

_NO_CAPACITIES = 'say that there are none with columns = { capacity = "" }'


def read(path: Path, kind: str | None, settings: dict[str, Any]) -> LocationProblem:
    """The case's problem, or one of another `kind` from its tables. Pops the settings it uses."""
    name = path.resolve().parent.name if path.stem == "case" else path.stem
    return _problem(path.parent, {"name": name} | keys_of(path), kind, settings)


def case(problem: str | None = None, **keys: Any) -> Any:
    """A location problem from the keys of a case file.

    Parameters
    ----------
    problem
        The kind to make, such as "pmedian".
    **keys
        `customers`, `sites` and the other keys. A table is a path, a pandas or a GeoPandas frame,
        or a dict with one of these as its `file`. A key that is None is left out.
    """
    data = {key: value for key, value in {"problem": problem, **keys}.items() if value is not None}
    return with_reading(lambda: _problem(Path(), checked_keys(data), None, {}))


def _problem(
    folder: Path, data: dict[str, Any], kind: str | None, settings: dict[str, Any]
) -> LocationProblem:
    kind = kind_called(kind or data.get("problem"))
    if kind not in KINDS or (entry := recipe_for(kind).location) is None:
        said = "the key 'problem' is missing" if kind is None else f"problem is {kind!r:.40}"
        raise InputError(f"{said}; a case makes one of: {', '.join(location_entries())}")
    if settings.keys() & set(entry.rival_keys):
        data = {key: value for key, value in data.items() if key not in entry.rival_keys}
    for key in (*entry.case_keys, *SHARED_SETTINGS):
        if key in settings:
            data[key] = settings.pop(key)
    case = Case(folder, data)
    problem = entry.from_case(case)
    account.give(case, problem, entry)
    return problem


def demand_of(case: Case) -> Floats | None:
    table = case.customers
    if headers.has_optional(table, "demand"):
        return case.amounts(table, "demand")
    if "demand" not in table.source.columns:
        warn(
            f"{table.title} has no demand column, so every demand is 1. "
            'Name one with columns = { demand = "..." }, or say that there is none with ""'
        )
    return None


def opening_cost_of(case: Case, needed: bool = True) -> Floats:
    sites = case.sites
    if "opening_cost" in case.data:
        return np.full(len(sites), real_number("opening_cost", case.data["opening_cost"], 0))
    if needed or headers.has_optional(sites, "opening_cost"):
        return case.amounts(sites, "opening_cost")
    return np.zeros(len(sites))


def _rate(case: Case) -> float:
    """The cost of one unit of distance for one unit of demand."""
    data, table = case.data, case.distances
    if table is None:
        if "cost_per_unit" in data:
            raise InputError("cost_per_unit is for a table of distances; here, give cost_per_km")
        return real_number("cost_per_km", case.need("cost_per_km"), 0)
    if "cost_per_km" not in data:
        return real_number("cost_per_unit", data.get("cost_per_unit", 1), 0)
    if "cost_per_unit" in data:
        warn("cost_per_km is not used: with a table of distances, cost_per_unit counts")
        return real_number("cost_per_unit", data["cost_per_unit"], 0)
    if table.unit not in KM_PER_UNIT:
        raise InputError(
            "cost_per_km cannot apply, since the table of distances does not say that it is in "
            "km, m or miles; give cost_per_unit, the cost for one of its units"
        )
    return real_number("cost_per_km", data["cost_per_km"], 0) * KM_PER_UNIT[table.unit]


def service_cost_of(case: Case, demand: Floats | None, linear: bool = False) -> Any:
    """``[site][customer]``: the rate, times the distance, times the demand if given.

    A problem whose costs are `linear` gets `Pairs` where the places are many.
    """
    rate, per = _rate(case), "km" if case.distances is None else "distance"
    weight = rate * (np.ones(len(case.customers)) if demand is None else demand)
    lengths = case.many_lengths if linear and case.many_lengths is not None else case.lengths
    say(f"Service cost: {rate:.10g} × {per}{' × demand' * (demand is not None)}")
    if isinstance(lengths, Pairs):
        return lengths.weighted(weight)
    cost = np.full(lengths.shape, np.inf)
    return np.multiply(lengths, weight[:, None], out=cost, where=np.isfinite(lengths)).T


def _check_capacity_unused(case: Case, kind: str) -> None:
    sites = case.sites
    given = "the key capacity" if "capacity" in case.data else None
    if given is None and sites.has("capacity"):
        given = f"the capacity column of {sites.title}"
    if given is not None:
        warn(
            f'{kind} has no capacities, so {given} is not used. Give problem = "cfl" to keep to '
            f"them, or {_NO_CAPACITIES}"
        )


def _preference(case: Case) -> Floats:
    given = case.need("preference")
    check_matrix(len(case.customers), len(case.sites))
    file = given.get("file") if isinstance(given, dict) else given
    if isinstance(file, str | PathLike) or is_pandas(file):
        source = case.source("preference", headers.PAIRS)
        table = pairs.read(source, headers.PAIRS, case.customer_ids, case.site_ids)
        say(f"Preferences: {table.account}")
        return table.values
    decay = preferences.parse_decay(given)
    groups = preferences.groups_of(case.customers, decay)
    if case.distances is None and "max_distance" not in case.data:
        say("Preferences: a decay with the km")
        blocks = case.places.distances(case.places.customers)
    else:
        factor = 1.0 if case.distances is None else KM_PER_UNIT.get(case.distances.unit, 1.0)
        say(f"Preferences: a decay, whose km are {factor:g} × the distance")
        spans = (slice(first, first + 64) for first in range(0, len(groups), 64))
        blocks = ((span, factor * case.lengths[span]) for span in spans)
    return preferences.decayed(blocks, len(case.sites), groups, decay)


def balanced(case: Case) -> LocationProblem:
    from bnb.problems.balanced import Balanced

    budget, _ = case.need("budget"), case.need("preference")
    demand, capacity = case.amounts(case.customers, "demand"), case.amounts(case.sites, "capacity")
    if capacity.min() == 0:
        cause = "a capacity of 0 has no utilisation; remove the row"
        raise case.sites.error(cause, int(capacity.argmin()), case.sites.column("capacity"))
    return Balanced(demand, capacity, _preference(case), budget, **case.shared_keywords())


def _given(case: Case, *keys: str) -> dict[str, Any]:
    return {key: case.data[key] for key in keys if key in case.data}


def _counts(case: Case) -> dict[str, Any]:
    return _given(case, "exponent", "min_open", "max_open", *COST_SETTINGS)


def ufl(case: Case) -> LocationProblem:
    from bnb.problems.ufl import UFL

    opening, demand = opening_cost_of(case), demand_of(case)
    _check_capacity_unused(case, "ufl")
    if "exponent" not in case.data:
        warn(
            "the case gives no exponent, so it is 2, and each customer is split among the open "
            "sites. Give exponent = 1 to send each to one site, or exponent = 2 to keep this"
        )
    service = service_cost_of(
        case, demand, real_number("exponent", case.data.get("exponent", 2)) <= 1
    )
    return UFL(opening, service, demand=demand, **_counts(case), **case.shared_keywords(service))


def _capacitated(
    case: Case, opening: Floats, demand: Floats | None, **keys: Any
) -> LocationProblem:
    from bnb.problems.cfl import CFL

    def amounts(key: str) -> Floats:
        if key in case.data:
            return np.full(len(opening), real_number(key, case.data[key], 0))
        return case.amounts(case.sites, key)

    capacity = amounts("capacity")
    if "min_load" in case.data or case.sites.has("min_load"):
        keys["min_load"] = amounts("min_load")
    linear = keys.get("exponent", 1) == 1 and not (keys.get("single_source") or "min_load" in keys)
    service = service_cost_of(case, demand, linear)
    demand = np.ones(len(case.customers)) if demand is None else demand
    return CFL(opening, capacity, demand, service, **keys, **case.shared_keywords(service))


def cfl(case: Case) -> LocationProblem:
    keys = _counts(case) | _given(case, "single_source")
    return _capacitated(case, opening_cost_of(case), demand_of(case), **keys)


def pmedian(case: Case) -> LocationProblem:
    """With capacities, it is `cfl` with p sites and whole customers."""
    from bnb.problems.pmedian import PMedian

    p, key, interaction = case.need("p"), "interaction_cost_per_km", None
    opening, demand = opening_cost_of(case, needed=False), demand_of(case)
    rate = real_number(key, case.data.get(key, 0))
    if "capacity" in case.data or headers.has_optional(case.sites, "capacity"):
        keys = {"p": p, "single_source": True} | _given(case, "single_source", *COST_SETTINGS)
        if real_number(f"with capacities, {key}", rate, 0):
            check_matrix(len(case.sites), len(case.sites))
            keys["interaction_cost"] = rate * case.places.matrix(case.places.sites)
        say(f"Capacities: kept, so pmedian is solved as cfl; to ignore them, {_NO_CAPACITIES}")
        return _capacitated(case, opening, demand, **keys)
    if "min_load" in case.data or case.sites.has("min_load"):
        raise InputError("in pmedian, min_load needs capacities: add a column, or the key capacity")
    service = service_cost_of(case, demand, linear=not rate)
    if rate or (key in case.data and case.distances is None and not isinstance(service, Pairs)):
        check_matrix(len(case.sites), len(case.sites))
        interaction = rate * case.places.matrix(case.places.sites)
    keywords = case.shared_keywords(service) | _given(case, *COST_SETTINGS)
    return PMedian(p, opening, service, interaction, demand=demand, **keywords)


def _reach(case: Case, kind: str, priced: bool) -> dict[str, Any]:
    """The keywords that `cover` and `centre` share."""
    keywords = _given(case, "p", "max_opening_cost") | {"demand": demand_of(case)}
    if priced or "max_opening_cost" in keywords:
        keywords["opening_cost"] = opening_cost_of(case, needed="max_opening_cost" in keywords)
    _check_capacity_unused(case, kind)
    distances = case.lengths.T if case.many_lengths is None else case.many_lengths
    return keywords | case.shared_keywords(distances) | {"distances": distances}


def cover(case: Case) -> LocationProblem:
    from bnb.problems.cover import Cover

    within, priced = case.need("within"), "p" not in case.data
    return Cover(within=within, **_given(case, "share"), **_reach(case, "cover", priced))


def centre(case: Case) -> LocationProblem:
    from bnb.problems.centre import Centre

    case.need("p")
    return Centre(**_reach(case, "centre", priced=False))
