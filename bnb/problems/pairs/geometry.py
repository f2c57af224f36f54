"""Distances between coordinates."""

from collections.abc import Iterator

import numpy as np

from bnb.common import Floats


def between(these: Floats, those: Floats, geographic: bool) -> Floats:
    """From point to point, broadcast: km on the WGS84 ellipsoid, or straight lines on a plane."""
    ends = (these[..., 0], these[..., 1], those[..., 0], those[..., 1])
    if not geographic:
        return np.sqrt((ends[0] - ends[2]) ** 2 + (ends[1] - ends[3]) ** 2)
    from pyproj import Geod

    lon, lat, other_lon, other_lat = map(np.array, np.broadcast_arrays(*ends))
    return np.asarray(Geod(ellps="WGS84").inv(lon, lat, other_lon, other_lat)[2]) / 1000


def blocks(origins: Floats, ends: Floats, geographic: bool) -> Iterator[tuple[slice, Floats]]:
    """Distances ``[origin][end]``, a few rows at a time."""
    rows = max(1, 2**16 // len(ends))
    for first in range(0, len(origins), rows):
        span = slice(first, first + rows)
        yield span, between(origins[span, None], ends, geographic)


def matrix(origins: Floats, ends: Floats, geographic: bool) -> Floats:
    """Distances ``[origin][end]``."""
    distances = np.empty((len(origins), len(ends)))
    for span, block in blocks(origins, ends, geographic):
        distances[span] = block
    return distances
