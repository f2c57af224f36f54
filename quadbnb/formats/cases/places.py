"""Where the customers and sites of a case are, and how far apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.pairs import geometry
from quadbnb.formats.reading import say
from quadbnb.formats.tables import Table, plain, unit_of
from quadbnb.formats.tables.layers import AXES
from quadbnb.formats.tables.units import KM_PER_UNIT
from quadbnb.formats.text import naming

_LARGEST_KM = 10_000
"""From the equator to a pole. No map grid goes further in kilometres."""
_OTHER_UNITS = re.compile(r"\b(?:met(?:re|er)s?|miles|feet)\b|\((?:m|mi|ft)\)", re.IGNORECASE)
_NAME_CRS = 'name their system, as in crs = "EPSG:27700"'
_FAR_DEGREES = 5.0
_NAME_BOTH = 'if not, name both in the case with columns = { latitude = "...", longitude = "..." }'


@dataclass(frozen=True)
class Places:
    """Coordinates as (longitude, latitude) in degrees, or as (x, y) in kilometres."""

    customers: Floats
    sites: Floats
    geographic: bool

    def distances(self, origins: Floats) -> Iterator[tuple[slice, Floats]]:
        """Kilometres from each origin to each site, a few rows at a time."""
        return geometry.blocks(origins, self.sites, self.geographic)

    def matrix(self, origins: Floats) -> Floats:
        """Kilometres as ``[origin][site]``."""
        return geometry.matrix(origins, self.sites, self.geographic)


def has_places(customers: Table, sites: Table) -> bool:
    tables = (customers, sites)
    return all(map(_is_on_earth, tables)) or all(table.has("x", "y") for table in tables)


def _has_system(table: Table) -> bool:
    """Whether x and y in a known reference system give the places."""
    named = "latitude" in table.source.columns and table.has("latitude")
    return table.crs is not None and table.has("x", "y") and not named


def _is_on_earth(table: Table) -> bool:
    return _has_system(table) or table.has("longitude", "latitude")


def read_places(customers: Table, sites: Table, km_per_unit: float | None) -> Places:
    """Latitude and longitude where both tables have them, else x and y."""
    tables = (customers, sites)
    on_earth = all(map(_is_on_earth, tables))
    on_plane = all(table.has("x", "y") for table in tables)
    for table in tables if any(map(_has_system, tables)) else ():
        if table.has("x", "y") and not _is_on_earth(table):
            raise table.error(
                f"x and y have no reference system, as the other table's do; {_NAME_CRS}"
            )
    if on_earth or not (on_plane or customers.has("x") or customers.has("y")):
        places = Places(_degrees(customers, km_per_unit), _degrees(sites, km_per_unit), True)
        _check_strays(sites, places.sites, places.customers)
        _check_strays(customers, places.customers, places.sites)
        _check_signs(customers, sites, places)
        return places
    axes = [(table, table.column(axis)) for table in tables for axis in "xy"]
    values = [table.numbers(column) for table, column in axes]
    factors = [km_per_unit] * 4 if km_per_unit else _units(axes, values)
    km = [factor * axis for factor, axis in zip(factors, values, strict=True)]
    return Places(np.column_stack(km[:2]), np.column_stack(km[2:]), False)


def reference_system(given: Any) -> Any:
    from pyproj import CRS, exceptions

    try:
        return CRS.from_user_input(given)
    except exceptions.CRSError:
        raise InputError(
            f'crs is {given!r:.60}, not a reference system such as "EPSG:27700"'
        ) from None


def _transformed(table: Table, km_per_unit: float | None) -> Floats:
    """From x and y in the table's reference system, to degrees on WGS84."""
    from pyproj import Transformer, exceptions

    with naming(table.source.path):
        crs, axes = reference_system(table.crs), []
    for column in map(table.column, "xy"):
        own = table.header[column] in AXES or not crs.is_projected
        km = None if own else km_per_unit or KM_PER_UNIT.get(unit_of(table.header[column]))
        factor = 1000 * km / crs.axis_info[0].unit_conversion_factor if km else 1.0
        axes.append(factor * table.numbers(column))
    try:
        places = np.column_stack(
            Transformer.from_crs(crs, 4326, always_xy=True).transform(axes[0], axes[1])
        )
    except exceptions.ProjError:
        raise table.error(
            f"the reference system {crs.name!r:.60} is not tied to the earth"
        ) from None
    for row in np.flatnonzero(~(np.abs(places) <= (360, 90)).all(axis=1)).tolist():
        place = f"{axes[0][row]:.10g}, {axes[1][row]:.10g}"
        raise table.error(f"{place} is no place in the reference system {crs.name!r:.60}", row)
    say(f"{table.source.name.capitalize()}' places: from {crs.name:.80} into degrees")
    return places


def _degrees(table: Table, km_per_unit: float | None) -> Floats:
    if _has_system(table):
        return _transformed(table, km_per_unit)
    latitude = table.degrees(table.column("latitude"), "NS")
    return np.column_stack((table.degrees(table.column("longitude"), "EW"), latitude))


def _outside(points: Floats, others: Floats) -> Floats:
    """How far each point lies outside the box around the others, along either axis."""
    return np.maximum(others.min(axis=0) - points, points - others.max(axis=0)).max(axis=1)


def _check_strays(table: Table, points: Floats, others: Floats) -> None:
    """Refuse places far from the other table's where the cause is plain: 0, 0 or a swap."""
    others = others[others.any(axis=1)]
    if not len(others) or _is_vouched_for(table):
        return
    far = _outside(points, others) > _FAR_DEGREES
    for row in np.flatnonzero(far & ~points.any(axis=1)).tolist():
        raise table.error("0, 0 is far from the other places: was this address not found?", row)
    if far.any() and (_outside(points[far, ::-1], others) <= _FAR_DEGREES / 2).all():
        cause = "latitude and longitude seem swapped, here or in the other table"
        raise table.error(f"{cause}; {_NAME_BOTH}", int(far.argmax()))


def _check_signs(customers: Table, sites: Table, places: Places) -> None:
    """Refuse the few places on the far side of a zero line, if they would fit on the near side."""
    points = np.vstack((places.customers, places.sites))
    for axis, role in enumerate(("longitude", "latitude")):
        few = min(points[:, axis] > 0, points[:, axis] < 0, key=np.count_nonzero)
        rest = points[~few]
        extent = max(np.ptp(rest, axis=0).max(), 0.25)
        reach = min(_FAR_DEGREES, 2 * extent)
        far = few & (_outside(points, rest) > reach)
        if not far.any() or extent > 90 or _outside(points[far], points[~far]).min() <= reach:
            continue
        mirrored = points[far] * np.where(np.arange(2) == axis, -1, 1)
        row = int(far.argmax())
        table, row = (customers, row) if row < len(customers) else (sites, row - len(customers))
        if _outside(mirrored, rest).max() <= reach / 2 and not _is_vouched_for(table):
            cause = f"far from the other places, but among them with the other sign: is the {role}"
            raise table.error(f"{cause} wrong? Mend it; {_NAME_BOTH}", row, table.used.get(role))


def _is_vouched_for(table: Table) -> bool:
    named = table.source.columns.keys()
    return {"latitude", "longitude"} <= named or (_has_system(table) and {"x", "y"} <= named)


def _units(axes: list[tuple[Table, int]], values: list[Floats]) -> list[float]:
    """Kilometres per unit on each axis: as its header says, else 1 where nothing belies that."""
    units = [unit_of(table.header[column]) for table, column in axes]
    others_differ = any(KM_PER_UNIT.get(unit, 1) != 1 for unit in units)
    if not any(unit in KM_PER_UNIT for unit in units) and _look_like_degrees(values):
        raise axes[0][0].error(
            'x and y look like degrees. If they are, give both tables columns = { longitude = "x", '
            'latitude = "y" } in the case, or crs = "EPSG:4326"; '
            "if they are kilometres, say km_per_unit = 1",
            0,
            axes[0][1],
        )
    for (table, column), axis, unit in zip(axes, values, units, strict=True):
        row = int(np.abs(axis).argmax())
        on_grid = plain(table.names[column]).startswith(("east", "north"))  # mostly in metres
        doubted = unit or others_differ or on_grid or any(map(_OTHER_UNITS.search, table.captions))
        if unit not in KM_PER_UNIT and (doubted or abs(axis[row]) > _LARGEST_KM):
            raise table.error(
                f"{axis[row]:.10g} does not seem to be in kilometres; say in the case what "
                f"it is in, such as km_per_unit = 0.001 for metres, or {_NAME_CRS}",
                row,
                column,
            )
    return [KM_PER_UNIT.get(unit, 1.0) for unit in units]


def _look_like_degrees(values: list[Floats]) -> bool:
    """In range, finer than hundredths, and further from the origin than from one another."""
    points = np.column_stack((np.concatenate(values[::2]), np.concatenate(values[1::2])))
    aside = _outside(np.zeros((1, 2)), points)[0] > np.ptp(points, axis=0).max()
    fine = (np.abs(points - points.round(2)) > 1e-9).any()
    return bool(aside and fine and (np.abs(points) <= (180, 90)).all())
