"""Which column is which, whatever a header's case, spaces, accents and units."""

import re
from collections.abc import Mapping, Sequence

from quadbnb.formats.tables import Columns, Table, plain, without_unit

_CODES = (
    "code key postcode postalcode zip zipcode plz name label "
    "town city village municipality place location ort gemeinde standort fid objectid"
)
_CUSTOMER = "customerid userid customer user"
_SITE = "siteid facilityid depotid site facility depot"
_PLACE = {
    "latitude": "latitude lat breite breitengrad",
    "longitude": "longitude lon lng long lange langengrad laenge laengengrad",
    "x": "x xcoordinate xcoord easting",
    "y": "y ycoordinate ycoord northing",
}

Roles = Mapping[str, str]
"""For each role, the headers that stand for it, in the form that `plain` gives."""

CUSTOMERS: Roles = {
    "id": f"id {_CUSTOMER} {_CODES}",
    "demand": "demand population pop inhabitants residents weight einwohner",
    "group": "group type class category",
    **_PLACE,
}
SITES: Roles = {
    "id": f"id {_SITE} {_CODES}",
    "capacity": "capacity cap kapazitat kapazitaet",
    "opening_cost": "openingcost opencost fixedcost setupcost cost",
    **_PLACE,
}
PAIRS: Roles = {
    "customer": f"{_CUSTOMER} from origin",
    "site": f"{_SITE} to destination",
    "preference": "preference probability pref prob value",
}
DISTANCES: Roles = {
    "customer": PAIRS["customer"] + " fromid originid",
    "site": PAIRS["site"] + " toid destinationid",
    "distance": "distance dist length km metres meters miles entfernung distanz "
    "time traveltime drivetime duration minutes fahrzeit cost value",
}
UNIT_NAMES = ("km", "metres", "meters", "miles", "minutes")
"""Headers of a distance that are also its unit."""
NAMES = "name sitename customername label town city village municipality place ort gemeinde"
"""Headers of a column that calls a place by its name, where another holds the id."""
_FIRST_WILL_DO = ("id", "customer", "site")
_QUALIFIER = re.compile(r"^total(?=.)|(?<=.)(total|(19|20)\d\d)$")
_RESEMBLING = {
    "demand": "demand|popul|^pop|inhabit|resident|household|weight|volume|quantit|einwohn|bedarf",
    "opening_cost": "cost|kosten",
}


def candidates(cells: Sequence[str], roles: Roles, given: Mapping[str, str]) -> Columns:
    """The columns that may have each role, were these cells the header.

    A role's own name comes before its other names, and those before names with a year or "total".
    """
    short = [plain(without_unit(cell)) if cell else "" for cell in cells]
    loose = [_QUALIFIER.sub("", name) for name in short]
    named = {role: _called(header, cells) for role, header in given.items()}
    taken = {k for columns in named.values() for k in columns}
    for role, aliases in roles.items():
        for names in (short, loose):
            if role in given or named.get(role):
                break
            matches = [
                [k for k, name in enumerate(names) if name == alias and k not in taken]
                for alias in aliases.split()
                if alias in names
            ]
            first = next((columns for columns in matches if columns), [])
            decided = aliases.split()[0] in names or role in _FIRST_WILL_DO
            named[role] = first if decided else sorted(sum(matches, []))
    found = {role: columns for role, columns in named.items() if columns}
    if found and "id" in roles and "id" not in (*found, *given) and not cells[0] and cells[1]:
        found["id"] = [0]  # as pandas and R write the names of rows
    return found


def _called(header: str, cells: Sequence[str]) -> list[int]:
    exact = [k for k, cell in enumerate(cells) if cell == header != ""]
    return exact or [k for k, cell in enumerate(cells) if plain(cell[:200]) == plain(header) != ""]


def has_optional(table: Table, role: str) -> bool:
    """Whether there is a column that need not be there. One that only resembles it is an error."""
    if table.has(role) or role in table.source.columns:
        return table.has(role)
    for column in table.spare_columns():
        if re.search(_RESEMBLING[role], plain(header := table.names[column][:200])):
            raise table.error(
                f"is this the {role}? Say so in the case with columns = {{ {role} = {header!r} }}, "
                f'or that there is none with columns = {{ {role} = "" }}',
                column=column,
            )
    return False
