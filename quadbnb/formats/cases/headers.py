"""Which column is which, whatever a header's case, spaces, accents and units."""

import re
from collections.abc import Mapping, Sequence

from quadbnb.formats.tables import Columns, Table, plain, unit_of, without_unit
from quadbnb.formats.tables.layers import AXES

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
    "opening_cost": "openingcost openingcos openingco opencost fixedcost setupcost cost",
    "min_load": "minload minimumload leastload",
    "status": "status",
    **_PLACE,
}
PAIRS: Roles = {
    "customer": f"{_CUSTOMER} from origin",
    "site": f"{_SITE} to destination",
    "preference": "preference probability pref prob value",
}
DISTANCES: Roles = {
    "customer": PAIRS["customer"] + " fromid originid inputid",
    "site": PAIRS["site"] + " toid destinationid targetid",
    "distance": "distance dist length km metres meters miles entfernung distanz "
    "time traveltime drivetime duration minutes fahrzeit cost value",
}
LINKS: Roles = {
    "from": "from fromid fromnode source start origin u",
    "to": "to toid tonode target end destination v",
    "distance": DISTANCES["distance"],
    "one_way": "oneway",
}
_UNIT_NAMES = ("km", "metres", "meters", "miles", "minutes")
"""Headers of a distance that are also its unit."""
NAMES = "name sitename customername label town city village municipality place ort gemeinde"
"""Headers of a column that calls a place by its name, where another holds the id."""
_FIRST_WILL_DO = ("id", "customer", "site")
_QUALIFIER = re.compile(r"^total(?=.)|(?<=.)(total|(19|20)\d\d)$")
_RESEMBLING = {
    "demand": "demand|popul|^pop|inhabit|resident|household|weight|volume|quantit|einwohn|bedarf",
    "opening_cost": "cost|kosten",
    "capacity": "capacit|kapazit",
    "min_load": "(min|minimum|least)load",
}


def candidates(cells: Sequence[str], roles: Roles, given: Mapping[str, str]) -> Columns:
    """The columns that may have each role, were these cells the header.

    A year or "total" in a header does not tell two columns apart. A role's own name comes before
    its other names, but not for the distance, since a time beside it may as well be meant.
    """
    short = [plain(without_unit(cell)) if cell else "" for cell in cells]
    loose = [_QUALIFIER.sub("", name) for name in short]
    named = {role: _called(header, cells) for role, header in given.items()}
    taken = {k for columns in named.values() for k in columns}
    for role, aliases in roles.items():
        for names in (short, loose) if role in _FIRST_WILL_DO else (loose,):
            if role in given or named.get(role):
                break
            matches = [
                [k for k, name in enumerate(names) if name == alias and k not in taken]
                for alias in aliases.split()
                if alias in names
            ]
            first = next((columns for columns in matches if columns), [])
            own = aliases.split()[0] in names and role != "distance"
            named[role] = first if own or role in _FIRST_WILL_DO else sorted(sum(matches, []))
    for role, header in zip("xy", AXES, strict=True):
        if role in roles and role not in given and header in cells:
            named[role] = [cells.index(header)]
    found = {role: columns for role, columns in named.items() if columns}
    if found and "id" in roles and "id" not in (*found, *given) and not cells[0] and cells[1]:
        found["id"] = [0]  # as pandas and R write the names of rows
    return found


def _called(header: str, cells: Sequence[str]) -> list[int]:
    exact = [k for k, cell in enumerate(cells) if cell == header != ""]
    return exact or [k for k, cell in enumerate(cells) if plain(cell[:200]) == plain(header) != ""]


def unit_of_distance(header: str) -> str:
    return unit_of(header) or (plain(header) if plain(header) in _UNIT_NAMES else "")


def mentions(text: str, role: str) -> bool:
    return re.search(_RESEMBLING[role], plain(text[:200])) is not None


def is_familiar(header: str) -> bool:
    """Whether a header is empty, or one that a table of places uses for something."""
    known = " ".join((*CUSTOMERS.values(), *SITES.values())).split()
    return plain(without_unit(header)) in ("", *known)


def has_optional(table: Table, role: str) -> bool:
    """Whether there is a column that need not be there.

    One that only resembles it is an error, and so is any unused column of numbers for the demand.
    """
    if table.has(role) or role in table.source.columns:
        return table.has(role)
    spare = {k: table.names[k] for k in table.spare_columns()}
    alike = [k for k, name in spare.items() if mentions(name, role)]
    if role == "demand":
        unused = (k for k, name in spare.items() if not is_familiar(name) and table.is_numeric(k))
        alike = list(dict.fromkeys((*alike, *unused)))
    if alike:
        others = "".join(f" or {spare[k]!r:.40}" for k in alike[1:12])
        raise table.error(
            f"is this{others} the {role}? Say so in the case with columns = {{ {role} = "
            f'{spare[alike[0]]!r:.80} }}, or that there is none with columns = {{ {role} = "" }}',
            column=alike[0],
        )
    return False
