"""The doubly nonnegative bound of an assignment node, on the pairs that `rlt1` leaves.

Its matrix has an entry for each product of two assignment variables. It is semidefinite and
nonnegative, obeys the assignment equations, and is zero for the products that no permutation has.
Taking the multipliers off the costs leaves an assignment problem whose values are no higher: its
Gilmore-Lawler bound is the node's, and its reduced costs bound each pair.
"""

import math

import numpy as np

from bnb.common import Floats
from bnb.node import Outcome, Subproblem
from bnb.search.point import Context
from relaxations.levelling.lifting import Proof
from relaxations.levelling.mixing import Mixing, WarmStart, spread
from relaxations.levelling.split import Split, SplitOutcome, bounded
from relaxations.qap.assignment import least_assignment
from relaxations.qap.branching import split_by_line
from relaxations.qap.lifted import QapLifting
from relaxations.qap.reduction import Reduced, restrict
from relaxations.qap.rlt1 import AssignmentRLT

_FEWEST_PAIRS = 120  # with fewer, setting up takes as long as the subtree would
_WORTH_ROOT, _WORTH_WARM, _WORTH_COLD = 4.0, 3.3, 6.0


class AssignmentDNN(Mixing):
    """`dnn`, or with `selective` the relaxation `mixed`."""

    rlt: AssignmentRLT

    def __init__(self, context: Context, selective: bool) -> None:
        self.rlt = AssignmentRLT(context.problem, not context.constrained)
        super().__init__(context, selective)

    def left(self, node: Subproblem, split: Split) -> tuple[Reduced | None, int]:
        if self.selective and len(split.children) < 3:
            return None, 0
        upper = node.upper.copy()
        upper[split.fixed] = 0.0
        qap = restrict(self.rlt.data, node.lower, upper, self.rlt.constant)
        if qap is None or len(qap.items) < 3:
            return None, 0
        return qap, int(np.count_nonzero(qap.linear < np.inf))

    def pays(self, left: Reduced, size: int, node: Subproblem, first: SplitOutcome) -> bool:
        """The logarithm of the ratio of the two times is close to linear in two measures.

        They are the gap in standard deviations of the pair costs' total, and the logarithm of the
        gap over what a child gains on average.
        """
        if size < _FEWEST_PAIRS or node.cutoff == math.inf:
            return size >= _FEWEST_PAIRS and node.depth == 0
        gap, bounds = node.cutoff - first.bound, [bound for *_, bound in first.split.children]
        deviation = spread(left.flow) * spread(left.distance) / len(left.items) * self.rlt.unit
        gain = max(sum(bounds) / len(bounds) - first.bound, 1e-3 * gap)
        worth = 0.7 * gap / deviation + 1.2 * math.log(gap / gain) if deviation and gain else 0.0
        if isinstance(node.warm_start, WarmStart):
            return worth > _WORTH_WARM
        return worth > min(_WORTH_ROOT + 0.5 * node.depth, _WORTH_COLD)

    def lift(self, left: Reduced, node: Subproblem) -> QapLifting:
        return QapLifting(left, self.rlt.negative_mass)

    def finish(self, lifting: QapLifting, proof: Proof, share: Floats, node: Subproblem) -> Outcome:
        qap, unit = lifting.qap, self.rlt.unit
        bounds = np.maximum(lifting.child_bounds(proof), proof.bound) * unit
        split = split_by_line(qap, bounds, node.cutoff, self.rlt.symmetric)
        outcome = bounded(proof.bound * unit, qap.point(lifting.table(share, 0.0)), None, split)
        nearest = least_assignment(lifting.table(-share)).column_of
        outcome.solutions = [
            {"assignment": lifting.locations(column_of).tolist()}
            for column_of in (proof.terms.column_of, nearest)
            if lifting.value(column_of) * unit < node.cutoff
        ]
        return outcome
