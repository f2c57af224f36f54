"""A known optimum that no cut, bound or fixing may remove."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row, violations_of
from bnb.common import FEASIBILITY, Floats, PluginError, Solution
from bnb.gap import beside
from bnb.limits import clock
from bnb.node import Changes, Ranges
from bnb.protocols import Problem
from bnb.search.plugins import PluginStatistics
from bnb.search.translation import Translation

REMOVES = "removes the debug solution"
CHECK = "check"
"""The kind of the statistics that hold the time spent here."""


class FoundCut(NamedTuple):
    row: Row
    box: tuple[Floats, Floats] | None
    """For a local cut, the bounds within which it holds."""

    @staticmethod
    def at(row: Row, lower: Floats, upper: Floats) -> "FoundCut":
        return FoundCut(row, (lower.copy(), upper.copy()) if row.local else None)


def within(x: Floats, lower: Floats, upper: Floats) -> bool:
    x = x[: len(lower)]
    margin = FEASIBILITY * (1 + np.abs(x).clip(max=1e300))
    return not ((x < lower - margin) | (x > upper + margin)).any()


class DebugSolution:
    """An optimality cut may remove this optimum if it keeps another.

    If `patient`, such a cut is only noted as the `removal`, to be judged after the search.
    """

    def __init__(
        self, problem: Problem, terms: Translation, solution: Solution, patient: bool, columns: int
    ) -> None:
        """`problem` is the searched one. Cuts are judged in the stated terms, as `solution` is."""
        self._problem, self._terms, self.patient = problem, terms, patient
        self._solution = terms.searched_solution(solution)
        self.statistics = PluginStatistics("debug-solution", CHECK)
        self.removal: str | None = None
        self.optimality_cuts: list[FoundCut] = []
        with self.timing():
            self.value = terms.problem.evaluate(solution)
            self._x = terms.problem.vector(solution, max(columns, len(problem.domain().lower)))
            self._searched_x = terms.searched_vector(self._x)
            traits = beside(self._solution, problem, problem.objective_traits())
        relative = max(traits.relative_tolerance, 1e-8)
        self._tolerance = relative * abs(self.value) + traits.absolute_tolerance + 1e-300

    @contextmanager
    def timing(self) -> Iterator[None]:
        start = clock()
        try:
            yield
        finally:
            self.statistics.calls += 1
            self.statistics.seconds += clock() - start

    def inside(self, lower: Floats, upper: Floats, decisions: Changes | None = None) -> bool:
        with self.timing():
            return within(self._searched_x, lower, upper) and (
                decisions is None or self._problem.follows(self._solution, decisions)
            )

    def meets(self, ranges: Ranges) -> bool:
        x = self._searched_x
        return all(low <= round(total.at(x)) <= high for total, (low, high) in ranges.items())

    def check_bound(self, bound: float, culprit: str) -> None:
        """Call with the bound of a part of the tree that the solution lies in."""
        bound *= self._terms.scale
        if bound > self.value + self._tolerance and self.removal is None:
            raise PluginError(
                f"{culprit} {REMOVES}: it gives the bound {bound:.10g}, "
                f"but the solution's value is {self.value:.10g}"
            )

    def check_cuts(self, rows: Sequence[Row], lower: Floats, upper: Floats) -> None:
        with self.timing():
            stated = [self._terms.stated_row(row) for row in rows]
            for place in np.flatnonzero(violations_of(stated, self._x) > FEASIBILITY).tolist():
                if not rows[place].local or within(self._searched_x, lower, upper):
                    self._removed_by(stated[place])
                    self.entered(rows[place], lower, upper)

    def _removed_by(self, row: Row) -> None:
        message = (
            f"cut family {row.family!r} {REMOVES} with the cut "
            f"{row.text(self._terms.problem.variables, most=12)}, "
            f"whose left side is {row.activity(self._x)[0]:.10g} there"
        )
        if not row.optimality:
            raise PluginError(message)
        if not self.patient:
            raise PluginError(
                f"{message}; as an optimality cut it is right if it keeps another optimum, "
                "which a run with one worker finds out"
            )
        self.removal = self.removal or message

    def entered(self, row: Row, lower: Floats, upper: Floats) -> None:
        """Call with each cut that the relaxation is given."""
        if row.optimality and self.patient:
            box = map(self._terms.stated_vector, (lower, upper))
            self.optimality_cuts.append(FoundCut.at(self._terms.stated_row(row), *box))
