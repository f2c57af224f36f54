"""Iterative refinement of an LP's solution (Gleixner, Steffy and Wolter, 2016).

The origin moves to the last point, in twice the precision, and what that point violates is
magnified and solved for. Fixed columns then cost no digits, however large their coefficients.
"""

from __future__ import annotations

import math

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.algebra.sums import accurate_product, accurate_sum, two_product
from bnb.common import Bools, Floats
from bnb.limits import Deadline
from bnb.node import Outcome, Verdict
from relaxations.engines.highs_lp import HighsLP
from relaxations.engines.safe_bound import ROUNDING, Box

ROUNDS = 3
MAGNIFICATION = 1e4
"""Of each round over the last."""
DATA_ERROR = ROUNDING / 5
"""Rows are widened by this share of their inexact terms, so that rounded data stay feasible."""


def _is_rounded(numbers: Floats) -> Bools:
    """Whether a number uses its last bits, as no moderate whole number or scaled one does."""
    return np.asarray(np.ldexp(np.frexp(np.nan_to_num(numbers))[0], 48) % 1 != 0)


def solve_refined(
    cost: Floats, rows: SparseRows, boxes: tuple[Box, Box], x: Floats, deadline: Deadline
) -> Outcome:
    """The best safe bound of a few rounds from x, and the last point.

    `boxes` are the LP's own and the implied one.
    """
    (lower, upper), matrix = boxes[0], rows.csr(len(x))
    free, best = lower < upper, Outcome(Verdict.FAILED)
    moving, sizes = matrix.multiply(free).tocsr(), abs(matrix)
    moving.eliminate_zeros()
    x = np.clip(x, lower, upper)
    sizes.data *= _is_rounded(sizes.data) | (free | _is_rounded(x))[sizes.indices]
    for scale in MAGNIFICATION ** np.arange(ROUNDS):
        sides = []
        for side, sign in ((rows.lower, -1.0), (rows.upper, 1.0)):
            terms = sizes @ np.abs(x) + np.where(_is_rounded(side), np.abs(side), 0.0)
            sides.append(scale * (sign * DATA_ERROR * terms - accurate_product(matrix, x, -side)))
        shifted = SparseRows.from_csr(moving, sides[0], sides[1])
        lp = HighsLP.of(cost * free, shifted, deadline, settings={})
        box, lp.implied = (((low - x) * scale, (high - x) * scale) for low, high in boxes)
        step = lp.solve(*box)
        if step.x is not None:
            step = lp.magnified(step)
        if step.x is None:
            return step if step.verdict is Verdict.INFEASIBLE else best
        error = DATA_ERROR * float(np.abs(cost * x) @ (_is_rounded(cost) | _is_rounded(x)))
        bound = accurate_sum(*two_product(cost, x), [step.bound / scale, -error])
        x = np.clip(x + step.x / scale, lower, upper)
        best = Outcome(Verdict.BOUNDED, max(math.nextafter(bound, -math.inf), best.bound), x)
    return best
