"""Which column is which, whatever a header's case, spaces, accents and units."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from bnb.common import InputError

_CODES = "code key postcode postalcode zip zipcode plz name label"
_CUSTOMER = "customerid userid customer user"
_SITE = "siteid facilityid site facility"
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
    "customer": f"{_CUSTOMER} from",
    "site": f"{_SITE} to",
    "preference": "preference probability value",
}
_FIRST_WILL_DO = ("id", "customer", "site")
_UNIT = re.compile(r"\s*[(\[]([^)\]]{0,40})[)\]]\s*$|[ _](km|m)$", re.IGNORECASE)


def plain(header: str) -> str:
    """Letters and digits only, in lower case, without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", header).casefold()))


def unit_of(header: str) -> str:
    """The unit at the end of a header, as in ``x (m)`` or ``x_km``."""
    found = _UNIT.search(header[:200])
    return (found.group(1) or found.group(2) or "").strip().casefold() if found else ""


def candidates(
    cells: Sequence[str], roles: Roles, given: Mapping[str, str]
) -> dict[str, list[int]]:
    """The columns that may have each role, were these cells the header.

    A role's own name comes before its other names. More than one column means a clash.
    """
    full = [plain(cell[:200]) for cell in cells]
    short = [plain(_UNIT.sub("", cell[:200])) for cell in cells]
    named = {
        role: [k for k, name in enumerate(full) if name == plain(given[role])] for role in given
    }
    taken = {k for columns in named.values() for k in columns}
    for role, names in roles.items():
        if role in given:
            continue
        matches = [
            [k for k, name in enumerate(short) if name == alias and k not in taken]
            for alias in names.split()
        ]
        first = next((columns for columns in matches if columns), [])
        named[role] = first if matches[0] or role in _FIRST_WILL_DO else sorted(sum(matches, []))
    return {role: columns for role, columns in named.items() if columns}


def clash(role: str, headers: Sequence[str]) -> InputError:
    return InputError(
        f"the columns {headers[0]!r:.40} and {headers[1]!r:.40} could both be the {role}: remove "
        f'one, or choose in the case with columns = {{ {role} = "..." }}'
    )
