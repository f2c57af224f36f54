"""The TOML file of a case, and the columns that it takes from its tables."""

import codecs
import math
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.labels import is_pandas
from bnb.problems.location import RULE_SETTINGS
from bnb.problems.location.ids import site_indices
from bnb.problems.pairs.pairs import FEW_PAIRS, Pairs, check_matrix, check_size
from bnb.problems.validation import real_number
from quadbnb.formats.cases import headers, pairs, roads
from quadbnb.formats.cases.places import Places, has_places, read_places, reference_system
from quadbnb.formats.paths import located
from quadbnb.formats.reading import warn
from quadbnb.formats.tables import Source, Table, plain
from quadbnb.formats.tables.units import measures
from quadbnb.formats.text import check_version, parse_toml, read_bytes
from quadbnb.recipes import KINDS, location_entries, recipe_for

_READING = ("encoding", "decimal", "crs")
SHARED_SETTINGS = (*RULE_SETTINGS, "km_per_unit", *_READING)
_TABLES = ("customers", "sites", "distances", "roads", "preference")
_COMMON = ("format_version", "problem", "name", "description", *_TABLES[:4])
COMMON_KEYS = (*_COMMON, *SHARED_SETTINGS)
"""Those of every case. A problem's recipe names its own."""
_SCALED = ("demand", "capacity", "min_load", "opening_cost", "distance")
_STATUS = {"required": "keep", "forbidden": "forbid", "open": "today", "candidate": ""}
"""The words of the sites' column `status`, and the keys that they add to."""


def table_paths(path: Path) -> list[Path]:
    """The files that a case points to."""
    data = keys_of(path)
    entries = (data.get(key) for key in _TABLES)
    names = (entry.get("file") if isinstance(entry, dict) else entry for entry in entries)
    return [located(path.parent, name) for name in names if isinstance(name, str)]


def _known_keys(data: dict[str, Any]) -> list[str]:
    """The keys of the case's own problem if it has no others, else those of every problem."""
    own = recipe_for(data["problem"]).location if data.get("problem") in KINDS else None
    plain_case = own is not None and data.keys() <= {*COMMON_KEYS, *own.case_keys}
    entries = [own] if own is not None and plain_case else location_entries().values()
    return list(dict.fromkeys((*COMMON_KEYS, *(key for e in entries for key in e.case_keys))))


def keys_of(path: Path) -> dict[str, Any]:
    return checked_keys(parse_toml(read_bytes(path)))


def checked_keys(data: dict[str, Any]) -> dict[str, Any]:
    check_version({"format_version": 1} | data)
    if "configurations" in data:
        raise InputError("this is the plan of an experiment; run it with `quadbnb experiment`")
    if "users" in data and "customers" not in data:
        data["customers"] = data.pop("users")
    known = _known_keys(data)
    for key, value in data.items():
        if key not in known:
            raise InputError(f"unknown key {key!r:.40}; a case has: {', '.join(known)}")
        for inner, entry in value.items() if isinstance(value, dict) else ():
            if inner in known and inner not in _READING and not isinstance(entry, dict | list):
                raise InputError(f"{inner!r} belongs at the top of the case, above [{key}]")
    return data


class Case:
    """A case's keys, and its tables once they are asked for."""

    def __init__(self, folder: Path, data: dict[str, Any]) -> None:
        self.folder, self.data = folder, data
        self._measures: dict[str, tuple[str, str]] = {}
        """The period and the quantity that the first column to name one has, and its header."""
        self.customers = self._table("customers", headers.CUSTOMERS)
        self.sites = self._table("sites", headers.SITES)
        check_size(len(self.sites), len(self.customers))
        self.customer_ids = self.customers.ids(self.customers.column("id"))
        self.site_ids = self.sites.ids(self.sites.column("id"))

    def need(self, key: str) -> Any:
        if key not in self.data:
            advice = f"; add it, or give --set {key}=NUMBER" * (key not in (*_COMMON, *_TABLES))
            raise InputError(f"the key {key!r} is missing{advice}")
        return self.data[key]

    def source(self, key: str, roles: headers.Roles) -> Source:
        """From a file's name or a frame, or a table with one as `file` and how to read it."""
        value = self.need(key)
        entry = {name: self.data[name] for name in _READING if name in self.data}
        entry |= value if isinstance(value, dict) else {"file": value}
        columns, scale = entry.pop("columns", {}), entry.pop("scale", {})
        crs = None if (crs := entry.pop("crs", None)) is None else reference_system(crs)
        if (frame := entry["file"] if is_pandas(entry.get("file")) else None) is not None:
            entry["file"] = f"the frame of {key}"
        elif isinstance(entry.get("file"), os.PathLike):
            entry["file"] = os.fspath(entry["file"])
        if "layer" in entry:
            entry["sheet"] = entry.pop("layer")
        for name, text in entry.items():
            if name not in ("file", "sheet", *_READING):
                known = "file, sheet, layer, columns, scale, encoding, decimal, crs"
                raise InputError(f"{key}: unknown key {name!r:.40}; use: {known}")
            if not isinstance(text, str) or not text:
                wanted = "a name in quotation marks" + ", nor a frame" * (name == "file")
                raise InputError(
                    f"{key}: {name} is {' '.join(repr(text).split()):.40}, not {wanted}"
                )
            if re.search(r"[\x00-\x1f]", text):
                advice = "write paths with / or in 'single quotes'"
                raise InputError(f"{key}: {text!r:.40} holds a control character; {advice}")
        if "file" not in entry:
            raise InputError(f"{key}: the key 'file' is missing")
        try:
            entry["encoding"] = codecs.lookup(entry.get("encoding", "cp1252")).name
        except LookupError:
            raise InputError(f"unknown encoding {entry['encoding']!r:.40}") from None
        if entry.get("decimal") not in (None, ".", ","):
            raise InputError(f'decimal is {entry["decimal"]!r:.40}: it must be "." or ","')
        if not isinstance(columns, dict) or not all(
            role in roles and isinstance(header, str) for role, header in columns.items()
        ):
            raise InputError(f"{key}: columns must give a header for some of: {', '.join(roles)}")
        scalable = [role for role in roles if role in _SCALED]
        if not isinstance(scale, dict) or not scale.keys() <= set(scalable):
            known = ", ".join(scalable) or "no column"
            raise InputError(f"{key}: scale must give a factor for some of: {known}")
        scale = {role: real_number(f"{key}: scale.{role}", v, 1e-30) for role, v in scale.items()}
        path = located(self.folder, entry.pop("file"))
        return Source(path, key, columns=columns, scale=scale, crs=crs, frame=frame, **entry)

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

    @cached_property
    def distances(self) -> pairs.PairTable | None:
        if "roads" in self.data:
            if "distances" in self.data:
                raise InputError("give roads or distances, not both")
            reach = self.data.get("max_distance", math.inf)
            reach = reach if reach == math.inf else real_number("max_distance", reach, 0)
            return roads.read(
                self._table("roads", headers.LINKS), self.customers, self.sites, reach
            )
        if "distances" not in self.data:
            return None
        source = self.source("distances", headers.DISTANCES)
        return pairs.read(source, headers.DISTANCES, self.customer_ids, self.site_ids)

    @cached_property
    def lengths(self) -> Floats:
        """``[customer][site]``: from the table of distances, else in km from the coordinates."""
        if self.distances is not None:
            values = self.distances.values
            return np.asarray(values).T if isinstance(values, Pairs) else values
        check_matrix(len(self.customers), len(self.sites))
        return self._coordinates().matrix(self.places.customers)

    @cached_property
    def many_lengths(self) -> Pairs | None:
        """The same with no matrix, if the places are many and the case does not give one."""
        if self.distances is not None:
            return values if isinstance(values := self.distances.values, Pairs) else None
        if len(self.customers) * len(self.sites) <= FEW_PAIRS:
            return None
        places = self._coordinates()
        return Pairs.from_points(places.sites, places.customers, geographic=places.geographic)

    def _coordinates(self) -> Places:
        if not any(self.customers.has(axis) for axis in ("latitude", "longitude", "x", "y")):
            raise self.customers.error(
                f"no column 'latitude' or 'x' in {self.customers.shown_header()}; add "
                'coordinates, or a table of distances to the case with distances = "..."'
            )
        return self.places

    def shared_keywords(self, service_cost: Any = None) -> dict[str, Any]:
        """The keywords that all location problems take. `Pairs` have their own distances."""
        keywords = {key: self.data[key] for key in RULE_SETTINGS if key in self.data}
        for key, rows in _by_status(self.sites).items():
            names = list(self.site_ids)
            given = site_indices(key, keywords.get(key, ()), names, len(names)).tolist()
            keywords[key] = [names[row] for row in (*given, *rows)]
        for what, table, ids in (
            ("customer", self.customers, self.customer_ids),
            ("site", self.sites, self.site_ids),
        ):
            keywords |= {f"{what}_names": list(ids), f"{what}_labels": _labels(table)}
        if (places := self._places_to_show()) is not None:
            keywords["customer_coordinates"] = places.customers
            keywords["site_coordinates"] = places.sites
            keywords |= {"geographic": places.geographic, "distance_unit": "km"}
        if self.distances is not None:
            key = "roads" if "roads" in self.data else "distances"
            source = self.source(key, {**headers.DISTANCES, **headers.LINKS})
            scaled = source.scale.get("distance", 1) != 1
            keywords["distance_unit"] = None if scaled else self.distances.unit or None
        needed = self.distances is not None or "max_distance" in self.data
        if needed and not isinstance(service_cost, Pairs):
            keywords["distances"] = self.lengths.T
        return keywords

    def _places_to_show(self) -> Places | None:
        if not has_places(self.customers, self.sites):
            return None
        try:
            return self.places
        except InputError as error:
            if self.distances is None:
                raise
            warn(f"there will be no map, since the coordinates cannot be used: {error}")
            return None

    def amounts(self, table: Table, role: str) -> Floats:
        """A column of amounts, unless it is in another unit than one that was read before."""
        header = table.header[table.column(role)]
        about = (text for text in table.captions if headers.mentions(text, role))
        own = {} if role in table.source.scale else measures(" ".join(about)) | measures(header)
        for kind, name in own.items():
            if kind == "period" or role != "opening_cost":
                first, other = self._measures.setdefault(kind, (name, header))
                if first != name:
                    raise table.error(
                        f"not in the same unit as {other!r:.40}: {name} beside {first}. Convert it "
                        f"with scale = {{ {role} = FACTOR }} for the {table.source.name}",
                        column=table.column(role),
                    )
        return table.amounts(role)


def _by_status(sites: Table) -> dict[str, list[int]]:
    """The rows that the column `status` adds to each key. A cell may have several words."""
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(sites.cells(sites.column("status")) if sites.has("status") else ()):
        for word in re.findall(r"[^\s,;/+&-]+", cell.casefold()):
            if word not in _STATUS:
                cause = f"{cell!r:.40} is not one of: {', '.join(_STATUS)}"
                advice = 'if the column is about something else, say columns = { status = "" }'
                raise sites.error(f"{cause}; {advice}", row, sites.column("status"))
            rows.setdefault(_STATUS[word], []).append(row)
    return {key: found for key, found in rows.items() if key}


def _labels(table: Table) -> list[str] | None:
    """The places' names, where they stand beside the ids."""
    spare = {plain(table.names[column][:200]): column for column in table.spare_columns()[::-1]}
    for header in headers.NAMES.split():
        if header in spare:
            table.used["name"] = spare[header]
            return [str(cell) for cell in table.cells(spare[header])]
    return None
