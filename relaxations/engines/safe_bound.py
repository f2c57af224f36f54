"""The bound that any multipliers prove for an LP (Neumaier and Shcherbina, 2004)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Floats
from bnb.kernels import kernel
from relaxations.engines.duality import FREE_COLUMN, REACH, ROUNDING

FAR = 1e3
"""A bound so many times further out than an implied one would cost too much in rounding."""
ORDINARY = 1e9
"""An answer with a larger entry in a column without bounds gets no tolerance."""


class Trust(NamedTuple):
    """How much of a slope towards an infinite bound may be taken for noise in the multipliers."""

    share: float
    """Of the slope's own terms."""
    unit: float
    """The size of the costs, or zero if no slope is noise merely for being small."""
    faintest: float
    """Only a cost below this is no real pull."""
    reach: float
    """The noise is charged for a way of this many times the column's value, or 1."""


def converged(faintest: float) -> Trust:
    return Trust(FREE_COLUMN, 1.0, faintest, REACH)


UNFINISHED = Trust(1e-12, 1e-6, 0.0, 1e3)
"""For an answer at a limit, and for a Farkas ray: little more than rounding is forgiven."""


@kernel(allocates=True)
def dual_bound(
    rows: SparseRows,
    slope: Floats,
    dual: Floats,
    x: Floats,
    box: tuple[Floats, Floats],
    implied: tuple[Floats, Floats],
    trust: Trust,
) -> float:
    """`λ·side + min over the box of (c − A'λ)·x`; turns `slope` from c into c − A'λ, clips x.

    `implied` stands in for far bounds. Where both are infinite, a tiny reduced cost is
    taken for noise in λ. But a tiny cost, or a tiny coefficient in a row that counts, is a real
    pull, as in a far tangent to −log x. What passes for noise must be well below the faintest
    such pull, wherever the rows carry it.
    """
    share, unit, faintest, reach = trust
    lower, upper = box
    size, pulled = np.empty(len(x)), np.empty(len(x), np.bool_)
    for j in range(len(x)):
        size[j] = abs(slope[j])
        pulled[j] = size[j] > 0 and size[j] >= faintest
    bound = margin = 0.0
    for i in range(len(dual)):
        side = rows.lower[i] if dual[i] > 0 else rows.upper[i]
        if dual[i] != 0 and math.isfinite(side):
            bound += dual[i] * side
            margin += abs(dual[i] * side)
            most = 0.0
            for k in range(rows.start[i], rows.start[i + 1]):
                slope[rows.column[k]] -= dual[i] * rows.value[k]
                size[rows.column[k]] += abs(dual[i] * rows.value[k])
                most = max(most, abs(dual[i] * rows.value[k]))
            if most > FREE_COLUMN * unit:
                for k in range(rows.start[i], rows.start[i + 1]):
                    pulled[rows.column[k]] |= rows.value[k] != 0
    noise = FREE_COLUMN * unit / 10
    for j in range(len(x)):
        if pulled[j] and math.isinf(upper[j] - lower[j]):
            noise = min(noise, 1e-3 * size[j])
    for j in range(len(x)):
        x[j] = min(max(x[j], lower[j]), upper[j])
        corner = lower[j] if slope[j] > 0 else upper[j]
        near = implied[0][j] if slope[j] > 0 else implied[1][j]
        far = abs(corner) > FAR * max(abs(near), 1.0)
        if not far and (slope[j] == 0 or math.isfinite(corner)):
            bound += slope[j] * corner if slope[j] != 0 else 0.0
            margin += size[j] * abs(corner if math.isfinite(corner) else x[j])
            continue
        corner = near
        if math.isinf(corner):
            if abs(slope[j]) > share * size[j] + noise or abs(x[j]) > ORDINARY:
                return -math.inf
            corner = -math.copysign(reach * max(abs(x[j]), 1.0), slope[j])
        bound += slope[j] * corner
        margin += size[j] * max(abs(x[j]), abs(corner) / 30)
        slope[j] = 0.0
    return bound - ROUNDING * margin
