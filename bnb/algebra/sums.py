"""Compensated sums of products: as accurate as if computed in twice the precision.

Products are split exactly (Dekker, 1971), and each sum's leading bits are added without error
(Rump, Ogita and Oishi, 2008).
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from bnb.common import Floats

_SPLITTER = 2.0**27 + 1


def two_product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded products and their rounding errors, which are zero near an overflow."""
    with np.errstate(all="ignore"):
        product, a_high, b_high = a * b, _SPLITTER * a, _SPLITTER * b
        a_high, b_high = a_high - (a_high - a), b_high - (b_high - b)
        a_low, b_low = a - a_high, b - b_high
        error = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    return product, np.where(np.isfinite(error), error, 0.0)


def product_in_two_parts(
    matrix: sparse.csr_array, x: Floats, offsets: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """`matrix @ x + offsets` as the unevaluated sum of two vectors."""
    count = matrix.shape[0]
    row = np.repeat(np.arange(count), np.diff(matrix.indptr))
    entries, values = matrix.data, x[matrix.indices]
    if 2 * np.count_nonzero(x) < len(x):
        used = np.flatnonzero(values)
        row, entries, values = row[used], entries[used], values[used]
    terms, errors = two_product(entries, values)
    with np.errstate(all="ignore"):
        size = np.bincount(row, np.abs(terms), count) + np.abs(offsets)
        pivot = np.where(size < 1e300, np.ldexp(2.0, np.frexp(size)[1]), 0.0)
        spread = pivot[row]
        leading, first = (terms + spread) - spread, (offsets + pivot) - pivot
        low = np.bincount(row, terms - leading + errors, count) + (offsets - first)
        return np.bincount(row, leading, count) + first, np.where(np.isfinite(low), low, 0.0)


def accurate_product(matrix: sparse.csr_array, x: Floats, offsets: Floats | float = 0.0) -> Floats:
    """`matrix @ x + offsets`, rounded once."""
    high, low = product_in_two_parts(matrix, x, offsets)
    return high + low


def accurate_sum(*parts: Floats | list[float]) -> float:
    """The sum of all entries, rounded once. It is infinite or NaN where a plain sum is."""
    terms = np.concatenate(parts)
    with np.errstate(all="ignore"):
        if not np.abs(terms).sum() < math.inf:
            return float(terms.sum())
    return math.fsum(terms[terms != 0].tolist())
