"""The doubly nonnegative bound of a node, on the pairs that `rlt1` leaves, and when to use it."""

from __future__ import annotations

import math
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from bnb.common import Floats
from bnb.memory import resident_megabytes
from bnb.node import Outcome, Subproblem
from bnb.protocols import Relaxation
from bnb.search.point import Context
from relaxations.levelling.cooling import Multipliers
from relaxations.levelling.propagation import under_constraints
from relaxations.levelling.split import NO_SPLIT, Split, SplitOutcome, Splitting, bounded
from relaxations.qap.branching import split_by_line
from relaxations.qap.lifted import Effort, Lifted, Resumption
from relaxations.qap.reduction import Reduced, restrict
from relaxations.qap.rlt1 import AssignmentRLT

_MOST_PAIRS = 64**2
_BYTES = 80  # at the peak of a node's work, for each entry of the lifted matrix
_LIBRARIES = 60  # megabytes that the first such node loads
_FEWEST_PAIRS = 120  # with fewer, setting up takes as long as the subtree would
_WORTH_ROOT, _WORTH_WARM, _WORTH_COLD = 4.0, 3.3, 6.0


class WarmStart(NamedTuple):
    """Of both bounds."""

    rlt: Multipliers | None
    dnn: Resumption


class AssignmentDNN(Splitting):
    """`dnn`, or with `selective` the relaxation `mixed`. Either runs `rlt1` on a node first."""

    root = Effort(2000, 10_000)
    selective_root = Effort(1000, 1000)
    inner = Effort(400, 80)

    def __init__(self, context: Context, selective: bool) -> None:
        self.context, self.selective = context, selective
        self.rlt = AssignmentRLT(context.problem, not context.constrained)
        self._room = math.inf
        if context.memory_limit is not None:
            self._room = context.memory_limit - resident_megabytes() - _LIBRARIES

    def solve(self, node: Subproblem) -> Outcome:
        if isinstance(node.warm_start, WarmStart):
            first = self.rlt.solve(replace(node, warm_start=node.warm_start.rlt))
            warm = node.warm_start.dnn
        else:
            first, warm = self.rlt.solve(node), None
        if not isinstance(first, SplitOutcome) or first.bound >= node.cutoff:
            return first
        split = first.split
        assert split is not None
        if len(split.children) < (3 if self.selective else 1) or node.deadline.expired():
            return first
        upper = node.upper.copy()
        upper[split.fixed] = 0.0
        qap = restrict(self.rlt.data, node.lower, upper, self.rlt.constant)
        if qap is None or len(qap.items) < 3:
            return first
        pairs = int(np.count_nonzero(qap.linear < np.inf))
        if self.selective and not self._pays(qap, pairs, first, node):
            return first
        if not self._fits(pairs):
            return first
        try:
            with np.errstate(all="ignore"):
                return self._strengthen(node, first, split, qap, warm)
        except (FloatingPointError, np.linalg.LinAlgError):
            return first

    def _pays(self, qap: Reduced, pairs: int, first: SplitOutcome, node: Subproblem) -> bool:
        """Whether `rlt1` alone is likely to take much longer over this subtree than `dnn` here.

        The logarithm of that ratio is close to linear in two measures of the gap: in standard
        deviations of the pair costs' total, and (by logarithm) in what a child gains on average.
        """
        if pairs < _FEWEST_PAIRS or node.cutoff == math.inf:
            return pairs >= _FEWEST_PAIRS and node.depth == 0
        assert first.split is not None
        k, gap = len(qap.items), node.cutoff - first.bound
        deviation = _spread(qap.flow) * _spread(qap.distance) / k * self.rlt.unit
        gain = max(fmean(bound for *_, bound in first.split.children) - first.bound, 1e-3 * gap)
        worth = 0.7 * gap / deviation + 1.2 * math.log(gap / gain) if deviation else 0.0
        if isinstance(node.warm_start, WarmStart):
            return worth > _WORTH_WARM
        return worth > min(_WORTH_ROOT + 0.5 * node.depth, _WORTH_COLD)

    def _fits(self, pairs: int) -> bool:
        if pairs > _MOST_PAIRS:
            if not self.selective:
                self._note(f"dnn takes at most {_MOST_PAIRS} pairs of an item and a location")
            return False
        if _BYTES * pairs**2 > self._room * 2**20:
            self._note("dnn would not fit the memory limit")
            return False
        return True

    def _note(self, reason: str) -> None:
        note = f"{reason}: rlt1 bounds the nodes that are too large for it"
        if note not in self.context.notes:
            self.context.notes.append(note)

    def _strengthen(
        self, node: Subproblem, first: Outcome, split: Split, qap: Reduced, warm: Resumption | None
    ) -> Outcome:
        unit, lifted = self.rlt.unit, Lifted(qap, self.rlt.negative_mass)
        root = self.selective_root if self.selective else self.root
        effort = root if node.depth == 0 and not node.probing else self.inner
        method, proof = lifted.ascend(warm, effort, node.cutoff / unit, node.deadline)
        if proof is None:
            return first
        bound = max(first.bound, min(proof.bound * unit, split.discarded))
        if bound >= node.cutoff:
            return bounded(bound, None, None, NO_SPLIT)
        bounds = np.maximum(lifted.child_bounds(proof) * unit, bound)
        own = split_by_line(qap, bounds, node.cutoff, self.rlt.symmetric)
        fixed = np.concatenate((split.fixed, own.fixed))
        discarded = min(split.discarded, own.discarded)
        own = own._replace(fixed=fixed, fixed_to=np.zeros(len(fixed)), discarded=discarded)
        resumption = lifted.resumption(method)
        share = resumption.iterate.primal.diagonal()[1:].clip(0.0, 1.0)
        outcome = bounded(
            bound, qap.point(lifted.table(share, 0.0)), WarmStart(first.warm_start, resumption), own
        )
        outcome.solutions = [
            {"assignment": lifted.locations(column_of).tolist()}
            for column_of in (proof.column_of, lifted.nearest(share))
            if lifted.value(column_of) * unit < node.cutoff
        ]
        return outcome


def _spread(matrix: Floats) -> float:
    """The size of what is left of a matrix without the means of its rows and columns."""
    matrix = matrix - matrix.mean(axis=0)
    return float(np.linalg.norm(matrix - matrix.mean(axis=1, keepdims=True)))


def everywhere(context: Context) -> Relaxation:
    return under_constraints(AssignmentDNN(context, selective=False), context)


def where_it_pays(context: Context) -> Relaxation:
    return under_constraints(AssignmentDNN(context, selective=True), context)
