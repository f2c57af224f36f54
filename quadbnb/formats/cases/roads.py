"""Distances as shortest paths over road links, from each customer's junction to each site's."""

import math
from typing import Any

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.location.ids import nearest
from bnb.problems.pairs.pairs import FEW_PAIRS, Pairs, check_matrix, check_size
from quadbnb.formats.cases import headers
from quadbnb.formats.cases.pairs import NO_ROAD, PairTable
from quadbnb.formats.tables import Table

_ONE_WAY = {
    **dict.fromkeys(("", "0", "no", "n", "false", "both"), 0),
    **dict.fromkeys(("1", "yes", "y", "true"), 1),
    "-1": -1,  # against the link's direction, as in OpenStreetMap
}
_BATCH = 2**22
"""So many distances to junctions are held at a time."""


def read(links: Table, customers: Table, sites: Table, reach: float) -> PairTable:
    """Among many places, only the pairs within `reach` are kept."""
    from scipy.sparse.csgraph import dijkstra

    junctions: dict[str, int] = {}
    start, end = (_numbered(links, role, junctions) for role in ("from", "to"))
    header = links.header[column := links.column("distance")]
    links.texts(column)
    length, factor = links.lengths(column), links.factor("distance", header)
    links.factors["distance"] = factor
    way, is_open = _ways(links), length < NO_ROAD
    along, against = is_open & (way >= 0), is_open & (way <= 0)
    tails, heads = np.append(start[along], end[against]), np.append(end[along], start[against])
    lengths = factor * np.append(length[along], length[against])
    backwards = _graph(heads, tails, lengths, len(junctions))
    homes, origins = (_junctions_of(table, junctions, links) for table in (customers, sites))
    shape, step = (len(origins), len(homes)), max(1, _BATCH // len(junctions))
    limit = reach if math.prod(shape) > FEW_PAIRS else math.inf
    blocks = (
        (first, dijkstra(backwards, indices=origins[first : first + step], limit=limit)[:, homes])
        for first in range(0, len(origins), step)
    )
    values = _matrix(blocks, shape) if limit == math.inf else _listed(blocks, shape)
    unit = headers.unit_of_distance(header) * (factor == 1 or "distance" in links.source.scale)
    account = f"shortest paths among {len(junctions):,} junctions, by {links.account}"
    return PairTable(
        values, unit, account + f"; {np.count_nonzero(way):,} one way" * bool(way.any())
    )


def _matrix(blocks: Any, shape: tuple[int, int]) -> Floats:
    check_matrix(*shape)
    values = np.empty(shape)
    for first, block in blocks:
        values[first : first + len(block)] = block
    return values.T


def _listed(blocks: Any, shape: tuple[int, int]) -> Pairs:
    parts, count = [], 0
    for first, block in blocks:
        site, customer = np.nonzero(block < math.inf)
        parts.append((first + site, customer, block[site, customer]))
        check_size(*shape, count := count + len(site))
    site, customer, length = map(np.concatenate, zip(*parts, strict=True))
    return Pairs.from_list(site, customer, length, shape)


def _numbered(links: Table, role: str, junctions: dict[str, int]) -> Ints:
    names, codes = links.coded(links.column(role))
    return np.array([junctions.setdefault(name, len(junctions)) for name in names])[codes]


def _ways(links: Table) -> Ints:
    if not links.has("one_way"):
        return np.zeros(len(links), dtype=np.int64)
    cells = links.cells(column := links.column("one_way"))
    for row in (row for row, cell in enumerate(cells) if cell.casefold() not in _ONE_WAY):
        cause = "is not yes, no or -1 (for the other way)"
        raise links.error(f"{cells[row]!r:.40} {cause}", row, column)
    return np.array([_ONE_WAY[cell.casefold()] for cell in cells])


def _graph(tails: Ints, heads: Ints, lengths: Floats, size: int) -> Any:
    """Of parallel links the shortest counts, where a sparse matrix would add them up."""
    from scipy.sparse import csr_array

    order = np.argsort(lengths)
    kept = order[np.unique((tails * size + heads)[order], return_index=True)[1]]
    ends = tails[kept].astype(np.int32), heads[kept].astype(np.int32)
    return csr_array((lengths[kept], ends), (size, size))


def _junctions_of(places: Table, junctions: dict[str, int], links: Table) -> Ints:
    names = places.labels(column := places.column("id"))
    for row in (row for row, name in enumerate(names) if name not in junctions):
        alike = nearest(names[row], junctions, cutoff=0.6)
        advice = "" if alike is None else f", but {alike!r:.40} is"
        cause = f"{names[row]!r:.40} is not a junction in {links.title}{advice}"
        raise places.error(cause, row, column)
    return np.array([junctions[name] for name in names])
