"""The p-centre problem."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bnb.common import InputError, Solution
from bnb.problems.location import RULE_SETTINGS
from bnb.problems.location.costs import PairCosts, PowerCosts
from bnb.problems.location.reach import ReachProblem
from bnb.protocols import Objective


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Centre(ReachProblem):
    """Open `p` sites, so that the longest distance from a customer to its nearest is least.

    Every customer counts, whatever its `demand`, which weighs the mean distance that breaks ties.
    Give `distances[site][customer]`, as a matrix or as `Pairs`, or the coordinates of all places.
    `opening_cost` counts only towards `max_opening_cost`.
    """

    kind: ClassVar[str] = "centre"
    settings: ClassVar[tuple[str, ...]] = ("p", "max_opening_cost", *RULE_SETTINGS)
    exact_count: ClassVar[bool] = True

    p: int = field()

    def __post_init__(self) -> None:
        if self.p is None:
            raise InputError("p is missing")
        self._check_reach()
        self._store(service_cost=self.table)
        if (pairs := self.pairs) is not None:
            finite = pairs if pairs.complete else replace(pairs, cap=2 * pairs.dearest())
            self._store(costs=PairCosts(finite))
            return
        table = self._usable_only(np.asarray(self.table))
        beyond = 2 * table.max(where=table < math.inf, initial=0.0) + 1
        self._store(costs=PowerCosts(np.minimum(table, beyond), 1))

    def big_m_fields(self, prohibitive: bool) -> dict[str, Any]:
        """The relaxation works with infinite distances as they are."""
        return {}

    def objective_traits(self) -> Objective:
        """The relaxation's bounds are distances of pairs, so they need no rounding."""
        return Objective()

    def _cost(self, solution: Solution) -> float:
        return float(self.nearest(self._open(solution))[1].max())

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return {"open": (self.sites,)}
