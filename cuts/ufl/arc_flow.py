"""Arc-flow lower bounds (Günlük, Lee and Weismantel 2007, Theorem 2.10)."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.cut import Cut
from bnb.common import Floats, Ints
from bnb.problems.ufl import UFL
from bnb.search.point import Point


class ArcFlow:
    """With k sites open, open site i carries at least ``L_ij^k`` of j's cheapest flows.

    The cut is ``x_ij >= L^k y_i − (L^k − L^(k+1)) (Σy − 1 − (k − 1) y_i)``, for k below m.
    Customers with a zero cost are left out, since their flows are not unique.
    """

    name = "arc-flow"
    needs = ("open", "flow")
    optimality = True
    survives = ("open", "customer_cost")

    def __init__(self, problem: UFL) -> None:
        self._customers = np.flatnonzero(problem.costs.weights.all(axis=0))
        self._ease = 1 / problem.costs.weights[:, self._customers]
        self._best = np.pad(np.sort(self._ease, axis=0)[::-1].cumsum(axis=0), ((1, 0), (0, 0)))

    def _least_share(self, count: Ints) -> Floats:
        """``L_ij^k``, with its own k for each site: i's rivals are the best k − 1 others."""
        return self._ease / np.maximum(self._ease + self._best[count - 1], self._best[count])

    def separate(self, point: Point) -> Iterator[Cut]:
        y, flow = point.variables["open"], point.variables["flow"]
        opened = point["open"]
        if len(opened) < 2:
            return
        others = opened.sum() - 1
        count = (1 + others / opened.clip(min=1e-9)).clip(1, len(opened) - 1).astype(np.int64)
        share = self._least_share(count)
        fall = share - self._least_share(count + 1)
        need = share * opened[:, None] - fall * (others - (count - 1) * opened)[:, None]
        i, j = np.nonzero(need > point["flow"][:, self._customers] + 1e-7)
        extra = y.sum() - 1 - (count[i] - 1) * y[i]
        least = share[i, j] * y[i] - fall[i, j] * extra
        yield Cut(flow[i, self._customers[j]] >= least, optimality=True)
