"""The TOML file of a case, and the problem that it makes from its tables."""

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.validation import real_number
from bnb.protocols import Problem
from quadbnb.formats.cases import headers, preferences
from quadbnb.formats.cases.places import Places, has_places, read_places
from quadbnb.formats.paths import located
from quadbnb.formats.tables import Source, Table, unit_of
from quadbnb.formats.text import check_version, parse_toml, read_bytes

MAX_PAIRS = 400_000_000
"""Customers times sites; each pair takes eight bytes."""

_SETTINGS = {
    "balanced": ("budget",),
    "ufl": ("cost_per_km", "opening_cost", "exponent", "min_open", "max_open"),
    "pmedian": ("p", "cost_per_km", "opening_cost", "interaction_cost_per_km"),
}
_SCALES = (r"thousand|tausend|tsd|(?<!\d)1?[,.' ]?000(?![\d,.])|^k$", "million|mio")
_READING = ("encoding", "decimal")
_COMMON = ("format_version", "problem", "name", "description", "customers", "sites", "preference")
_KEYS = tuple(dict.fromkeys((*_COMMON, "km_per_unit", *_READING, *sum(_SETTINGS.values(), ()))))


def read(path: Path, kind: str | None, settings: dict[str, Any]) -> Problem:
    """The case's problem, or one of another `kind` from its tables. Pops the settings it uses."""
    data = _keys_of(path)
    kind = kind or data.get("problem")
    kind = kind.strip().lower() if isinstance(kind, str) else kind
    if not isinstance(kind, str) or kind not in _SETTINGS:
        said = "the key 'problem' is missing" if kind is None else f"problem is {kind!r:.40}"
        raise InputError(f"{said}; a case makes one of: {', '.join(_SETTINGS)}")
    for key in (*_SETTINGS[kind], "km_per_unit", *_READING):
        if key in settings:
            data[key] = settings.pop(key)
    return _BUILDERS[kind](_Case(Path(path).parent, data))


def table_paths(path: Path) -> list[Path]:
    """The files that a case points to."""
    data = _keys_of(path)
    entries = (data.get(key) for key in ("customers", "sites", "preference"))
    names = (entry.get("file") if isinstance(entry, dict) else entry for entry in entries)
    return [located(path.parent, name) for name in names if isinstance(name, str)]


def _keys_of(path: Path) -> dict[str, Any]:
    data = parse_toml(read_bytes(path))
    check_version({"format_version": 1} | data)
    if "configurations" in data:
        raise InputError("this is the plan of an experiment; run it with `quadbnb experiment`")
    if "users" in data and "customers" not in data:
        data["customers"] = data.pop("users")
    for key, value in data.items():
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r:.40}; a case has: {', '.join(_KEYS)}")
        for inner, entry in value.items() if isinstance(value, dict) else ():
            if inner in _KEYS and inner not in _READING and not isinstance(entry, dict | list):
                raise InputError(f"{inner!r} belongs at the top of the case, above [{key}]")
    return data


class _Case:
    """A case's keys, and its tables once they are asked for."""

    def __init__(self, folder: Path, data: dict[str, Any]) -> None:
        self.folder, self.data = folder, data
        self.customers = self._table("customers", headers.CUSTOMERS)
        self.sites = self._table("sites", headers.SITES)
        self.check_size(len(self.customers))
        self.customer_ids = self.customers.ids(self.customers.column("id"))
        self.site_ids = self.sites.ids(self.sites.column("id"))

    def need(self, key: str) -> Any:
        if key not in self.data:
            otherwise = "" if key in _COMMON else f"; add it, or give --set {key}=NUMBER"
            raise InputError(f"the key {key!r} is missing{otherwise}")
        return self.data[key]

    def check_size(self, origins: int) -> None:
        if origins * len(self.sites) > MAX_PAIRS:
            raise InputError(
                f"{origins:,} by {len(self.sites):,} pairs are more than the limit of {MAX_PAIRS:,}"
            )

    def source(self, key: str, roles: headers.Roles) -> Source:
        """From a file's name, or a table with `file` and how to read it."""
        value = self.need(key)
        entry = {name: self.data[name] for name in _READING if name in self.data}
        entry |= value if isinstance(value, dict) else {"file": value}
        columns = entry.pop("columns", {})
        for name, text in entry.items():
            if name not in ("file", "sheet", *_READING):
                known = "file, sheet, columns, encoding, decimal"
                raise InputError(f"{key}: unknown key {name!r:.40}; use: {known}")
            if not isinstance(text, str) or not text:
                raise InputError(f"{key}: {name} is {text!r:.40}, not a name in quotation marks")
            if re.search(r"[\x00-\x1f]", text):
                advice = "write paths with / or in 'single quotes'"
                raise InputError(f"{key}: {text!r:.40} holds a control character; {advice}")
        if "file" not in entry:
            raise InputError(f"{key}: the key 'file' is missing")
        if entry.get("decimal") not in (None, ".", ","):
            raise InputError(f'decimal is {entry["decimal"]!r:.40}: it must be "." or ","')
        if not isinstance(columns, dict) or not all(
            role in roles and isinstance(header, str) for role, header in columns.items()
        ):
            raise InputError(f"{key}: columns must give a header for some of: {', '.join(roles)}")
        return Source(located(self.folder, entry.pop("file")), key, columns=columns, **entry)

    def _table(self, key: str, roles: headers.Roles) -> Table:
        source = self.source(key, roles)
        table = Table(source, lambda cells: headers.candidates(cells, roles, source.columns))
        for role, header in source.columns.items():
            if header:
                table.column(role)
        return table

    @cached_property
    def places(self) -> Places:
        unit = self.data.get("km_per_unit")
        km_per_unit = None if unit is None else real_number("km_per_unit", unit, 1e-12)
        return read_places(self.customers, self.sites, km_per_unit)

    def names_and_places(self) -> dict[str, Any]:
        """The keywords that all location problems take."""
        keywords: dict[str, Any] = {
            "customer_names": list(self.customer_ids),
            "site_names": list(self.site_ids),
        }
        if has_places(self.customers, self.sites):
            keywords["customer_coordinates"] = self.places.customers
            keywords["site_coordinates"] = self.places.sites
            keywords["geographic"] = self.places.geographic
        return keywords

    def demand(self) -> Floats:
        return self.customers.numbers(self.customers.column("demand"), 0)

    def opening_cost(self) -> Floats:
        if "opening_cost" in self.data:
            return np.full(
                len(self.sites), real_number("opening_cost", self.data["opening_cost"], 0)
            )
        return self.sites.numbers(self.sites.column("opening_cost"), 0)

    def service_cost(self) -> Floats:
        """``[site][customer]``: the cost per km, times the distance, times the demand if given."""
        rate = real_number("cost_per_km", self.need("cost_per_km"), 0)
        demand = self.demand()[:, None] if headers.has_optional(self.customers, "demand") else 1.0
        cost = self.places.matrix(self.places.customers)
        cost *= rate * demand
        return cost.T


def _balanced(case: _Case) -> Problem:
    from bnb.problems.balanced import Balanced

    budget, given, demand = case.need("budget"), case.need("preference"), case.demand()
    column = case.sites.column("capacity")
    capacity = case.sites.numbers(column, 0)
    if capacity.min() == 0:
        cause = "a capacity of 0 has no utilisation; remove the row"
        raise case.sites.error(cause, int(capacity.argmin()), column)
    _check_scales(case)
    if isinstance(given, str) or (isinstance(given, dict) and isinstance(given.get("file"), str)):
        source = case.source("preference", headers.PAIRS)
        preference = preferences.tabled(source, case.customer_ids, case.site_ids)
    else:
        decay = preferences.parse_decay(given)
        groups = preferences.groups_of(case.customers, decay)
        preference = preferences.decayed(case.places, groups, decay)
    return Balanced(demand, capacity, preference, budget, **case.names_and_places())


def _check_scales(case: _Case) -> None:
    """Refuse a demand in thousands beside a capacity in ones."""
    demand = case.customers.header[case.customers.column("demand")]
    capacity = case.sites.header[column := case.sites.column("capacity")]
    scales = [[bool(re.search(s, unit_of(h))) for s in _SCALES] for h in (demand, capacity)]
    if scales[0] != scales[1]:
        cause = f"not in the same unit as the demand, {demand!r:.40}; bring both to one"
        raise case.sites.error(cause, column=column)


def _ufl(case: _Case) -> Problem:
    from bnb.problems.ufl import UFL

    options = {k: case.data[k] for k in ("exponent", "min_open", "max_open") if k in case.data}
    return UFL(case.opening_cost(), case.service_cost(), **options, **case.names_and_places())


def _pmedian(case: _Case) -> Problem:
    from bnb.problems.pmedian import PMedian

    case.check_size(len(case.sites))
    key = "interaction_cost_per_km"
    p, rate = case.need("p"), real_number(key, case.need(key))
    priced = "opening_cost" in case.data or headers.has_optional(case.sites, "opening_cost")
    return PMedian(
        p=p,
        opening_cost=case.opening_cost() if priced else np.zeros(len(case.sites)),
        service_cost=case.service_cost(),
        interaction_cost=rate * case.places.matrix(case.places.sites),
        **case.names_and_places(),
    )


_BUILDERS: dict[str, Callable[[_Case], Problem]] = {
    "balanced": _balanced,
    "ufl": _ufl,
    "pmedian": _pmedian,
}
