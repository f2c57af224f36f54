"""The user's constraints: every candidate must pass them, and the relaxation learns their rows."""

from collections.abc import Sequence

from bnb.algebra.rows import Row
from bnb.common import FEASIBILITY, Floats, Solution
from bnb.search.point import Context, Point
from bnb.search.translation import Translation
from cuts.families import Family, FixedRows
from cuts.pool import RowSet, key_of

WHOLE_FEASIBILITY = 1e-12
"""Rows on integer columns alone are exact at a solution, so only rounding is forgiven."""


class Constraints:
    """Rows are judged in the user's terms, and `known` in the search's."""

    def __init__(self, families: Sequence[Family], context: Context, terms: Translation) -> None:
        self.families, self._terms = families, terms
        self._context = context
        self._columns = max((family.columns for family in families), default=0)
        self.known = RowSet()
        if not families:
            return
        self._domain = terms.problem.domain()
        for family in families:
            if isinstance(family.target, FixedRows):
                self._learn(family, family.rows(self._point(self._domain.lower)))

    def _point(self, x: Floats) -> Point:
        context = self._terms.stated_context(self._context)
        return Point(context, x, self._domain.lower, self._domain.upper)

    def _learn(self, family: Family, rows: list[Row]) -> None:
        family.statistics.found += len(rows)
        for row in map(self._terms.searched_row, rows):
            if not row.local:
                family.statistics.used += self.known.add(key_of(row), row)

    def _tolerance(self, row: Row) -> float:
        integer = self._domain.integer
        exact = row.function is None and row.index.max(initial=0) < len(integer)
        return WHOLE_FEASIBILITY if exact and integer[row.index].all() else FEASIBILITY

    def separate(self, point: Point, whole: bool) -> list[Row]:
        """Learn the rows that a node's point breaks. Returns the local ones among them."""
        local = []
        for family in self.families:
            if (whole or family.due(point.depth)) and not isinstance(family.target, FixedRows):
                seen = self._terms.stated_point(point)
                broken = [row for row in family.rows(seen) if row.violation(seen.x) > FEASIBILITY]
                self._learn(family, broken)
                local += [self._terms.searched_row(row) for row in broken if row.local]
        return local

    def objection(self, solution: Solution) -> str | None:
        if not self.families:
            return None
        problem = self._terms.problem
        x = problem.vector(self._terms.stated_solution(solution), self._columns)
        for family in self.families:
            rows = family.rows(self._point(x))
            broken = [row for row in rows if row.violation(x) > self._tolerance(row)]
            if broken:
                self._learn(family, broken)
                return f"it breaks {family}: {broken[0].text(problem.variables, most=12)}"
        return None
