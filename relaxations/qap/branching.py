"""Fixing by the bound of each pair, and branching on a whole row or column."""

import numpy as np
from numba.extending import register_jitable

from bnb.kernels import kernel
from relaxations.levelling.split import Split
from relaxations.qap.reduction import Reduced
from relaxations.qap.symmetry import orbits


@register_jitable
def _influence(matrix: np.ndarray) -> np.ndarray:
    """How much each index's dealings with the others vary, as a multiple of the average."""
    k = len(matrix)
    spread, total = np.zeros(k), 0.0
    for s in range(k):
        mean = squares = 0.0
        for t in range(k):
            mean += (matrix[s, t] + matrix[t, s]) / k
        for t in range(k):
            squares += (matrix[s, t] + matrix[t, s] - mean) ** 2
        spread[s] = np.sqrt(squares)
        total += spread[s]
    for s in range(k):
        spread[s] = spread[s] * k / total if total > 0 else 1.0
    return spread


@kernel
def split_by_line(qap: Reduced, bounds: np.ndarray, cutoff: float, symmetric: bool) -> Split:
    """Forbid the pairs whose bound reaches the cutoff, and branch on the line that looks cheapest.

    A child is expected to cost the cube of its gap, less where its item and location have much
    influence on the others. With `symmetric`, a line has one child for each orbit, and pairs in
    one orbit share their best bound, which keeps the symmetry alive below this node.
    """
    k, n = len(qap.items), len(qap.location_of)
    row, column = np.arange(k), np.arange(k)
    if symmetric:
        row = orbits(qap.flow, qap.linear, np.bool_(False))
        column = orbits(qap.distance, qap.linear, np.bool_(True))
    low, high = np.inf, -np.inf
    for i in range(k):
        for p in range(k):
            bounds[row[i], column[p]] = max(bounds[row[i], column[p]], bounds[i, p])
            if bounds[i, p] < np.inf:
                low, high = min(low, bounds[i, p]), max(high, bounds[i, p])
    target = cutoff if cutoff < np.inf else 2 * high - low
    of_item, of_location = _influence(qap.flow), _influence(qap.distance)
    fixed, count, discarded = np.empty(k * k, np.int64), 0, np.inf
    effort = np.zeros(2 * k)
    for i in range(k):
        for p in range(k):
            bound = bounds[row[i], column[p]]
            if bound < cutoff:
                gap = (target - bound) / (target - low) if target > low else 1.0
                size = 1e-3 + gap**3 * np.exp(-1.8 * of_item[i] * of_location[p])
                effort[i] += size * (column[p] == p)
                effort[k + p] += size * (row[i] == i)
            elif qap.linear[i, p] < np.inf:
                fixed[count] = qap.items[i] * n + qap.locations[p]
                count += 1
                discarded = min(discarded, bound)
    line = 0
    for other in range(2 * k):
        if effort[other] < effort[line]:
            line = other
    columns, ordered, children = np.empty(k, np.int64), np.empty(k), 0
    for t in range(k):
        i, p = (line, t) if line < k else (t, line - k)
        bound = bounds[row[i], column[p]]
        if bound < cutoff and (column[t] if line < k else row[t]) == t:
            at = children
            while at > 0 and ordered[at - 1] > bound:
                columns[at], ordered[at] = columns[at - 1], ordered[at - 1]
                at -= 1
            columns[at], ordered[at] = qap.items[i] * n + qap.locations[p], bound
            children += 1
    return Split(
        fixed[:count].copy(),
        np.zeros(count),
        columns[:children],
        np.ones(children),
        ordered[:children],
        discarded,
    )
