"""From the semidefinite solver's multipliers to the certificates of a proof."""

from collections.abc import Sequence

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.certificates import SdpCertificate
from bnb.common import Floats

_CORNERS = np.array([*np.ndindex(2, 2, 2)])
_FIRST, _SECOND = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
"""The six terms of a function of three binary variables: a, b, c, ab, ac and bc."""
_TERM = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


def needed(
    shown: Sequence[SdpCertificate], cutoff: float, also: Sequence[int] | slice
) -> list[SdpCertificate]:
    """Of one solve's certificates, the best for its bound, its fixings and the sites in `also`."""
    table = np.full((len(shown), 2, len(shown[0].lower)), -np.inf)
    for place, lifted in enumerate(shown):
        table[place][:, lifted.free] = lifted.conditional
    best = table.max(axis=0)
    matters = best >= cutoff
    matters[:, also] = matters[:, best.min(axis=0).argmax()] = True
    places = {int(np.argmax([lifted.bound for lifted in shown]))}
    places.update(table.argmax(axis=0)[matters].tolist())
    return [shown[place] for place in sorted(places)]


def unpacked(lifted: SdpCertificate, rows: Sequence[Row]) -> tuple[list[tuple[Row, float]], Floats]:
    """The rows' multipliers, and the rest of the certificate's numbers."""
    pool, size = lifted.pool, len(lifted.free) + 1
    owner = np.repeat(np.arange(len(pool)), np.diff(pool.start))
    occurs = np.zeros((len(pool), size), bool)
    occurs[owner, pool.row] = occurs[owner, pool.column] = True
    place = occurs.cumsum(axis=1) - 1
    small = place[:, -1] < 3
    sites, terms = np.ones((len(pool), 3)), np.zeros((len(pool), 6))
    which, site = np.nonzero(occurs & small[:, None])
    sites[which, place[which, site]] = site
    entries = (owner, pool.row, pool.column, pool.value)
    own, row, column, value = (part[small[owner]] for part in entries)
    np.add.at(terms, (own, _TERM[place[own, row], place[own, column]]), value)
    most = (terms @ (_CORNERS[:, _FIRST] * _CORNERS[:, _SECOND]).T).max(axis=1)
    universal, used = small & (most <= pool.rhs + 1e-9), pool.multiplier > 0
    triples = np.column_stack((sites, terms * pool.multiplier[:, None]))[universal & used]
    pulls = []
    for k in np.flatnonzero(used & ~universal) if rows else ():
        direction = np.bincount(pool.row[owner == k], pool.value[owner == k], size)[1:]
        source, factor = _source(direction.astype(float), lifted, rows)
        pulls.append((source, factor * pool.multiplier[k]))
    state = lifted.lower.copy()
    state[lifted.free] = 2
    levels = np.broadcast_to(lifted.levels, (len(lifted.levels), size - 1))
    return pulls, np.concatenate(
        [np.ravel(part) for part in (state, levels, lifted.curved, triples)]
    )


def _source(direction: Floats, lifted: SdpCertificate, rows: Sequence[Row]) -> tuple[Row, float]:
    """The tightest row of which these terms on the free sites are a multiple, and the factor."""
    matrix = SparseRows.of(rows)
    dense = matrix.dense(len(lifted.lower))
    free = dense[:, lifted.free]
    factor = free @ direction / np.maximum((free**2).sum(axis=1), 1e-300)
    parallel = np.abs(free * factor[:, None] - direction).max(axis=1) < 1e-7
    side = np.where(factor > 0, matrix.upper, matrix.lower) - dense @ lifted.lower
    limit = np.multiply(
        factor, side, out=np.full(len(rows), np.inf), where=parallel & (factor != 0)
    )
    best = int(limit.argmin())
    return rows[best], float(factor[best]) if limit[best] < np.inf else 0.0
