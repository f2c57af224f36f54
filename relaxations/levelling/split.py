"""How the assignment, tree and oracle bounds hand their fixings and children to the driver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict


class Split(NamedTuple):
    """Columns that are settled below the cutoff, and children that each settle one more."""

    fixed: Ints
    fixed_to: Floats
    columns: Ints
    values: Floats
    bounds: Floats
    discarded: float


@kernel
def no_split() -> Split:
    """For a node with nothing below the cutoff, or with no more than the point returned."""
    whole, real = np.zeros(0, np.int64), np.zeros(0)
    return Split(whole, real, whole, real, real, np.inf)


@register_jitable
def allowance(terms: int, size: float) -> float:
    """What rounding can add to sums of `terms` numbers, nested twice, of this total size."""
    return (terms + 8) * 2.0**-51 * size


@kernel
def split_in_two(
    columns: Ints, inside: Floats, outside: Floats, priority: Floats, cutoff: float
) -> Split:
    """Fix by the bounds with and without each element, and branch on the one of most priority.

    If an element is fixed into the solution, the only child is this node again, now smaller.
    """
    fixed, fixed_to = np.empty(len(columns), np.int64), np.empty(len(columns))
    count, pick, forced = 0, -1, -1
    discarded = np.inf
    for e in range(len(columns)):
        if min(inside[e], outside[e]) >= cutoff:
            empty = no_split()
            bound = min(inside[e], outside[e])
            return Split(
                empty.fixed, empty.fixed_to, empty.columns, empty.values, empty.bounds, bound
            )
        if max(inside[e], outside[e]) >= cutoff:
            discarded = min(discarded, max(inside[e], outside[e]))
            fixed[count], fixed_to[count] = columns[e], outside[e] >= cutoff
            count += 1
            if outside[e] >= cutoff and (forced < 0 or inside[e] > inside[forced]):
                forced = e
        elif pick < 0 or priority[e] > priority[pick]:
            pick = e
    children = 2
    if forced >= 0 or pick < 0:
        pick, children = max(forced, 0), 1
    values, bounds = np.empty(children), np.empty(children)
    values[0] = children == 2 or inside[pick] < cutoff
    bounds[0] = inside[pick] if values[0] else outside[pick]
    if children == 2:
        values[1], bounds[1] = 0.0, outside[pick]
    picks = np.full(children, columns[pick])
    return Split(fixed[:count].copy(), fixed_to[:count].copy(), picks, values, bounds, discarded)


@dataclass(slots=True, eq=False)
class SplitOutcome(Outcome):
    """An outcome that already knows its children."""

    split: Split | None = None


def bounded(bound: float, x: Floats | None, warm_start: object, split: Split) -> Outcome:
    """The driver's view of a solved node."""
    if not -np.inf < bound < np.inf:
        return Outcome(Verdict.INFEASIBLE if bound == np.inf else Verdict.FAILED)
    outcome = SplitOutcome(Verdict.BOUNDED, bound, x, warm_start, split=split)
    if len(split.fixed):
        outcome.fixings = Changes(split.fixed, split.fixed_to, split.fixed_to)
    if split.discarded < np.inf:
        outcome.discarded = split.discarded
    return outcome


class Splitting:
    """The `branch` method of a relaxation whose outcomes come from `bounded`."""

    def branch(self, node: Subproblem, outcome: Outcome) -> Sequence[Child] | None:
        if not isinstance(outcome, SplitOutcome) or (split := outcome.split) is None:
            return None
        children = zip(
            split.columns.tolist(), split.values.tolist(), split.bounds.tolist(), strict=True
        )
        return [
            Child(Changes(column, value, value), bound)
            for column, value, bound in children
            if node.lower[column] <= value <= node.upper[column]
        ]
