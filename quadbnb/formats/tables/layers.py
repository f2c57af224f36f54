"""Data frames and GIS layers as rows of cells. A geometry gives the x and y of its centroid."""

import itertools
import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import InputError
from quadbnb.extras import require
from quadbnb.formats.tables.grids import Grid, Line, cell_of, limited
from quadbnb.formats.text import decode, open_archive, parse_json, unpacked_name

AXES = ("x (geometry)", "y (geometry)")
_SHAPEFILE, _GEOPACKAGE = b"\0\0\x27\x0a", b"SQLite format 3\0"
Column = tuple[Any, Iterable[Any]]
"""A header, and the values below it."""


def _lines(columns: Sequence[Column], shapes: Any = None) -> Iterator[Line]:
    """The header is row 0."""
    if shapes is not None:
        shapely = require("shapely", "gis")
        centres = shapely.centroid(shapes)
        centres[shapely.is_empty(centres)] = None
        places = (shapely.get_x(centres).tolist(), shapely.get_y(centres).tolist())
        columns = [*columns, *zip(AXES, places, strict=True)]
    headers, values = zip(*columns, strict=True)
    rows = itertools.chain([headers], zip(*values, strict=True))
    return limited(enumerate([*map(cell_of, row)] for row in rows))


def frame_grid(frame: Any) -> Grid:
    """The index comes first, as it does in a CSV file that pandas writes."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    parts = [(part.name, part) for part in levels if part.name not in frame.columns]
    parts += [(name, part) for name, part in frame.items() if part.dtype.name != "geometry"]
    columns = [(name, np.where(part.isna(), None, part.astype(object))) for name, part in parts]
    shapes = [part for _, part in frame.items() if part.dtype.name == "geometry"]
    if not shapes:
        return Grid(_lines(columns), indexed=True)
    own = shapes[0] if len(shapes) == 1 else frame.geometry
    return Grid(_lines(columns, own.to_numpy()), indexed=True, crs=own.array.crs)


def layer_grids(path: Path, data: bytes, encoding: str) -> list[Grid]:
    """One reading for each layer; none if this is no GIS file."""
    if unpacked_name(path).suffix.lower() in (".geojson", ".json"):
        return [_geojson(decode(data, encoding))]
    if path.suffix.lower() == ".zip":
        with open_archive(data) as archive:
            if not any(name.lower().endswith(".shp") for name in archive.namelist()):
                return []
    elif not data.startswith((_SHAPEFILE, _GEOPACKAGE)):
        return []
    with _reading() as pyogrio:
        source = str(path.absolute())
        infos = [pyogrio.read_info(source, name) for name, _ in pyogrio.list_layers(source)]
    options = {} if encoding == "cp1252" else {"encoding": encoding}
    return [
        Grid(_layer(source, info, options), info["layer_name"], indexed=True, crs=info["crs"])
        for info in infos
    ]


@contextmanager
def _reading() -> Iterator[Any]:
    pyogrio = require("pyogrio", "gis")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about heights and measures, which we do not use
            yield pyogrio
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError) as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"a damaged or incomplete GIS file: {cause}") from None


def _layer(source: str, info: dict[str, Any], options: dict[str, str]) -> Iterator[Line]:
    with _reading() as pyogrio:
        meta, numbers, shapes, fields = pyogrio.raw.read(
            source, info["layer_name"], return_fids=True, datetime_as_string=True, **options
        )
    columns = [*zip(meta["fields"], (field.tolist() for field in fields), strict=True)]
    if info["fid_column"] not in list(meta["fields"]):
        columns.insert(0, (info["fid_column"], numbers.tolist()))
    shapely = require("shapely", "gis")
    yield from _lines(columns, shapes if shapes is None else shapely.from_wkb(shapes, "ignore"))


def _geojson(text: str) -> Grid:
    """In degrees (RFC 7946), unless it names another system as the format of 2008 did."""
    shapely, layer = require("shapely", "gis"), parse_json(text)
    try:
        features = layer["features"]
        records = [dict(feature.get("properties") or {}) for feature in features]
        crs = layer["crs"]["properties"]["name"] if layer.get("crs") else "EPSG:4326"
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError("not a GeoJSON FeatureCollection with a known kind of crs") from None
    names = dict.fromkeys(itertools.chain.from_iterable(records))
    ids = [feature.get("id", row) for row, feature in enumerate(features, 1)]
    own = "id" not in names and any("id" in feature for feature in features)
    columns = [("id" * own, ids), *((name, [r.get(name) for r in records]) for name in names)]
    texts = np.array([json.dumps(feature.get("geometry")) for feature in features], dtype=object)
    shapes = shapely.from_geojson(texts, "ignore")
    if "crs" not in layer and (np.abs(shapely.get_coordinates(shapes)) > 360).any():
        crs = None
    return Grid(_lines(columns, shapes), indexed=True, crs=crs)
