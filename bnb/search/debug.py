"""A known optimum that no cut, bound or fixing may remove."""

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import FEASIBILITY, Floats, PluginError, Solution
from bnb.gap import beside
from bnb.node import Changes, Ranges
from bnb.protocols import Problem


class DebugSolution:
    def __init__(self, problem: Problem, solution: Solution, columns: int) -> None:
        self._problem = problem
        self._solution = solution
        self.value = problem.evaluate(solution)
        self._x = problem.vector(solution, max(columns, len(problem.domain().lower)))
        traits = beside(solution, problem, problem.objective_traits())
        relative = max(traits.relative_tolerance, 1e-8)
        self._tolerance = relative * abs(self.value) + traits.absolute_tolerance + 1e-300

    def inside(self, lower: Floats, upper: Floats, decisions: Changes | None = None) -> bool:
        x = self._x[: len(lower)]
        margin = FEASIBILITY * (1 + np.abs(x))
        if (x < lower - margin).any() or (x > upper + margin).any():
            return False
        return decisions is None or self._problem.follows(self._solution, decisions)

    def meets(self, ranges: Ranges) -> bool:
        return all(low <= round(total.at(self._x)) <= high for total, (low, high) in ranges.items())

    def check_bound(self, bound: float, culprit: str) -> None:
        """Call with the bound of a part of the tree that the solution lies in."""
        if bound > self.value + self._tolerance:
            raise PluginError(
                f"{culprit} removes the debug solution: it gives the bound {bound:.10g}, "
                f"but the solution's value is {self.value:.10g}"
            )

    def check_cut(self, row: Row, lower: Floats, upper: Floats) -> None:
        if row.local and not self.inside(lower, upper):
            return
        if row.violation(self._x) > FEASIBILITY:
            raise PluginError(
                f"cut family {row.family!r} removes the debug solution with the cut "
                f"{row.text(self._problem.variables, most=12)}, "
                f"whose left side is {row.activity(self._x)[0]:.10g} there"
            )
