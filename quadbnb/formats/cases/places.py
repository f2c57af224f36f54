"""Where the customers and sites of a case are, and how far apart."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bnb.common import Floats
from quadbnb.formats.cases.headers import unit_of
from quadbnb.formats.cases.tables import Table

_KM_PER_UNIT = {
    "km": 1.0,
    "m": 1e-3,
    "metres": 1e-3,
    "meters": 1e-3,
    "mi": 1.609344,
    "miles": 1.609344,
}
_LARGEST_KM = 40_000
"""Coordinates beyond this cannot be kilometres on the earth."""


@dataclass(frozen=True)
class Places:
    """Coordinates as (longitude, latitude) in degrees, or as (x, y) in kilometres."""

    customers: Floats
    sites: Floats
    geographic: bool

    def distances(self, origins: Floats) -> Iterator[tuple[slice, Floats]]:
        """Kilometres from each origin to each site, a few rows at a time."""
        if self.geographic:
            from pyproj import Geod

            geod = Geod(ellps="WGS84")
        rows = max(1, 2**16 // len(self.sites))
        for first in range(0, len(origins), rows):
            span = slice(first, first + rows)
            ends = (origins[span, 0, None], origins[span, 1, None], *self.sites.T)
            if self.geographic:
                lon, lat, site_lon, site_lat = map(np.array, np.broadcast_arrays(*ends))
                yield span, geod.inv(lon, lat, site_lon, site_lat)[2] / 1000
            else:
                yield span, np.sqrt((ends[0] - ends[2]) ** 2 + (ends[1] - ends[3]) ** 2)

    def matrix(self, origins: Floats) -> Floats:
        """Kilometres as ``[origin][site]``."""
        km = np.empty((len(origins), len(self.sites)))
        for span, block in self.distances(origins):
            km[span] = block
        return km


def has_places(customers: Table, sites: Table) -> bool:
    pairs = (("longitude", "latitude"), ("x", "y"))
    return any(customers.has(*roles) and sites.has(*roles) for roles in pairs)


def read_places(customers: Table, sites: Table, km_per_unit: float | None) -> Places:
    """Latitude and longitude where both tables have them, else x and y."""
    tables = (customers, sites)
    on_earth = all(table.has("longitude", "latitude") for table in tables)
    on_plane = all(table.has("x", "y") for table in tables)
    if on_earth or not (on_plane or customers.has("x") or customers.has("y")):
        return Places(_degrees(customers), _degrees(sites), True)
    return Places(_kilometres(customers, km_per_unit), _kilometres(sites, km_per_unit), False)


def _degrees(table: Table) -> Floats:
    latitude = table.numbers(table.column("latitude"), -90, 90)
    return np.column_stack((table.numbers(table.column("longitude"), -180, 180), latitude))


def _kilometres(table: Table, km_per_unit: float | None) -> Floats:
    axes = []
    for column in (table.column("x"), table.column("y")):
        values, unit = table.numbers(column), unit_of(table.header[column])
        factor = km_per_unit or _KM_PER_UNIT.get(unit)
        row = int(np.abs(values).argmax())
        if factor is None and (unit or abs(values[row]) > _LARGEST_KM):
            raise table.error(
                f"{values[row]:.10g} does not seem to be in kilometres; say in the case what "
                "it is in, such as km_per_unit = 0.001 for metres",
                row,
                column,
            )
        axes.append(values * (factor or 1.0))
    return np.column_stack(axes)
