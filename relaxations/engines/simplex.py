"""HiGHS as a simplex engine: the settings, time limit and Farkas proofs that every LP shares."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from bnb.common import Floats, Ints
from bnb.limits import Deadline

Status = highspy.HighsModelStatus
UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)


def cost_unit(cost: Floats, spread: float) -> float:
    """What to divide costs by: their median, but at least `spread` times the largest."""
    sizes = np.abs(cost[cost != 0])
    return max(float(np.median(sizes)), float(sizes.max()) * spread) if len(sizes) else 1.0


class Simplex:
    """Starts with no rows, no costs, and every column fixed at zero."""

    def __init__(self, columns: int) -> None:
        self.highs = highspy.Highs()
        self._options: dict[str, Any] = {}
        self.set(output_flag=False, presolve="off", solver="simplex", small_matrix_value=1e-12)
        self.set(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
        self.highs.addVars(columns, np.zeros(columns), np.zeros(columns))

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                self._options[name] = value
                self.highs.setOptionValue(name, value)

    def set_cost(self, cost: Floats) -> None:
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add_rows(
        self, start: Ints, column: Ints, value: Floats, lower: Floats, upper: Floats
    ) -> None:
        """Row i occupies `start[i]:start[i + 1]`."""
        starts, columns = start[:-1].astype(np.int32), column.astype(np.int32)
        self.highs.addRows(len(lower), lower, upper, len(columns), starts, columns, value)

    def run(self, deadline: Deadline) -> Any:
        # HiGHS counts its limit over all runs of one object.
        self.set(time_limit=self.highs.getRunTime() + deadline.remaining())
        self.highs.run()
        return self.highs.getModelStatus()

    def proves_infeasible(
        self, start: Ints, lower: Floats, upper: Floats, bound_from: Callable[[Floats], float]
    ) -> bool:
        """Check Farkas's proof: with no objective, some multipliers give a positive bound.

        `bound_from` computes that bound for multipliers of the rows as HiGHS holds them. A row
        that is infeasible on its own, for which HiGHS gives no ray, needs none.
        """
        empty = np.diff(start) == 0
        if ((lower > upper) | empty & ((lower > 0) | (upper < 0))).any():
            return True
        _, exists, ray = self.highs.getDualRay()
        if not exists or not np.any(ray):
            return False
        ray = np.asarray(ray) / np.abs(ray).max()
        return bound_from(ray) > 0 or bound_from(-ray) > 0
