"""How the assignment, tree and oracle bounds hand their fixings and children to the driver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.node import Changes, Child, Outcome, Subproblem, Verdict
from bnb.protocols import Relaxation


class Split(NamedTuple):
    """Columns that are settled below the cutoff, and children that each settle one more."""

    fixed: Ints
    fixed_to: Floats
    children: list[tuple[int, float, float]]
    """A column, its value, and the bound with that."""
    discarded: float


_WHOLE, _REAL = np.zeros(0, np.int64), np.zeros(0)
NO_SPLIT = Split(_WHOLE, _REAL, [], math.inf)
"""For a node with nothing below the cutoff, or with no more than the point returned."""


def allowance(terms: int, size: float) -> float:
    """What rounding can add to sums of `terms` numbers, nested twice, of this total size."""
    return (terms + 8) * 2.0**-51 * size


def split_in_two(
    columns: Ints, inside: Floats, outside: Floats, priority: Floats, cutoff: float
) -> Split:
    """Fix by the bounds with and without each element, and branch on the one of most priority.

    If an element is fixed into the solution, the only child is this node again, now smaller.
    """
    fixed, fixed_to = np.empty(len(columns), np.int64), np.empty(len(columns))
    count, pick, discarded = _settle(columns, inside, outside, priority, cutoff, fixed, fixed_to)
    column, within, without = columns.item(pick), inside.item(pick), outside.item(pick)
    if min(within, without) >= cutoff:
        return NO_SPLIT._replace(discarded=min(within, without))
    children = [(column, 1.0, within), (column, 0.0, without)]
    if max(within, without) >= cutoff:
        del children[1 if within < cutoff else 0]
    return Split(fixed[:count].copy(), fixed_to[:count].copy(), children, discarded)


@kernel
def _settle(
    columns: Ints,
    inside: Floats,
    outside: Floats,
    priority: Floats,
    cutoff: float,
    fixed: Ints,
    fixed_to: Floats,
) -> tuple[int, int, float]:
    """How many elements are fixed, the one to go on with, and the least bound of what is lost."""
    count, pick, forced, discarded = 0, -1, -1, np.inf
    for e in range(len(columns)):
        if inside[e] >= cutoff or outside[e] >= cutoff:
            if inside[e] >= cutoff and outside[e] >= cutoff:
                return 0, e, discarded
            lost = inside[e] if inside[e] >= cutoff else outside[e]
            discarded = lost if lost < discarded else discarded
            fixed[count], fixed_to[count] = columns[e], outside[e] >= cutoff
            count += 1
            if outside[e] >= cutoff and (forced < 0 or inside[e] > inside[forced]):
                forced = e
        elif pick < 0 or priority[e] > priority[pick]:
            pick = e
    return count, forced if forced >= 0 else pick if pick >= 0 else 0, discarded


@dataclass(slots=True, eq=False)
class SplitOutcome(Outcome):
    """An outcome that already knows its children."""

    split: Split = NO_SPLIT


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


class Splitting(Relaxation):
    """The `branch` method of a relaxation whose outcomes come from `bounded`."""

    def branch(self, node: Subproblem, outcome: Outcome) -> Sequence[Child] | None:
        if not isinstance(outcome, SplitOutcome):
            return None
        return [
            Child(Changes(column, value, value), bound)
            for column, value, bound in outcome.split.children
            if node.lower[column] <= value <= node.upper[column]
        ]
