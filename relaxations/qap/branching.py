"""Fixing by the bound of each pair, and branching on a whole row or column."""

import math

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from relaxations.levelling.lanes import lean
from relaxations.levelling.split import Split
from relaxations.qap.reduction import Reduced
from relaxations.qap.symmetry import orbits


@lean
def _influence(matrix: Floats, spread: Floats) -> None:
    """How much each index's dealings with the others vary, as a multiple of the average."""
    k, total = len(matrix), 0.0
    for s in range(k):
        mean = squares = 0.0
        for t in range(k):
            mean += (matrix[s, t] + matrix[t, s]) / k
        for t in range(k):
            apart = matrix[s, t] + matrix[t, s] - mean
            squares += apart * apart
        spread[s] = math.sqrt(squares)
        total += spread[s]
    for s in range(k):
        spread[s] = spread[s] * k / total if total > 0 else 1.0


@kernel
def _efforts(
    flow: Floats,
    distance: Floats,
    bounds: Floats,
    row: Ints,
    column: Ints,
    cutoff: float,
    work: Floats,
) -> None:
    """Share the best bound in each orbit. The first two rows of `work` get each line's effort."""
    k, low, high = len(flow), np.inf, -np.inf
    for i in range(k):
        for p in range(k):
            if bounds[i, p] > bounds[row[i], column[p]]:
                bounds[row[i], column[p]] = bounds[i, p]
            low = bounds[i, p] if bounds[i, p] < low else low
            high = bounds[i, p] if high < bounds[i, p] < np.inf else high
    target = cutoff if cutoff < np.inf else 2 * high - low
    _influence(flow, work[2])
    _influence(distance, work[3])
    for i in range(k):
        for p in range(k):
            bound = bounds[i, p] = bounds[row[i], column[p]]
            if bound < cutoff:
                gap = (target - bound) / (target - low) if target > low else 1.0
                size = 1e-3 + gap * gap * gap * math.exp(-1.8 * work[2, i] * work[3, p])
                work[0, i] += size * (column[p] == p)
                work[1, p] += size * (row[i] == i)


def split_by_line(qap: Reduced, bounds: Floats, cutoff: float, symmetric: bool) -> Split:
    """Forbid the pairs whose bound reaches the cutoff, and branch on the line that looks cheapest.

    A child is expected to cost the cube of its gap, less where its item and location have much
    influence on the others. With `symmetric`, a line has one child for each orbit, and pairs in
    one orbit share their best bound, which keeps the symmetry alive below this node.
    """
    k, columns = len(qap.items), qap.columns()
    row = column = every = np.arange(k)
    if symmetric:
        row, column = orbits(qap.flow, qap.linear), orbits(qap.distance, qap.linear.T.copy())
    work = np.zeros((4, k))
    _efforts(qap.flow, qap.distance, bounds, row, column, float(cutoff), work)
    dead = (bounds >= cutoff) & (qap.linear < np.inf)
    fixed = columns[dead]
    discarded = min(bounds[dead].tolist(), default=math.inf)
    by_column, index = divmod(int(work[:2].argmin()), k)
    line, needed = (np.s_[:, index], row == every) if by_column else (np.s_[index], column == every)
    places = zip(bounds[line].tolist(), columns[line].tolist(), needed.tolist(), strict=True)
    children = [(at, 1.0, bound) for bound, at, kept in sorted(places) if kept and bound < cutoff]
    return Split(fixed, np.zeros(len(fixed)), children, discarded)
